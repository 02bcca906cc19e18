package dev.terrace.client;

import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.Executor;

/** A connection to a sidecar, made at the first call. All threads can share one. */
public final class TerraceClient implements AutoCloseable {
    final Sidecar sidecar;
    final JakartaTransactions jakarta;
    final Pipeline pipeline;
    final Locks locks;
    final Scopes scopes;
    private final ClusterCalls cluster;
    private final TransactionController controller;

    private TerraceClient(Sidecar sidecar, List<TransactionManagerLookup> lookups, int queueBytes, Duration queueWait) {
        this.sidecar = sidecar;
        pipeline = new Pipeline(sidecar, new Room(queueBytes, queueWait));
        locks = new Locks(sidecar);
        cluster = new ClusterCalls(sidecar);
        jakarta = new JakartaTransactions(sidecar, lookups);
        controller = new TransactionController(cluster);
        scopes = new Scopes(sidecar, controller, jakarta);
    }

    /**
     * For the sidecar at the first of these that is set: the system property {@code terrace.address}, the variables
     * {@code TERRACE_SOCKET} and {@code TERRACE_ADDR}, and {@code 127.0.0.1:7420}.
     */
    public static TerraceClient create() {
        return builder().build();
    }

    public static Builder builder() {
        return new Builder();
    }

    /** A view of one of the cluster's caches. If there is none of that name, its calls fail. */
    public <K, V> Cache<K, V> cache(String name, Codec<K> keys, Codec<V> values) {
        return new Cache<>(this, new Encoding<>(name, keys, values), Options.DEFAULT);
    }

    /** The calls below, with futures. For those of a cache see {@link Cache#async}. */
    public AsyncClient async() {
        return new AsyncClient(cluster);
    }

    /** Makes a cache from the cluster's {@code cacheTemplate}. False if there is one of that name, of either kind. */
    public boolean createCache(String name) {
        return Futures.await(cluster.createCache(name));
    }

    /** Deletes a cache that an app has created, with its entries. False if there was none. */
    public boolean destroyCache(String name) {
        scopes.forgetMode(name);
        return Futures.await(cluster.destroyCache(name));
    }

    public List<ListedCache> listCaches() {
        return Futures.await(cluster.listCaches());
    }

    public CacheDescription describeCache(String name) {
        return Futures.await(cluster.describeCache(name));
    }

    public ClusterStatus status() {
        return Futures.await(cluster.status());
    }

    /** Of every cache, by its name. */
    public Map<String, CacheStatistics> statistics() {
        return Futures.await(cluster.statistics());
    }

    /** The recent ones, oldest first. A sidecar that is too old to tell reports none. */
    public List<DataLoss> dataLosses() {
        return Futures.await(cluster.dataLosses());
    }

    /** Over all caches, with up to ten keys in each list. */
    public HotKeys hotKeys() {
        return hotKeys("", ClusterCalls.USUAL_HOT_KEYS);
    }

    /** An empty name stands for all caches. The limit is that of each list, from 1 to 100. */
    public HotKeys hotKeys(String cache, int limit) {
        return Futures.await(cluster.hotKeys(cache, limit));
    }

    /** Waits for the sidecar's {@linkplain Options#asynchronous asynchronous writes}. Returns how many ever failed. */
    public long flush() {
        return Futures.await(cluster.flush());
    }

    /** This sidecar's failed asynchronous writes, and the write-behind writes that the stripes have given up. */
    public List<FailedWrite> failedWrites() {
        return failedWrites("");
    }

    public List<FailedWrite> failedWrites(String cache) {
        return Futures.await(cluster.failedWrites(cache));
    }

    public Traffic traffic() {
        return pipeline.traffic();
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

    /**
     * Ends locks and subscriptions, and gives the calls that are under way five seconds. Open transactions are left to
     * time out.
     */
    @Override
    public void close() {
        jakarta.leaveAtomikos();
        sidecar.close();
    }

    public static final class Builder {
        private SidecarAddress address;
        private Duration callTimeout = Duration.ofMinutes(1);
        private Duration startupTimeout;
        private int queueBytes = 64 << 20;
        private Duration queueWait = Duration.ofSeconds(10);
        private Executor executor;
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

        /**
         * Until the client has reached a sidecar once, calls wait only until this long after the first call began.
         * Then they fail at once with {@link NoSidecarException}, while the client goes on trying to connect. By
         * default each call waits for its own timeout.
         */
        public Builder startupTimeout(Duration timeout) {
            if (timeout.isNegative() || timeout.isZero()) {
                throw new IllegalArgumentException("the startup timeout must be positive, not " + timeout);
            }
            startupTimeout = timeout;
            return this;
        }

        /**
         * Limits the calls that have no answer yet, at 512 bytes each beside their keys and values. A call that finds
         * no room blocks for the wait, and then fails with {@code OVERLOADED}. The defaults are 64 MiB and 10 seconds.
         */
        public Builder queue(int bytes, Duration wait) {
            if (bytes < 1) {
                throw new IllegalArgumentException("the queue's size must be positive, not " + bytes);
            }
            queueWait = Wire.notNegative("the wait for the queue", wait);
            queueBytes = bytes;
            return this;
        }

        /**
         * Where futures complete, instead of a pool with a thread for each processor. It must neither block nor run a
         * task on the thread that hands it over, which is the client's event loop.
         */
        public Builder executor(Executor executor) {
            this.executor = Objects.requireNonNull(executor, "executor");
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
            SidecarAddress target = address != null ? address : SidecarAddress.byDefault();
            Executor callbacks = executor != null ? executor : Threads.newCallbackPool();
            var sidecar = new Sidecar(target, callTimeout, startupTimeout, callbacks);
            return new TerraceClient(sidecar, lookups, queueBytes, queueWait);
        }
    }
}
