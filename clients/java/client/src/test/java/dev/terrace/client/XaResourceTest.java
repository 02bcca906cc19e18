package dev.terrace.client;

import static javax.transaction.xa.XAResource.TMENDRSCAN;
import static javax.transaction.xa.XAResource.TMFAIL;
import static javax.transaction.xa.XAResource.TMJOIN;
import static javax.transaction.xa.XAResource.TMNOFLAGS;
import static javax.transaction.xa.XAResource.TMRESUME;
import static javax.transaction.xa.XAResource.TMSTARTRSCAN;
import static javax.transaction.xa.XAResource.TMSUCCESS;
import static javax.transaction.xa.XAResource.TMSUSPEND;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.List;
import java.util.UUID;
import javax.transaction.xa.XAException;
import javax.transaction.xa.XAResource;
import javax.transaction.xa.Xid;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;

/** The resource, driven by hand. */
class XaResourceTest extends ClusterFixture {
    private final Xid xid = newXid();
    private XAResource resource;
    private Cache<String, String> cache;

    @BeforeEach
    void open() {
        use(client);
    }

    private void use(TerraceClient chosen) {
        resource = chosen.xaResource();
        cache = texts(chosen, "strict");
    }

    @Test
    void anotherSidecarRecoversAndCommits() throws XAException {
        prepareWrite();
        assertNull(committed("strict"));
        XAResource elsewhere = observer.xaResource();
        assertTrue(List.of(elsewhere.recover(TMSTARTRSCAN)).contains(xid));
        assertEquals(0, elsewhere.recover(TMNOFLAGS).length);
        assertEquals(0, elsewhere.recover(TMENDRSCAN).length);

        elsewhere.commit(xid, false);
        assertEquals("a", committed("strict"));
        assertFalse(isListed());
        assertFails(XAException.XAER_NOTA, () -> elsewhere.commit(xid, false));
    }

    @Test
    void commitsInOnePhase() throws XAException {
        write();
        assertFails(XAException.XAER_PROTO, () -> resource.commit(xid, false));
        resource.commit(xid, true);
        assertEquals("a", committed("strict"));
    }

    @Test
    void anInterruptedThreadRollsBackAPreparedBranch() throws XAException {
        prepareWrite();
        Thread.currentThread().interrupt();
        resource.rollback(xid);
        assertTrue(Thread.interrupted());
        assertUntouched("strict");
    }

    @Test
    void aReaderVotesReadOnly() throws XAException {
        resource.start(xid, TMNOFLAGS);
        cache.getForUpdate(key);
        resource.end(xid, TMSUCCESS);
        assertEquals(XAResource.XA_RDONLY, resource.prepare(xid));
        assertFails(XAException.XAER_NOTA, () -> resource.rollback(xid));
        assertUntouched("strict");
    }

    @Test
    void suspendsResumesAndJoins() throws XAException {
        resource.start(xid, TMNOFLAGS);
        cache.put(key, "a");
        resource.end(xid, TMSUSPEND);
        assertThrows(TransactionRequiredException.class, () -> cache.get(key));
        resource.start(xid, TMRESUME);
        assertTrue(cache.replaceIfEqual(key, "a", "b"));
        resource.end(xid, TMSUCCESS);

        use(connect(0));
        resource.start(xid, TMJOIN);
        assertTrue(cache.replaceIfEqual(key, "b", "c"));
        resource.end(xid, TMSUCCESS);
        resource.commit(xid, true);
        assertEquals("c", committed("strict"));
    }

    @Test
    void aFailedBranchDoesNotPrepare() throws XAException {
        resource.start(xid, TMNOFLAGS);
        cache.put(key, "a");
        try {
            resource.end(xid, TMFAIL);
        } catch (XAException allowedByTheSpecification) {
            assertEquals(XAException.XA_RBROLLBACK, allowedByTheSpecification.errorCode);
        }
        assertFails(XAException.XA_RBROLLBACK, () -> resource.prepare(xid));
        assertUntouched("strict");
    }

    @Test
    void anUnansweredWriteFailsTheBranch() throws Throwable {
        use(connect(builder(VICTIM).callTimeout(Duration.ofSeconds(2))));
        resource.start(xid, TMNOFLAGS);
        cache.put(key, "a");
        withVictimFrozen(() -> assertThrows(OutcomeUnknownException.class, () -> cache.put(key, "b")));
        assertFails(XAException.XA_RBROLLBACK, () -> resource.end(xid, TMSUCCESS));
        assertFails(XAException.XA_RBROLLBACK, () -> resource.prepare(xid));
    }

