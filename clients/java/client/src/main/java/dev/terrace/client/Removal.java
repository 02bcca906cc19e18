package dev.terrace.client;

import dev.terrace.v1.CacheServiceGrpc;
import dev.terrace.v1.RemoveMatchingRequest;
import dev.terrace.v1.RemoveMatchingResponse;
import java.util.concurrent.CompletableFuture;

/** Removes the keys that match, page by page. Each page has the call timeout to itself. */
final class Removal {
    record Total(long removed, boolean degraded) {}

    private final CompletableFuture<Total> result = new CompletableFuture<>();
    private final String traceparent = Tracing.current();
    private final Sidecar sidecar;

    private Removal(Sidecar sidecar) {
        this.sidecar = sidecar;
    }

    /** Cancelling the result stops it after the page that is under way. */
    static CompletableFuture<Total> start(Sidecar sidecar, RemoveMatchingRequest first) {
        var removal = new Removal(sidecar);
        removal.send(first, new Total(0, false));
        return removal.result;
    }

    private void send(RemoveMatchingRequest request, Total before) {
        new Request<>(sidecar, Access.WRITE, CacheServiceGrpc.getRemoveMatchingMethod(), request, true)
                .tracedAs(traceparent)
                .startUnary()
                .whenComplete((page, failure) -> {
                    if (failure == null) {
                        received(request, page, before);
                    } else {
                        result.completeExceptionally(after(before, Futures.unwrap(failure)));
                    }
                });
    }

    private void received(RemoveMatchingRequest request, RemoveMatchingResponse page, Total before) {
        var total = new Total(before.removed() + page.getRemoved(), before.degraded() || page.getDegraded());
        if (page.getNextPageToken().isEmpty()) {
            result.complete(total);
        } else if (!result.isDone()) {
            send(request.toBuilder().setPageToken(page.getNextPageToken()).build(), total);
        }
    }

    /** A refusal promises that nothing was applied, which no longer holds. The end of a transaction undoes it all. */
    private static Throwable after(Total total, Throwable failure) {
        if (total.removed() == 0 || failure instanceof TerraceException e && CacheCalls.endsTransaction(e)) {
            return failure;
        }
        String message = total.removed() + " entries were removed, and then: " + failure.getMessage();
        return TerraceException.of(ErrorCode.OUTCOME_UNKNOWN, message, failure);
    }
}
