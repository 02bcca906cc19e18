package dev.terrace.spring;

import dev.terrace.client.AsyncCache;
import dev.terrace.client.Cache;
import dev.terrace.client.CacheDescription.Transactions;
import dev.terrace.client.ErrorCode;
import dev.terrace.client.TerraceClient;
import dev.terrace.client.TerraceException;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;

/** A cache that is looked up or created by its first call, so that a failure reaches the CacheErrorHandler. */
final class LazyCache {
    final Cache<Object, Object> view;
    private final CacheTransactions transactions;
    private volatile Transactions mode;

    LazyCache(Cache<Object, Object> view, CacheTransactions transactions) {
        this.view = view;
        this.transactions = transactions;
    }

    boolean hasTransactions() {
        return mode() != Transactions.NONE;
    }

    <T> T read(Function<Cache<Object, Object>, T> call) {
        return call(false, call);
    }

    <T> T write(Function<Cache<Object, Object>, T> call) {
        return call(true, call);
    }

    /** Only for a cache without transactions. */
    <T> CompletableFuture<T> async(Function<AsyncCache<Object, Object>, CompletableFuture<T>> call) {
        return call.apply(view.async()).whenComplete((result, failure) -> {
            if (failure != null) {
                mode = null;
            }
        });
    }

    private <T> T call(boolean isWrite, Function<Cache<Object, Object>, T> call) {
        try {
            return transactions.call(view, mode(), isWrite, call);
        } catch (TerraceException e) {
            // The cache may have been destroyed or declared anew.
            mode = null;
            throw e;
        }
    }

    private Transactions mode() {
        Transactions known = mode;
        if (known == null) {
            known = findOrCreate(transactions.client(), view.name());
            mode = known;
        }
        return known;
    }

    private static Transactions findOrCreate(TerraceClient client, String name) {
        try {
            return client.describeCache(name).transactions();
        } catch (TerraceException e) {
            if (e.code() != ErrorCode.UNKNOWN_CACHE) {
                throw e;
            }
        }
        try {
            client.createCache(name);
        } catch (TerraceException e) {
            throw e.code() != ErrorCode.NOT_ALLOWED ? e : new IllegalStateException(
                    "the cluster has no cache " + name + "; add it to spec.caches, or set spec.cacheTemplate", e);
        }
        return client.describeCache(name).transactions();
    }
}
