package dev.terrace.client;

import java.util.Collections;
import java.util.Map;

/** Some keys of a bulk call failed. The others succeeded. */
public final class BulkException extends TerraceException {
    private static final long serialVersionUID = 1;

    private final transient Map<?, TerraceException> failures;

    BulkException(Map<?, TerraceException> failures, TerraceException first) {
        super(first.code(), failures.size() + " of the keys failed, the first with: " + first.getMessage(), first);
        this.failures = Collections.unmodifiableMap(failures);
    }

    /** By the keys that the caller passed. */
    public Map<?, TerraceException> failures() {
        return failures;
    }
}
