package dev.terrace.client;

import java.util.List;
import java.util.Optional;

/**
 * A part of a listing of keys. It can be short or empty before the end.
 *
 * @param next the token of the next page; empty after the last
 * @param progress the part of the cache that has been searched, from 0 to 1
 */
public record KeyPage<K>(List<K> keys, Optional<byte[]> next, double progress, boolean degraded) {}
