package dev.terrace.client;

import dev.terrace.v1.InspectResponse;
import dev.terrace.v1.InspectedEntry;
import dev.terrace.v1.InspectedLock;
import java.time.Duration;
import java.util.List;
import java.util.Optional;

/**
 * What a stripe knows of a key. It has either an entry or an absence.
 *
 * @param lock empty if nobody has the key's lock, or waits for it
 * @param softLocked whether an open or prepared transaction has the key, whose writes do not show here
 */
public record Inspection(
        int stripe, Optional<Entry> entry, Optional<Absence> absence, Optional<Lock> lock, boolean softLocked) {
    /**
     * @param valueBytes in an {@code Invalidation} cache, those of the hash
     * @param expiresIn when it expires if nobody reads it; empty for never
     * @param onDisk whether the active has the value only on its disk
     */
    public record Entry(
            long valueBytes,
            long version,
            Lifetimes lifetimes,
            Optional<Duration> expiresIn,
            List<String> groups,
            boolean onDisk) {}

    /**
     * @param ago empty if the cause is unknown
     * @param clearedAgo since the cache was last cleared, whatever the cause
     * @param lostAgo since the stripe last lost its data, whatever the cause
     */
    public record Absence(
            Cause cause, Optional<Duration> ago, Optional<Duration> clearedAgo, Optional<Duration> lostAgo) {}

    public enum Cause {
        /** The key never had an entry, the stripe no longer remembers, or the cause is newer than this client. */
        UNKNOWN,
        EXPIRED,
        EVICTED,
        REMOVED,
        /** The key has had no entry since the cache was cleared. It may have had none before either. */
        CLEARED,
        /** The same, since the stripe lost its data. */
        LOST
    }

    /**
     * @param write otherwise the holders share a read lock
     * @param fencingToken the highest of the holders' tokens
     * @param heldHere whether a holder has taken it through this client's sidecar
     */
    public record Lock(boolean write, int holders, int waiters, long fencingToken, boolean heldHere) {}

    static Inspection of(InspectResponse response) {
        return new Inspection(
                response.getStripe(),
                response.hasEntry() ? Optional.of(entry(response.getEntry())) : Optional.empty(),
                response.hasEntry() ? Optional.empty() : Optional.of(absence(response.getAbsence())),
                response.hasLock() ? Optional.of(lock(response.getLock())) : Optional.empty(),
                response.getSoftLocked());
    }

    private static Entry entry(InspectedEntry entry) {
        var lifetimes = new Lifetimes(
                Wire.duration(entry.hasTimeToLive(), entry.getTimeToLive()),
                Wire.duration(entry.hasTimeToIdle(), entry.getTimeToIdle()));
        return new Entry(
                entry.getValueBytes(),
                entry.getVersion(),
                lifetimes,
                Wire.duration(entry.hasExpiresIn(), entry.getExpiresIn()),
                List.copyOf(entry.getGroupsList()),
                entry.getOnDisk());
    }

    private static Absence absence(dev.terrace.v1.Absence absence) {
        Cause cause = switch (absence.getCause()) {
            case CAUSE_EXPIRED -> Cause.EXPIRED;
            case CAUSE_EVICTED -> Cause.EVICTED;
            case CAUSE_REMOVED -> Cause.REMOVED;
            case CAUSE_CLEARED -> Cause.CLEARED;
            case CAUSE_LOST -> Cause.LOST;
            case CAUSE_UNSPECIFIED, UNRECOGNIZED -> Cause.UNKNOWN;
        };
        return new Absence(
                cause,
                Wire.duration(absence.hasAgo(), absence.getAgo()),
                Wire.duration(absence.hasClearedAgo(), absence.getClearedAgo()),
                Wire.duration(absence.hasLostAgo(), absence.getLostAgo()));
    }

    private static Lock lock(InspectedLock lock) {
        return new Lock(
                lock.getWrite(), lock.getHolders(), lock.getWaiters(), lock.getFencingToken(), lock.getHeldHere());
    }
}
