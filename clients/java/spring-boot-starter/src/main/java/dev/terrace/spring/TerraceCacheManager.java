package dev.terrace.spring;

import dev.terrace.client.Codec;
import dev.terrace.client.Options;
import dev.terrace.client.TerraceClient;
import dev.terrace.client.TransactionManagerLookup;
import java.util.Arrays;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import org.springframework.cache.Cache;
import org.springframework.cache.support.NullValue;
import org.springframework.cache.transaction.AbstractTransactionSupportingCacheManager;

/**
 * Has a cache for every name. One that the cluster lacks is made from its {@code cacheTemplate} at the first call. Use
 * the setters before that, as a {@code CacheManagerCustomizer} does.
 */
public final class TerraceCacheManager extends AbstractTransactionSupportingCacheManager {
    /** Neither text nor a serialized object. */
    private static final byte[] NULL = {(byte) 0xff, 0, 'n', 'u', 'l', 'l', 0, (byte) 0xff};

    private final TerraceClient client;
    private final Codec<Object> defaultValues;
    private final Map<String, Codec<Object>> values = new HashMap<>();
    private final Map<String, Options> options = new HashMap<>();
    private TransactionManagerLookup jta = Optional::empty;
    private boolean cacheNullValues = true;

    /** The codec is for the values of the caches that have none of their own. */
    public TerraceCacheManager(TerraceClient client, Codec<Object> values) {
        this.client = Objects.requireNonNull(client, "client");
        defaultValues = Objects.requireNonNull(values, "values");
    }

    /** Gives one cache its own format, such as JSON. The codec never sees null. */
    public <V> void setValueCodec(String cache, Class<V> type, Codec<V> codec) {
        values.put(cache, Codec.of(value -> codec.encode(type.cast(value)), codec::decode));
    }

    /** The lifetimes and groups of one cache's entries. */
    public void setOptions(String cache, Options options) {
        this.options.put(cache, Objects.requireNonNull(options, "options"));
    }

    public void setCacheNullValues(boolean cacheNullValues) {
        this.cacheNullValues = cacheNullValues;
    }

    /** The JTA manager that the client enlists with. */
    public void setTransactionManager(TransactionManagerLookup lookup) {
        jta = Objects.requireNonNull(lookup, "lookup");
    }

    @Override
    protected Collection<? extends Cache> loadCaches() {
        return List.of();
    }

    @Override
    protected Cache getMissingCache(String name) {
        var cache = client.cache(name, new KeyCodec(), withNull(values.getOrDefault(name, defaultValues)))
                .with(options.getOrDefault(name, Options.DEFAULT));
        return new TerraceCache(new LazyCache(cache, new CacheTransactions(client, jta)), cacheNullValues);
    }

    @Override
    protected Cache decorateCache(Cache cache) {
        return isTransactionAware() ? new AfterCommitCache((TerraceCache) cache) : cache;
    }

    private static Codec<Object> withNull(Codec<Object> codec) {
        return Codec.of(
                value -> value instanceof NullValue ? NULL : codec.encode(value),
                bytes -> Arrays.equals(bytes, NULL) ? NullValue.INSTANCE : codec.decode(bytes));
    }
}
