package dev.terrace.jcache;

import java.lang.System.Logger.Level;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.Supplier;
import javax.cache.configuration.CacheEntryListenerConfiguration;
import javax.cache.event.CacheEntryCreatedListener;
import javax.cache.event.CacheEntryEvent;
import javax.cache.event.CacheEntryEventFilter;
import javax.cache.event.CacheEntryExpiredListener;
import javax.cache.event.CacheEntryListener;
import javax.cache.event.CacheEntryListenerException;
import javax.cache.event.CacheEntryRemovedListener;
import javax.cache.event.CacheEntryUpdatedListener;
import javax.cache.event.EventType;

/** One listener and its filter. */
final class Registration<K, V> {
    final CacheEntryListenerConfiguration<K, V> configuration;
    private final CacheEntryListener<K, V> listener;
    private final CacheEntryEventFilter<? super K, ? super V> filter;
    private volatile boolean closed;

    @SuppressWarnings("unchecked")
    Registration(CacheEntryListenerConfiguration<K, V> configuration) {
        this.configuration = configuration;
        listener = (CacheEntryListener<K, V>) configuration.getCacheEntryListenerFactory().create();
        var filters = configuration.getCacheEntryEventFilterFactory();
        filter = filters == null ? null : filters.create();
    }

    /** The event is made only if the listener takes its type. */
    void tell(EventType type, Supplier<CacheEntryEvent<K, V>> events) {
        Consumer<Iterable<CacheEntryEvent<? extends K, ? extends V>>> method = switch (type) {
            case CREATED -> listener instanceof CacheEntryCreatedListener<K, V> taker ? taker::onCreated : null;
            case UPDATED -> listener instanceof CacheEntryUpdatedListener<K, V> taker ? taker::onUpdated : null;
            case REMOVED -> listener instanceof CacheEntryRemovedListener<K, V> taker ? taker::onRemoved : null;
            case EXPIRED -> listener instanceof CacheEntryExpiredListener<K, V> taker ? taker::onExpired : null;
        };
        if (method != null && !closed) {
            Errors.wrap(CacheEntryListenerException.class, CacheEntryListenerException::new, () -> {
                CacheEntryEvent<K, V> event = events.get();
                if (filter == null || filter.evaluate(event)) {
                    method.accept(List.of(event));
                }
                return null;
            });
        }
    }

    /** Synchronized, so that the watch never calls a listener that is closed. */
    synchronized void tellFromWatch(EventType type, Supplier<CacheEntryEvent<K, V>> events) {
        try {
            tell(type, events);
        } catch (RuntimeException e) {
            Errors.LOG.log(Level.WARNING, "a cache entry listener failed", e);
        }
    }

    synchronized void close() {
        closed = true;
        Errors.closeQuietly(listener, filter);
    }
}
