package dev.terrace.spring;

import dev.terrace.client.Condition;
import dev.terrace.client.TerraceException;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Supplier;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.springframework.cache.support.AbstractValueAdaptingCache;

/** Spring's view of one cache. */
final class TerraceCache extends AbstractValueAdaptingCache {
    private static final Log LOG = LogFactory.getLog(TerraceCache.class);

    private final LazyCache cache;

    TerraceCache(LazyCache cache, boolean allowNullValues) {
        super(allowNullValues);
        this.cache = cache;
    }

    boolean hasTransactions() {
        return cache.hasTransactions();
    }

    @Override
    public String getName() {
        return cache.view.name();
    }

    @Override
    public Object getNativeCache() {
        return cache.view;
    }

    @Override
    protected Object lookup(Object key) {
        return cache.read(view -> view.get(key)).orElse(null);
    }

    @Override
    public <T> T get(Object key, Callable<T> loader) {
        if (hasTransactions()) {
            return fromStore(loadUnderSoftLock(key, loader));
        }
        var own = new AtomicReference<Optional<Object>>();
        try {
            return fromStore(cache.write(view -> view.getOrLoad(key, same -> keep(own, load(key, loader)))));
        } catch (TerraceException e) {
            return fromStore(ownValueDespite(e, own));
        }
    }

    @Override
    public CompletableFuture<?> retrieve(Object key) {
        // A transaction belongs to the calling thread.
        return hasTransactions()
                ? CompletableFuture.completedFuture(get(key))
                : cache.async(view -> view.get(key)).thenApply(found -> toValueWrapper(found.orElse(null)));
    }

    @Override
    public <T> CompletableFuture<T> retrieve(Object key, Supplier<CompletableFuture<T>> loader) {
        if (hasTransactions()) {
            try {
                return CompletableFuture.completedFuture(get(key, () -> loader.get().join()));
            } catch (ValueRetrievalException e) {
                return CompletableFuture.failedFuture(e.getCause());
            }
        }
        var own = new AtomicReference<Optional<Object>>();
        return cache.async(view -> view.getOrLoad(key, same -> loader.get().thenApply(value -> keep(own, value))))
                .exceptionally(failure -> {
                    if (failure.getCause() instanceof TerraceException e) {
                        return ownValueDespite(e, own);
                    }
                    throw failure instanceof CompletionException e ? e : new CompletionException(failure);
                })
                .thenApply(this::fromStore);
    }

    @Override
    public void put(Object key, Object value) {
        Object stored = toStoreValue(value);
        cache.write(view -> view.put(key, stored));
    }

    @Override
    public ValueWrapper putIfAbsent(Object key, Object value) {
        Object stored = toStoreValue(value);
        return cache.write(view -> view.with(view.options().returnPrevious()).putIf(key, stored, Condition.absent()))
                .previous()
                .map(previous -> toValueWrapper(previous.value()))
                .orElse(null);
    }

    @Override
    public void evict(Object key) {
        evictIfPresent(key);
    }

    @Override
    public boolean evictIfPresent(Object key) {
        return cache.write(view -> view.remove(key));
    }

    @Override
    public void clear() {
        cache.write(view -> {
            view.clear();
            return null;
        });
    }

    /** Such a cache has no load once, but the key's soft lock makes the other callers wait just as well. */
    private Optional<Object> loadUnderSoftLock(Object key, Callable<?> loader) {
        return cache.read(view -> view.get(key)).or(() -> cache.write(view -> view.getForUpdate(key).or(() -> {
            Optional<Object> loaded = storable(load(key, loader));
            loaded.ifPresent(value -> view.put(key, value));
            return loaded;
        })));
    }

    private static Object load(Object key, Callable<?> loader) {
        try {
            return loader.call();
        } catch (Exception e) {
            throw new ValueRetrievalException(key, loader, e);
        }
    }

    private Object keep(AtomicReference<Optional<Object>> own, Object loaded) {
        own.set(storable(loaded));
        return own.get().orElse(null);
    }

    /** A method that has run past the cache's loadTimeout has still done its work. */
    private Optional<Object> ownValueDespite(TerraceException failure, AtomicReference<Optional<Object>> own) {
        if (own.get() == null) {
            throw failure;
        }
        LOG.warn("did not store a loaded value in " + getName() + ": " + failure.getMessage());
        return own.get();
    }

    private Optional<Object> storable(Object value) {
        return value == null && !isAllowNullValues() ? Optional.empty() : Optional.of(toStoreValue(value));
    }

    @SuppressWarnings("unchecked")
    private <T> T fromStore(Optional<Object> stored) {
        return (T) fromStoreValue(stored.orElse(null));
    }
}
