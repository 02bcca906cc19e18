package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.devcluster.Await;
import jakarta.transaction.RollbackException;
import jakarta.transaction.Status;
import jakarta.transaction.Synchronization;
import jakarta.transaction.SystemException;
import jakarta.transaction.Transaction;
import jakarta.transaction.TransactionManager;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.concurrent.CyclicBarrier;
import java.util.concurrent.atomic.AtomicInteger;
import javax.transaction.xa.XAException;
import javax.transaction.xa.XAResource;
import javax.transaction.xa.Xid;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** What holds under every transaction manager. */
abstract class ManagerContract extends ClusterFixture {
    private static final List<String> ENLISTING = List.of("xa", "strict", "strict-too");

    TransactionManager manager;

    abstract TransactionManager manager() throws Exception;

    /** The lookup that finds this manager and no other. */
    abstract TransactionManagerLookup lookup();

    /** Registers the client for recovery, and returns once the condition holds. */
    abstract void recoverUntil(TerraceClient through, Callable<Boolean> condition);

    /** Makes the manager accept resources of this client that are enlisted by hand. */
    void admit(TerraceClient other) {}

    /** Whether the manager itself works on an interrupted thread. */
    boolean survivesInterrupts() {
        return true;
    }

    @BeforeEach
    void findManager() throws Exception {
        manager = manager();
    }

    @AfterEach
    void leaveNoTransaction() throws SystemException {
        Thread.interrupted();
        manager.setTransactionTimeout(0);
        if (manager.getTransaction() != null) {
            manager.rollback();
        }
    }

    @ParameterizedTest
    @ValueSource(strings = {"xa", "strict"})
    void commitsAlone(String name) throws Exception {
        var cache = texts(connect(builder(0).transactionManager(lookup())), name);
        manager.begin();
        cache.put(key, "a");
        assertEquals(Optional.of("a"), cache.get(key));
        assertNull(committed(name));
        manager.commit();
        assertEquals("a", committed(name));
        assertThrows(TransactionRequiredException.class, () -> cache.get(key));
    }

    @Test
    void bothModesCommitInTwoPhases() throws Exception {
        beginAndWriteAll();
        var preparedBeforeVote = new AtomicInteger();
        enlistVoter(() -> preparedBeforeVote.set(preparedBranches()));
        manager.commit();
        assertEquals(1, preparedBeforeVote.get(), "the XaStrict caches share a branch");
        ENLISTING.forEach(name -> assertEquals("a", committed(name), name));
    }

    @Test
    void xaModeCommitsWhenEveryResourceOnlyRead() throws Exception {
        manager.begin();
        texts(client, "xa").put(key, "a");
        texts(client, "strict").get(key);
        enlistVoter(() -> {});
        manager.commit();
        assertEquals("a", committed("xa"));
    }

    @Test
    void anotherResourcesVetoRollsBackBothModes() throws Exception {
        beginAndWriteAll();
        enlistVoter(() -> {
            throw new IllegalStateException("no");
        });
        assertCommitFails();
    }

    @Test
    void anInterruptedThreadCanRollBack() throws Exception {
        beginAndWriteAll();
        Thread.currentThread().interrupt();
        assertThrows(CallInterruptedException.class, () -> texts(client, "strict").get(key));
        if (!survivesInterrupts()) {
            assertTrue(Thread.interrupted());
        }
        manager.rollback();
        assertEquals(survivesInterrupts(), Thread.interrupted());
        ENLISTING.forEach(this::assertUntouched);
    }

    @Test
    void aSuspendedTransactionIsApartAndResumesOnAnyThread() throws Exception {
        beginAndWriteAll();
        Transaction outer = manager.suspend();
        assertThrows(TransactionRequiredException.class, () -> texts(client, "strict").get(key));
        manager.begin();
        for (String name : ENLISTING) {
            assertEquals(Optional.empty(), texts(client, name).get(key));
            texts(client, name).put(key + "inner", "b");
        }
        manager.commit();

        onAnotherThread(() -> {
            manager.resume(outer);
            ENLISTING.forEach(name -> assertEquals(Optional.of("a"), texts(client, name).get(key)));
            manager.rollback();
            return null;
        }).get();
        ENLISTING.forEach(this::assertUntouched);
        ENLISTING.forEach(name -> assertEquals("b", committed(name, key + "inner")));
    }

    @Test
    void rollbackOnlyRefusesCalls() throws Exception {
        beginAndWriteAll();
        manager.setRollbackOnly();
        assertCallsAreRefused();
        assertCommitFails();
    }

