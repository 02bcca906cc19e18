package dev.terrace.jms;

import dev.terrace.client.TerraceClient;
import jakarta.jms.ConnectionFactory;
import java.time.Clock;
import java.time.Duration;
import java.util.Objects;

/**
 * Publishes a cache's changes to a topic, and applies those of other clusters. Any number of a cluster's pods may run
 * one: a lock lets one of them work at a time.
 */
public final class JmsBridge implements AutoCloseable {
    /**
     * The state of this bridge, and its counts since it started.
     *
     * @param leading whether it is the one that works for its cluster
     * @param connected whether it leads and has a broker
     * @param superseded changes that it passed over, because the key had one that is as late
     * @param comparisons finished passes over the whole cache
     */
    public record Status(
            boolean leading,
            boolean connected,
            long published,
            long applied,
            long superseded,
            long malformed,
            long comparisons) {}

    static final System.Logger LOG = System.getLogger(JmsBridge.class.getName());

    private static final Duration GRACE = Duration.ofSeconds(10);

    private final Counters counters = new Counters();
    private final Leadership leadership;
    private final Thread thread;

    private JmsBridge(TerraceClient client, Settings settings) {
        leadership = new Leadership(client, settings, counters);
        leadership.prepare();
        thread = new Thread(leadership, "terrace-bridge-" + settings.cache());
        thread.setDaemon(true);
    }

    /** The bridge closes neither the client nor the factory. */
    public static Builder builder(TerraceClient client, ConnectionFactory connections) {
        return new Builder(client, connections);
    }

    public Status status() {
        return counters.snapshot();
    }

    /** Hands over to another pod, which publishes what this one has not. */
    @Override
    public void close() {
        leadership.stop();
        try {
            thread.join(GRACE.toMillis());
            thread.interrupt();
            thread.join(GRACE.toMillis());
        } catch (InterruptedException e) {
            thread.interrupt();
            Thread.currentThread().interrupt();
        }
    }

    public static final class Builder {
        private final TerraceClient client;
        private final ConnectionFactory connections;
        private String topic = "terrace";
        private String cluster;
        private boolean keepsEvictionsLocal;
        private int maxValueBytes = Messages.MOST_VALUE_BYTES;
        private Duration removalMemory = Duration.ofDays(1);
        int backlogKeys = 16_384;
        Clock clock = Clock.systemUTC();

        private Builder(TerraceClient client, ConnectionFactory connections) {
            this.client = Objects.requireNonNull(client, "client");
            this.connections = Objects.requireNonNull(connections, "connections");
        }

        /** Required: a name that all pods of this cluster share, and no other cluster on the topic has. */
        public Builder cluster(String name) {
            if (!Messages.CLUSTER_NAME.matcher(name).matches()) {
                throw new IllegalArgumentException(
                        "a cluster's name has 1 to 63 letters, digits, dashes and underscores, unlike '" + name + "'");
            }
            cluster = name;
            return this;
        }

        /** {@code terrace} by default. Caches can share a topic. */
        public Builder topic(String name) {
            if (name.isBlank()) {
                throw new IllegalArgumentException("the topic's name is blank");
            }
            topic = name;
            return this;
        }

        /** What expires or is evicted here stays in the other clusters, and then cannot be removed from here. */
        public Builder keepEvictionsLocal() {
            keepsEvictionsLocal = true;
            return this;
        }

        /** The largest value that the broker takes. A larger one is published as a removal. */
        public Builder maxValueBytes(int bytes) {
            if (bytes < 0) {
                throw new IllegalArgumentException("maxValueBytes cannot be " + bytes);
            }
            maxValueBytes = bytes;
            return this;
        }

        /** For how long a removal still beats an older put that arrives late. A day by default. */
        public Builder rememberRemovals(Duration time) {
            if (time.compareTo(Duration.ofSeconds(1)) < 0 || time.toDays() > 3650) {
                throw new IllegalArgumentException("removals are remembered for a second to ten years, not " + time);
            }
            removalMemory = time;
            return this;
        }

        /**
         * Checks the cache, and starts a thread that waits for the lock and the broker.
         *
         * @throws IllegalStateException if the cache cannot be bridged
         */
        public JmsBridge start(String cache) {
            if (cluster == null) {
                throw new IllegalStateException("the bridge needs the name of its cluster");
            }
            var settings = new Settings(
                    connections,
                    topic,
                    cluster,
                    Objects.requireNonNull(cache, "cache"),
                    keepsEvictionsLocal,
                    maxValueBytes,
                    removalMemory,
                    backlogKeys,
                    clock);
            var bridge = new JmsBridge(client, settings);
            bridge.thread.start();
            return bridge;
        }
    }
}
