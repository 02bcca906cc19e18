package dev.terrace.client;

import dev.terrace.client.Sidecar.Access;
import dev.terrace.v1.BeginRequest;
import dev.terrace.v1.ErrorCode;
import dev.terrace.v1.GetOutcomeRequest;
import dev.terrace.v1.GetOutcomeResponse;
import dev.terrace.v1.TransactionsGrpc;
import java.time.Duration;
import java.util.Optional;

/**
 * Local transactions, each bound to the thread that began it. While it has one, the thread's calls on all of this
 * client's transactional caches belong to it.
 */
public final class TransactionController {
    /** The body of a transaction. */
    @FunctionalInterface
    public interface Work<T, E extends Exception> {
        T call() throws E;
    }

    /** The body of a transaction that has no result. */
    @FunctionalInterface
    public interface Action<E extends Exception> {
        void run() throws E;
    }

    private final Sidecar sidecar;
    private final ThreadLocal<LocalTransaction> bound = new ThreadLocal<>();

    TransactionController(Sidecar sidecar) {
        this.sidecar = sidecar;
    }

    /** Begins a transaction with the cluster's timeout, and returns its id. */
    public String begin() {
        return begin(BeginRequest.getDefaultInstance());
    }

    /** Begins a transaction with its own timeout, of an hour at most, and returns its id. */
    public String begin(Duration timeout) {
        return begin(BeginRequest.newBuilder().setTimeout(Sidecar.toWire(timeout)).build());
    }

    private String begin(BeginRequest request) {
        if (isActive()) {
            throw new IllegalStateException("the thread is already in transaction " + bound.get().id());
        }
        bound.set(new LocalTransaction(sidecar, request));
        return bound.get().id();
    }

    /** Whether the thread has a transaction to commit or roll back. */
    public boolean isActive() {
        return bound.get() != null;
    }

    /**
     * Commits. Whatever the result, the thread has no transaction afterwards, unless it was interrupted beforehand.
     *
     * @throws OutcomeUnknownException if it may have committed; with any other exception it has not
     * @throws CallInterruptedException if nothing was sent; the transaction is still there to be rolled back
     */
    public void commit() {
        LocalTransaction transaction = bound.get();
        if (transaction == null) {
            throw new IllegalStateException("the thread has no transaction to commit");
        }
        Sidecar.failIfInterrupted();
        bound.remove();
        transaction.commit();
    }

    /** Rolls back the thread's transaction, if it has one. Works on an interrupted thread. */
    public void rollback() {
        LocalTransaction transaction = bound.get();
        bound.remove();
        if (transaction != null) {
            transaction.rollback();
        }
    }

    /** Tells what became of a transaction. Once its writes have been answered, a client of any sidecar can. */
    public Outcome outcome(String transactionId) {
        var request = GetOutcomeRequest.newBuilder().setTransaction(transactionId).build();
        GetOutcomeResponse response = sidecar.call(Access.READ, TransactionsGrpc.getGetOutcomeMethod(), request);
        return switch (response.getOutcome()) {
            case TRANSACTION_OUTCOME_PENDING -> Outcome.PENDING;
            case TRANSACTION_OUTCOME_COMMITTED -> Outcome.COMMITTED;
            case TRANSACTION_OUTCOME_ROLLED_BACK -> Outcome.ROLLED_BACK;
            case TRANSACTION_OUTCOME_HEURISTIC -> Outcome.HEURISTIC;
            case TRANSACTION_OUTCOME_FORGOTTEN -> Outcome.FORGOTTEN;
            default -> throw new TerraceException(
                    ErrorCode.ERROR_CODE_UNSPECIFIED, "unknown outcome " + response.getOutcomeValue(), null);
        };
    }

    /** Does the work in a new transaction, which commits unless the work throws. It is tried once. */
    public <T, E extends Exception> T call(Work<T, E> work) throws E {
        begin();
        return complete(work);
    }

    /** As {@link #call(Work)}, with a timeout. */
    public <T, E extends Exception> T call(Duration timeout, Work<T, E> work) throws E {
        begin(timeout);
        return complete(work);
    }

    /** As {@link #call(Work)}, without a result. */
    public <E extends Exception> void run(Action<E> action) throws E {
        call(() -> {
            action.run();
            return null;
        });
    }

    private <T, E extends Exception> T complete(Work<T, E> work) throws E {
        try {
            T result = work.call();
            commit();
            return result;
        } catch (Throwable failure) {
            current().ifPresent(transaction -> transaction.rollbackAfter(failure));
            throw failure;
        } finally {
            bound.remove();
        }
    }

    Optional<LocalTransaction> current() {
        return Optional.ofNullable(bound.get());
    }
}
