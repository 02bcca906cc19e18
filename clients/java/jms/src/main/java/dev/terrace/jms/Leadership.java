package dev.terrace.jms;

import dev.terrace.client.Cache;
import dev.terrace.client.CacheDescription;
import dev.terrace.client.CacheLock;
import dev.terrace.client.Codec;
import dev.terrace.client.ErrorCode;
import dev.terrace.client.Subscription;
import dev.terrace.client.TerraceClient;
import dev.terrace.client.TerraceException;
import dev.terrace.client.Watch;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;

/** Waits for the cluster's lock, and serves a {@link Term} for as long as it has it. */
final class Leadership implements Runnable {
    private static final Duration PAUSE = Duration.ofSeconds(1);

    private final TerraceClient client;
    private final Settings settings;
    private final Counters counters;
    private final Ledger ledger;
    private volatile boolean stopping;

    Leadership(TerraceClient client, Settings settings, Counters counters) {
        this.client = client;
        this.settings = settings;
        this.counters = counters;
        ledger = new Ledger(client, settings);
    }

    /** Creates the two caches if need be, and returns the settings of the bridged one. */
    CacheDescription prepare() {
        CacheDescription bridged = findOrCreate(settings.cache());
        if (findOrCreate(settings.ledger()).evictable()) {
            throw new IllegalStateException("declare the cache " + settings.ledger()
                    + " with eviction: None, since an entry whose note is evicted would count as a new write");
        }
        return bridged;
    }

    void stop() {
        stopping = true;
    }

    @Override
    public void run() {
        try {
            while (!stopping) {
                try {
                    campaign();
                } catch (RuntimeException e) {
                    if (!stopping) {
                        JmsBridge.LOG.log(Level.WARNING, "the bridge of " + settings.cache() + " starts over", e);
                        Thread.sleep(PAUSE.toMillis());
                    }
                }
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }

    private void campaign() throws InterruptedException {
        boolean strong = prepare().strong();
        Optional<CacheLock> won = ledger.lead(PAUSE);
        if (won.isEmpty()) {
            return;
        }
        Cache<byte[], byte[]> cache = client.cache(settings.cache(), Codec.BYTES, Codec.BYTES);
        var backlog = new Backlog(settings.backlogKeys());
        // For what has changed while nobody was watching.
        backlog.markIncomplete();
        try (CacheLock lock = won.get();
                Subscription watch = cache.watch(Watch.all(), backlog::record);
                var term = new Term(settings, new Entries(cache, strong), ledger, backlog, counters)) {
            CompletableFuture<Void> ended = watch.ended();
            counters.leading = true;
            while (!stopping && lock.isHeld() && !ended.isDone()) {
                term.step();
            }
        } finally {
            counters.leading = false;
        }
    }

    private CacheDescription findOrCreate(String name) {
        CacheDescription cache;
        try {
            cache = client.describeCache(name);
        } catch (TerraceException e) {
            if (e.code() != ErrorCode.UNKNOWN_CACHE) {
                throw e;
            }
            create(name);
            cache = client.describeCache(name);
        }
        if (cache.transactions() != CacheDescription.Transactions.NONE
                || cache.mode() == CacheDescription.Mode.INVALIDATION
                || cache.hasLoader()) {
            throw new IllegalStateException(
                    "the bridge cannot use " + name + ", which has transactions, a loader or mode: Invalidation");
        }
        return cache;
    }

    private void create(String name) {
        try {
            client.createCache(name);
        } catch (TerraceException e) {
            if (e.code() != ErrorCode.NOT_ALLOWED) {
                throw e;
            }
            throw new IllegalStateException(
                    "the bridge needs the cache " + name + "; add it to spec.caches, or set spec.cacheTemplate", e);
        }
    }
}
