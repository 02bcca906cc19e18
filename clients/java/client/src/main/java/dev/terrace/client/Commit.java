package dev.terrace.client;

import dev.terrace.v1.CommitRequest;
import dev.terrace.v1.GetOutcomeRequest;
import dev.terrace.v1.TransactionOutcome;
import dev.terrace.v1.TransactionsServiceGrpc;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/** The commit of a local transaction. If it is not answered, its outcome is looked up until the call's deadline. */
final class Commit {
    private static final long FIRST_PAUSE_MILLIS = 10;
    private static final long LONGEST_PAUSE_MILLIS = 500;

    private final CompletableFuture<Void> result = new CompletableFuture<>();
    private final Sidecar sidecar;
    private final String id;
    private final String traceparent;
    private long deadline;
    /** Null until an attempt has gone unanswered. */
    private Throwable doubt;

    private Commit(Sidecar sidecar, String id, String traceparent) {
        this.sidecar = sidecar;
        this.id = id;
        this.traceparent = traceparent;
    }

    static CompletableFuture<Void> start(Sidecar sidecar, String id, int attempts, String traceparent) {
        var commit = new Commit(sidecar, id, traceparent);
        commit.send(attempts);
        return commit.result;
    }

    private void send(int attempts) {
        deadline = sidecar.deadline();
        var request = CommitRequest.newBuilder().setTransaction(id).build();
        var method = TransactionsServiceGrpc.getCommitMethod();
        sidecar.sendAtOnce(Access.WRITE, method, request, traceparent).whenComplete((done, thrown) -> {
            Throwable failure = Futures.unwrap(thrown);
            if (failure == null) {
                result.complete(null);
            } else if (failure instanceof OutcomeUnknownException) {
                doubt = failure;
                if (attempts > 1) {
                    send(attempts - 1);
                } else {
                    lookUp(FIRST_PAUSE_MILLIS);
                }
            } else if (doubt != null && failure instanceof UnavailableException) {
                lookUp(FIRST_PAUSE_MILLIS);
            } else {
                result.completeExceptionally(failure);
            }
        });
    }

    private void lookUp(long pauseMillis) {
        long left = deadline - System.nanoTime();
        if (left <= 0 || sidecar.isClosed()) {
            giveUp(doubt.getMessage());
            return;
        }
        var request = GetOutcomeRequest.newBuilder().setTransaction(id).build();
        new Request<>(sidecar, Access.READ, TransactionsServiceGrpc.getGetOutcomeMethod(), request, true)
                .until(deadline)
                .tracedAs(traceparent)
                .startUnary()
                .handle((response, failure) ->
                        failure == null ? response.getOutcome() : TransactionOutcome.TRANSACTION_OUTCOME_PENDING)
                .thenAccept(outcome -> learn(outcome, pauseMillis));
    }

    private void learn(TransactionOutcome outcome, long pauseMillis) {
        switch (outcome) {
            case TRANSACTION_OUTCOME_COMMITTED -> result.complete(null);
            case TRANSACTION_OUTCOME_ROLLED_BACK -> result.completeExceptionally(new TransactionRolledBackException(
                    "the commit of transaction " + id + " was not answered, and did not take effect", doubt));
            case TRANSACTION_OUTCOME_PENDING -> CompletableFuture
                    .delayedExecutor(pauseMillis, TimeUnit.MILLISECONDS, Runnable::run)
                    .execute(() -> lookUp(Math.min(2 * pauseMillis, LONGEST_PAUSE_MILLIS)));
            default -> giveUp("its outcome is " + outcome.name().replace("TRANSACTION_OUTCOME_", ""));
        }
    }

    private void giveUp(String reason) {
        String message = "transaction " + id + " may have committed: " + reason;
        result.completeExceptionally(new OutcomeUnknownException(id, message, doubt));
    }
}
