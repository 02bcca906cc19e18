package dev.terrace.hibernate;

import dev.terrace.client.Cache;
import dev.terrace.client.Condition;
import dev.terrace.client.Options;
import dev.terrace.client.ReadResult;
import dev.terrace.client.TerraceException;
import dev.terrace.client.Versioned;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.Optional;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import org.hibernate.cache.CacheException;

/** A region's cache. Its failures are Hibernate's kind of exception. */
final class Store {
    static final Options CACHE_LIFETIME = Options.DEFAULT;
    static final Options FOR_EVER = lifetime(Duration.ZERO);

    private final Cache<String, byte[]> cache;

    Store(Cache<String, byte[]> cache) {
        this.cache = cache;
    }

    static Options lifetime(Duration timeToLive) {
        return Options.DEFAULT.timeToLive(timeToLive).timeToIdle(Duration.ZERO);
    }

    /** A degraded answer may be stale, and so counts as a miss. */
    Optional<Versioned<byte[]>> read(String key) {
        ReadResult<byte[]> result = translate(() -> cache.read(key));
        return result.value()
                .filter(value -> !result.degraded())
                .map(value -> new Versioned<>(value, result.version()));
    }

    void write(String key, byte[] value, Options lifetime) {
        translate(() -> cache.with(lifetime).put(key, value));
    }

    /** Writes only if the key is still as it was read. */
    boolean swap(String key, Optional<Versioned<byte[]>> read, byte[] value, Options lifetime) {
        Condition<byte[]> unchanged = read.isPresent() ? Condition.version(read.get().version()) : Condition.absent();
        return translate(() -> cache.with(lifetime).putIf(key, value, unchanged)).applied();
    }

    /** Writes an entry that does not expire, and returns the value that it replaced. */
    Optional<byte[]> exchange(String key, byte[] value) {
        return translate(() -> cache.with(FOR_EVER).getAndPut(key, value));
    }

    void clear() {
        translate(() -> {
            cache.clear();
            return null;
        });
    }

    static <T> T translate(Supplier<T> call) {
        try {
            return call.get();
        } catch (TerraceException e) {
            throw new CacheException(e.getMessage(), e);
        }
    }

    /** For a write whose failure costs a later miss and no more, and so should not fail the app's work. */
    static boolean ifPossible(Object what, BooleanSupplier write) {
        try {
            return write.getAsBoolean();
        } catch (CacheException e) {
            TerraceRegionFactory.LOG.log(Level.WARNING, "did not cache " + what + ": " + e.getMessage());
            return false;
        }
    }
}
