package dev.terrace.client;

import dev.terrace.v1.TransactionMode;
import jakarta.transaction.Status;
import jakarta.transaction.SystemException;
import jakarta.transaction.Transaction;
import jakarta.transaction.TransactionManager;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;
import java.util.stream.Stream;

/**
 * Enlists a client in Jakarta transactions. Its parts are kept by transaction and not by thread, so they follow a
 * transaction that is suspended or resumed elsewhere.
 */
final class JakartaTransactions {
    private final Sidecar sidecar;
    private final List<TransactionManagerLookup> lookups;
    private final Map<Transaction, EnlistedBranch> branches = new ConcurrentHashMap<>();
    private final Map<Transaction, CacheSynchronization> synchronizations = new ConcurrentHashMap<>();
    private Runnable leaveAtomikos;

    JakartaTransactions(Sidecar sidecar, List<TransactionManagerLookup> lookups) {
        this.sidecar = sidecar;
        this.lookups = lookups;
    }

    /** The cache's part in the thread's transaction. Empty if there is none, or the cache's mode allows none. */
    Optional<Scope> enlist(String cache, Supplier<TransactionMode> currentMode) {
        try {
            Transaction transaction = current();
            if (transaction == null) {
                return Optional.empty();
            }
            requireActive(transaction.getStatus());
            return Stream.of(branches.get(transaction), synchronizations.get(transaction))
                    .filter(part -> part != null && part.covers(cache))
                    .<Scope>map(Scope.class::cast)
                    .findAny()
                    // Asked anew: an Xa cache that has become XaStrict would still accept the weaker kind.
                    .or(() -> newPart(transaction, currentMode.get()).map(part -> part.cover(cache)));
        } catch (SystemException e) {
            throw new TerraceException(ErrorCode.UNSPECIFIED, "the transaction manager failed", e);
        }
    }

    private Optional<Enlistment> newPart(Transaction transaction, TransactionMode mode) {
        if (mode == TransactionMode.TRANSACTION_MODE_XA) {
            return Optional.of(synchronizations.computeIfAbsent(
                    transaction, key -> new CacheSynchronization(sidecar, key, () -> synchronizations.remove(key))));
        }
        if (mode != TransactionMode.TRANSACTION_MODE_XA_STRICT) {
            return Optional.empty();
        }
        // Atomikos enlists only what it can recover.
        if (transaction.getClass().getName().startsWith("com.atomikos.")) {
            joinAtomikos();
        }
        return Optional.of(branches.computeIfAbsent(
                transaction, key -> new EnlistedBranch(sidecar, key, () -> branches.remove(key))));
    }

    /** Several managers can be on the class path, so the one that counts is the one with a transaction. */
    private Transaction current() throws SystemException {
        for (TransactionManagerLookup lookup : lookups) {
            TransactionManager manager = lookup.find().orElse(null);
            Transaction transaction = manager == null ? null : manager.getTransaction();
            if (transaction != null) {
                return transaction;
            }
        }
        return null;
    }

    private static void requireActive(int status) {
        if (Enlistment.isRollingBack(status)) {
            throw new TransactionRolledBackException(
                    "the Jakarta transaction is marked for rollback, or has timed out", null);
        }
        if (status != Status.STATUS_ACTIVE) {
            throw new TerraceException(
                    ErrorCode.TRANSACTION_ENDED, "the Jakarta transaction is committing or is over", null);
        }
    }

    synchronized void joinAtomikos() {
        if (leaveAtomikos == null) {
            leaveAtomikos = AtomikosResource.add(sidecar);
        }
    }

    synchronized void leaveAtomikos() {
        if (leaveAtomikos != null) {
            leaveAtomikos.run();
            leaveAtomikos = null;
        }
    }
}
