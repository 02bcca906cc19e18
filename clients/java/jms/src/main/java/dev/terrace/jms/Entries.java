package dev.terrace.jms;

import dev.terrace.client.Cache;
import dev.terrace.client.Condition;
import dev.terrace.client.ErrorCode;
import dev.terrace.client.Page;
import dev.terrace.client.TerraceException;
import dev.terrace.client.Versioned;
import dev.terrace.client.WriteResult;
import java.util.Iterator;
import java.util.Objects;
import java.util.Optional;
import java.util.stream.Stream;

/** The bridged cache. Writes bypass its writer, since the cluster that made a change has passed it to its own. */
final class Entries {
    /** The cache cannot take the value, now or ever. */
    static final class FullException extends Exception {
        private static final long serialVersionUID = 1;
    }

    private final Cache<byte[], byte[]> cache;
    private final boolean strong;

    Entries(Cache<byte[], byte[]> cache, boolean strong) {
        this.cache = cache.with(DegradedException.REFUSE.quiet().unlocked().bypassWriter());
        this.strong = strong;
    }

    /** The present state. In an Eventual cache a near copy can be older than an event, but no swap uses one. */
    Optional<Versioned<byte[]>> read(byte[] key) {
        return strong
                ? cache.getVersioned(key)
                : cache.with(cache.options().returnPrevious())
                        .removeIf(key, Condition.version(Long.MAX_VALUE))
                        .previous();
    }

    /** Returns the new version, or nothing if the key is no longer as it was found. */
    Optional<Long> put(byte[] key, Optional<Versioned<byte[]>> found, byte[] value) throws FullException {
        Condition<byte[]> unchanged = found.isPresent() ? Condition.version(found.get().version()) : Condition.absent();
        try {
            WriteResult<byte[]> result = cache.putIf(key, value, unchanged);
            return result.applied() ? Optional.of(result.version()) : Optional.empty();
        } catch (TerraceException e) {
            if (e.code() == ErrorCode.CACHE_FULL || e.code() == ErrorCode.LIMIT_EXCEEDED) {
                throw new FullException();
            }
            throw e;
        }
    }

    boolean remove(byte[] key, long version) {
        return cache.removeIfVersion(key, version);
    }

    Iterator<Page.Item<byte[], byte[]>> list() {
        return Stream.iterate(cache.page(), Objects::nonNull, page -> page.next().map(cache::page).orElse(null))
                .flatMap(page -> page.items().stream())
                .iterator();
    }
}
