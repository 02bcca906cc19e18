package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import java.util.stream.Collectors;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** The calls of a cache. Most run inside a transaction, which a cache without transactions ignores. */
class CacheTest extends ClusterFixture {
    @ParameterizedTest
    @ValueSource(strings = {"plain", "local"})
    void putsGetsAndRemoves(String name) {
        var cache = texts(client, name);
        client.transactions().run(() -> {
            assertEquals(Optional.empty(), cache.getAndPut(key, ""));
            assertTrue(cache.contains(key));
            assertEquals(Optional.of(""), cache.getAndPut(key, "b"));
            assertEquals(Optional.of("b"), cache.getAndRemove(key));
            assertFalse(cache.contains(key));
            assertFalse(cache.remove(key));
            cache.put(key, "c");
            assertEquals(Optional.of("c"), cache.get(key));
            assertTrue(cache.remove(key));
            assertEquals(Optional.empty(), cache.get(key));
        });
    }

    @ParameterizedTest
    @ValueSource(strings = {"plain", "local"})
    void comparesValues(String name) {
        var cache = texts(client, name);
        client.transactions().run(() -> {
            assertFalse(cache.replace(key, "a"));
            assertTrue(cache.putIfAbsent(key, "a"));
            assertFalse(cache.putIfAbsent(key, "b"));
            assertTrue(cache.replace(key, "c"));
            assertFalse(cache.replaceIfEqual(key, "a", "d"));
            assertTrue(cache.replaceIfEqual(key, "c", "d"));
            assertFalse(cache.removeIfEqual(key, "c"));
            assertTrue(cache.removeIfEqual(key, "d"));
        });
    }

    @ParameterizedTest
    @ValueSource(strings = {"plain", "local"})
    void comparesVersions(String name) {
        var cache = texts(client, name);
        var transactions = client.transactions();
        transactions.run(() -> cache.put(key, "a"));
        long first = transactions.call(() -> cache.getVersioned(key)).orElseThrow().version();
        assertTrue(transactions.call(() -> cache.replaceIfVersion(key, first, "b")));
        transactions.run(() -> {
            assertFalse(cache.replaceIfVersion(key, first, "c"));
            assertFalse(cache.removeIfVersion(key, first));
            assertTrue(cache.removeIfVersion(key, cache.getVersioned(key).orElseThrow().version()));
        });
    }

    @ParameterizedTest
    @ValueSource(strings = {"plain", "local"})
    void counts(String name) {
        var counters = client.cache(name, Codec.UTF8, Codec.LONG);
        client.transactions().run(() -> {
            counters.put(key, 5L);
            assertEquals(-2, counters.increment(key, -7));
        });
        assertEquals("-2", committed(name));
    }

    @ParameterizedTest
    @ValueSource(strings = {"whole", "whole-local"})
    void bulkCallsAndScansCoverEveryPage(String name) {
        var cache = texts(client, name);
        Map<String, String> entries = manyEntries(2500);
        client.transactions().run(() -> cache.putAll(entries));
        client.transactions().run(() -> {
            assertEquals(2500, cache.size());
            assertEquals(entries, cache.scan().collect(Collectors.toMap(Map.Entry::getKey, Map.Entry::getValue)));
            assertEquals(Map.of(key + 1, "1", key + 2, "2"), cache.getAll(List.of(key + 1, "absent", key + 2)));
            assertEquals(2, cache.removeAll(List.of(key + 1, "absent", key + 2)));
            assertEquals(2498, cache.size());
            cache.clear();
        });
        assertEquals(0, client.transactions().call(() -> cache.scan().count()));
    }

    @Test
    void aBulkCallNamesTheKeysThatFailed() {
        String tooLong = "k".repeat(5000);
        var entries = Map.of(key, "a", tooLong, "b");
        var failure = assertThrows(BulkException.class, () -> texts(client, "plain").putAll(entries));
        assertEquals(Set.of(tooLong), failure.failures().keySet());
        assertEquals(ErrorCode.LIMIT_EXCEEDED, failure.code());
        assertEquals("a", committed("plain"));
    }

    @Test
    void carriesTheLargestValue() {
        var cache = client.cache("plain", Codec.BYTES, Codec.BYTES);
        byte[] value = new byte[8 << 20];
        new Random(1).nextBytes(value);
        cache.put(new byte[] {0, -1}, value);
        assertArrayEquals(value, cache.getAndRemove(new byte[] {0, -1}).orElseThrow());
    }

    @Test
    void errorsHaveTheirCodes() {
        var unknown = assertThrows(TerraceException.class, () -> texts(client, "absent").get(key));
        assertEquals(ErrorCode.UNKNOWN_CACHE, unknown.code());
        texts(client, "plain").put(key, "text");
        var noNumber = assertThrows(TerraceException.class, () -> texts(client, "plain").increment(key, 1));
        assertEquals(ErrorCode.NOT_A_COUNTER, noNumber.code());
        for (String name : List.of("local", "xa", "strict")) {
            assertThrows(TransactionRequiredException.class, () -> texts(client, name).get(key));
            assertThrows(TransactionRequiredException.class, () -> texts(client, name).getAll(List.of(key)));
        }
    }

    @Test
    void aDeadSidecarIsUnavailableUntilItIsBack() throws Throwable {
        var cache = texts(connect(VICTIM), "plain");
        var hasty = texts(connect(builder(VICTIM).callTimeout(Duration.ofMillis(300))), "plain");
        cache.put(key, "a");
        withoutVictim(() -> {
            assertThrows(UnavailableException.class, () -> hasty.get(key));
            assertEquals(ErrorCode.UNAVAILABLE, failureOf(hasty.async().put(key, "b")).code());
            assertEquals(ErrorCode.UNAVAILABLE, failureOf(hasty.async().removeGroup("g")).code());
        });
        assertEquals(Optional.of("a"), cache.get(key));
    }
}
