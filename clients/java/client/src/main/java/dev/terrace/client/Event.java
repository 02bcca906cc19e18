package dev.terrace.client;

import java.util.Optional;

/**
 * A change to a cache, or news of the watch itself.
 *
 * @param key null unless {@link Kind#hasKey}
 * @param value if it was asked for, there is one, and it is not too large for the stripe's journal
 * @param version zero if there is no entry afterwards
 */
public record Event<K, V>(Kind kind, K key, Optional<V> value, long version, Optional<V> oldValue, long oldVersion) {
    public enum Kind {
        CREATED,
        UPDATED,
        REMOVED,
        EXPIRED,
        EVICTED,
        /** One stripe's part of the cache was cleared. */
        CLEARED,
        /** Events were lost, or could not be decoded. Read again what you rely on. */
        GAP,
        /** A stripe or the sidecar does not answer. Each of these is followed by a {@link #RESUMED}. */
        INTERRUPTED,
        RESUMED;

        public boolean hasKey() {
            return compareTo(CLEARED) < 0;
        }
    }

    static <K, V> Event<K, V> of(Kind kind) {
        return new Event<>(kind, null, Optional.empty(), 0, Optional.empty(), 0);
    }
}
