package dev.terrace.client;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.devcluster.Await;
import dev.terrace.devcluster.DevCluster;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalDouble;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

/** Looking inside a cache. Each test has its own cluster, since it counts calls or kills members. */
class OnCallTest {
    private static final Duration HOUR = Duration.ofHours(1);
    private static final Duration IDLE = Duration.ofMinutes(10);

    private DevCluster cluster;
    private TerraceClient client;
    private Cache<String, String> cache;

    private void start(int mirrors) throws IOException {
        cluster = new DevCluster("""
                apiVersion: terrace.dev/v1alpha1
                kind: CacheCluster
                metadata: {name: test}
                spec:
                  stripes: 2
                  mirrors: %d
                  memory: 64Mi
                  caches:
                    - {name: plain, consistency: Strong, nonstop: &patient {readTimeout: 1m, writeTimeout: 1m}}
                    - {name: small, quota: {entries: 2}, nonstop: *patient}
                    - {name: local, consistency: Strong, transactions: Local, nonstop: *patient}
                """.formatted(mirrors), 2);
        client = TerraceClient.builder().address(cluster.address(0)).transactionManager(Optional::empty).build();
        cache = ClusterFixture.texts(client, "plain");
    }

    @AfterEach
    void stop() {
        client.close();
        cluster.close();
    }

    @Test
    void entriesLocksAndLifetimesAreDescribedAfterAFailover() throws IOException {
        start(1);
        long version = cache.with(Options.DEFAULT.timeToLive(HOUR).timeToIdle(IDLE).groups("g")).put("a", "value")
                .version();
        cache.put("endless", "");
        cache.put("removed", "");
        cache.remove("removed");
        failOver();

        WithLifetimes<String> read = cache.getWithLifetimes("a").orElseThrow();
        assertEquals("value", read.value());
        assertEquals(version, read.version());
        assertMostOf(HOUR, read.lifetimes().orElseThrow().timeToLive());
        assertEquals(Optional.of(IDLE), read.lifetimes().orElseThrow().timeToIdle());
        assertEquals(
                Optional.of(new Lifetimes(Optional.empty(), Optional.empty())),
                cache.async().getWithLifetimes("endless").join().orElseThrow().lifetimes());
        assertEquals(Optional.empty(), cache.getWithLifetimes("removed"));

        try (CacheLock lock = cache.lock("a")) {
            Inspection found = cache.inspect("a");
            Inspection.Entry entry = found.entry().orElseThrow();
            assertEquals(
                    new Inspection.Entry(5, version, entry.lifetimes(), entry.expiresIn(), List.of("g"), false), entry);
            assertMostOf(HOUR, entry.lifetimes().timeToLive());
            assertEquals(Optional.of(IDLE), entry.lifetimes().timeToIdle());
            // An entry may outlive its time to idle by a little.
            assertMostOf(IDLE.plusMinutes(2), entry.expiresIn());
            assertEquals(Optional.empty(), found.absence());
            assertEquals(Optional.of(new Inspection.Lock(true, 1, 0, lock.fencingToken(), true)), found.lock());
        }
        Inspection gone = cache.async().inspect("removed").join();
        assertEquals(Optional.empty(), gone.entry());
        assertEquals(Optional.empty(), gone.lock());
        assertEquals(Inspection.Cause.REMOVED, gone.absence().orElseThrow().cause());
        assertTrue(gone.absence().orElseThrow().ago().isPresent());
        assertEquals(List.of(), client.dataLosses());
    }

    @Test
    void aListingGoesOnAfterAFailover() throws IOException {
        start(1);
        Map<String, String> entries = numbered("user-", 300);
        cache.putAll(entries);
        cache.put("other", "");
        var pattern = KeyPattern.glob("user-*");
        Iterator<String> keys = cache.with(Options.DEFAULT.pageSize(20)).keys(pattern).iterator();
        var listed = new ArrayList<>(List.of(keys.next()));
        failOver();
        keys.forEachRemaining(listed::add);
        assertEquals(entries.keySet(), Set.copyOf(listed));
        assertEquals(300, cache.removeMatching(pattern));
        assertEquals(1, cache.size());
    }

    @Test
    void inspectTellsWhyAKeyHasNoEntryAndTakesNoTransaction() throws IOException {
        start(0);
        assertEquals(
                new Inspection.Absence(Inspection.Cause.UNKNOWN, Optional.empty(), Optional.empty(), Optional.empty()),
                cache.inspect("never").absence().orElseThrow());
        cache.put("brief", "", Duration.ofMillis(1));
        Await.until("it has expired", () -> cause(cache, "brief").equals(Optional.of(Inspection.Cause.EXPIRED)));
        var small = ClusterFixture.texts(client, "small");
        Map<String, String> many = numbered("", 20);
        many.forEach(small::put);
        assertTrue(many.keySet().stream()
                .anyMatch(key -> cause(small, key).equals(Optional.of(Inspection.Cause.EVICTED))));
        cache.put("cleared", "");
        cache.clear();
        assertEquals(Optional.of(Inspection.Cause.CLEARED), cause(cache, "cleared"));
        assertTrue(cache.inspect("cleared").absence().orElseThrow().clearedAgo().isPresent());

        var local = ClusterFixture.texts(client, "local");
        client.transactions().run(() -> {
            local.put("a", "");
            assertTrue(local.inspect("a").softLocked());
            assertEquals(Optional.empty(), local.inspect("a").entry());
        });
        assertFalse(local.inspect("a").softLocked());
        assertTrue(client.transactions().call(() -> local.getWithLifetimes("a")).orElseThrow().lifetimes().isPresent());
        var tooLong = cache.async().inspect("k".repeat(5000));
        assertEquals(ErrorCode.LIMIT_EXCEEDED, ClusterFixture.failureOf(tooLong).code());
    }

