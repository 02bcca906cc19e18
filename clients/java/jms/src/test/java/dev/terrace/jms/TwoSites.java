package dev.terrace.jms;

import dev.terrace.client.Cache;
import dev.terrace.devcluster.Await;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;
import java.util.stream.Collectors;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.io.TempDir;

/** Two clusters and a broker, with a new cache for each test. */
abstract class TwoSites {
    static Site east;
    static Site west;
    static Artemis broker;

    String cache;
    Cache<String, String> inEast;
    Cache<String, String> inWest;
    private final List<JmsBridge> bridges = new ArrayList<>();

    @BeforeAll
    static void startSites(@TempDir Path folder) throws Exception {
        east = new Site("east", 1);
        west = new Site("west", 2);
        broker = new Artemis(folder, "vm://0");
    }

    @AfterAll
    static void stopSites() throws Exception {
        broker.stop();
        east.close();
        west.close();
    }

    @BeforeEach
    void useNewCache() {
        use("it's " + UUID.randomUUID());
    }

    @AfterEach
    void stopBridges() {
        bridges.forEach(JmsBridge::close);
    }

    void use(String name) {
        cache = name;
        east.appPod.createCache(name);
        west.appPod.createCache(name);
        inEast = east.cache(name);
        inWest = west.cache(name);
    }

    JmsBridge.Builder builder(Site site) {
        return JmsBridge.builder(site.bridgePod, broker.connections()).cluster(site.name);
    }

    JmsBridge start(JmsBridge.Builder builder) {
        JmsBridge bridge = builder.start(cache);
        bridges.add(bridge);
        return bridge;
    }

    /** Returns once the bridge has subscribed, and has been over the cache. */
    JmsBridge connect(JmsBridge.Builder builder) {
        JmsBridge bridge = start(builder);
        Await.until("it is connected", () -> bridge.status().connected() && bridge.status().comparisons() > 0);
        return bridge;
    }

    /** Null stands for a miss. */
    static void awaitValue(Cache<String, String> cache, String key, String value) {
        Await.until(key + " has its value", () -> cache.get(key).equals(Optional.ofNullable(value)));
    }

    static Map<String, String> contents(Cache<String, String> cache) {
        return cache.scan().collect(Collectors.toMap(Map.Entry::getKey, Map.Entry::getValue));
    }

    /** Sends a key there and back, behind all that was under way. Each side publishes one change for it. */
    void roundTrip() {
        String token = UUID.randomUUID().toString();
        inEast.put("ping", token);
        awaitValue(inWest, "ping", token);
        inWest.put("pong", token);
        awaitValue(inEast, "pong", token);
    }
}