    @Test
    void onlyAnUnpreparedBranchTimesOut() throws XAException {
        assertTrue(resource.setTransactionTimeout(2));
        assertEquals(2, resource.getTransactionTimeout());
        prepareWrite();

        Xid later = newXid();
        resource.start(later, TMNOFLAGS);
        cache.put(key + "later", "a");
        resource.end(later, TMSUCCESS);
        // This waits for the key until the branch has timed out.
        observer.transactions().run(() -> texts(observer, "strict").getForUpdate(key + "later"));
        assertFails(XAException.XA_RBTIMEOUT, () -> resource.prepare(later));

        resource.commit(xid, false);
        assertEquals("a", committed("strict"));
    }

    @Test
    void anAdministratorsDecisionIsReportedUntilItIsForgotten() throws Exception {
        prepareWrite();
        cluster.terrace("xa", "commit", xid.toString());
        assertFails(XAException.XA_HEURCOM, () -> resource.rollback(xid));
        assertTrue(isListed());
        resource.forget(xid);
        assertFalse(isListed());
        assertEquals("a", committed("strict"));
    }

    @Test
    void misuseGetsTheSpecificationsCodes() throws XAException {
        assertFails(XAException.XAER_INVAL, () -> resource.start(null, TMNOFLAGS));
        assertFails(XAException.XAER_INVAL, () -> resource.start(xid, TMJOIN | TMRESUME));
        assertFails(XAException.XAER_INVAL, () -> resource.end(xid, TMNOFLAGS));
        assertFails(XAException.XAER_INVAL, () -> resource.recover(TMJOIN));
        assertFails(XAException.XAER_INVAL, () -> resource.recover(TMNOFLAGS));
        assertFails(XAException.XAER_INVAL, () -> resource.setTransactionTimeout(-1));
        assertFails(XAException.XAER_NOTA, () -> resource.start(xid, TMJOIN));
        assertFails(XAException.XAER_NOTA, () -> resource.prepare(xid));
        assertFails(XAException.XAER_NOTA, () -> resource.forget(xid));

        resource.start(xid, TMNOFLAGS);
        assertFails(XAException.XAER_DUPID, () -> client.xaResource().start(xid, TMNOFLAGS));
        assertFails(XAException.XAER_PROTO, () -> resource.start(newXid(), TMNOFLAGS));
        assertFails(XAException.XAER_PROTO, () -> resource.prepare(xid));
        var refused = assertThrows(TerraceException.class, () -> texts(client, "xa").put(key, "a"));
        assertEquals(ErrorCode.TRANSACTION_REFUSED, refused.code());
        resource.end(xid, TMSUCCESS);
        resource.rollback(xid);
    }

    @Test
    void theSameSidecarIsTheSameResourceManager() throws XAException {
        assertTrue(resource.isSameRM(connect(0).xaResource()));
        assertFalse(resource.isSameRM(observer.xaResource()));
        assertFalse(resource.isSameRM(null));
    }

    @Test
    void aDeadSidecarIsAFailedResourceManager() throws Throwable {
        use(connect(VICTIM));
        prepareWrite();
        withoutVictim(() -> {
            assertFails(XAException.XAER_RMFAIL, () -> resource.commit(xid, false));
            assertFails(XAException.XAER_RMFAIL, () -> resource.recover(TMSTARTRSCAN));
            assertFails(XAException.XAER_RMFAIL, () -> resource.start(newXid(), TMNOFLAGS));
        });
        resource.commit(xid, false);
        assertEquals("a", committed("strict"));
    }

    private void write() throws XAException {
        resource.start(xid, TMNOFLAGS);
        cache.put(key, "a");
        resource.end(xid, TMSUCCESS);
    }

    private void prepareWrite() throws XAException {
        write();
        assertEquals(XAResource.XA_OK, resource.prepare(xid));
    }

    private boolean isListed() throws XAException {
        return List.of(resource.recover(TMSTARTRSCAN | TMENDRSCAN)).contains(xid);
    }

    private static Xid newXid() {
        return new BranchId(dev.terrace.v1.Xid.newBuilder()
                .setFormatId(7)
                .setGlobalTransactionId(ByteString.copyFromUtf8(UUID.randomUUID().toString()))
                .setBranchQualifier(ByteString.copyFromUtf8("branch"))
                .build());
    }

    private static void assertFails(int code, Executable call) {
        XAException failure = assertThrows(XAException.class, call);
        assertEquals(code, failure.errorCode, failure.getMessage());
    }
}
