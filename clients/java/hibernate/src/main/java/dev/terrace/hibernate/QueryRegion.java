package dev.terrace.hibernate;

import org.hibernate.cache.spi.QueryResultsRegion;
import org.hibernate.cache.spi.RegionFactory;
import org.hibernate.cache.spi.support.AbstractRegion;
import org.hibernate.engine.spi.SharedSessionContractImplementor;

/** The results of queries. Hibernate checks each against the {@link TableTimestamps} before it uses it. */
final class QueryRegion extends AbstractRegion implements QueryResultsRegion {
    private final Store store;
    private final Values values;

    QueryRegion(String name, RegionFactory factory, Store store, Values values) {
        super(name, factory);
        this.store = store;
        this.values = values;
    }

    @Override
    public Object getFromCache(Object key, SharedSessionContractImplementor session) {
        return store.read(Keys.ofQuery(key)).map(found -> values.decode(found.value())).orElse(null);
    }

    @Override
    public void putIntoCache(Object key, Object value, SharedSessionContractImplementor session) {
        Store.ifPossible("a query result in " + getName(), () -> {
            store.write(Keys.ofQuery(key), values.encode(value), Store.CACHE_LIFETIME);
            return true;
        });
    }

    @Override
    public void clear() {
        store.clear();
    }

    /** The entries stay, for the other instances. */
    @Override
    public void destroy() {}
}
