package dev.terrace.client;

import dev.terrace.v1.WatchRequest;
import java.util.Objects;

/** What to watch. It is immutable. */
public final class Watch<K> {
    private final K key;
    private final boolean isPrefix;
    private final boolean values;
    private final boolean oldValues;

    private Watch(K key, boolean isPrefix, boolean values, boolean oldValues) {
        this.key = key;
        this.isPrefix = isPrefix;
        this.values = values;
        this.oldValues = oldValues;
    }

    public static <K> Watch<K> all() {
        return new Watch<>(null, false, false, false);
    }

    public static <K> Watch<K> key(K key) {
        return new Watch<>(Objects.requireNonNull(key, "key"), false, false, false);
    }

    /** The keys whose bytes start with those of this one. */
    public static <K> Watch<K> prefix(K prefix) {
        return new Watch<>(Objects.requireNonNull(prefix, "prefix"), true, false, false);
    }

    public Watch<K> withValues() {
        return new Watch<>(key, isPrefix, true, oldValues);
    }

    public Watch<K> withOldValues() {
        return new Watch<>(key, isPrefix, values, true);
    }

    WatchRequest toWire(Encoding<K, ?> encoding) {
        var request = WatchRequest.newBuilder().setCache(encoding.cache()).setValues(values).setOldValues(oldValues);
        if (key == null) {
            return request.build();
        }
        return (isPrefix ? request.setPrefix(encoding.encodeKey(key)) : request.setKey(encoding.encodeKey(key)))
                .build();
    }
}
