package dev.terrace.jcache;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.client.Codec;
import dev.terrace.client.ErrorCode;
import dev.terrace.client.Page;
import dev.terrace.client.TerraceClient;
import dev.terrace.client.TerraceException;
import dev.terrace.devcluster.Await;
import java.util.Collection;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import javax.cache.Cache;
import javax.cache.CacheException;
import javax.cache.configuration.Factory;
import javax.cache.configuration.MutableConfiguration;
import javax.cache.expiry.AccessedExpiryPolicy;
import javax.cache.expiry.CreatedExpiryPolicy;
import javax.cache.expiry.Duration;
import javax.cache.expiry.ExpiryPolicy;
import javax.cache.integration.CacheLoader;
import javax.cache.integration.CacheWriter;
import javax.cache.processor.EntryProcessor;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class SharingTest extends TwoApps {
    private static final EntryProcessor<String, Long, Long> ADD_ONE = (entry, arguments) -> {
        entry.setValue(entry.exists() ? entry.getValue() + 1 : 1);
        return entry.getValue();
    };

    @Test
    void entriesOutlastTheirManagerUntilTheCacheIsDestroyed() {
        first.createCache(name, numbers()).put("a", 1L);
        first.close();
        Cache<String, Long> cache = second.createCache(name, numbers());
        assertEquals(1L, cache.get("a"));
        manager(0, "").destroyCache(name);
        var gone = assertThrows(CacheException.class, () -> cache.get("a"));
        assertEquals(ErrorCode.UNKNOWN_CACHE, assertInstanceOf(TerraceException.class, gone.getCause()).code());
    }

    @ParameterizedTest
    @ValueSource(strings = {"strong", "eventual"})
    void entryProcessorsLoseNoUpdate(String declared) {
        var sums = ConcurrentHashMap.<Long>newKeySet();
        race(both(declared, numbers()),
                cache -> IntStream.range(0, 25).forEach(i -> sums.add(cache.invoke(name, ADD_ONE))));
        assertEquals(100, sums.size());
        assertEquals(100L, Collections.max(sums));
    }

    @ParameterizedTest
    @ValueSource(strings = {"strong", "eventual"})
    void aConditionSeesTheOtherAppsLatestWrite(String declared) {
        var caches = both(declared, numbers());
        caches.get(0).put(name, 0L);
        for (long i = 0; i < 20; i++) {
            caches.forEach(cache -> cache.get(name));
            assertTrue(caches.get((int) i % 2).replace(name, i, i + 1));
        }
    }

    @Test
    void theWriterGetsTheWritesOfBothAppsOnceAndInOrder() {
        var written = new CopyOnWriteArrayList<Long>();
        Factory<CacheWriter<String, Long>> writers = () -> new CacheWriter<>() {
            @Override
            public void write(Cache.Entry<? extends String, ? extends Long> entry) {
                written.add(entry.getValue());
            }

            @Override
            public void writeAll(Collection<Cache.Entry<? extends String, ? extends Long>> entries) {
                entries.forEach(this::write);
            }

            @Override
            public void delete(Object key) {
                throw new UnsupportedOperationException();
            }

            @Override
            public void deleteAll(Collection<?> keys) {
                throw new UnsupportedOperationException();
            }
        };
        var caches = both(name, numbers().setWriteThrough(true).setCacheWriterFactory(writers));
        race(caches, cache -> IntStream.range(0, 10).forEach(i -> cache.invoke("n", ADD_ONE)));
        assertEquals(Stream.iterate(1L, n -> n + 1).limit(40).toList(), written);
    }

    @Test
    void readThroughLoadsOnceForBothApps() {
        var loads = new AtomicLong();
        Factory<CacheLoader<String, Long>> loaders = () -> new CacheLoader<>() {
            @Override
            public Long load(String key) {
                return loads.incrementAndGet();
            }

            @Override
            public Map<String, Long> loadAll(Iterable<? extends String> keys) {
                throw new UnsupportedOperationException();
            }
        };
        race(both(name, numbers().setReadThrough(true).setCacheLoaderFactory(loaders)),
                cache -> assertEquals(1L, cache.get("a")));
        assertEquals(1, loads.get());
    }

    @Test
    void anUpdateByTheOtherAppKeepsTheExpiryOfTheCreation() {
        first.createCache(name, numbers().setExpiryPolicyFactory(CreatedExpiryPolicy.factoryOf(Duration.ONE_HOUR)))
                .put("a", 1L);
        second.createCache(name, numbers().setExpiryPolicyFactory(CreatedExpiryPolicy.factoryOf(Duration.ONE_DAY)))
                .put("a", 2L);
        assertTrue(stored().timeToLive().orElseThrow().toMinutes() <= 60);
    }

    @Test
    void anAccessedPolicyIsTheClustersTimeToIdle() {
        first.createCache(name, numbers().setExpiryPolicyFactory(AccessedExpiryPolicy.factoryOf(Duration.ONE_HOUR)))
                .put("a", 1L);
        assertEquals(60, stored().timeToIdle().orElseThrow().toMinutes());
        assertEquals(Optional.empty(), stored().timeToLive());
    }

    @Test
    void anAccessUnderACustomPolicyExpiresTheEntryForTheOtherApp() {
        Factory<ExpiryPolicy> policy = () -> new ExpiryPolicy() {
            @Override
            public Duration getExpiryForCreation() {
                return Duration.ETERNAL;
            }

            @Override
            public Duration getExpiryForAccess() {
                return new Duration(TimeUnit.MILLISECONDS, 100);
            }

            @Override
            public Duration getExpiryForUpdate() {
                return null;
            }
        };
        var caches = both(name, numbers().setExpiryPolicyFactory(policy));
        caches.get(0).put("a", 1L);
        assertTrue(caches.get(1).containsKey("a"));
        assertEquals(1L, caches.get(0).get("a"));
        Await.until("it has expired", () -> !caches.get(1).containsKey("a"));
    }

    @Test
    void aDeclaredCacheKeepsItsSettingsAndIsOnlyCleared() {
        Cache<String, Long> brief = first.getCache("brief", String.class, Long.class);
        brief.put("a", 1L);
        Await.until("the declared time to live has passed", () -> !brief.containsKey("a"));
        first.getCache("strong").put(name, 1L);
        first.destroyCache("strong");
        assertNull(second.getCache("strong").get(name));
        assertThrows(CacheException.class, () -> first.getCache("accounts"));
        assertThrows(IllegalArgumentException.class, () -> first.createCache("two\nlines", numbers()));
    }

    private List<Cache<String, Long>> both(String cache, MutableConfiguration<String, Long> configuration) {
        return List.of(first.createCache(cache, configuration), second.createCache(cache, configuration));
    }

    /** The only entry of the test's cache. */
    private Page.Item<String, byte[]> stored() {
        var cache = first.unwrap(TerraceClient.class).cache(name, Codec.UTF8, Codec.BYTES);
        return Stream.iterate(cache.page(), page -> cache.page(page.next().orElseThrow()))
                .filter(page -> !page.items().isEmpty())
                .findFirst()
                .orElseThrow()
                .items()
                .get(0);
    }
}
