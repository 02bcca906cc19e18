package dev.terrace.client;

import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.function.BiFunction;

/** Makes a view's calls in the right transaction, and tells that transaction of their failures. */
record CacheCalls(Sidecar sidecar, Scopes scopes, String cache, LocalTransaction chosen) {
    <R, T> T run(Operation<R, T> operation) {
        sidecar.requireOpen();
        Futures.failIfInterrupted();
        Scope scope = chosen != null ? chosen : scopes.of(cache);
        try {
            R response = Futures.await(operation.send().apply(scope.id()));
            return operation.decode().apply(operation.again() == null ? response : awaitLast(operation, response));
        } catch (TerraceException e) {
            throw report(scope, operation.access(), e);
        }
    }

    /** Never in the thread's transaction: finding that can block, and the thread may end it before the call is sent. */
    <R, T> CompletableFuture<T> submit(Operation<R, T> operation) {
        sidecar.requireOpen();
        Scope scope = chosen != null ? chosen : Scope.NONE;
        CompletableFuture<R> sent;
        try {
            sent = operation.send().apply(scope.id());
            sent = operation.again() == null ? sent : last(operation, sent);
        } catch (TerraceException e) {
            sent = CompletableFuture.failedFuture(e);
        }
        BiFunction<R, Throwable, T> finish = (response, failure) -> {
            try {
                if (failure != null) {
                    throw Futures.unwrap(failure) instanceof TerraceException e ? e : new CompletionException(failure);
                }
                return operation.decode().apply(response);
            } catch (TerraceException e) {
                throw report(scope, operation.access(), e);
            }
        };
        if (chosen == null) {
            return sidecar.deliver(sent, finish);
        }
        // A copy, since the commit has to wait for a call that the app has cancelled too.
        return chosen.track(sent.handleAsync(finish, sidecar.callbacks)).copy();
    }

    private static <R> R awaitLast(Operation<R, ?> operation, R response) {
        Optional<CompletableFuture<R>> next = operation.again().apply(response);
        return next.isPresent() ? awaitLast(operation, Futures.await(next.get())) : response;
    }

    private <R> CompletableFuture<R> last(Operation<R, ?> operation, CompletableFuture<R> sent) {
        CompletableFuture<R> result = sent.thenComposeAsync(
                response -> operation.again().apply(response).map(next -> last(operation, next)).orElse(sent),
                sidecar.callbacks);
        result.whenComplete((response, failure) -> sent.cancel(false));
        return result;
    }

    /** Returns what to throw. */
    private TerraceException report(Scope scope, Access access, TerraceException failure) {
        if (failure instanceof BulkException bulk) {
            bulk.failures().values().forEach(each -> report(scope, access, each));
            return bulk.failures().values().stream()
                    .filter(each -> endsTransaction(each) || concernsCache(each) || each instanceof NoSidecarException)
                    .findFirst()
                    .map(scope::explain)
                    .orElse(bulk);
        }
        boolean writeInDoubt = failure instanceof OutcomeUnknownException
                || access == Access.WRITE && failure instanceof CallInterruptedException;
        if (writeInDoubt || endsTransaction(failure)) {
            scope.preventCommit(failure);
        }
        if (concernsCache(failure)) {
            scopes.forgetMode(cache);
        }
        return scope.explain(failure);
    }

    static boolean endsTransaction(TerraceException failure) {
        return failure instanceof TransactionRolledBackException || failure.code() == ErrorCode.TRANSACTION_ENDED;
    }

    private static boolean concernsCache(TerraceException failure) {
        return switch (failure.code()) {
            case TRANSACTION_REQUIRED, TRANSACTION_REFUSED, UNKNOWN_CACHE -> true;
            default -> false;
        };
    }
}
