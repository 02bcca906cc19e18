package dev.terrace.hibernate;

import dev.terrace.hibernate.Keys.Key;
import dev.terrace.hibernate.Slot.Item;
import java.util.Comparator;
import java.util.function.BooleanSupplier;
import org.hibernate.cache.internal.DefaultCacheKeysFactory;
import org.hibernate.cache.spi.CacheKeysFactory;
import org.hibernate.cache.spi.DomainDataRegion;
import org.hibernate.cache.spi.access.CollectionDataAccess;
import org.hibernate.cache.spi.access.EntityDataAccess;
import org.hibernate.cache.spi.access.NaturalIdDataAccess;
import org.hibernate.cache.spi.access.SoftLock;
import org.hibernate.engine.spi.SessionFactoryImplementor;
import org.hibernate.engine.spi.SharedSessionContractImplementor;
import org.hibernate.persister.collection.CollectionPersister;
import org.hibernate.persister.entity.EntityPersister;

/** What the four strategies share. Each serves entities, collections and natural ids alike. */
abstract class Access implements EntityDataAccess, CollectionDataAccess, NaturalIdDataAccess {
    /** Used only to disassemble ids. */
    private static final CacheKeysFactory IDS = DefaultCacheKeysFactory.INSTANCE;

    /** The order of versions is null for data that has none. */
    record Parts(DomainDataRegion region, Slots slots, Timeline timeline, Values values, Comparator<Object> versions) {}

    final Slots slots;
    final Timeline timeline;
    private final Parts parts;

    Access(Parts parts) {
        this.parts = parts;
        slots = parts.slots();
        timeline = parts.timeline();
    }

    @Override
    public final DomainDataRegion getRegion() {
        return parts.region();
    }

    @Override
    public final Object generateCacheKey(
            Object id, EntityPersister entity, SessionFactoryImplementor factory, String tenant) {
        Object disassembled = IDS.getEntityId(IDS.createEntityKey(id, entity, factory, tenant));
        return Keys.of(entity.getRootEntityName(), tenant, disassembled);
    }

    @Override
    public final Object generateCacheKey(
            Object id, CollectionPersister collection, SessionFactoryImplementor factory, String tenant) {
        Object disassembled = IDS.getCollectionId(IDS.createCollectionKey(id, collection, factory, tenant));
        return Keys.of(collection.getRole(), tenant, disassembled);
    }

    @Override
    public final Object generateCacheKey(
            Object naturalId, EntityPersister entity, SharedSessionContractImplementor session) {
        Object disassembled = IDS.getNaturalIdValues(IDS.createNaturalIdKey(naturalId, entity, session));
        return Keys.of(entity.getRootEntityName() + "#natural", session.getTenantIdentifier(), disassembled);
    }

    @Override
    public final Object getCacheKeyId(Object key) {
        return ((Key) key).id();
    }

    @Override
    public final Object getNaturalIdValues(Object key) {
        return ((Key) key).id();
    }

    /** Skew needs no margin here: at worst it causes a miss, or shows a state that was committed a moment later. */
    @Override
    public Object get(SharedSessionContractImplementor session, Object key) {
        return slots.item(text(key))
                .filter(item -> item.since() < startOf(session))
                .map(this::valueOf)
                .orElse(null);
    }

    @Override
    public boolean contains(Object key) {
        return slots.item(text(key)).isPresent();
    }

    @Override
    public boolean putFromLoad(SharedSessionContractImplementor session, Object key, Object value, Object version) {
        return Store.ifPossible(key, offer(session, key, value, version));
    }

    /** Every put is minimal: an item gives way only to a higher version that was read after it. */
    @Override
    public final boolean putFromLoad(
            SharedSessionContractImplementor session, Object key, Object value, Object version, boolean minimal) {
        return putFromLoad(session, key, value, version);
    }

    @Override
    public boolean insert(SharedSessionContractImplementor session, Object key, Object value, Object version) {
        return false;
    }

    @Override
    public final boolean insert(SharedSessionContractImplementor session, Object key, Object value) {
        return insert(session, key, value, null);
    }

    @Override
    public boolean afterInsert(SharedSessionContractImplementor session, Object key, Object value, Object version) {
        return putFromLoad(session, key, value, version);
    }

    @Override
    public final boolean afterInsert(SharedSessionContractImplementor session, Object key, Object value) {
        return afterInsert(session, key, value, null);
    }

    @Override
    public final boolean update(SharedSessionContractImplementor session, Object key, Object value) {
        return update(session, key, value, null, null);
    }

    @Override
    public final boolean afterUpdate(
            SharedSessionContractImplementor session, Object key, Object value, SoftLock lock) {
        return afterUpdate(session, key, value, null, null, lock);
    }

    /** Before a bulk statement. The fence also keeps out what its own transaction reads and may yet roll back. */
    @Override
    public void removeAll(SharedSessionContractImplementor session) {
        slots.clear(timeline.lockExpiry());
    }

    @Override
    public final SoftLock lockRegion() {
        return null;
    }

    @Override
    public final void unlockRegion(SoftLock lock) {
        evictAll();
    }

    @Override
    public void evictAll() {
        slots.clear(timeline.now());
    }

    /** Takes a copy of the value now, and caches it when it is run. */
    final BooleanSupplier offer(SharedSessionContractImplementor session, Object key, Object value, Object version) {
        long start = startOf(session);
        Item item = item(start, value, version);
        // A version alone proves nothing, since it starts again when a row is deleted and inserted.
        return () -> slots.offer(
                text(key), item, start, cached -> cached.since() + doubt() < start && isOlder(cached, version));
    }

    /** For how long after an item's time a transaction may begin, and still read an earlier state. */
    long doubt() {
        return timeline.maxSkew();
    }

    final Item item(long since, Object value, Object version) {
        return new Item(since, parts.values().encode(new Object[] {value, version}));
    }

    final Object valueOf(Item item) {
        return fields(item)[0];
    }

    static String text(Object key) {
        return ((Key) key).text();
    }

    private boolean isOlder(Item cached, Object version) {
        if (parts.versions() == null || version == null) {
            return false;
        }
        Object cachedVersion = fields(cached)[1];
        return cachedVersion != null && parts.versions().compare(cachedVersion, version) < 0;
    }

    private Object[] fields(Item item) {
        return (Object[]) parts.values().decode(item.payload());
    }

    private static long startOf(SharedSessionContractImplementor session) {
        return session.getCacheTransactionSynchronization().getCachingTimestamp();
    }
}
