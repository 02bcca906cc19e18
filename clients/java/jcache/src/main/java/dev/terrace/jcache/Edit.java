package dev.terrace.jcache;

import dev.terrace.client.Versioned;
import javax.cache.processor.MutableEntry;

/** What a call or an entry processor means to do with the entry that it has seen. Nothing is written yet. */
final class Edit<K, V> implements MutableEntry<K, V> {
    enum Intent { NONE, ACCESS, LOAD, SET, REMOVE }

    final Versioned<byte[]> found;
    Intent intent = Intent.NONE;
    /** Of a load or a set. */
    byte[] bytes;

    private final K key;
    private final Encoding<K, V> encoding;
    private final Backing<K, V> backing;
    private V value;
    private boolean triedLoading;

    Edit(K key, Versioned<byte[]> found, Encoding<K, V> encoding, Backing<K, V> backing) {
        this.key = key;
        this.found = found;
        this.encoding = encoding;
        this.backing = backing;
    }

    /** The value that was found, or null. It is no access, and loads nothing. */
    V previous() {
        return found == null ? null : encoding.value(found.value());
    }

    void set(V value, byte[] bytes, Intent intent) {
        this.value = value;
        this.bytes = bytes;
        this.intent = intent;
    }

    @Override
    public K getKey() {
        return key;
    }

    @Override
    public boolean exists() {
        return bytes != null || found != null && intent != Intent.REMOVE;
    }

    @Override
    public V getValue() {
        if (intent == Intent.NONE && found != null) {
            value = previous();
            intent = Intent.ACCESS;
        } else if (intent == Intent.NONE && backing.readThrough() && !triedLoading) {
            triedLoading = true;
            V loaded = backing.load(key);
            if (loaded != null) {
                set(loaded, encoding.bytes(loaded), Intent.LOAD);
            }
        }
        return value;
    }

    @Override
    public void setValue(V value) {
        set(value, encoding.bytes(value), Intent.SET);
    }

    @Override
    public void remove() {
        // Creating an entry and removing it again comes to nothing, for the writer too.
        triedLoading = true;
        set(null, null, found == null && intent == Intent.SET ? Intent.NONE : Intent.REMOVE);
    }

    @Override
    public <T> T unwrap(Class<T> type) {
        return Errors.unwrap(type, this);
    }
}