    @Test
    void statisticsCountNearGetsAndLeaveTheMirrorsOut() throws IOException {
        start(1);
        awaitMirrors();
        assertEquals(OptionalDouble.empty(), client.statistics().get("plain").hitRatio());
        cache.putAll(numbered("", 20));
        IntStream.range(0, 150).forEach(i -> cache.get(String.valueOf(i % 10)));
        IntStream.range(0, 50).forEach(i -> cache.get("absent-" + i));
        cache.put("brief", "", Duration.ofMillis(1));
        numbered("", 20).forEach(ClusterFixture.texts(client, "small")::put);
        Await.until("all is reported", () -> {
            CacheStatistics plain = client.statistics().get("plain");
            return plain.hits() + plain.misses() >= 200 && plain.expirations() > 0;
        });

        Map<String, CacheStatistics> all = client.async().statistics().join();
        assertEquals(Set.of("plain", "small", "local"), all.keySet());
        CacheStatistics plain = all.get("plain");
        assertEquals(new CacheStatistics(20, plain.bytes(), 150, 50, plain.nearGets(), 21, 0, 1, true), plain);
        assertEquals(OptionalDouble.of(0.75), plain.hitRatio());
        assertTrue(plain.bytes() > 0 && plain.nearGets() > 0 && plain.nearGets() <= 140, plain.toString());
        assertEquals(20 - all.get("small").entries(), all.get("small").evictions());
        assertTrue(all.get("small").evictions() >= 16, "each stripe may keep two");
    }

    @Test
    void hotKeysNameTheBusiestAndTheLargest() throws IOException {
        start(0);
        cache.putAll(Map.of("large", "x".repeat(100_000), "read", ""));
        try (TerraceClient other = TerraceClient.builder().address(cluster.address(1)).build()) {
            Await.until("each list has its key first", () -> {
                IntStream.range(0, 50).forEach(i -> cache.get("read"));
                IntStream.range(0, 10).forEach(i -> cache.put("written", ""));
                // A write recalls only the copies of other sidecars.
                IntStream.range(0, 3).forEach(i -> ClusterFixture.texts(other, "plain").get("recalled"));
                cache.put("recalled", "");
                HotKeys hot = client.hotKeys();
                return isFirst("read", hot.mostRead())
                        && isFirst("written", hot.mostWritten())
                        && isFirst("recalled", hot.mostInvalidated());
            });
        }
        HotKeys top = client.async().hotKeys("plain", 1).join();
        assertEquals(1, top.mostRead().size());
        assertEquals("plain", top.mostRead().get(0).cache());
        assertTrue(top.mostRead().get(0).perSecond() > 0);
        assertEquals("large", new String(top.largest().get(0).key(), UTF_8));
        assertEquals(100_000, top.largest().get(0).valueBytes());
        assertEquals(new HotKeys(List.of(), List.of(), List.of(), List.of()), client.hotKeys("small", 100));
        assertThrows(IllegalArgumentException.class, () -> client.hotKeys("plain", 101));
        assertEquals(
                ErrorCode.UNKNOWN_CACHE, assertThrows(TerraceException.class, () -> client.hotKeys("no", 1)).code());
    }

    @Test
    void aLossOfDataIsReported() throws IOException {
        start(0);
        cache.put("a", "");
        Instant before = Instant.now().minusSeconds(1);
        cluster.killActives();
        Await.until("both stripes have started empty", () -> client.dataLosses().size() == 2);
        List<DataLoss> losses = client.async().dataLosses().join();
        assertEquals(Set.of(0, 1), losses.stream().map(DataLoss::stripe).collect(Collectors.toSet()));
        for (DataLoss loss : losses) {
            assertTrue(loss.epoch() > 1 && loss.time().isAfter(before), loss.toString());
            assertEquals(List.of(), loss.sparedCaches());
        }
        Inspection.Absence absence = cache.inspect("a").absence().orElseThrow();
        assertEquals(Inspection.Cause.LOST, absence.cause());
        assertTrue(absence.lostAgo().isPresent());
    }

    private void failOver() throws IOException {
        awaitMirrors();
        List<String> killed = cluster.killActives();
        Await.until("the mirrors have taken over", () -> {
            List<String> actives = cluster.actives();
            return actives.size() == 2 && Collections.disjoint(actives, killed);
        });
    }

    private void awaitMirrors() {
        Await.until("the mirrors are in sync", () -> client.status().stripes().stream()
                .allMatch(stripe -> stripe.members().stream().filter(ClusterStatus.Member::inSync).count() == 2));
    }

    private static Optional<Inspection.Cause> cause(Cache<String, String> cache, String key) {
        return cache.inspect(key).absence().map(Inspection.Absence::cause);
    }

    private static boolean isFirst(String key, List<HotKeys.Rate> rates) {
        return !rates.isEmpty() && new String(rates.get(0).key(), UTF_8).equals(key);
    }

    private static Map<String, String> numbered(String prefix, int count) {
        return IntStream.range(0, count).boxed().collect(Collectors.toMap(i -> prefix + i, String::valueOf));
    }

    private static void assertMostOf(Duration whole, Optional<Duration> left) {
        Duration passed = whole.minus(left.orElseThrow());
        assertTrue(!passed.isNegative() && passed.toMinutes() < 5, left + " of " + whole);
    }
}
