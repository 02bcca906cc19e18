package dev.terrace.client;

import java.util.Optional;

/**
 * A value with its entry's lifetimes.
 *
 * @param lifetimes empty if they are unknown: the sidecar or the stripe is too old to tell, or this get has loaded the
 *     value
 */
public record WithLifetimes<V>(V value, long version, Optional<Lifetimes> lifetimes) {}
