package dev.terrace.client;

import java.time.Instant;
import java.util.List;

/**
 * Every member of a stripe has died, and the stripe has started empty or from a disk.
 *
 * @param epoch the stripe's first one afterwards
 * @param sparedCaches the {@code Synced} caches, which have lost nothing if the stripe has come back from a disk
 */
public record DataLoss(int stripe, long epoch, Instant time, List<String> sparedCaches) {
    static DataLoss of(dev.terrace.v1.DataLoss loss) {
        return new DataLoss(
                loss.getStripe(),
                loss.getEpoch(),
                Instant.ofEpochSecond(loss.getTime().getSeconds(), loss.getTime().getNanos()),
                List.copyOf(loss.getSparedCachesList()));
    }
}
