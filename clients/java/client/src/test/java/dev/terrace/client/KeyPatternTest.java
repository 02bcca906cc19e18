package dev.terrace.client;

import static java.nio.charset.StandardCharsets.UTF_16BE;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Collectors;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Listing and removing the keys that match. */
class KeyPatternTest extends ClusterFixture {
    private String own;

    @BeforeEach
    void createOwnCache() {
        own = "keys-" + UUID.randomUUID();
        client.createCache(own);
    }

    @AfterEach
    void destroyOwnCache() {
        client.destroyCache(own);
    }

    @ParameterizedTest
    @ValueSource(strings = {"plain", "local"})
    void listsAndRemovesEveryPage(String name) {
        var cache = texts(client, name);
        var transactions = client.transactions();
        Map<String, String> entries = manyEntries(2500);
        transactions.run(() -> {
            cache.putAll(entries);
            cache.put("not-" + key, "stays");
        });
        transactions.run(() -> {
            List<String> listed = cache.keys(KeyPattern.prefix(key)).sorted().toList();
            assertEquals(entries.keySet().stream().sorted().toList(), listed);
            assertEquals(2500, cache.removeMatching(KeyPattern.prefix(key)));
        });
        assertEquals(0, transactions.call(() -> cache.keys(KeyPattern.prefix(key)).count()));
        assertEquals("stays", committed(name, "not-" + key));
    }

    @Test
    void aGlobMatchesWholeKeysAndAPrefixIsLiteral() {
        var cache = texts(client, own);
        List.of("a1", "a2", "a22", "b1", "a*", "é1").forEach(each -> cache.put(each, ""));
        assertEquals(Set.of("a1", "a2", "a*"), keys(cache, KeyPattern.glob("a?")));
        assertEquals(Set.of("a1", "b1"), keys(cache, KeyPattern.glob("[a-c]1")));
        assertEquals(Set.of("é1"), keys(cache, KeyPattern.glob("é[0-9]")));
        assertEquals(Set.of("a*"), keys(cache, KeyPattern.glob("a\\*")));
        assertEquals(Set.of("a*"), keys(cache, KeyPattern.prefix("a*")));
        assertEquals(3, cache.removeMatching(KeyPattern.glob("*1")));
        assertEquals(Set.of("a2", "a22", "a*"), keys(cache, KeyPattern.all()));
    }

    @Test
    void fetchesPagesOnlyAsTheyAreRead() {
        texts(client, own).putAll(manyEntries(200));
        var decoded = new AtomicInteger();
        Codec<String> counting = Codec.of(Codec.UTF8::encode, bytes -> {
            decoded.incrementAndGet();
            return Codec.UTF8.decode(bytes);
        });
        var cache = client.cache(own, counting, Codec.UTF8).with(Options.DEFAULT.pageSize(10));
        assertEquals(15, cache.keys(KeyPattern.all()).limit(15).toList().size());
        assertTrue(decoded.get() < 25, decoded + " keys were fetched");
    }

    @Test
    void pagesAndRemovesWithFutures() {
        var cache = texts(client, own).with(Options.DEFAULT.pageSize(700)).async();
        Map<String, String> entries = manyEntries(2500);
        cache.putAll(entries).join();
        var pattern = KeyPattern.prefix(key);
        KeyPage<String> page = cache.keyPage(pattern).join();
        assertTrue(page.progress() < 1);
        var listed = new ArrayList<>(page.keys());
        while (page.next().isPresent()) {
            page = cache.keyPage(pattern, page.next().get()).join();
            listed.addAll(page.keys());
        }
        assertEquals(1, page.progress());
        assertEquals(entries.keySet(), Set.copyOf(listed));
        assertEquals(2500, cache.removeMatching(pattern).join());
        assertEquals(0, cache.size().join());
    }

    @Test
    void aTransactionSeesItsOwnKeysAndCanTakeARemovalBack() {
        var pattern = KeyPattern.prefix(key);
        client.transactions().run(() -> texts(client, "local").put(key, "a"));
        try (LocalTransaction transaction = client.transactions().open()) {
            var cache = texts(client, "local").with(transaction.options());
            cache.put(key + "-new", "b");
            assertEquals(Set.of(key, key + "-new"), keys(cache, pattern));
            assertEquals(2, cache.async().removeMatching(pattern).join());
            assertEquals(Set.of(), keys(cache, pattern));
        }
        assertEquals("a", committed("local"));

        LocalTransaction transaction = client.transactions().open();
        texts(client, "local").async().with(transaction.options()).removeMatching(pattern);
        transaction.commit();
        assertUntouched("local");
        assertThrows(TransactionRequiredException.class, () -> texts(client, "local").keys(pattern));
        assertThrows(TransactionRequiredException.class, () -> texts(client, "local").removeMatching(pattern));
    }

    @Test
    void otherKeyCodecsTakeOnlyBytes() {
        Codec<String> wide = Codec.of(text -> text.getBytes(UTF_16BE), bytes -> new String(bytes, UTF_16BE));
        var cache = client.cache(own, wide, Codec.UTF8);
        cache.putAll(Map.of("user-1", "", "cart-1", ""));
        var refusal = assertThrows(IllegalArgumentException.class, () -> cache.keys(KeyPattern.prefix("user-")));
        assertTrue(refusal.getMessage().contains("needs the key codec UTF8"), refusal.getMessage());
        assertThrows(IllegalArgumentException.class, () -> cache.removeMatching(KeyPattern.glob("*")));
        var numbers = client.cache(own, Codec.LONG, Codec.UTF8);
        assertThrows(IllegalArgumentException.class, () -> numbers.async().removeMatching(KeyPattern.prefix("1")));

        assertEquals(Set.of("user-1"), keys(cache, KeyPattern.prefix(wide.encode("user-"))));
        assertEquals(1, cache.removeMatching(KeyPattern.glob("*c?a*".getBytes(UTF_8))));
        var raw = client.cache(own, Codec.BYTES, Codec.BYTES);
        assertArrayEquals(wide.encode("user-1"), raw.keys(KeyPattern.glob("*1")).findAny().orElseThrow());
    }

    @Test
    void refusesWhatCannotWork() {
        var cache = texts(client, own);
        cache.put(key, "stays");
        for (var empty : List.of(KeyPattern.all(), KeyPattern.prefix(""), KeyPattern.glob(new byte[0]))) {
            assertThrows(IllegalArgumentException.class, () -> cache.removeMatching(empty));
            assertThrows(IllegalArgumentException.class, () -> cache.async().removeMatching(empty));
        }
        assertThrows(IllegalArgumentException.class, () -> KeyPattern.glob("*".repeat(257)));
        assertThrows(IllegalArgumentException.class, () -> KeyPattern.glob("[\\]é]"));
        assertEquals(0, cache.removeMatching(KeyPattern.glob("\\[é]")));
        assertEquals("stays", committed(own));
    }

    private static Set<String> keys(Cache<String, String> cache, KeyPattern pattern) {
        return cache.keys(pattern).collect(Collectors.toSet());
    }
}
