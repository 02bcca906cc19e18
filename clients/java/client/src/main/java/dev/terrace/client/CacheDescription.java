package dev.terrace.client;

import dev.terrace.v1.DescribeCacheResponse;
import java.time.Duration;
import java.util.Optional;

/**
 * How a cache is set up.
 *
 * @param strong otherwise it is {@code Eventual}
 * @param evictable false with {@code eviction: None}
 * @param timeToLive the default of its entries; empty for no limit
 */
public record CacheDescription(
        Mode mode,
        Transactions transactions,
        Replica replica,
        boolean strong,
        boolean evictable,
        Optional<Duration> timeToLive,
        Optional<Duration> timeToIdle,
        boolean hasLoader,
        boolean hasWriter) {
    public enum Mode { PARTITIONED, REPLICATED, INVALIDATION }

    public enum Transactions { NONE, LOCAL, XA, XA_STRICT }

    /** The state of a {@code Replicated} cache at this sidecar. */
    public enum Replica { NONE, WHOLE, FILLING, TOO_LARGE }

    static CacheDescription of(DescribeCacheResponse response) {
        return new CacheDescription(
                numbered(Mode.values(), response.getModeValue()),
                numbered(Transactions.values(), response.getTransactionsValue()),
                numbered(Replica.values(), response.getReplicaValue()),
                response.getStrong(),
                response.getEvictable(),
                Wire.duration(response.hasTimeToLive(), response.getTimeToLive()),
                Wire.duration(response.hasTimeToIdle(), response.getTimeToIdle()),
                response.getHasLoader(),
                response.getHasWriter());
    }

    /** The constants are in the order of their numbers in the API. */
    private static <E> E numbered(E[] constants, int number) {
        if (number < 0 || number >= constants.length) {
            throw TerraceException.of(ErrorCode.UNSPECIFIED, "the cache has a setting newer than this client", null);
        }
        return constants[number];
    }
}
