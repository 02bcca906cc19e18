package dev.terrace.client;

import java.time.Duration;
import java.util.List;
import java.util.Optional;

/**
 * A part of a scan. It can be short or empty before the end.
 *
 * @param next the token of the next page; empty after the last
 */
public record Page<K, V>(List<Item<K, V>> items, Optional<byte[]> next, boolean degraded) {
    /** An entry, with what is left of its time to live. An empty lifetime is no limit. */
    public record Item<K, V>(
            K key,
            V value,
            long version,
            Optional<Duration> timeToLive,
            Optional<Duration> timeToIdle,
            List<String> groups) {}
}
