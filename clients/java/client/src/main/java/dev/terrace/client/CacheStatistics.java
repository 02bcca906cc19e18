package dev.terrace.client;

import dev.terrace.v1.CacheUsage;
import dev.terrace.v1.MemberStatus;
import dev.terrace.v1.Role;
import dev.terrace.v1.StatusResponse;
import dev.terrace.v1.StripeStatus;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalDouble;

/**
 * A cache's use by all apps, summed over the stripes' actives. Each member counts from the start of its process, so a
 * count can fall at a failover.
 *
 * @param hits as the apps saw them, near hits included; sidecars report theirs every second
 * @param nearGets the hits and misses that sidecars have answered themselves
 * @param complete false if counts are missing: an active did not answer, or has no report of the gets that it has
 *     served. An earlier release never has one, and counts no near gets, evictions or expirations.
 */
public record CacheStatistics(
        long entries,
        long bytes,
        long hits,
        long misses,
        long nearGets,
        long writes,
        long evictions,
        long expirations,
        boolean complete) {
    /** From 0 to 1. Empty before the first get. */
    public OptionalDouble hitRatio() {
        return hits + misses == 0 ? OptionalDouble.empty() : OptionalDouble.of((double) hits / (hits + misses));
    }

    static Map<String, CacheStatistics> byCache(StatusResponse status) {
        boolean allAnswered = status.getStripesList().stream()
                .allMatch(stripe -> stripe.getSlots() == 0 || answeringActive(stripe).isPresent());
        var nothing = new CacheStatistics(0, 0, 0, 0, 0, 0, 0, 0, allAnswered);
        var sums = new LinkedHashMap<String, CacheStatistics>();
        status.getCachesList().forEach(name -> sums.put(name, nothing));
        status.getStripesList().stream()
                .flatMap(stripe -> answeringActive(stripe).stream())
                .flatMap(active -> active.getUsage().getCachesList().stream())
                .forEach(usage -> sums.computeIfPresent(usage.getName(), (name, sum) -> sum.plus(usage)));
        return Collections.unmodifiableMap(sums);
    }

    private static Optional<MemberStatus> answeringActive(StripeStatus stripe) {
        return stripe.getMembersList().stream()
                .filter(member -> member.getRole() == Role.ROLE_ACTIVE && member.hasUsage())
                .findAny();
    }

    private CacheStatistics plus(CacheUsage usage) {
        // An earlier release knows only of the gets that have reached the member.
        boolean tooOld = usage.getHits() + usage.getMisses() > 0
                && usage.getAppHits() + usage.getAppMisses() == 0
                && usage.getLatencyCountsCount() == 0;
        return new CacheStatistics(
                entries + usage.getEntries(),
                bytes + usage.getBytes(),
                hits + (tooOld ? usage.getHits() : usage.getAppHits()),
                misses + (tooOld ? usage.getMisses() : usage.getAppMisses()),
                nearGets + usage.getNearGets(),
                writes + usage.getWrites(),
                evictions + usage.getEvictions(),
                expirations + usage.getExpirations(),
                complete && !tooOld);
    }
}
