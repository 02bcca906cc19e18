package dev.terrace.client;

import java.util.Optional;

/**
 * All that a get has to tell.
 *
 * @param version zero on a miss, and for a loaded value that was not stored
 * @param degraded whether a nonstop behaviour made the answer up
 * @param valueHash in an {@code Invalidation} cache, that of the latest put; otherwise empty
 */
public record ReadResult<V>(Optional<V> value, long version, boolean degraded, byte[] valueHash) {}
