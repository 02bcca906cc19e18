package dev.terrace.bench;

import com.hazelcast.config.Config;
import com.hazelcast.config.JoinConfig;
import com.hazelcast.config.NetworkConfig;
import com.hazelcast.core.Hazelcast;
import java.io.IOException;
import java.util.logging.Level;
import java.util.logging.Logger;

/** One of two members on loopback. Takes the first one's port, and its own. Runs until its input ends. */
public final class HazelcastMember {
    static final String LOOPBACK = "127.0.0.1";
    static final String CLUSTER = "terrace-bench";

    private HazelcastMember() {}

    public static void main(String[] arguments) throws IOException {
        Logger.getLogger("").setLevel(Level.SEVERE);
        Config config = new Config()
                .setClusterName(CLUSTER)
                .setProperty("hazelcast.phone.home.enabled", "false")
                .setProperty("hazelcast.socket.bind.any", "false")
                .setProperty("hazelcast.wait.seconds.before.join", "0");
        config.getMapConfig("default").setBackupCount(1).setAsyncBackupCount(0);
        NetworkConfig network = config.getNetworkConfig();
        network.setPort(Integer.parseInt(arguments[1])).setPortAutoIncrement(false);
        network.getInterfaces().setEnabled(true).addInterface(LOOPBACK);
        JoinConfig join = network.getJoin();
        join.getAutoDetectionConfig().setEnabled(false);
        join.getMulticastConfig().setEnabled(false);
        join.getTcpIpConfig().setEnabled(true).addMember(LOOPBACK + ":" + arguments[0]);

        Hazelcast.newHazelcastInstance(config);
        System.out.println("joined");
        System.in.readAllBytes();
        Runtime.getRuntime().halt(0);
    }
}
