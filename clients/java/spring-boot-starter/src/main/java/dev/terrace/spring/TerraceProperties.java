package dev.terrace.spring;

import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.springframework.boot.context.properties.ConfigurationProperties;
import org.springframework.boot.context.properties.bind.DefaultValue;

/**
 * The properties under {@code terrace}.
 *
 * @param address HOST:PORT or unix://PATH of the sidecar, instead of TERRACE_SOCKET and TERRACE_ADDR
 * @param callTimeout The deadline of every call
 * @param healthTimeout How long the health indicator waits for the sidecar
 */
@ConfigurationProperties("terrace")
public record TerraceProperties(
        String address,
        @DefaultValue("1m") Duration callTimeout,
        @DefaultValue("3s") Duration healthTimeout,
        @DefaultValue Caching cache) {

    /**
     * The properties of the cache manager.
     *
     * @param allowedClasses Patterns of the classes that may be cached, beside JDK value types and the app's packages
     * @param cacheNullValues Whether null is cached
     * @param transactionAware Whether puts and evictions on caches without transactions wait for Spring's commit
     * @param expiry The lifetimes of entries by the name of their cache, instead of those in the cluster's spec
     */
    public record Caching(
            @DefaultValue List<String> allowedClasses,
            @DefaultValue("true") boolean cacheNullValues,
            boolean transactionAware,
            @DefaultValue Map<String, Expiry> expiry) {}

    /**
     * Zero is no limit, and null leaves it to the cache.
     *
     * @param timeToLive Counted from the write
     * @param timeToIdle Counted from the last use
     */
    public record Expiry(Duration timeToLive, Duration timeToIdle) {}
}
