package dev.terrace.client;

import dev.terrace.v1.BeginRequest;
import dev.terrace.v1.CacheServiceGrpc;
import dev.terrace.v1.ClusterServiceGrpc;
import dev.terrace.v1.CreateCacheRequest;
import dev.terrace.v1.CreateCacheResponse;
import dev.terrace.v1.DescribeCacheRequest;
import dev.terrace.v1.DestroyCacheRequest;
import dev.terrace.v1.DestroyCacheResponse;
import dev.terrace.v1.FlushRequest;
import dev.terrace.v1.FlushResponse;
import dev.terrace.v1.GetOutcomeRequest;
import dev.terrace.v1.GetOutcomeResponse;
import dev.terrace.v1.HotKeysRequest;
import dev.terrace.v1.ListCachesRequest;
import dev.terrace.v1.ListFailedWritesRequest;
import dev.terrace.v1.StatusRequest;
import dev.terrace.v1.TransactionsServiceGrpc;
import io.grpc.MethodDescriptor;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;

/** The calls that concern no entry, for both {@link TerraceClient} and {@link AsyncClient}. */
record ClusterCalls(Sidecar sidecar) {
    static final int USUAL_HOT_KEYS = 10;
    private static final int MOST_HOT_KEYS = 100;

    /** Sent again after a break, since a repeat does no harm. */
    CompletableFuture<Boolean> createCache(String name) {
        var request = CreateCacheRequest.newBuilder().setCache(name).build();
        return call(Access.READ, ClusterServiceGrpc.getCreateCacheMethod(), request, CreateCacheResponse::getCreated);
    }

    /** Not sent again, since another app may have created the cache anew meanwhile. */
    CompletableFuture<Boolean> destroyCache(String name) {
        var request = DestroyCacheRequest.newBuilder().setCache(name).build();
        return call(Access.WRITE, ClusterServiceGrpc.getDestroyCacheMethod(), request,
                DestroyCacheResponse::getDestroyed);
    }

    CompletableFuture<List<ListedCache>> listCaches() {
        var request = ListCachesRequest.getDefaultInstance();
        return call(Access.READ, ClusterServiceGrpc.getListCachesMethod(), request, response -> response.getCachesList()
                .stream()
                .map(cache -> new ListedCache(cache.getName(), cache.getFromTemplate()))
                .toList());
    }

    CompletableFuture<CacheDescription> describeCache(String name) {
        var request = DescribeCacheRequest.newBuilder().setCache(name).build();
        return call(Access.READ, ClusterServiceGrpc.getDescribeCacheMethod(), request, CacheDescription::of);
    }

    CompletableFuture<ClusterStatus> status() {
        return call(Access.READ, ClusterServiceGrpc.getStatusMethod(), StatusRequest.getDefaultInstance(),
                ClusterStatus::of);
    }

    CompletableFuture<Map<String, CacheStatistics>> statistics() {
        return call(Access.READ, ClusterServiceGrpc.getStatusMethod(), StatusRequest.getDefaultInstance(),
                CacheStatistics::byCache);
    }

    CompletableFuture<List<DataLoss>> dataLosses() {
        return call(Access.READ, ClusterServiceGrpc.getStatusMethod(), StatusRequest.getDefaultInstance(),
                response -> response.getLossesList().stream().map(DataLoss::of).toList());
    }

    CompletableFuture<HotKeys> hotKeys(String cache, int limit) {
        if (limit < 1 || limit > MOST_HOT_KEYS) {
            throw new IllegalArgumentException("a list has from 1 to " + MOST_HOT_KEYS + " keys, not " + limit);
        }
        var request = HotKeysRequest.newBuilder().setCache(cache).setLimit(limit).build();
        return call(Access.READ, ClusterServiceGrpc.getHotKeysMethod(), request, HotKeys::of);
    }

    /** Not sent again: a new sidecar would report success for the queue that the old one lost. */
    CompletableFuture<Long> flush() {
        return call(Access.WRITE, CacheServiceGrpc.getFlushMethod(), FlushRequest.getDefaultInstance(),
                FlushResponse::getFailed);
    }

    CompletableFuture<List<FailedWrite>> failedWrites(String cache) {
        sidecar.requireOpen();
        var request = ListFailedWritesRequest.newBuilder().setCache(cache).build();
        return Futures.map(
                new Request<>(sidecar, Access.READ, ClusterServiceGrpc.getListFailedWritesMethod(), request, true)
                        .start(),
                all -> all.stream().map(response -> FailedWrite.of(response.getWrite())).toList());
    }

    /** The timeout is null for the cluster's. */
    CompletableFuture<LocalTransaction> begin(Duration timeout) {
        var request = BeginRequest.newBuilder();
        if (timeout != null) {
            request.setTimeout(Wire.duration(timeout));
        }
        return call(Access.READ, TransactionsServiceGrpc.getBeginMethod(), request.build(),
                response -> new LocalTransaction(sidecar, response.getTransaction()));
    }

    CompletableFuture<Outcome> outcome(String transaction) {
        var request = GetOutcomeRequest.newBuilder().setTransaction(transaction).build();
        return call(Access.READ, TransactionsServiceGrpc.getGetOutcomeMethod(), request, ClusterCalls::outcome);
    }

    private static Outcome outcome(GetOutcomeResponse response) {
        return switch (response.getOutcome()) {
            case TRANSACTION_OUTCOME_PENDING -> Outcome.PENDING;
            case TRANSACTION_OUTCOME_COMMITTED -> Outcome.COMMITTED;
            case TRANSACTION_OUTCOME_ROLLED_BACK -> Outcome.ROLLED_BACK;
            case TRANSACTION_OUTCOME_HEURISTIC -> Outcome.HEURISTIC;
            case TRANSACTION_OUTCOME_FORGOTTEN -> Outcome.FORGOTTEN;
            default -> throw new TerraceException(
                    ErrorCode.UNSPECIFIED, "unknown outcome " + response.getOutcomeValue(), null);
        };
    }

    private <Q, R, T> CompletableFuture<T> call(
            Access access, MethodDescriptor<Q, R> method, Q request, Function<R, T> decode) {
        sidecar.requireOpen();
        return Futures.map(sidecar.send(access, method, request), decode);
    }
}
