package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.devcluster.Await;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.FutureTask;
import java.util.concurrent.atomic.AtomicReference;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

/** Batching, the queue's bound, and a sidecar that goes away. */
class PipelineTest extends ClusterFixture {
    @Test
    void concurrentCallsShareBatches() throws Exception {
        var counter = texts(client, "plain");
        Callable<Void> caller = () -> {
            IntStream.range(0, 50).forEach(i -> counter.increment(key, 1));
            return null;
        };
        for (FutureTask<Void> task
                : Collections.nCopies(32, caller).stream().map(PipelineTest::onAnotherThread).toList()) {
            task.get();
        }
        Traffic traffic = client.traffic();
        assertEquals(1600, traffic.calls());
        assertTrue(traffic.batches() < traffic.calls(), traffic.toString());
        assertEquals("1600", committed("plain"));
    }

    @Test
    void callsWaitForTheSidecarAndLeaveInOrderAsOneBatch() throws Throwable {
        var calls = new ArrayList<CompletableFuture<Long>>();
        TerraceClient patient = connect(VICTIM);
        var counter = texts(patient, "plain").async();
        withoutVictim(() -> IntStream.range(0, 500).forEach(i -> calls.add(counter.increment(key, 1))));
        for (int i = 0; i < calls.size(); i++) {
            assertEquals(i + 1, calls.get(i).get());
        }
        assertEquals(new Traffic(500, 1), patient.traffic());
    }

    @Test
    void aBreakRepeatsReadsAndNeverWrites() throws Throwable {
        TerraceClient victim = connect(VICTIM);
        var cache = texts(victim, "plain").async();
        cache.put(key, "a").get();
        cluster.freezeSidecar(VICTIM);
        var read = cache.get(key);
        var write = cache.put(key + "unknown", "b");
        Await.until("both are sent", () -> victim.traffic().calls() == 3);
        withoutVictim(() -> assertEquals(ErrorCode.OUTCOME_UNKNOWN, failureOf(write).code()));
        assertEquals(Optional.of("a"), read.get());
        assertEquals(4, victim.traffic().calls());
        assertNull(committed("plain", key + "unknown"));
    }

    @Test
    void aFullQueueIsOverloadedUntilItDrains() throws Throwable {
        var cache = texts(connect(builder(VICTIM).queue(4096, Duration.ofMillis(50))), "plain").async();
        var first = new AtomicReference<CompletableFuture<WriteResult<String>>>();
        withVictimFrozen(() -> {
            first.set(cache.put(key, "a".repeat(3000)));
            assertEquals(ErrorCode.OVERLOADED, failureOf(cache.put(key, "b".repeat(3000))).code());
        });
        assertTrue(first.get().get().applied());
        assertTrue(cache.put(key, "c".repeat(10_000)).get().applied());
    }

    @Test
    void anInterruptedBulkCallSaysWhatItHasSent() {
        Codec<String> interrupting = Codec.of(value -> {
            if (value.equals("second")) {
                Thread.currentThread().interrupt();
            }
            return Codec.UTF8.encode(value);
        }, Codec.UTF8::decode);
        var entries = new TreeMap<>(Map.of(key + 1, "first", key + 2, "second"));
        var cache = client.cache("plain", Codec.UTF8, interrupting);
        String message = assertThrows(CallInterruptedException.class, () -> cache.putAll(entries)).getMessage();
        assertTrue(Thread.interrupted());
        assertTrue(message.contains("after 1 of 2 keys, whose calls may take effect"), message);
        assertEquals(Map.of(key + 1, "first"), cache.getAll(entries.keySet()));
    }

    @Test
    void closingFailsWhatWasNeverSent() throws Throwable {
        TerraceClient closing = connect(VICTIM);
        var cache = texts(closing, "plain").async();
        withoutVictim(() -> {
            List<CompletableFuture<?>> calls = List.of(
                    cache.put(key, "a"), cache.lock(key), cache.watch(Watch.all(), event -> {}),
                    closing.async().status());
            closing.close();
            calls.forEach(call -> assertEquals(ErrorCode.UNAVAILABLE, failureOf(call).code()));
        });
        assertThrows(IllegalStateException.class, () -> cache.get(key));
    }
}
