package dev.terrace.jcache;

import java.nio.ByteBuffer;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.locks.ReentrantLock;

/**
 * A lock for each key that this process is changing. It keeps the key's events in order, and its swaps from clashing.
 */
final class KeyLocks {
    private static final class Entry {
        final ReentrantLock lock = new ReentrantLock();
        int users;
    }

    private final Map<ByteBuffer, Entry> entries = new ConcurrentHashMap<>();

    void lock(ByteBuffer id) {
        entries.compute(id, (key, known) -> {
            Entry entry = known == null ? new Entry() : known;
            entry.users++;
            return entry;
        }).lock.lock();
    }

    void unlock(ByteBuffer id) {
        entries.compute(id, (key, entry) -> {
            entry.lock.unlock();
            return --entry.users == 0 ? null : entry;
        });
    }
}
