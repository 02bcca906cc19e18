package dev.terrace.jcache;

import static org.junit.jupiter.api.Assertions.assertEquals;

import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import javax.cache.Cache;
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

    private MutableConfiguration<String, Long> listening(boolean synchronous) {
        return numbers().addCacheEntryListenerConfiguration(
                new MutableCacheEntryListenerConfiguration<>(() -> recorder, null, true, synchronous));
    }
}
