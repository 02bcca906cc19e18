package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.devcluster.Await;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

/** More callers than a connection has streams. */
class LoadOnceTest extends ClusterFixture {
    private static final int CALLERS = 700;

    private final CompletableFuture<String> source = new CompletableFuture<>();
    private final AtomicInteger loads = new AtomicInteger();

    @Test
    void theCallersOfOneKeyLeaveRoomForOtherCalls() {
        var callers = crowd(i -> key, 1);
        source.complete("v");
        callers.forEach(caller -> assertEquals(Optional.of("v"), caller.join()));
        assertEquals(1, loads.get());
    }

    @Test
    void theCallersOfManyKeysLeaveRoomForOtherCalls() {
        var callers = crowd(i -> key + i, LoadLines.MOST_STREAMS);
        source.complete("v");
        callers.forEach(caller -> assertEquals(Optional.of("v"), caller.join()));
        assertEquals(CALLERS, loads.get());
    }

    @Test
    void thoseWhoWaitShareAMiss() {
        var callers = crowd(i -> key, 1);
        source.complete(null);
        callers.forEach(caller -> assertEquals(Optional.empty(), caller.join()));
        assertTrue(loads.get() <= 2, loads + " loads");
    }

    @Test
    void aCallerAfterARemoveDoesNotGetTheOvertakenValue() {
        var cache = texts(client, "patient");
        var early = cache.async().getOrLoad(key, missing -> load());
        Await.until("it is loading", () -> loads.get() == 1);
        cache.remove(key);
        var late = cache.async().getOrLoad(key, missing -> CompletableFuture.completedFuture("new"));
        awaitCallers(2);
        source.complete("old");
        assertEquals(Optional.of("old"), early.join());
        assertEquals(Optional.of("new"), late.join());
    }

    @Test
    void theNextInLineTakesOverFromALoadThatHangs() {
        var cache = texts(client, "hasty").async();
        cache.getOrLoad(key, missing -> load());
        Await.until("it is loading", () -> loads.get() == 1);
        assertEquals(Optional.of("v"), cache.blocking().getOrLoad(key, missing -> "v"));
    }

    /** Returns once all wait, and a call that needs a stream has got through. */
    private List<CompletableFuture<Optional<String>>> crowd(IntFunction<String> keys, int loading) {
        var cache = texts(client, "patient").async();
        var callers = IntStream.range(0, CALLERS)
                .mapToObj(i -> cache.getOrLoad(keys.apply(i), missing -> load()))
                .toList();
        awaitCallers(CALLERS);
        Await.until("the loads have begun", () -> loads.get() >= loading);
        assertTrue(client.describeCache("patient").strong());
        assertEquals(loading, loads.get());
        return callers;
    }

    private void awaitCallers(int count) {
        Sidecar sidecar = client.sidecar;
        Await.until("all wait", () -> count == CompletableFuture.supplyAsync(
                () -> sidecar.links.stream().filter(LoadTurn.class::isInstance).count(), sidecar::onLoop).get());
    }

    private CompletableFuture<String> load() {
        loads.incrementAndGet();
        return source;
    }
}
