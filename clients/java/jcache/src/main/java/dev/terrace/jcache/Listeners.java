package dev.terrace.jcache;

import dev.terrace.client.Event;
import dev.terrace.client.Subscription;
import dev.terrace.client.Versioned;
import dev.terrace.client.Watch;
import java.lang.System.Logger.Level;
import java.nio.ByteBuffer;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;
import java.util.stream.Stream;
import javax.cache.Cache;
import javax.cache.configuration.CacheEntryListenerConfiguration;
import javax.cache.event.EventType;

/**
 * A cache's listeners. They hear the whole cluster through one watch. A synchronous one hears this cache's own changes
 * from the thread that makes them instead, so those are claimed, and not told to it again.
 */
final class Listeners<K, V> {
    private static final int MOST_CLAIMS = 65_536;

    private record Claim(ByteBuffer id, long version, boolean end) {
        Claim(Change change) {
            this(change.id(), change.version(), change.isEnd());
        }
    }

    private final Cache<K, V> source;
    private final Store store;
    private final Encoding<K, V> encoding;
    private final KeyLocks keyLocks;
    /** Oldest first. Those whose events a gap has swallowed make way in the end. */
    private final Set<Claim> claims = new LinkedHashSet<>();
    private volatile List<Registration<K, V>> all = List.of();
    private volatile List<Registration<K, V>> synchronous = List.of();
    private Subscription watch;

    Listeners(Cache<K, V> source, Store store, Encoding<K, V> encoding, KeyLocks keyLocks) {
        this.source = source;
        this.store = store;
        this.encoding = encoding;
        this.keyLocks = keyLocks;
    }

    List<Registration<K, V>> synchronous() {
        return synchronous;
    }

    synchronized void add(CacheEntryListenerConfiguration<K, V> configuration) {
        var added = new Registration<>(configuration);
        try {
            if (watch == null) {
                watch = store.cache().watch(Watch.<ByteBuffer>all().withValues().withOldValues(), this::heard);
                watch.ended().exceptionally(failure -> {
                    Errors.LOG.log(Level.WARNING,
                            "the listeners of " + source.getName() + " no longer hear the cluster", failure);
                    return null;
                });
            }
        } catch (RuntimeException e) {
            added.close();
            throw e;
        }
        keep(Stream.concat(all.stream(), Stream.of(added)).toList());
    }

    void removeIf(Predicate<CacheEntryListenerConfiguration<K, V>> chosen) {
        List<Registration<K, V>> removed;
        synchronized (this) {
            removed = all.stream().filter(each -> chosen.test(each.configuration)).toList();
            keep(all.stream().filter(each -> !removed.contains(each)).toList());
            if (all.isEmpty() && watch != null) {
                watch.close();
                watch = null;
            }
        }
        removed.forEach(Registration::close);
    }

    /** To be called with the key's lock. */
    void claim(Change change) {
        synchronized (claims) {
            claims.add(new Claim(change));
            if (claims.size() > MOST_CLAIMS) {
                claims.remove(claims.iterator().next());
            }
        }
    }

    /** Tells every listener of every change, and then throws the first failure. */
    void tell(List<Registration<K, V>> audience, List<Change> changes) {
        RuntimeException first = null;
        for (Change change : changes) {
            for (Registration<K, V> listener : audience) {
                try {
                    listener.tell(change.type(), () -> new TerraceEvent<>(source, change, encoding));
                } catch (RuntimeException e) {
                    first = first == null ? e : first;
                }
            }
        }
        if (first != null) {
            throw first;
        }
    }

    private void keep(List<Registration<K, V>> registrations) {
        all = registrations;
        synchronous = registrations.stream().filter(each -> each.configuration.isSynchronous()).toList();
    }

    private void heard(Event<ByteBuffer, byte[]> event) {
        switch (event.kind()) {
            case CREATED, UPDATED, REMOVED, EXPIRED -> heardChange(event);
            case GAP -> Errors.LOG.log(Level.WARNING, "the listeners of " + source.getName() + " have missed events");
            default -> {
                // JCache has no event for an eviction or a clear.
            }
        }
    }

    private void heardChange(Event<ByteBuffer, byte[]> event) {
        EventType type = EventType.valueOf(event.kind().name());
        long version = event.version() != 0 ? event.version() : event.oldVersion();
        byte[] value = event.value().orElseGet(() -> event.version() == 0 ? null : fetch(event));
        var change = new Change(type, event.key(), version, value, event.oldValue().orElse(null));
        boolean own = type != EventType.EXPIRED && isClaimed(change);
        for (Registration<K, V> listener : all) {
            if (!own || !listener.configuration.isSynchronous()) {
                listener.tellFromWatch(type, () -> new TerraceEvent<>(source, change, encoding));
            }
        }
    }

    /** A value that was too large for the event, if it is still there. */
    private byte[] fetch(Event<ByteBuffer, byte[]> event) {
        Versioned<byte[]> entry = store.current(event.key(), 0);
        return entry != null && entry.version() == event.version() ? entry.value() : null;
    }

    private boolean isClaimed(Change change) {
        // The event can come before the answer to the write, whose thread has the lock until it has made its claim.
        if (keyLocks.tryLock(change.id())) {
            keyLocks.unlock(change.id());
        }
        synchronized (claims) {
            return claims.remove(new Claim(change));
        }
    }
}
