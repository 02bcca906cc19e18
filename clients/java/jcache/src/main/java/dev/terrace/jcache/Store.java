package dev.terrace.jcache;

import dev.terrace.client.Cache;
import dev.terrace.client.CacheLock;
import dev.terrace.client.Condition;
import dev.terrace.client.Options;
import dev.terrace.client.Versioned;
import dev.terrace.client.WriteResult;
import java.nio.ByteBuffer;
import java.time.Duration;
import javax.cache.CacheException;

/** A cache's bytes in the cluster. An entry is null where there is none. */
record Store(Cache<ByteBuffer, byte[]> cache, Expiry expiry, boolean strong) {
    /** No entry has this version. */
    private static final long NO_VERSION = Long.MAX_VALUE;
    private static final Duration PATIENCE = Duration.ofMinutes(1);

    /** The entry as its stripe has it, without counting as a use. The token is zero unless the key is locked. */
    Versioned<byte[]> current(ByteBuffer id, long token) {
        if (strong || token != 0) {
            return peek(id, token);
        }
        // A get could show an old near copy, and the stripe decides every condition.
        return view(Options.DEFAULT, token).removeIf(id, Condition.version(NO_VERSION)).previous().orElse(null);
    }

    Versioned<byte[]> peek(ByteBuffer id, long token) {
        return cache.with(Options.DEFAULT.quiet().bypassLoader().fencingToken(token)).getVersioned(id).orElse(null);
    }

    /** Writes if the entry is still the expected one. The result has the one that was there. */
    WriteResult<byte[]> swap(ByteBuffer id, Versioned<byte[]> expected, byte[] value, Expiry.Lifetime lifetime,
            long token) {
        Condition<byte[]> unchanged = expected == null ? Condition.absent() : Condition.version(expected.version());
        WriteResult<byte[]> result = view(lifetime.options(), token).putIf(id, value, unchanged);
        if (result.applied() && lifetime.brief()) {
            awaitExpiry(id, result.version(), token);
        }
        return result;
    }

    WriteResult<byte[]> remove(ByteBuffer id, Condition<byte[]> condition, long token) {
        return view(Options.DEFAULT, token).removeIf(id, condition);
    }

    /** Drops the entry, and any load of it that is under way, without a word to the cluster's writer. */
    void evict(ByteBuffer id, long token) {
        cache.with(Options.DEFAULT.bypassWriter().fencingToken(token)).remove(id);
    }

    /** Applies the policy for an access that a get has made. */
    void accessed(ByteBuffer id, long version, long token) {
        // Version zero is a value that is not stored, and would stand for any.
        expiry.forAccess().filter(any -> version != 0).ifPresent(timeToLive -> {
            var view = cache.with(Options.DEFAULT.timeToIdle(Duration.ZERO).fencingToken(token));
            if (view.setExpiryIfVersion(id, version, timeToLive) && timeToLive == Expiry.INSTANT) {
                awaitExpiry(id, version, token);
            }
        });
    }

    /** Applies the policy for an access that the cluster has not counted as one. */
    void touch(ByteBuffer id, long version, long token) {
        if (expiry.idles()) {
            cache.with(Options.DEFAULT.bypassLoader().fencingToken(token)).get(id);
        }
        accessed(id, version, token);
    }

    CacheLock lock(ByteBuffer id) {
        return cache.tryLock(id, PATIENCE).orElseThrow(
                () -> new CacheException(
                        "a key of " + cache.name() + " stayed locked for " + PATIENCE.toSeconds() + " s"));
    }

    /** Removing the entry would be quicker, but listeners and the cluster's writer would take that for a remove. */
    private void awaitExpiry(ByteBuffer id, long version, long token) {
        long deadline = System.nanoTime() + PATIENCE.toNanos();
        for (var entry = current(id, token); entry != null && entry.version() == version; entry = current(id, token)) {
            if (System.nanoTime() - deadline > 0) {
                throw new CacheException("an entry of " + cache.name() + " did not expire");
            }
        }
    }

    private Cache<ByteBuffer, byte[]> view(Options options, long token) {
        return cache.with(options.returnPrevious().fencingToken(token));
    }
}
