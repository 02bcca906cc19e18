package dev.terrace.client;

import java.time.Duration;
import java.util.Objects;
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

    private final ClusterCalls calls;
    private final ThreadLocal<LocalTransaction> bound = new ThreadLocal<>();

    TransactionController(ClusterCalls calls) {
        this.calls = calls;
    }

    /** Begins a transaction with the cluster's timeout, and returns its id. */
    public String begin() {
        requireNone();
        resume(open());
        return bound.get().id();
    }

    /** Begins a transaction with its own timeout, of an hour at most, and returns its id. */
    public String begin(Duration timeout) {
        requireNone();
        resume(open(timeout));
        return bound.get().id();
    }

    /** Begins a transaction that is bound to no thread. */
    public LocalTransaction open() {
        Futures.failIfInterrupted();
        return Futures.await(calls.begin(null));
    }

    public LocalTransaction open(Duration timeout) {
        Futures.failIfInterrupted();
        return Futures.await(calls.begin(Objects.requireNonNull(timeout, "timeout")));
    }

    /** Takes the thread's transaction from it, and leaves that open. */
    public Optional<LocalTransaction> suspend() {
        Optional<LocalTransaction> transaction = current();
        bound.remove();
        return transaction;
    }

    /** Binds a transaction of this client to the thread. */
    public void resume(LocalTransaction transaction) {
        requireNone();
        bound.set(Objects.requireNonNull(transaction, "transaction"));
    }

    private void requireNone() {
        if (isActive()) {
            throw new IllegalStateException("the thread is already in transaction " + bound.get().id());
        }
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
        Futures.failIfInterrupted();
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
        return Futures.await(calls.outcome(transactionId));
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

    /** The thread's transaction. */
    public Optional<LocalTransaction> current() {
        return Optional.ofNullable(bound.get());
    }
}
