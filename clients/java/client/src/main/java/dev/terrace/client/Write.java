package dev.terrace.client;

import java.util.Objects;
import java.util.Optional;

/** A put or a remove for a {@link Writer}. */
public final class Write<K, V> {
    private final K key;
    private final Optional<V> value;
    private final long version;
    volatile String rejection;

    Write(K key, Optional<V> value, long version) {
        this.key = key;
        this.value = value;
        this.version = version;
    }

    public K key() {
        return key;
    }

    /** Empty in a remove. */
    public Optional<V> value() {
        return value;
    }

    /** In write-behind it rises with each write of the key, and a repeated delivery has the same. Otherwise zero. */
    public long version() {
        return version;
    }

    /** Says that this write can never succeed. The others of its call count as applied. */
    public void reject(String reason) {
        rejection = Objects.requireNonNull(reason, "reason");
    }
}
