package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class AsyncTest extends ClusterFixture {
    @Test
    void aCallbackMayBlockOnAnotherCall() throws Throwable {
        var cache = texts(connect(VICTIM), "plain");
        var chained = new AtomicReference<CompletableFuture<String>>();
        // Frozen, so that the callback is attached before the answer comes.
        withVictimFrozen(() -> chained.set(cache.async().put(key, "a").thenApply(
                written -> cache.get(key).orElseThrow() + " on " + Thread.currentThread().getName())));
        assertTrue(chained.get().get().startsWith("a on ForkJoinPool"), chained.get().get());
    }

    @Test
    void failuresComeThroughTheFuture() {
        assertEquals(ErrorCode.UNKNOWN_CACHE, failureOf(texts(client, "absent").async().getAll(List.of(key))).code());
        assertEquals(ErrorCode.LIMIT_EXCEEDED, failureOf(texts(client, "plain").async().get("k".repeat(5000))).code());
        assertInstanceOf(TransactionRequiredException.class, failureOf(texts(client, "local").async().get(key)));
    }

    @Test
    void aCommitWaitsForTheCallsBeforeIt() throws Exception {
        LocalTransaction transaction = client.async().openTransaction().get();
        var cache = texts(client, "local").async().with(transaction.options());
        Map<String, String> entries = manyEntries(200);
        entries.forEach(cache::put);
        transaction.commitAsync().get();
        assertEquals(Outcome.COMMITTED, observer.async().outcome(transaction.id()).get());
        assertEquals(entries, observer.transactions().call(() -> texts(observer, "local").getAll(entries.keySet())));
    }

    @Test
    void aTransactionThatIsOnlyClosedRollsBack() {
        try (LocalTransaction transaction = client.transactions().open()) {
            texts(client, "local").with(transaction.options()).put(key, "a");
        }
        assertUntouched("local");
    }

    @Test
    void loadsOnceAndPassesTheTurnOnAfterAFailure() throws Exception {
        var cache = texts(client, "plain").async().with(Options.DEFAULT.groups(key));
        var own = new IOException();
        var failed = cache.getOrLoad(key, missing -> CompletableFuture.failedFuture(own));
        assertSame(own, assertThrows(ExecutionException.class, failed::get).getCause());
        var loads = new AtomicInteger();
        var callers = IntStream.range(0, 20)
                .mapToObj(i -> cache.getOrLoad(key,
                        missing -> CompletableFuture.supplyAsync(() -> "v" + loads.incrementAndGet())))
                .toList();
        callers.forEach(caller -> assertEquals(Optional.of("v1"), caller.join()));
        assertEquals(1, cache.removeGroup(key).get());
    }

    @Test
    void pagesHaveLifetimesAndGroups() throws Exception {
        client.async().createCache(key).get();
        var cache = texts(client, key).async();
        cache.with(Options.DEFAULT.timeToIdle(Duration.ofHours(1)).groups("g")).put("k", "v").get();
        Page<String, String> page = cache.page().get();
        var items = new ArrayList<>(page.items());
        while (page.next().isPresent()) {
            page = cache.page(page.next().get()).get();
            items.addAll(page.items());
        }
        long version = cache.read("k").get().version();
        var expected =
                new Page.Item<>("k", "v", version, Optional.empty(), Optional.of(Duration.ofHours(1)), List.of("g"));
        assertEquals(List.of(expected), items);
    }
}
