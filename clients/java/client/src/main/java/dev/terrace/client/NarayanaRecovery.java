package dev.terrace.client;

import com.arjuna.ats.internal.jta.recovery.arjunacore.XARecoveryModule;
import com.arjuna.ats.jta.recovery.XAResourceRecoveryHelper;
import java.util.Objects;
import javax.transaction.xa.XAResource;
import org.jboss.tm.XAResourceWrapper;

/** Lets Narayana finish the branches that a crash has left prepared. */
public final class NarayanaRecovery implements AutoCloseable {
    private final XARecoveryModule module = XARecoveryModule.getRegisteredXARecoveryModule();
    private final XAResourceRecoveryHelper source;

    private NarayanaRecovery(XAResource resource) {
        if (module == null) {
            throw new IllegalStateException("Narayana's recovery manager is configured without the XARecoveryModule");
        }
        source = new XAResourceRecoveryHelper() {
            @Override
            public boolean initialise(String properties) {
                return true;
            }

            @Override
            public XAResource[] getXAResources() {
                return new XAResource[] {resource};
            }
        };
        module.addXAResourceRecoveryHelper(source);
    }

    /**
     * Lasts until the result is closed, and starts Narayana's recovery manager if nothing else has.
     *
     * @param name what Narayana knows the cluster by, as its JNDI name; two clusters must not share one
     */
    public static NarayanaRecovery register(TerraceClient client, String name) {
        return new NarayanaRecovery(new NamedResource(client.sidecar, Objects.requireNonNull(name, "name")));
    }

    @Override
    public void close() {
        module.removeXAResourceRecoveryHelper(source);
    }

    private static final class NamedResource extends TerraceXAResource implements XAResourceWrapper {
        private final String name;

        NamedResource(Sidecar sidecar, String name) {
            super(sidecar);
            this.name = name;
        }

        @Override
        public XAResource getResource() {
            return this;
        }

        @Override
        public String getProductName() {
            return "Terrace";
        }

        @Override
        public String getProductVersion() {
            return "v1";
        }

        @Override
        public String getJndiName() {
            return name;
        }
    }
}
