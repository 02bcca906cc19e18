package dev.terrace.client;

import dev.terrace.v1.GetOutcomeRequest;
import dev.terrace.v1.RollbackRequest;
import dev.terrace.v1.TransactionOutcome;
import dev.terrace.v1.TransactionsServiceGrpc;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;

/**
 * A local transaction, which any thread can use through {@link #options}. Closing it rolls back what is not committed.
 */
public final class LocalTransaction extends Scope implements AutoCloseable {
    private final Sidecar sidecar;
    private final String id;
    private final Set<CompletableFuture<?>> underWay = ConcurrentHashMap.newKeySet();
    private volatile TerraceException failure;
    private volatile boolean ending;

    LocalTransaction(Sidecar sidecar, String id) {
        this.sidecar = sidecar;
        this.id = id;
    }

    /** For {@link TransactionController#outcome}. */
    @Override
    public String id() {
        return id;
    }

    /** The options of a view whose calls belong to this transaction. */
    public Options options() {
        return Options.DEFAULT.transaction(this);
    }

    /**
     * Waits for the transaction's asynchronous calls, and commits. It cannot be interrupted. If the commit is not
     * answered, its outcome is looked up for the rest of the call timeout.
     *
     * @throws OutcomeUnknownException if it may have committed; with any other exception it has not
     */
    public void commit() {
        commit(1);
    }

    /**
     * As {@link #commit()}, for a transaction that must follow another resource's commit: a commit that is not answered
     * is sent up to this many times before its outcome is looked up.
     */
    public void commit(int attempts) {
        Futures.awaitUninterruptibly(startCommit(attempts));
    }

    public CompletableFuture<Void> commitAsync() {
        return sidecar.deliver(startCommit(1).copy());
    }

    public void rollback() {
        Futures.awaitUninterruptibly(startRollback(Tracing.current()));
    }

    public CompletableFuture<Void> rollbackAsync() {
        return sidecar.deliver(startRollback(Tracing.current()));
    }

    @Override
    public void close() {
        if (!ending) {
            rollback();
        }
    }

    @Override
    void preventCommit(TerraceException cause) {
        if (failure == null) {
            failure = cause;
        }
    }

    /** The commit is not on the pipeline, and would overtake a call that still waits there. */
    <T> CompletableFuture<T> track(CompletableFuture<T> call) {
        underWay.add(call);
        call.whenComplete((result, thrown) -> underWay.remove(call));
        return call;
    }

    private CompletableFuture<Void> startCommit(int attempts) {
        ending = true;
        String traceparent = Tracing.current();
        return CompletableFuture.allOf(underWay.toArray(CompletableFuture<?>[]::new))
                .exceptionally(reportedToItsCaller -> null)
                .thenCompose(quiet -> failure == null
                        ? Commit.start(sidecar, id, attempts, traceparent)
                        : refuseCommit(traceparent));
    }

    private CompletableFuture<Void> refuseCommit(String traceparent) {
        String message = "rolled back after a failed call: " + failure.getMessage();
        TerraceException refusal = failure instanceof TransactionRolledBackException
                ? TerraceException.of(failure.code(), message, failure)
                : new TransactionRolledBackException(message, failure);
        return startRollback(traceparent).handle((done, thrown) -> {
            if (thrown != null) {
                refusal.addSuppressed(Futures.unwrap(thrown));
            }
            throw refusal;
        });
    }

    private CompletableFuture<Void> startRollback(String traceparent) {
        ending = true;
        // Without an answer nothing is in doubt: what is never committed times out.
        var request = RollbackRequest.newBuilder().setTransaction(id).build();
        return sidecar.sendAtOnce(Access.READ, TransactionsServiceGrpc.getRollbackMethod(), request, traceparent)
                .thenApply(done -> null);
    }

    /** Rolls back without hiding the reason for it. */
    void rollbackAfter(Throwable reason) {
        try {
            rollback();
        } catch (TerraceException e) {
            reason.addSuppressed(e);
        }
    }

    /** Part of ending the transaction, and so not interruptible. */
    boolean isPending() {
        var request = GetOutcomeRequest.newBuilder().setTransaction(id).build();
        var response = sidecar.sendAtOnce(Access.READ, TransactionsServiceGrpc.getGetOutcomeMethod(), request);
        return Futures.awaitUninterruptibly(response).getOutcome() == TransactionOutcome.TRANSACTION_OUTCOME_PENDING;
    }
}
