package dev.terrace.client;

import com.atomikos.datasource.RecoverableResource;
import com.atomikos.datasource.xa.XATransactionalResource;
import com.atomikos.icatch.config.Configuration;
import java.util.UUID;
import javax.transaction.xa.XAResource;

/** One client, as Atomikos enlists and recovers it. */
final class AtomikosResource extends XATransactionalResource {
    private final Sidecar sidecar;

    private AtomikosResource(Sidecar sidecar) {
        // Recovery goes by the manager's name in the XID, so this one need not outlast the process.
        super("terrace-" + UUID.randomUUID());
        this.sidecar = sidecar;
    }

    /** Returns what removes it again. */
    static Runnable add(Sidecar sidecar) {
        var resource = new AtomikosResource(sidecar);
        Configuration.addResource(resource);
        return () -> Configuration.removeResource(resource.getName());
    }

    @Override
    protected XAResource refreshXAConnection() {
        return new TerraceXAResource(sidecar);
    }

    @Override
    public boolean usesXAResource(XAResource resource) {
        return resource instanceof TerraceXAResource terrace && terrace.sidecar == sidecar;
    }

    /** Atomikos removes resources by this, and closing one client must not remove another of the same sidecar. */
    @Override
    public boolean isSameRM(RecoverableResource other) {
        return other == this;
    }
}
