package dev.terrace.jms;

import dev.terrace.client.Cache;
import dev.terrace.client.Codec;
import dev.terrace.client.TerraceClient;
import dev.terrace.devcluster.DevCluster;
import java.io.IOException;

/** A cluster with two pods: bridges run in the first, and the app in the second. */
final class Site implements AutoCloseable {
    final String name;
    final DevCluster cluster;
    final TerraceClient bridgePod;
    final TerraceClient appPod;

    Site(String name, int stripes) throws IOException {
        this.name = name;
        cluster = new DevCluster(spec(stripes), 2);
        bridgePod = TerraceClient.builder().address(cluster.address(0)).build();
        appPod = TerraceClient.builder().address(cluster.address(1)).build();
    }

    static String spec(int stripes) {
        return """
                apiVersion: terrace.dev/v1alpha1
                kind: CacheCluster
                metadata: {name: site}
                spec:
                  stripes: %d
                  mirrors: 0
                  memory: 128Mi
                  cacheTemplate:
                    consistency: Strong
                    eviction: None
                    nonstop: &slow {readTimeout: 1m, writeTimeout: 1m}
                  caches:
                    - {name: eventual, nonstop: *slow}
                    - {name: small, eviction: None, quota: {size: 1Ki}, nonstop: *slow}
                    - {name: forgetful.bridge, consistency: Strong}
                    - {name: accounts, consistency: Strong, transactions: Local}
                """.formatted(stripes);
    }

    Cache<String, String> cache(String cache) {
        return appPod.cache(cache, Codec.UTF8, Codec.UTF8);
    }

    @Override
    public void close() {
        bridgePod.close();
        appPod.close();
        cluster.close();
    }
}
