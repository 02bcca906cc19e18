package dev.terrace.client;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.devcluster.Await;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.LinkedBlockingQueue;
import org.junit.jupiter.api.Test;

/** Loaders, writers, watches and the calls on the cluster, beyond the conformance cases. */
class BackingTest extends ClusterFixture {
    @Test
    void aLoaderGetsTheContextAndSetsGroups() {
        var cache = texts(client, "behind");
        cache.registerLoader((missing, context) -> Loaded.of(new String(context, UTF_8), Options.DEFAULT.groups(key)));
        assertEquals(Optional.empty(), cache.with(Options.DEFAULT.bypassLoader()).get(key));
        assertEquals(Optional.of("tenant"),
                cache.with(Options.DEFAULT.loaderContext("tenant".getBytes(UTF_8))).get(key));
        assertEquals(1, cache.removeGroup(key));
    }

    @Test
    void aRejectedWriteIsListed() {
        var cache = texts(client, "behind");
        cache.registerWriter(writes -> writes.forEach(write -> write.reject("no " + write.value().orElseThrow())));
        cache.put(key, "address");
        Await.until("it is given up", () -> !client.failedWrites("behind").isEmpty());
        FailedWrite failed = client.failedWrites("behind").get(0);
        assertEquals(key, new String(failed.key(), UTF_8));
        assertTrue(failed.isWriteBehind());
        assertTrue(failed.reason().contains("no address"), failed.reason());
    }

    @Test
    void aWatchOutlastsItsListenersFailureAndEndsWithItsCache() throws Exception {
        client.createCache(key);
        var cache = texts(client, key);
        var seen = new LinkedBlockingQueue<String>();
        Subscription watch = cache.watch(Watch.key("k").withValues(), event -> {
            event.value().ifPresent(seen::add);
            throw new IllegalStateException("the listener fails");
        });
        cache.put("k", "a");
        cache.put("other", "x");
        cache.put("k", "b");
        assertEquals(List.of("a", "b"), List.of(seen.take(), seen.take()));
        observer.destroyCache(key);
        assertEquals(ErrorCode.UNKNOWN_CACHE, failureOf(watch.ended()).code());
    }

    @Test
    void bulkLoadModeShowsAtOtherSidecars() {
        assertEquals(new BulkLoadStatus(true, true), texts(client, "whole").setBulkLoad(true));
        assertEquals(new BulkLoadStatus(true, false), texts(observer, "whole").bulkLoadStatus(Duration.ZERO));
        texts(client, "whole").setBulkLoad(false);
        assertFalse(texts(observer, "whole").bulkLoadStatus(Duration.ofMinutes(1)).anywhere());
    }

    @Test
    void describesTheClusterAndItsCaches() {
        assertEquals(2, client.status().stripes().size());
        CacheDescription strict = client.describeCache("strict");
        assertEquals(CacheDescription.Transactions.XA_STRICT, strict.transactions());
        assertTrue(strict.strong() && !strict.evictable() && !strict.hasWriter());
        assertTrue(client.listCaches().contains(new ListedCache("plain", false)));
    }
}
