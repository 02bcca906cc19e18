package dev.terrace.hibernate;

import java.nio.charset.StandardCharsets;
import java.util.Optional;
import org.hibernate.cache.CacheException;
import org.hibernate.cache.spi.RegionFactory;
import org.hibernate.cache.spi.TimestampsRegion;
import org.hibernate.cache.spi.support.AbstractRegion;
import org.hibernate.engine.spi.SharedSessionContractImplementor;

/**
 * When each table last changed, plus the greatest skew, as decimal text. While a change is under way, Hibernate puts
 * the time at which it runs out, which is stored with a minus sign.
 */
final class TableTimestamps extends AbstractRegion implements TimestampsRegion {
    private final Store store;
    private final Timeline timeline;

    TableTimestamps(String name, RegionFactory factory, Store store, Timeline timeline) {
        super(name, factory);
        this.store = store;
        this.timeline = timeline;
    }

    /** Never null, which Hibernate would take for a table that has not changed, though the entry may be lost. */
    @Override
    public Object getFromCache(Object table, SharedSessionContractImplementor session) {
        var found = store.read(table.toString());
        if (found.isPresent()) {
            return Math.abs(decode(found.get().value()));
        }
        byte[] now = encode(timeline.next() + timeline.maxSkew());
        Store.ifPossible(table, () -> store.swap(table.toString(), found, now, Store.FOR_EVER));
        return Long.MAX_VALUE;
    }

    @Override
    public void putIntoCache(Object table, Object value, SharedSessionContractImplementor session) {
        long time = (Long) value;
        long stamp = time + timeline.maxSkew();
        if (time > timeline.next()) {
            // Not a plain write, which a nonstop behaviour could drop.
            store.exchange(table.toString(), encode(-stamp));
            return;
        }
        // A slow writer puts back the later time that it has replaced. Unlike a swap, this does not contend.
        Optional<Long> latest = Optional.of(stamp);
        while (latest.isPresent()) {
            long written = latest.get();
            latest = store.exchange(table.toString(), encode(written))
                    .map(this::decode)
                    .filter(replaced -> replaced > written);
        }
    }

    @Override
    public void clear() {
        store.clear();
    }

    /** The entries stay, for the other instances. */
    @Override
    public void destroy() {}

    private static byte[] encode(long stamp) {
        return Long.toString(stamp).getBytes(StandardCharsets.US_ASCII);
    }

    private long decode(byte[] stamp) {
        try {
            return Long.parseLong(new String(stamp, StandardCharsets.US_ASCII));
        } catch (NumberFormatException e) {
            throw new CacheException("the cache of " + getName() + " holds something other than timestamps", e);
        }
    }
}
