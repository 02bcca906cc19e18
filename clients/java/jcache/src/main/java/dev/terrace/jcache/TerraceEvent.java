package dev.terrace.jcache;

import javax.cache.Cache;
import javax.cache.event.CacheEntryEvent;

final class TerraceEvent<K, V> extends CacheEntryEvent<K, V> {
    private static final long serialVersionUID = 1;

    private final transient K key;
    private final transient V value;
    private final transient V oldValue;

    TerraceEvent(Cache<K, V> source, Change change, Encoding<K, V> encoding) {
        super(source, change.type());
        key = encoding.key(change.id());
        oldValue = encoding.value(change.oldValue());
        // Since JCache 1.1, the value of an entry that is gone is its old one.
        value = change.isEnd() ? oldValue : encoding.value(change.value());
    }

    @Override
    public K getKey() {
        return key;
    }

    @Override
    public V getValue() {
        return value;
    }

    @Override
    public V getOldValue() {
        return oldValue;
    }

    @Override
    public boolean isOldValueAvailable() {
        return oldValue != null;
    }

    @Override
    public <T> T unwrap(Class<T> type) {
        return Errors.unwrap(type, this);
    }
}
