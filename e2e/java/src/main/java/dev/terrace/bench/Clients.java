package dev.terrace.bench;

import com.hazelcast.client.HazelcastClient;
import com.hazelcast.client.config.ClientConfig;
import com.hazelcast.config.NearCacheConfig;
import com.hazelcast.core.HazelcastInstance;
import com.hazelcast.map.IMap;
import dev.terrace.client.Cache;
import dev.terrace.client.Codec;
import dev.terrace.client.TerraceClient;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;
import java.util.logging.Level;
import java.util.logging.Logger;
import site.ycsb.WorkloadException;

/**
 * The Java clients. Takes the first Hazelcast member's port, and answers each line of its input with one:
 *
 * <pre>
 * fill KEYS BYTES IN_FLIGHT
 * get|put KEYS BYTES IN_FLIGHT MILLISECONDS RATE
 * connect SIDECAR
 * load DATABASE RECORDS
 * ycsb DATABASE RECORDS READ_PERCENT MILLISECONDS RATE
 * </pre>
 */
public final class Clients {
    /** About what Terrace's default near cache holds. */
    private static final int NEAR_ENTRIES = 50_000;

    private final HazelcastInstance hazelcast;
    private final Map<String, Binding.Store> databases = new HashMap<>();

    private Clients(String port) {
        hazelcast = connect(port, new ClientConfig());
        if (hazelcast.getCluster().getMembers().size() != 2) {
            throw new IllegalStateException("Hazelcast does not have two members");
        }
        var near = new NearCacheConfig("ycsb");
        near.getEvictionConfig().setSize(NEAR_ENTRIES);
        databases.put("hazelcast", store(hazelcast.getMap("ycsb")));
        databases.put("hazelcast-near", store(connect(port, new ClientConfig().addNearCacheConfig(near)).getMap("ycsb")));
    }

    public static void main(String[] arguments) {
        Logger.getLogger("").setLevel(Level.SEVERE);
        try (var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8))) {
            var clients = new Clients(arguments[0]);
            for (String line; (line = input.readLine()) != null; ) {
                System.out.println(clients.answer(line));
            }
        } catch (IOException | InterruptedException | WorkloadException | RuntimeException e) {
            e.printStackTrace();
        } finally {
            Runtime.getRuntime().halt(0);
        }
    }

    private static HazelcastInstance connect(String port, ClientConfig config) {
        config.setClusterName(HazelcastMember.CLUSTER);
        config.getNetworkConfig().addAddress(HazelcastMember.LOOPBACK + ":" + port);
        config.getNetworkConfig().getAutoDetectionConfig().setEnabled(false);
        return HazelcastClient.newHazelcastClient(config);
    }

    private static Binding.Store store(IMap<String, byte[]> map) {
        return new Binding.Store(map::get, map::set);
    }

    private String answer(String line) throws IOException, InterruptedException, WorkloadException {
        String[] words = line.split(" ");
        int[] numbers = Arrays.stream(words).filter(word -> word.matches("\\d+")).mapToInt(Integer::parseInt).toArray();
        switch (words[0]) {
            case "get", "put" -> {
                return load(numbers).run(words[0].equals("put"), new Round(numbers[3], numbers[4]));
            }
            case "ycsb" -> {
                return new Ycsb(databases.get(words[1]), numbers[0], numbers[1]).run(new Round(numbers[2], numbers[3]));
            }
            case "fill" -> load(numbers).fill();
            case "load" -> new Ycsb(databases.get(words[1]), numbers[0], 0).load();
            case "connect" -> {
                TerraceClient client = TerraceClient.builder().address(line.split(" ", 2)[1]).build();
                Cache<String, byte[]> cache = client.cache("default", Codec.UTF8, Codec.BYTES);
                databases.put("terrace", new Binding.Store(key -> cache.get(key).orElse(null), cache::put));
            }
            default -> throw new IllegalArgumentException("no such command: " + line);
        }
        return "";
    }

    private AsyncLoad load(int[] numbers) {
        return new AsyncLoad(hazelcast.getMap("load"), numbers[0], numbers[1], numbers[2]);
    }
}
