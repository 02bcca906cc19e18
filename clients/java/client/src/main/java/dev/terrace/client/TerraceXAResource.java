package dev.terrace.client;

import dev.terrace.v1.XaCommitRequest;
import dev.terrace.v1.XaEndRequest;
import dev.terrace.v1.XaForgetRequest;
import dev.terrace.v1.XaServiceGrpc;
import dev.terrace.v1.XaPrepareRequest;
import dev.terrace.v1.XaRecoverRequest;
import dev.terrace.v1.XaRecoverResponse;
import dev.terrace.v1.XaResult;
import dev.terrace.v1.XaRollbackRequest;
import dev.terrace.v1.XaStartRequest;
import io.grpc.MethodDescriptor;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import javax.transaction.xa.XAException;
import javax.transaction.xa.XAResource;
import javax.transaction.xa.Xid;

/**
 * The {@code XaStrict} caches of a cluster as an XA resource. It is associated with one branch at a time, and can
 * prepare and finish any. An interrupt does not disturb its calls, and a sidecar that does not answer is
 * {@code XAER_RMFAIL}.
 */
public class TerraceXAResource implements XAResource {
    private static final int LONGEST_TIMEOUT_SECONDS = 3600;

    private static final class Association extends Scope {
        final BranchId branch;
        final String id;
        volatile boolean failed;

        Association(BranchId branch, String id) {
            this.branch = branch;
            this.id = id;
        }

        @Override
        String id() {
            return id;
        }

        @Override
        void preventCommit(TerraceException cause) {
            failed = true;
        }
    }

    final Sidecar sidecar;
    private final AtomicReference<Association> association = new AtomicReference<>();
    private volatile int timeoutSeconds;
    private volatile boolean scanning;

    TerraceXAResource(Sidecar sidecar) {
        this.sidecar = sidecar;
    }

    /** Called on the thread that has started, joined or resumed a branch. */
    void started() {}

    /** Called when the work on a branch ends, other than by suspension. */
    void ended() {}

    final Optional<Scope> association() {
        return Optional.ofNullable(association.get());
    }

    @Override
    public void start(Xid xid, int flags) throws XAException {
        BranchId branch = BranchId.of(xid);
        var request = XaStartRequest.newBuilder().setXid(branch.wire()).setFlag(switch (flags) {
            case TMNOFLAGS -> XaStartRequest.Flag.FLAG_UNSPECIFIED;
            case TMJOIN -> XaStartRequest.Flag.FLAG_JOIN;
            case TMRESUME -> XaStartRequest.Flag.FLAG_RESUME;
            default -> throw invalidFlags("start", flags);
        });
        Association current = association.get();
        if (current != null) {
            throw failure(XAException.XAER_PROTO, "the resource is still associated with " + current.branch);
        }
        if (flags == TMNOFLAGS && timeoutSeconds > 0) {
            request.setTimeout(Wire.duration(Duration.ofSeconds(timeoutSeconds)));
        }
        var response = call(XaServiceGrpc.getXaStartMethod(), request.build());
        check(response.getResult());
        association.set(new Association(branch, response.getTransaction()));
        started();
    }

    @Override
    public void end(Xid xid, int flags) throws XAException {
        BranchId branch = BranchId.of(xid);
        XaEndRequest.Flag flag = switch (flags) {
            case TMSUCCESS -> XaEndRequest.Flag.FLAG_UNSPECIFIED;
            case TMFAIL -> XaEndRequest.Flag.FLAG_FAIL;
            case TMSUSPEND -> XaEndRequest.Flag.FLAG_SUSPEND;
            default -> throw invalidFlags("end", flags);
        };
        Association former = dissociate(branch);
        if (flags != TMSUSPEND) {
            ended();
        }
        boolean failed = former != null && former.failed;
        var request = XaEndRequest.newBuilder().setXid(branch.wire());
        request.setFlag(failed ? XaEndRequest.Flag.FLAG_FAIL : flag);
        check(call(XaServiceGrpc.getXaEndMethod(), request.build()).getResult());
        if (failed) {
            throw failure(XAException.XA_RBROLLBACK, "a call in the branch has failed");
        }
    }

