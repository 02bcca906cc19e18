package dev.terrace.jms;

import dev.terrace.client.Options;

/** Keeps the bridge from taking a made-up miss for a removal, or a dropped write for a real one. */
final class DegradedException extends RuntimeException {
    static final Options REFUSE = Options.DEFAULT.onDegraded(() -> {
        throw new DegradedException();
    });

    private static final long serialVersionUID = 1;

    private DegradedException() {
        super("a stripe does not answer");
    }
}
