package dev.terrace.client;

import dev.terrace.v1.LockRequest;
import java.time.Duration;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.concurrent.CompletableFuture;

/**
 * One acquisition of a lock. {@link Locks} changes it, on the event loop.
 *
 * <p>UNSENT → ASKED → (CONFIRMING →) HELD → RELEASING. It can end in any stage, and a broken stream sends one that
 * the app does not hold yet back to UNSENT.
 */
final class Claim {
    enum Stage {
        UNSENT,
        ASKED,
        /** Granted after a wait, so that it is unknown since when. A renewal tells. */
        CONFIRMING,
        HELD,
        RELEASING
    }

    final CompletableFuture<Optional<CacheLock>> acquired = new CompletableFuture<>();
    final CompletableFuture<Void> lost = new CompletableFuture<>();
    final CompletableFuture<Void> over = new CompletableFuture<>();
    final LockRequest.Acquire request;
    /** When the wait ends. Empty if it has no limit. */
    final OptionalLong waitUntil;

    long id;
    Stage stage = Stage.UNSENT;
    /** For the stage that it is in. */
    long deadline;
    /** Of the acquire or the keep-alive that was sent last. */
    long sentAt;
    long renewAt;
    boolean renewing;
    volatile long token;
    volatile long validUntil;
    volatile boolean givenUp;

    Claim(LockRequest.Acquire request, Duration wait) {
        this.request = request;
        waitUntil = wait == null ? OptionalLong.empty() : OptionalLong.of(System.nanoTime() + Wire.nanos(wait));
    }

    boolean isValid(long now) {
        // Once the app has been told that it is not, a late renewal must not bring it back.
        if (now - validUntil >= 0) {
            givenUp = true;
        }
        return !givenUp;
    }
}
