package dev.terrace.bank;

import dev.terrace.client.TransactionRolledBackException;
import dev.terrace.client.UnavailableException;
import jakarta.jms.MessageConsumer;
import jakarta.jms.XASession;
import jakarta.transaction.RollbackException;
import jakarta.transaction.Status;
import jakarta.transaction.SystemException;
import jakarta.transaction.TransactionManager;
import java.lang.System.Logger.Level;
import java.sql.Connection;
import javax.sql.XAConnection;
import javax.transaction.xa.XAResource;

/** Posts each transfer in one transaction across queue, caches and database. */
final class XaTeller implements Teller {
    private final TransactionManager manager = com.arjuna.ats.jta.TransactionManager.transactionManager();
    private final Caches caches;
    private final Database database;
    private final Tripwire tripwire;
    private final XAResource queue;
    private final MessageConsumer consumer;

    XaTeller(XASession session, Caches caches, Database database, Tripwire tripwire) throws Exception {
        this.caches = caches;
        this.database = database;
        this.tripwire = tripwire;
        consumer = Broker.subscribe(session);
        queue = new Participant(Narayana.QUEUE, session.getXAResource(),
                () -> tripwire.pass(Step.BEFORE_PREPARE), () -> tripwire.pass(Step.AFTER_DECISION));
    }

    @Override
    public void postNext() throws Exception {
        XAConnection xaConnection = database.connectForXa();
        try {
            Connection connection = xaConnection.getConnection();
            // If the transaction times out midway, the statements that follow must not commit by themselves.
            connection.setAutoCommit(false);
            manager.begin();
            enlist(queue);
            Transfer transfer = Broker.receive(consumer).orElse(null);
            if (transfer != null) {
                tripwire.begin(transfer);
                caches.post(transfer);
                enlist(new Participant(Narayana.DATABASE, xaConnection.getXAResource(),
                        () -> tripwire.pass(Step.BETWEEN_PREPARES), () -> tripwire.pass(Step.BETWEEN_COMMITS)));
                Database.post(connection, transfer);
                manager.commit();
            }
        } catch (TransactionRolledBackException | UnavailableException | RollbackException e) {
            // A crashed worker's keys stay locked until its transaction times out, for one.
            System.getLogger("bank").log(Level.WARNING, "the transfer goes back on the queue: " + e.getMessage());
        } finally {
            if (manager.getTransaction() != null) {
                manager.rollback();
            }
            xaConnection.close();
        }
    }

    private void enlist(XAResource resource) throws RollbackException, SystemException {
        if (manager.getStatus() != Status.STATUS_ACTIVE || !manager.getTransaction().enlistResource(resource)) {
            throw new RollbackException("cannot enlist " + resource);
        }
    }
}
