package dev.terrace.client;

import java.util.Optional;

/**
 * All that a put or a remove has to tell.
 *
 * @param applied false if the condition did not hold, there was nothing to remove, or it was dropped or only queued
 * @param version of the entry that a put has made, or zero
 * @param previous the entry that it found, with {@link Options#returnPrevious}, even if it was not applied
 * @param degraded whether a nonstop behaviour made the answer up
 * @param writeId of an asynchronous write, as in {@link FailedWrite#id}
 */
public record WriteResult<V>(
        boolean applied, long version, Optional<Versioned<V>> previous, boolean degraded, long writeId) {}
