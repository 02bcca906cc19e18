package dev.terrace.client;

import java.util.concurrent.CompletableFuture;

/** A watch, a loader or a writer. It outlasts restarts of the sidecar, until it is closed. */
public final class Subscription implements AutoCloseable {
    private final Standing<?, ?> link;

    Subscription(Standing<?, ?> link) {
        this.link = link;
    }

    /** Completes when it or its client is closed, and fails if the sidecar ends it, as when the cache is destroyed. */
    public CompletableFuture<Void> ended() {
        return link.sidecar.deliver(link.ended.copy());
    }

    /** No further event or call is passed on. One that is being handled runs to its end. */
    @Override
    public void close() {
        link.close();
    }
}
