package dev.terrace.jcache;

import dev.terrace.client.CacheDescription;
import dev.terrace.client.Codec;
import dev.terrace.client.ErrorCode;
import dev.terrace.client.ListedCache;
import dev.terrace.client.TerraceClient;
import dev.terrace.client.TerraceException;
import java.util.List;
import javax.cache.CacheException;

/** The cluster's caches, of both kinds. */
record Catalogue(TerraceClient client) {
    CacheDescription ensure(String name) {
        try {
            client.createCache(name);
        } catch (TerraceException e) {
            if (e.code() == ErrorCode.INVALID_REQUEST) {
                throw new IllegalArgumentException(e.getMessage(), e);
            }
            if (e.code() != ErrorCode.NOT_ALLOWED || !isDeclared(name)) {
                throw e;
            }
        }
        CacheDescription description = client.describeCache(name);
        if (!isUsable(description)) {
            throw new CacheException("JCache cannot use " + name + ", which has transactions or the mode Invalidation");
        }
        return description;
    }

    boolean isDeclared(String name) {
        return client.listCaches().contains(new ListedCache(name, false));
    }

    void destroy(String name) {
        List<ListedCache> all = client.listCaches();
        if (all.contains(new ListedCache(name, true))) {
            client.destroyCache(name);
        } else if (all.contains(new ListedCache(name, false))) {
            client.cache(name, Codec.BYTES, Codec.BYTES).clear();
        }
    }

    private static boolean isUsable(CacheDescription cache) {
        return cache.transactions() == CacheDescription.Transactions.NONE
                && cache.mode() != CacheDescription.Mode.INVALIDATION;
    }
}
