package dev.terrace.jcache;

import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReentrantLock;
import javax.cache.CacheException;

/**
 * A lock for each key that this process is changing. It keeps the key's events in order, and its swaps from clashing.
 */
final class KeyLocks {
    private static final class Entry {
        final ReentrantLock lock = new ReentrantLock();
        int users;
    }

    private final Map<ByteBuffer, Entry> entries = new ConcurrentHashMap<>();
    private final Duration patience;

    KeyLocks() {
        this(Duration.ofMinutes(1));
    }

    KeyLocks(Duration patience) {
        this.patience = patience;
    }

    /** The wait has a limit, since listeners that write run under these locks, and take further ones in any order. */
    void lock(ByteBuffer id) {
        if (!tryLock(id)) {
            throw new CacheException(Thread.currentThread().isInterrupted()
                    ? "interrupted while waiting for a key"
                    : "another thread kept a key for " + patience.toSeconds()
                            + " s; do synchronous listeners write each other's keys?");
        }
    }

    /** False if the wait runs out, or the thread is interrupted, which keeps its flag. */
    boolean tryLock(ByteBuffer id) {
        ReentrantLock lock = entries.compute(id, (key, known) -> {
            Entry entry = known == null ? new Entry() : known;
            entry.users++;
            return entry;
        }).lock;
        try {
            if (lock.tryLock(patience.toNanos(), TimeUnit.NANOSECONDS)) {
                return true;
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
        leave(id);
        return false;
    }

    void unlock(ByteBuffer id) {
        entries.get(id).lock.unlock();
        leave(id);
    }

    private void leave(ByteBuffer id) {
        entries.compute(id, (key, entry) -> --entry.users == 0 ? null : entry);
    }
}
