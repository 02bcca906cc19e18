package dev.terrace.jcache;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.client.CacheLock;
import dev.terrace.client.Codec;
import dev.terrace.client.TerraceClient;
import dev.terrace.devcluster.Await;
import java.time.Duration;
import java.util.Collection;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutionException;
import javax.cache.Cache;
import javax.cache.CacheException;
import javax.cache.CacheManager;
import javax.cache.configuration.MutableCacheEntryListenerConfiguration;
import javax.cache.configuration.MutableConfiguration;
import javax.cache.event.CacheEntryCreatedListener;
import javax.cache.integration.CacheLoader;
import javax.cache.integration.CacheWriter;
import javax.cache.integration.CompletionListenerFuture;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** The cache keeps nothing that the system of record has replaced. */
class WriteThroughTest extends TwoApps {
    private static final class Database implements CacheLoader<String, String>, CacheWriter<String, String> {
        final Map<String, String> rows = new ConcurrentHashMap<>();
        volatile Runnable afterRead = () -> {};
        volatile Runnable afterWrite = () -> {};

        @Override
        public String load(String key) {
            String row = rows.get(key);
            afterRead.run();
            return row;
        }

        @Override
        public Map<String, String> loadAll(Iterable<? extends String> keys) {
            var found = new HashMap<String, String>();
            keys.forEach(key -> found.put(key, load(key)));
            return found;
        }

        @Override
        public void write(Cache.Entry<? extends String, ? extends String> entry) {
            rows.put(entry.getKey(), entry.getValue());
            afterWrite.run();
        }

        @Override
        public void writeAll(Collection<Cache.Entry<? extends String, ? extends String>> entries) {
            entries.forEach(this::write);
        }

        @Override
        public void delete(Object key) {
            rows.remove(key);
        }

        @Override
        public void deleteAll(Collection<?> keys) {
            keys.forEach(this::delete);
        }
    }

    private final Database database = new Database();

    @Test
    void theWriterIsNotCalledOnceALockIsLost() throws Exception {
        Cache<String, String> cache = open(first);
        CompletableFuture<Void> putAll;
        CacheLock last = raw().lock("b");
        try {
            putAll = CompletableFuture.runAsync(() -> cache.putAll(Map.of("a", "1", "b", "1")));
            Await.until("it has the first lock", () -> isLocked("a"));
            // Its grant is ahead of this answer on the stream, so the client knows that it holds the lock.
            first.unwrap(TerraceClient.class).cache(name, Codec.UTF8, Codec.UTF8).lock("c").close();
            cluster.killSidecar(0);
            cluster.reviveSidecar(0);
        } finally {
            last.close();
        }
        assertInstanceOf(CacheException.class, assertThrows(ExecutionException.class, putAll::get).getCause());
        assertEquals(Map.of(), database.rows);
    }

    @Test
    void whatTheWriterHasAndTheCacheRefusesIsEvicted() {
        Cache<String, String> cache = open(first);
        cache.putAll(Map.of("a", "old", "b", "old", "c", "old"));
        var batch = new TreeMap<>(Map.of("a", "new", "b", "x".repeat(9 << 20), "c", "new"));
        assertThrows(CacheException.class, () -> cache.putAll(batch));
        assertEquals(Map.of("a", "new"), raw().getAll(batch.keySet()));
    }

    @Test
    void anInterruptAfterTheWriterEvicts() {
        Cache<String, String> cache = open(first);
        cache.put("a", "old");
        database.afterWrite = () -> Thread.currentThread().interrupt();
        assertThrows(CacheException.class, () -> cache.put("a", "new"));
        assertTrue(Thread.interrupted());
        assertEquals("new", cache.get("a"));
    }

    @Test
    void aLoadOnceThatARemoveOvertakesIsNotStored() {
        Cache<String, String> other = open(second);
        database.rows.put("a", "deleted");
        database.afterRead = () -> other.remove("a");
        assertEquals("deleted", open(first).get("a"));
        assertFalse(other.containsKey("a"));
    }

    @ParameterizedTest
    @ValueSource(strings = {"get", "getAll", "loadAll"})
    void otherLoadsHoldTheLockThatARemoveNeeds(String call) throws Exception {
        name += call;
        Cache<String, String> cache = open(first);
        CacheEntryCreatedListener<String, String> listener = events -> {};
        cache.registerCacheEntryListener(
                new MutableCacheEntryListenerConfiguration<>(() -> listener, null, false, true));
        database.rows.put("a", "1");
        database.afterRead = () -> assertTrue(isLocked("a"));
        switch (call) {
            case "get" -> assertEquals("1", cache.get("a"));
            case "getAll" -> assertEquals(Map.of("a", "1"), cache.getAll(Set.of("a")));
            default -> {
                var loaded = new CompletionListenerFuture();
                cache.loadAll(Set.of("a"), false, loaded);
                loaded.get();
            }
        }
        assertEquals(Optional.of("1"), raw().get("a"));
    }

    private Cache<String, String> open(CacheManager manager) {
        return manager.createCache(name, new MutableConfiguration<String, String>()
                .setReadThrough(true)
                .setCacheLoaderFactory(() -> database)
                .setWriteThrough(true)
                .setCacheWriterFactory(() -> database));
    }

    private dev.terrace.client.Cache<String, String> raw() {
        return second.unwrap(TerraceClient.class).cache(name, Codec.UTF8, Codec.UTF8);
    }

    private boolean isLocked(String key) {
        Optional<CacheLock> lock = raw().tryLock(key, Duration.ZERO);
        lock.ifPresent(CacheLock::close);
        return lock.isEmpty();
    }
}
