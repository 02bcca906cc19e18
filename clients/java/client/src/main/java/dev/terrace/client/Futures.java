package dev.terrace.client;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ExecutionException;
import java.util.function.Function;

/** Blocking on the futures that the event loop completes. */
final class Futures {
    private Futures() {}

    static void failIfInterrupted() {
        if (Thread.currentThread().isInterrupted()) {
            throw new CallInterruptedException("the thread is interrupted, and the call was not sent", null);
        }
    }

    /** An interrupt cancels the future. */
    static <T> T await(CompletableFuture<T> future) {
        try {
            return future.get();
        } catch (ExecutionException e) {
            throw fromHere(e.getCause());
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            if (!future.cancel(false)) {
                // The result may be a lock or a subscription, which nobody else would end.
                return awaitUninterruptibly(future);
            }
            throw new CallInterruptedException("interrupted while waiting for the sidecar", e);
        }
    }

    /** For what ends a transaction or a lock, which an interrupted thread has to be able to do. Keeps the flag. */
    static <T> T awaitUninterruptibly(CompletableFuture<T> future) {
        try {
            return future.join();
        } catch (CompletionException e) {
            throw fromHere(e.getCause());
        }
    }

    /** As {@code thenApply}, but cancelling the result cancels the source. */
    static <T, U> CompletableFuture<U> map(CompletableFuture<T> source, Function<T, U> function) {
        CompletableFuture<U> result = source.thenApply(function);
        result.whenComplete((value, failure) -> source.cancel(false));
        return result;
    }

    static Throwable unwrap(Throwable failure) {
        return failure instanceof CompletionException && failure.getCause() != null ? failure.getCause() : failure;
    }

    /** The event loop's stack would tell the caller nothing. */
    private static RuntimeException fromHere(Throwable failure) {
        if (failure instanceof TerraceException terrace) {
            terrace.fillInStackTrace();
            return terrace;
        }
        return failure instanceof RuntimeException unchecked ? unchecked : new CompletionException(failure);
    }
}
