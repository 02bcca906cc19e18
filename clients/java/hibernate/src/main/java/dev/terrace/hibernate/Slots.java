package dev.terrace.hibernate;

import dev.terrace.client.Options;
import dev.terrace.hibernate.Slot.Barrier;
import dev.terrace.hibernate.Slot.Holder;
import dev.terrace.hibernate.Slot.Item;
import dev.terrace.hibernate.Timeline.Stamp;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.function.UnaryOperator;
import org.hibernate.cache.CacheException;

/** The transitions of a region's {@link Slot}s. Each is one compare-and-swap, so they are atomic across instances. */
final class Slots {
    /** A barrier for the whole region. No other key starts with its first character. */
    private static final String FENCE = "!fence";

    private static final int MOST_SWAPS = 1000;

    private final Store store;
    private final Timeline timeline;

    Slots(Store store, Timeline timeline) {
        this.store = store;
        this.timeline = timeline;
    }

    Optional<Item> item(String key) {
        return store.read(key)
                .flatMap(found -> Slot.decode(found.value()))
                .filter(Item.class::isInstance)
                .map(Item.class::cast);
    }

    /** Caches what a transaction has read, unless a write may have come in between. */
    boolean offer(String key, Item item, long transactionStart, Predicate<Item> replaces) {
        if (timeline.isTooOldToCache(transactionStart) || !admits(fence(), transactionStart)) {
            return false;
        }
        var found = store.read(key);
        Slot slot = found.flatMap(entry -> Slot.decode(entry.value())).orElse(null);
        if (slot instanceof Item cached && !replaces.test(cached)
                || slot instanceof Barrier barrier && !admits(barrier, transactionStart)
                || !store.swap(key, found, item.encode(), Store.CACHE_LIFETIME)) {
            return false;
        }
        // A clear that came between the first look at the fence and the swap has missed this item.
        if (!admits(fence(), transactionStart)) {
            invalidate(key);
            return false;
        }
        return true;
    }

    Holder lock(String key) {
        var holder = new Holder(timeline.lockExpiry());
        update(key, slot -> {
            List<Holder> holders = liveHolders(slot);
            holders.add(holder);
            return new Barrier(timeline.now(), holders, holders.size() > 1);
        });
        return holder;
    }

    /** Releases the lock. The item, if any, is cached only if no other write can be newer. Returns whether it is. */
    boolean unlock(String key, Holder holder, Optional<Item> item) {
        Slot result = update(key, slot -> {
            boolean wasAlone =
                    slot instanceof Barrier barrier && !barrier.contended() && barrier.holders().contains(holder);
            if (wasAlone && item.isPresent()) {
                return item.get();
            }
            List<Holder> others = liveHolders(slot);
            others.remove(holder);
            return new Barrier(timeline.now(), others, true);
        });
        return result instanceof Item;
    }

    /** Drops the item, and keeps the locks. */
    void invalidate(String key) {
        update(key, slot -> new Barrier(timeline.now(), liveHolders(slot), true));
    }

    /** For the strategies without soft locks, which have nothing to keep. */
    void overwrite(String key, Slot slot) {
        store.write(key, slot.encode(), lifetime(slot));
    }

    /** For the same strategies: moves a barrier to the present, and leaves an item alone. */
    void lower(String key) {
        var found = store.read(key);
        if (found.flatMap(entry -> Slot.decode(entry.value())).orElse(null) instanceof Barrier) {
            var lowered = new Barrier(timeline.now());
            store.swap(key, found, lowered.encode(), lifetime(lowered));
        }
    }

    /** Drops everything, and keeps out the loads of the transactions that begin before {@code until}. */
    void clear(Stamp until) {
        byte[] fence = new Barrier(until).encode();
        // Stripes are cleared one by one, so the old fence could let a load into one that is already done.
        store.write(FENCE, fence, Store.FOR_EVER);
        store.clear();
        // The clear has also taken the barriers that were raised while it ran.
        Stamp now = timeline.now();
        store.write(FENCE, new Barrier(until.micros() > now.micros() ? until : now).encode(), Store.FOR_EVER);
    }

    /** A missing fence may have gone with any barrier, in a clear or a loss of data, so a new one starts from now. */
    Barrier fence() {
        var found = store.read(FENCE);
        if (found.flatMap(entry -> Slot.decode(entry.value())).orElse(null) instanceof Barrier fence) {
            return fence;
        }
        var fence = new Barrier(timeline.now());
        store.swap(FENCE, found, fence.encode(), Store.FOR_EVER);
        return fence;
    }

    private boolean admits(Barrier barrier, long transactionStart) {
        return timeline.isSurelyAfter(transactionStart, barrier.raised())
                && barrier.holders().stream()
                        .allMatch(holder -> timeline.isSurelyAfter(transactionStart, holder.expiry()));
    }

    private List<Holder> liveHolders(Slot slot) {
        var holders = new ArrayList<Holder>(slot instanceof Barrier barrier ? barrier.holders() : List.of());
        long now = timeline.next();
        holders.removeIf(holder -> timeline.isSurelyAfter(now, holder.expiry()));
        return holders;
    }

    /** The change gets null for an absent key. */
    private Slot update(String key, UnaryOperator<Slot> change) {
        for (int attempt = 0; attempt < MOST_SWAPS; attempt++) {
            var found = store.read(key);
            Slot next = change.apply(found.flatMap(entry -> Slot.decode(entry.value())).orElse(null));
            if (store.swap(key, found, next.encode(), lifetime(next))) {
                return next;
            }
        }
        throw new CacheException("other writers changed " + key + " " + MOST_SWAPS + " times in a row");
    }

    private Options lifetime(Slot slot) {
        return slot instanceof Item ? Store.CACHE_LIFETIME : Store.lifetime(timeline.barrierLifetime());
    }
}
