package dev.terrace.client;

import dev.terrace.client.Sidecar.Access;
import dev.terrace.v1.BeginRequest;
import dev.terrace.v1.CommitRequest;
import dev.terrace.v1.GetOutcomeRequest;
import dev.terrace.v1.RollbackRequest;
import dev.terrace.v1.TransactionOutcome;
import dev.terrace.v1.TransactionsGrpc;

/** A transaction of the {@code Transactions} service. */
final class LocalTransaction implements Scope {
    private final Sidecar sidecar;
    private final String id;
    private volatile TerraceException failure;

    LocalTransaction(Sidecar sidecar, BeginRequest request) {
        this.sidecar = sidecar;
        id = sidecar.call(Access.READ, TransactionsGrpc.getBeginMethod(), request).getTransaction();
    }

    @Override
    public String id() {
        return id;
    }

    @Override
    public void preventCommit(TerraceException cause) {
        if (failure == null) {
            failure = cause;
        }
    }

    void commit() {
        if (failure != null) {
            String message = "rolled back after a failed call: " + failure.getMessage();
            TerraceException refusal = failure instanceof TransactionRolledBackException
                    ? TerraceException.of(failure.code(), message, failure)
                    : new TransactionRolledBackException(message, failure);
            rollbackAfter(refusal);
            throw refusal;
        }
        try {
            var request = CommitRequest.newBuilder().setTransaction(id).build();
            sidecar.callUninterruptibly(Access.WRITE, TransactionsGrpc.getCommitMethod(), request);
        } catch (OutcomeUnknownException e) {
            throw new OutcomeUnknownException(id, "transaction " + id + " may have committed: " + e.getMessage(), e);
        }
    }

    void rollback() {
        // Without an answer nothing is in doubt: what is never committed times out.
        var request = RollbackRequest.newBuilder().setTransaction(id).build();
        sidecar.callUninterruptibly(Access.READ, TransactionsGrpc.getRollbackMethod(), request);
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
        return sidecar.callUninterruptibly(Access.READ, TransactionsGrpc.getGetOutcomeMethod(), request).getOutcome()
                == TransactionOutcome.TRANSACTION_OUTCOME_PENDING;
    }
}
