package dev.terrace.bank;

import javax.transaction.xa.XAException;
import javax.transaction.xa.XAResource;
import javax.transaction.xa.Xid;
import org.jboss.tm.XAResourceWrapper;

/** The queue's or the database's resource, with a name for Narayana's log and places for a {@link Tripwire}. */
record Participant(String name, XAResource target, Runnable beforePrepare, Runnable beforeCommit)
        implements XAResourceWrapper {
    Participant(String name, XAResource target) {
        this(name, target, () -> {}, () -> {});
    }

    @Override
    public int prepare(Xid xid) throws XAException {
        beforePrepare.run();
        return target.prepare(xid);
    }

    @Override
    public void commit(Xid xid, boolean onePhase) throws XAException {
        beforeCommit.run();
        target.commit(xid, onePhase);
    }

    @Override
    public void start(Xid xid, int flags) throws XAException {
        target.start(xid, flags);
    }

    @Override
    public void end(Xid xid, int flags) throws XAException {
        target.end(xid, flags);
    }

    @Override
    public void rollback(Xid xid) throws XAException {
        target.rollback(xid);
    }

    @Override
    public void forget(Xid xid) throws XAException {
        target.forget(xid);
    }

    @Override
    public Xid[] recover(int flags) throws XAException {
        return target.recover(flags);
    }

    @Override
    public boolean isSameRM(XAResource other) {
        return other instanceof Participant participant && participant.name.equals(name);
    }

    @Override
    public int getTransactionTimeout() throws XAException {
        return target.getTransactionTimeout();
    }

    @Override
    public boolean setTransactionTimeout(int seconds) throws XAException {
        return target.setTransactionTimeout(seconds);
    }

    @Override
    public XAResource getResource() {
        return target;
    }

    @Override
    public String getJndiName() {
        return name;
    }

    @Override
    public String getProductName() {
        return null;
    }

    @Override
    public String getProductVersion() {
        return null;
    }

    @Override
    public String toString() {
        return name;
    }
}
