package dev.terrace.client;

import jakarta.transaction.RollbackException;
import jakarta.transaction.Status;
import jakarta.transaction.SystemException;
import jakarta.transaction.Transaction;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** A transaction in Terrace that is part of a Jakarta transaction. */
abstract class Enlistment extends Scope {
    final Transaction transaction;
    /** Drops the client's reference to this. */
    final Runnable release;

    private final Set<String> caches = ConcurrentHashMap.newKeySet();
    private volatile String id;

    Enlistment(Transaction transaction, Runnable release) {
        this.transaction = transaction;
        this.release = release;
    }

    /** Begins in Terrace, makes itself known to the manager, and returns the id. */
    abstract String enlist() throws RollbackException, SystemException;

    final boolean covers(String cache) {
        return caches.contains(cache);
    }

    final synchronized Scope cover(String cache) {
        try {
            if (id == null) {
                id = enlist();
            }
        } catch (RollbackException | SystemException | IllegalStateException e) {
            var failure = new TransactionRolledBackException(
                    "cannot enlist " + cache + " in the Jakarta transaction: " + e.getMessage(), e);
            preventCommit(failure);
            throw failure;
        } finally {
            if (id == null) {
                release.run();
            }
        }
        caches.add(cache);
        return this;
    }

    static boolean isRollingBack(int status) {
        return status == Status.STATUS_MARKED_ROLLBACK
                || status == Status.STATUS_ROLLING_BACK
                || status == Status.STATUS_ROLLEDBACK;
    }

    /** The manager's reaper can end the transaction while a call is on its way. */
    @Override
    final TerraceException explain(TerraceException failure) {
        boolean tooLate = failure.code() == ErrorCode.TRANSACTION_REFUSED
                || failure.code() == ErrorCode.TRANSACTION_ENDED;
        try {
            if (tooLate && isRollingBack(transaction.getStatus())) {
                return new TransactionRolledBackException(failure.getMessage(), failure);
            }
        } catch (SystemException e) {
            failure.addSuppressed(e);
        }
        return failure;
    }

    @Override
    final String id() {
        return id;
    }

    @Override
    final void preventCommit(TerraceException cause) {
        try {
            transaction.setRollbackOnly();
        } catch (SystemException | IllegalStateException e) {
            cause.addSuppressed(e);
        }
    }
}
