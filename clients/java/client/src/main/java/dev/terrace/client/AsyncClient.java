package dev.terrace.client;

import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;

/** The calls of {@link TerraceClient} and {@link TransactionController}, which describe them, with futures. */
public final class AsyncClient {
    private final ClusterCalls calls;
    private final Sidecar sidecar;

    AsyncClient(ClusterCalls calls) {
        this.calls = calls;
        sidecar = calls.sidecar();
    }

    public CompletableFuture<Boolean> createCache(String name) {
        return sidecar.deliver(calls.createCache(name));
    }

    public CompletableFuture<Boolean> destroyCache(String name) {
        return sidecar.deliver(calls.destroyCache(name));
    }

    public CompletableFuture<List<ListedCache>> listCaches() {
        return sidecar.deliver(calls.listCaches());
    }

    public CompletableFuture<CacheDescription> describeCache(String name) {
        return sidecar.deliver(calls.describeCache(name));
    }

    public CompletableFuture<ClusterStatus> status() {
        return sidecar.deliver(calls.status());
    }

    public CompletableFuture<Map<String, CacheStatistics>> statistics() {
        return sidecar.deliver(calls.statistics());
    }

    public CompletableFuture<List<DataLoss>> dataLosses() {
        return sidecar.deliver(calls.dataLosses());
    }

    public CompletableFuture<HotKeys> hotKeys() {
        return hotKeys("", ClusterCalls.USUAL_HOT_KEYS);
    }

    public CompletableFuture<HotKeys> hotKeys(String cache, int limit) {
        return sidecar.deliver(calls.hotKeys(cache, limit));
    }

    /** Covers the asynchronous writes whose futures are complete. */
    public CompletableFuture<Long> flush() {
        return sidecar.deliver(calls.flush());
    }

    public CompletableFuture<List<FailedWrite>> failedWrites() {
        return failedWrites("");
    }

    public CompletableFuture<List<FailedWrite>> failedWrites(String cache) {
        return sidecar.deliver(calls.failedWrites(cache));
    }

    public CompletableFuture<LocalTransaction> openTransaction() {
        return sidecar.deliver(calls.begin(null));
    }

    public CompletableFuture<LocalTransaction> openTransaction(Duration timeout) {
        return sidecar.deliver(calls.begin(Objects.requireNonNull(timeout, "timeout")));
    }

    public CompletableFuture<Outcome> outcome(String transactionId) {
        return sidecar.deliver(calls.outcome(transactionId));
    }
}
