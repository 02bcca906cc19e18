package dev.terrace.jcache;

import javax.cache.Cache;

/** A key and a value, as an iterator or a writer gets them. */
public final class TerraceEntry<K, V> implements Cache.Entry<K, V> {
    private final K key;
    private final V value;

    TerraceEntry(K key, V value) {
        this.key = key;
        this.value = value;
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
    public <T> T unwrap(Class<T> type) {
        return Errors.unwrap(type, this);
    }
}
