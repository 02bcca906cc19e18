package dev.terrace.spring;

import dev.terrace.client.LocalTransaction;
import dev.terrace.client.TerraceClient;
import dev.terrace.client.TerraceException;
import dev.terrace.client.TransactionController;
import dev.terrace.client.TransactionRolledBackException;
import java.time.Duration;
import org.springframework.transaction.CannotCreateTransactionException;
import org.springframework.transaction.InvalidIsolationLevelException;
import org.springframework.transaction.TransactionDefinition;
import org.springframework.transaction.TransactionSystemException;
import org.springframework.transaction.UnexpectedRollbackException;
import org.springframework.transaction.support.AbstractPlatformTransactionManager;
import org.springframework.transaction.support.DefaultTransactionStatus;
import org.springframework.transaction.support.SmartTransactionObject;
import org.springframework.transaction.support.TransactionSynchronizationManager;

/** Terrace's local transactions, for Spring's caches and the client's own blocking calls alike. */
@SuppressWarnings("serial") // The superclass is Serializable, and a client is not.
public final class TerraceTransactionManager extends AbstractPlatformTransactionManager {
    /** What all participants of a transaction share. */
    private static final class Running {
        final LocalTransaction transaction;
        boolean rollbackOnly;

        Running(LocalTransaction transaction) {
            this.transaction = transaction;
        }
    }

    private static final class Participant implements SmartTransactionObject {
        Running running;

        @Override
        public boolean isRollbackOnly() {
            return running != null && running.rollbackOnly;
        }
    }

    private final TransactionController controller;

    public TerraceTransactionManager(TerraceClient client) {
        controller = client.transactions();
    }

    @Override
    protected Object doGetTransaction() {
        var participant = new Participant();
        participant.running = (Running) TransactionSynchronizationManager.getResource(controller);
        return participant;
    }

    /** In the callbacks that follow a commit there is none any more. */
    @Override
    protected boolean isExistingTransaction(Object participant) {
        return ((Participant) participant).running != null;
    }

    @Override
    protected void doBegin(Object participant, TransactionDefinition definition) {
        if (definition.getIsolationLevel() > TransactionDefinition.ISOLATION_READ_COMMITTED) {
            throw new InvalidIsolationLevelException("Terrace's transactions are read committed");
        }
        if (controller.isActive()) {
            throw new CannotCreateTransactionException("the thread is in a transaction that Spring did not begin");
        }
        int seconds = determineTimeout(definition);
        try {
            var running = new Running(seconds < 0 ? controller.open() : controller.open(Duration.ofSeconds(seconds)));
            doResume(participant, running);
        } catch (TerraceException e) {
            throw new CannotCreateTransactionException(e.getMessage(), e);
        }
    }

    @Override
    protected Object doSuspend(Object participant) {
        ((Participant) participant).running = null;
        return unbind();
    }

    @Override
    protected void doResume(Object participant, Object suspended) {
        var running = (Running) suspended;
        controller.resume(running.transaction);
        TransactionSynchronizationManager.bindResource(controller, running);
        if (participant != null) {
            ((Participant) participant).running = running;
        }
    }

    @Override
    protected void doCommit(DefaultTransactionStatus status) {
        try {
            end(status).commit();
        } catch (TransactionRolledBackException e) {
            throw new UnexpectedRollbackException(e.getMessage(), e);
        } catch (TerraceException e) {
            throw new TransactionSystemException(e.getMessage(), e);
        }
    }

    @Override
    protected void doRollback(DefaultTransactionStatus status) {
        try {
            end(status).rollback();
        } catch (TerraceException e) {
            // Throwing would hide the app's own exception.
            logger.warn("cannot roll back Terrace's transaction, which will time out", e);
        }
    }

    @Override
    protected void doSetRollbackOnly(DefaultTransactionStatus status) {
        ((Participant) status.getTransaction()).running.rollbackOnly = true;
    }

    /** Unbinds it first, so that the callbacks that follow do not use a transaction that is over. */
    private LocalTransaction end(DefaultTransactionStatus status) {
        unbind();
        return ((Participant) status.getTransaction()).running.transaction;
    }

    private Object unbind() {
        controller.suspend();
        return TransactionSynchronizationManager.unbindResourceIfPossible(controller);
    }
}
