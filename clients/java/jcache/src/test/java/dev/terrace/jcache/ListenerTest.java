package dev.terrace.jcache;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertThrows;

import java.nio.ByteBuffer;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.FutureTask;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.Phaser;
import java.util.concurrent.TimeUnit;
import javax.cache.Cache;
import javax.cache.CacheException;
import javax.cache.configuration.MutableCacheEntryListenerConfiguration;
import javax.cache.configuration.MutableConfiguration;
import javax.cache.event.CacheEntryCreatedListener;
import javax.cache.event.CacheEntryEvent;
import javax.cache.event.CacheEntryExpiredListener;
import javax.cache.event.CacheEntryRemovedListener;
import javax.cache.event.CacheEntryUpdatedListener;
import javax.cache.expiry.CreatedExpiryPolicy;
import javax.cache.expiry.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class ListenerTest extends TwoApps {
    private static final class Recorder implements CacheEntryCreatedListener<String, Long>,
            CacheEntryUpdatedListener<String, Long>, CacheEntryRemovedListener<String, Long>,
            CacheEntryExpiredListener<String, Long> {
        final BlockingQueue<String> heard = new LinkedBlockingQueue<>();

        @Override
        public void onCreated(Iterable<CacheEntryEvent<? extends String, ? extends Long>> events) {
            events.forEach(
                    event -> heard.add(event.getEventType() + " " + event.getOldValue() + " " + event.getValue()));
        }

        @Override
        public void onUpdated(Iterable<CacheEntryEvent<? extends String, ? extends Long>> events) {
            onCreated(events);
        }

        @Override
        public void onRemoved(Iterable<CacheEntryEvent<? extends String, ? extends Long>> events) {
            onCreated(events);
        }

        @Override
        public void onExpired(Iterable<CacheEntryEvent<? extends String, ? extends Long>> events) {
            onCreated(events);
        }
    }

    private final Recorder recorder = new Recorder();

    @ParameterizedTest
    @ValueSource(booleans = {true, false})
    void hearsEachChangeOfBothAppsOnce(boolean synchronous) throws InterruptedException {
        Cache<String, Long> own = first.createCache(name + synchronous, listening(synchronous));
        Cache<String, Long> other = second.createCache(name + synchronous, numbers());
        own.put("a", 1L);
        assertEquals("CREATED null 1", synchronous ? recorder.heard.poll() : recorder.heard.take());
        other.put("a", 2L);
        assertEquals("UPDATED 1 2", recorder.heard.take());
        own.remove("a");
        assertEquals("REMOVED 2 2", recorder.heard.take());
        other.put("a", 3L);
        assertEquals("CREATED null 3", recorder.heard.take());
        other.remove("a");
        assertEquals("REMOVED 3 3", recorder.heard.take());
    }

    @Test
    void hearsAnEntryExpireAfterItsAppHasGone() throws InterruptedException {
        first.createCache(name, listening(true));
        var brief = CreatedExpiryPolicy.factoryOf(new Duration(TimeUnit.MILLISECONDS, 300));
        second.createCache(name, numbers().setExpiryPolicyFactory(brief)).put("a", 1L);
        second.close();
        assertEquals("CREATED null 1", recorder.heard.take());
        assertEquals("EXPIRED 1 1", recorder.heard.take());
    }

    @Test
    void anInterruptEndsTheWaitOfListenersThatWriteEachOthersKeys() throws Exception {
        var bothListen = new Phaser(3);
        CacheEntryCreatedListener<String, Long> crossing = events -> events.forEach(event -> {
            bothListen.arriveAndAwaitAdvance();
            first.getCache(name, String.class, Long.class).put(event.getKey().equals("a") ? "b" : "a", 2L);
        });
        Cache<String, Long> cache = first.createCache(name, numbers().addCacheEntryListenerConfiguration(
                new MutableCacheEntryListenerConfiguration<>(() -> crossing, null, false, true)));
        var one = new FutureTask<>(() -> cache.put("a", 1L), null);
        var other = new FutureTask<>(() -> cache.put("b", 1L), null);
        var thread = new Thread(one);
        thread.start();
        new Thread(other).start();
        bothListen.arriveAndAwaitAdvance();
        thread.interrupt();
        assertInstanceOf(CacheException.class, assertThrows(ExecutionException.class, one::get).getCause());
        other.get();
        assertEquals(2L, cache.get("a"));
    }

    @Test
    void theWaitForAKeyHasALimit() {
        var locks = new KeyLocks(java.time.Duration.ofMillis(1));
        ByteBuffer id = ByteBuffer.allocate(1);
        locks.lock(id);
        CompletableFuture.runAsync(() -> assertThrows(CacheException.class, () -> locks.lock(id))).join();
        locks.unlock(id);
        CompletableFuture.runAsync(() -> locks.lock(id)).join();
    }

    private MutableConfiguration<String, Long> listening(boolean synchronous) {
        return numbers().addCacheEntryListenerConfiguration(
                new MutableCacheEntryListenerConfiguration<>(() -> recorder, null, true, synchronous));
    }
}
