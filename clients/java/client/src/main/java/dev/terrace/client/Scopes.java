package dev.terrace.client;

import dev.terrace.v1.ClusterServiceGrpc;
import dev.terrace.v1.DescribeCacheRequest;
import dev.terrace.v1.TransactionMode;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;

/** Decides which transaction a thread's call on a cache belongs to. */
final class Scopes {
    private final Sidecar sidecar;
    private final TransactionController controller;
    private final JakartaTransactions jakarta;
    private final ThreadLocal<TerraceXAResource> startedByHand = new ThreadLocal<>();
    private final Map<String, TransactionMode> modes = new ConcurrentHashMap<>();

    Scopes(Sidecar sidecar, TransactionController controller, JakartaTransactions jakarta) {
        this.sidecar = sidecar;
        this.controller = controller;
        this.jakarta = jakarta;
    }

    /** {@link Scope#NONE} also if the cache needs a transaction and there is none, which the sidecar then says. */
    Scope of(String cache) {
        TransactionMode mode = modes.get(cache);
        if (mode == null) {
            mode = describe(cache);
        }
        if (mode == TransactionMode.TRANSACTION_MODE_UNSPECIFIED) {
            return Scope.NONE;
        }
        if (controller.isActive()) {
            return controller.current().orElseThrow();
        }
        if (mode == TransactionMode.TRANSACTION_MODE_LOCAL) {
            return Scope.NONE;
        }
        return jakarta.enlist(cache, () -> describe(cache))
                .or(() -> Optional.ofNullable(startedByHand.get()).flatMap(TerraceXAResource::association))
                .orElse(Scope.NONE);
    }

    /** Has the next call ask for the cache's mode again, since the spec may have changed. */
    void forgetMode(String cache) {
        modes.remove(cache);
    }

    TerraceXAResource newResource() {
        return new TerraceXAResource(sidecar) {
            @Override
            void started() {
                startedByHand.set(this);
            }
        };
    }

    private TransactionMode describe(String cache) {
        var request = DescribeCacheRequest.newBuilder().setCache(cache).build();
        var mode = sidecar.call(Access.READ, ClusterServiceGrpc.getDescribeCacheMethod(), request).getTransactions();
        modes.put(cache, mode);
        return mode;
    }
}
