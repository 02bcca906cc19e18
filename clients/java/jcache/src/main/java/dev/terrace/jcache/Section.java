package dev.terrace.jcache;

import dev.terrace.client.CacheLock;
import dev.terrace.client.Condition;
import dev.terrace.client.ErrorCode;
import dev.terrace.client.TerraceException;
import dev.terrace.client.Versioned;
import dev.terrace.client.WriteResult;
import java.lang.System.Logger.Level;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import javax.cache.CacheException;
import javax.cache.event.EventType;
import javax.cache.integration.CacheWriter;

/**
 * The time in which one thread changes some keys. Each change is a compare-and-swap. With write-through the keys are
 * also locked in the cluster, so that the system of record gets the writes of all apps once each, and in their order.
 */
final class Section<K, V> implements AutoCloseable {
    /** The most keys that a bulk call locks, and hands to the writer or the loader, at once. */
    static final int BATCH = 256;

    private static final long PATIENCE_NANOS = TimeUnit.MINUTES.toNanos(1);

    private final Parts<K, V> parts;
    private final Store store;
    private final List<ByteBuffer> ids = new ArrayList<>();
    private final Map<ByteBuffer, CacheLock> locks = new HashMap<>();
    private final List<Registration<K, V>> audience;
    private final List<Change> changes = new ArrayList<>();
    /** The keys whose change the writer has, and the cache has not. */
    private final Set<ByteBuffer> stale = new LinkedHashSet<>();

    Section(Parts<K, V> parts, Collection<ByteBuffer> keys, boolean inCluster) {
        this.parts = parts;
        store = parts.store();
        audience = parts.listeners().synchronous();
        try {
            // In one order everywhere, so that no two wait for each other.
            for (ByteBuffer id : keys.stream().sorted().toList()) {
                parts.keyLocks().lock(id);
                ids.add(id);
            }
            if (inCluster && parts.backing().writeThrough()) {
                ids.forEach(id -> locks.put(id, store.lock(id)));
            }
        } catch (RuntimeException e) {
            close();
            throw e;
        }
    }

    /** Decides again whenever the entry has changed meanwhile, unless the writer has been told. */
    Edit<K, V> edit(K key, ByteBuffer id, boolean tellWriter, Consumer<Edit<K, V>> decide) {
        long deadline = System.nanoTime() + PATIENCE_NANOS;
        var seen = new AtomicReference<>(store.current(id, token(id)));
        Edit<K, V> edit = null;
        boolean told = false;
        do {
            if (System.nanoTime() - deadline > 0) {
                throw new CacheException("a key of " + store.cache().name() + " kept changing for a minute");
            }
            if (!told) {
                edit = new Edit<>(key, seen.get(), parts.encoding(), parts.backing());
                decide.accept(edit);
                told = tellWriter && tell(edit);
                if (told) {
                    written(List.of(id));
                }
            }
        } while (!apply(id, edit, seen));
        stale.remove(id);
        return edit;
    }

    /** Calls the writer, if there is one. A lock can have been lost in the wait for a later one. */
    void write(Consumer<CacheWriter<K, V>> call) {
        if (!locks.values().stream().allMatch(CacheLock::isHeld)) {
            throw new CacheException(
                    "the lock of a key of " + store.cache().name() + " was lost, so the writer was not called");
        }
        parts.backing().write(call);
    }

    /** The writer has changed these keys, so each is evicted at the end unless an edit of it succeeds. */
    void written(Collection<ByteBuffer> keys) {
        if (parts.backing().writeThrough()) {
            stale.addAll(keys);
        }
    }

    private boolean tell(Edit<K, V> edit) {
        if (!parts.backing().writeThrough()) {
            return false;
        }
        switch (edit.intent) {
            case SET -> write(writer -> writer.write(new TerraceEntry<>(edit.getKey(), edit.getValue())));
            case REMOVE -> write(writer -> writer.delete(edit.getKey()));
            default -> {
                return false;
            }
        }
        return true;
    }

    /** False if the entry is not the one that was seen, which it then updates. */
    private boolean apply(ByteBuffer id, Edit<K, V> edit, AtomicReference<Versioned<byte[]>> seen) {
        Versioned<byte[]> old = seen.get();
        if (edit.intent == Edit.Intent.ACCESS) {
            store.touch(id, old.version(), token(id));
        }
        boolean removes = edit.intent == Edit.Intent.REMOVE;
        if (removes && old == null && parts.backing().writeThrough()) {
            // A load once takes no lock, and may have read what the writer has just deleted.
            store.evict(id, token(id));
        }
        if (removes ? old == null : edit.bytes == null) {
            return true;
        }
        WriteResult<byte[]> result;
        if (removes) {
            result = store.remove(id, Condition.version(old.version()), token(id));
        } else {
            Expiry.Lifetime lifetime = old == null ? store.expiry().forCreation() : store.expiry().forUpdate();
            if (old == null && lifetime.brief()) {
                return true;
            }
            result = store.swap(id, old, edit.bytes, lifetime, token(id));
        }
        if (!result.applied()) {
            seen.set(result.previous().orElse(null));
            return false;
        }
        if (removes) {
            note(new Change(EventType.REMOVED, id, old.version(), null, old.value()));
            parts.statistics().removed(1);
        } else {
            EventType type = old == null ? EventType.CREATED : EventType.UPDATED;
            note(new Change(type, id, result.version(), edit.bytes, old == null ? null : old.value()));
            parts.statistics().put(edit.intent == Edit.Intent.SET ? 1 : 0);
        }
        return true;
    }

    private void note(Change change) {
        if (!audience.isEmpty()) {
            parts.listeners().claim(change);
            changes.add(change);
        }
    }

    private long token(ByteBuffer id) {
        CacheLock lock = locks.get(id);
        return lock == null ? 0 : lock.fencingToken();
    }

    private void release() {
        locks.values().stream().map(CacheLock::release).toList().forEach(CompletableFuture::join);
    }

    /** Only logs a failure, since the caller is about to get the one that has left the keys stale. */
    private void evictStale() {
        boolean interrupted = Thread.interrupted();
        try {
            stale.removeIf(this::evictIfHeld);
            // The rest are locked again, which is out of order while any lock is held.
            release();
            for (ByteBuffer id : stale) {
                try (CacheLock lock = store.lock(id)) {
                    store.evict(id, lock.fencingToken());
                }
            }
        } catch (RuntimeException e) {
            Errors.LOG.log(Level.WARNING, store.cache().name() + " may keep values that its writer has replaced", e);
        } finally {
            if (interrupted) {
                Thread.currentThread().interrupt();
            }
        }
    }

    private boolean evictIfHeld(ByteBuffer id) {
        try {
            store.evict(id, token(id));
            return true;
        } catch (TerraceException e) {
            if (e.code() != ErrorCode.LOCK_LOST) {
                throw e;
            }
            return false;
        }
    }

    /** Calls the synchronous listeners, once they can read the keys. */
    @Override
    public void close() {
        try {
            if (!stale.isEmpty()) {
                evictStale();
            }
            release();
            parts.listeners().tell(audience, changes);
        } finally {
            ids.forEach(parts.keyLocks()::unlock);
        }
    }
}
