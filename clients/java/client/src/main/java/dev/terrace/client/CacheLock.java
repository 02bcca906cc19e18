package dev.terrace.client;

import java.util.concurrent.CompletableFuture;

/** A lock on a key, which renews itself until it is closed. It belongs to no thread. */
public final class CacheLock implements AutoCloseable {
    private final Locks locks;
    private final Claim claim;

    CacheLock(Locks locks, Claim claim) {
        this.locks = locks;
        this.claim = claim;
    }

    /** Higher for each new holder of the key's write lock. */
    public long fencingToken() {
        return claim.token;
    }

    /** The options for the holder's own calls on the key. Without them, it would wait for its own lock. */
    public Options options() {
        return Options.DEFAULT.fencingToken(claim.token);
    }

    /** Whether it is certainly held at this moment. Asks nobody. */
    public boolean isHeld() {
        return claim.isValid(System.nanoTime());
    }

    /** Completes when the lock ends other than by release: another owner may have it from then on. */
    public CompletableFuture<Void> lost() {
        return locks.sidecar.deliver(claim.lost.copy());
    }

    /** Releases the lock without blocking. It never fails, since a lock that is not renewed ends with its lease. */
    public CompletableFuture<Void> release() {
        return locks.sidecar.deliver(locks.release(claim).copy());
    }

    /** Releases the lock, also on an interrupted thread, and returns once another owner can take it. */
    @Override
    public void close() {
        Futures.awaitUninterruptibly(locks.release(claim));
    }
}