    @Test
    void theManagersTimeoutRefusesCalls() throws Exception {
        manager.setTransactionTimeout(2);
        beginAndWriteAll();
        // Atomikos shows a timed-out transaction as active, so there it is the branch that tells.
        assertThrows(TransactionRolledBackException.class, () ->
                Await.until("a read fails", () -> texts(client, "strict").get(key).isEmpty()));
        assertCallsAreRefused();
        assertCommitFails();
    }

    @Test
    void anXaCacheThatLostItsTransactionStopsTheOthersFromCommitting() throws Throwable {
        manager.begin();
        texts(client, "strict").put(key, "a");
        // Only a read, so that no key stays locked after the sidecar.
        texts(connect(VICTIM), "xa").get(key);
        withoutVictim(this::assertCommitFails);
    }

    @Test
    void aConflictMarksTheTransactionForRollback() throws Exception {
        var bothHoldOne = new CyclicBarrier(2);
        var first = onAnotherThread(() -> statusAfterLocking(key + 1, key + 2, bothHoldOne));
        var second = onAnotherThread(() -> statusAfterLocking(key + 2, key + 1, bothHoldOne));
        assertEquals(Set.of(Status.STATUS_ACTIVE, Status.STATUS_MARKED_ROLLBACK), Set.of(first.get(), second.get()));
    }

    private int statusAfterLocking(String held, String wanted, CyclicBarrier barrier) throws Exception {
        manager.begin();
        try {
            texts(client, "strict").put(held, "a");
            barrier.await();
            texts(client, "strict").put(wanted, "a");
            return manager.getStatus();
        } catch (TransactionConflictException e) {
            return manager.getStatus();
        } finally {
            manager.rollback();
        }
    }

    @Test
    void writesJustBeforeCompletionCommitToo() throws Exception {
        manager.begin();
        manager.getTransaction().registerSynchronization(new LastWrite(ENLISTING));
        manager.commit();
        ENLISTING.forEach(name -> assertEquals("a", committed(name), name));
    }

    @Test
    void otherCachesStayOut() throws Exception {
        manager.begin();
        texts(client, "plain").put(key, "a");
        assertThrows(TransactionRequiredException.class, () -> texts(client, "local").put(key, "a"));
        manager.rollback();
        assertEquals("a", committed("plain"));
    }

    @Test
    void recoveryCommitsThroughAnotherSidecar() throws Throwable {
        TerraceClient doomed = connect(VICTIM);
        texts(doomed, "plain").contains(key);
        manager.setTransactionTimeout(3);
        manager.begin();
        texts(doomed, "strict").put(key, "a");
        enlistVoter(() -> cluster.killSidecar(VICTIM));
        try {
            manager.commit();
            assertEquals(1, preparedBranches());
            assertNull(committed("strict"));
            recoverUntil(client, () -> {
                doomed.close();
                return preparedBranches() == 0;
            });
        } finally {
            cluster.reviveSidecar(VICTIM);
        }
        assertEquals("a", committed("strict"));
    }

    /** Writes as late as an ORM's flush does. */
    final class LastWrite implements Synchronization {
        private final List<String> caches;

        LastWrite(List<String> caches) {
            this.caches = caches;
        }

        @Override
        public void beforeCompletion() {
            caches.forEach(name -> texts(client, name).put(key, "a"));
        }

        @Override
        public void afterCompletion(int status) {}
    }

    private void beginAndWriteAll() throws Exception {
        manager.begin();
        ENLISTING.forEach(name -> texts(client, name).put(key, "a"));
    }

    private void assertCallsAreRefused() {
        for (TerraceClient caller : List.of(client, connect(0))) {
            for (String name : ENLISTING) {
                assertThrows(TransactionRolledBackException.class, () -> texts(caller, name).put(key, "b"));
            }
        }
    }

    private void assertCommitFails() {
        assertThrows(RollbackException.class, manager::commit);
        ENLISTING.forEach(this::assertUntouched);
    }

    private int preparedBranches() throws XAException {
        return observer.xaResource().recover(XAResource.TMSTARTRSCAN).length;
    }

    /** Adds a last resource, which runs the action when it is asked to prepare, and votes no if that throws. */
    private void enlistVoter(Executable action) throws Exception {
        TerraceClient other = connect(1);
        admit(other);
        assertTrue(manager.getTransaction().enlistResource(new TerraceXAResource(other.sidecar) {
            @Override
            public int prepare(Xid xid) throws XAException {
                int vote = super.prepare(xid);
                try {
                    action.execute();
                } catch (Throwable e) {
                    throw failure(XAException.XA_RBROLLBACK, e.toString());
                }
                return vote;
            }
        }));
    }
}
