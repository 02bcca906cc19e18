package dev.terrace.client;

import java.time.Duration;
import java.util.List;
import java.util.Objects;

/** A connection to a sidecar, made at the first call. All threads can share one. */
public final class TerraceClient implements AutoCloseable {
    final Sidecar sidecar;
    final JakartaTransactions jakarta;
    private final TransactionController controller;
    private final Scopes scopes;

    private TerraceClient(Sidecar sidecar, List<TransactionManagerLookup> lookups) {
        this.sidecar = sidecar;
        jakarta = new JakartaTransactions(sidecar, lookups);
        controller = new TransactionController(sidecar);
        scopes = new Scopes(sidecar, controller, jakarta);
    }

    /** For the sidecar at {@code TERRACE_SOCKET}, or else {@code TERRACE_ADDR}, or else {@code 127.0.0.1:7420}. */
    public static TerraceClient create() {
        return builder().build();
    }

    public static Builder builder() {
        return new Builder();
    }

    /** A view of one of the cluster's caches. If there is none of that name, its calls fail. */
    public <K, V> Cache<K, V> cache(String name, Codec<K> keys, Codec<V> values) {
        return new Cache<>(new CacheCalls(sidecar, scopes, Objects.requireNonNull(name, "name")), keys, values);
    }

    public TransactionController transactions() {
        return controller;
    }

    /**
     * A new resource, for driving XA by hand; caches enlist in a Jakarta transaction without it. From its {@code start}
     * to its {@code end}, the starting thread's calls on {@code XaStrict} caches belong to the branch.
     */
    public TerraceXAResource xaResource() {
        return scopes.newResource();
    }

    /** Calls that are under way finish. Open transactions are left to time out. */
    @Override
    public void close() {
        jakarta.leaveAtomikos();
        sidecar.close();
    }

    public static final class Builder {
        private SidecarAddress address;
        private Duration callTimeout = Duration.ofMinutes(1);
        private TransactionManagerLookup lookup;

        private Builder() {}

        /** {@code HOST:PORT} or {@code unix://PATH}, instead of what the environment says. */
        public Builder address(String address) {
            this.address = SidecarAddress.parse(address);
            return this;
        }

        /** The deadline of every call, a minute by default. The cache's own timeout applies if it is shorter. */
        public Builder callTimeout(Duration timeout) {
            if (timeout.isNegative() || timeout.isZero()) {
                throw new IllegalArgumentException("the call timeout must be positive, not " + timeout);
            }
            callTimeout = timeout;
            return this;
        }

        /** The only way to look for the manager, instead of JNDI, Atomikos and Narayana in turn. */
        public Builder transactionManager(TransactionManagerLookup lookup) {
            this.lookup = Objects.requireNonNull(lookup, "lookup");
            return this;
        }

        public TerraceClient build() {
            List<TransactionManagerLookup> lookups = lookup != null
                    ? List.of(lookup)
                    : List.of(
                            TransactionManagerLookup.jndi(),
                            TransactionManagerLookup.atomikos(),
                            // Last, because asking it initialises it.
                            TransactionManagerLookup.narayana());
            SidecarAddress target = address != null ? address : SidecarAddress.fromEnvironment(System.getenv());
            return new TerraceClient(new Sidecar(target, callTimeout), lookups);
        }
    }
}
