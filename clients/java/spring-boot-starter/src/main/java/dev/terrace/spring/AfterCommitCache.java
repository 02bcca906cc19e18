package dev.terrace.spring;

import org.springframework.cache.transaction.TransactionAwareCacheDecorator;

/** Puts writes off until the commit, unless the cache has transactions and so can be part of it. */
final class AfterCommitCache extends TransactionAwareCacheDecorator {
    private final TerraceCache cache;

    AfterCommitCache(TerraceCache cache) {
        super(cache);
        this.cache = cache;
    }

    @Override
    public void put(Object key, Object value) {
        if (cache.hasTransactions()) {
            cache.put(key, value);
        } else {
            super.put(key, value);
        }
    }

    @Override
    public void evict(Object key) {
        if (cache.hasTransactions()) {
            cache.evict(key);
        } else {
            super.evict(key);
        }
    }

    @Override
    public void clear() {
        if (cache.hasTransactions()) {
            cache.clear();
        } else {
            super.clear();
        }
    }
}