    @Override
    public int prepare(Xid xid) throws XAException {
        var request = XaPrepareRequest.newBuilder().setXid(BranchId.of(xid).wire()).build();
        XaResult result = call(XaServiceGrpc.getXaPrepareMethod(), request).getResult();
        if (result.getCodeValue() == XA_RDONLY) {
            return XA_RDONLY;
        }
        check(result);
        return XA_OK;
    }

    @Override
    public void commit(Xid xid, boolean onePhase) throws XAException {
        var request = XaCommitRequest.newBuilder().setXid(BranchId.of(xid).wire()).setOnePhase(onePhase);
        check(call(XaServiceGrpc.getXaCommitMethod(), request.build()).getResult());
    }

    @Override
    public void rollback(Xid xid) throws XAException {
        BranchId branch = BranchId.of(xid);
        if (dissociate(branch) != null) {
            ended();
        }
        var request = XaRollbackRequest.newBuilder().setXid(branch.wire()).build();
        check(call(XaServiceGrpc.getXaRollbackMethod(), request).getResult());
    }

    @Override
    public void forget(Xid xid) throws XAException {
        var request = XaForgetRequest.newBuilder().setXid(BranchId.of(xid).wire()).build();
        check(call(XaServiceGrpc.getXaForgetMethod(), request).getResult());
    }

    /** The start of a scan returns every branch, or fails: a manager takes an unlisted branch for finished. */
    @Override
    public Xid[] recover(int flags) throws XAException {
        if ((flags & ~(TMSTARTRSCAN | TMENDRSCAN)) != 0) {
            throw invalidFlags("recover", flags);
        }
        if (flags == TMNOFLAGS && !scanning) {
            throw failure(XAException.XAER_INVAL, "a scan begins with TMSTARTRSCAN");
        }
        scanning = (flags & TMENDRSCAN) == 0;
        if ((flags & TMSTARTRSCAN) == 0) {
            return new Xid[0];
        }
        XaRecoverResponse response = call(XaServiceGrpc.getXaRecoverMethod(), XaRecoverRequest.getDefaultInstance());
        check(response.getResult());
        return response.getBranchesList().stream().map(branch -> new BranchId(branch.getXid())).toArray(Xid[]::new);
    }

    /** True for the same sidecar only, because no other can join a branch. */
    @Override
    public boolean isSameRM(XAResource other) {
        return other instanceof TerraceXAResource terrace && terrace.sidecar.address().equals(sidecar.address());
    }

    /** Zero stands for the cluster's {@code transactionTimeout}. */
    @Override
    public int getTransactionTimeout() {
        return timeoutSeconds;
    }

    /** For branches that start later, until they are prepared. More than an hour counts as an hour. */
    @Override
    public boolean setTransactionTimeout(int seconds) throws XAException {
        if (seconds < 0) {
            throw failure(XAException.XAER_INVAL, "the timeout is negative");
        }
        timeoutSeconds = Math.min(seconds, LONGEST_TIMEOUT_SECONDS);
        return true;
    }

    @Override
    public String toString() {
        return "Terrace at " + sidecar.address();
    }

    private Association dissociate(BranchId branch) {
        Association current = association.get();
        boolean matches = current != null && current.branch.equals(branch);
        return matches && association.compareAndSet(current, null) ? current : null;
    }

    private <Q, R> R call(MethodDescriptor<Q, R> method, Q request) throws XAException {
        try {
            return Futures.awaitUninterruptibly(sidecar.sendAtOnce(Access.WRITE, method, request));
        } catch (TerraceException e) {
            // Never RMERR, which after a commit would tell the manager that the branch is rolled back.
            XAException failure = failure(XAException.XAER_RMFAIL, e.getMessage());
            failure.initCause(e);
            throw failure;
        }
    }

    private static void check(XaResult result) throws XAException {
        if (result.getCodeValue() != XA_OK) {
            throw failure(result.getCodeValue(), result.getMessage());
        }
    }

    private static XAException invalidFlags(String operation, int flags) {
        return failure(XAException.XAER_INVAL, operation + " does not take the flags 0x" + Integer.toHexString(flags));
    }

    static XAException failure(int code, String message) {
        var failure = new XAException(message);
        failure.errorCode = code;
        return failure;
    }
}
