package dev.terrace.jcache;

import java.util.Collection;
import java.util.Map;
import java.util.function.Consumer;
import javax.cache.configuration.CompleteConfiguration;
import javax.cache.integration.CacheLoader;
import javax.cache.integration.CacheLoaderException;
import javax.cache.integration.CacheWriter;
import javax.cache.integration.CacheWriterException;

/** The app's loader and writer, either of which may be null. */
record Backing<K, V>(CacheLoader<K, V> loader, CacheWriter<K, V> writer, boolean readThrough) {
    @SuppressWarnings("unchecked")
    static <K, V> Backing<K, V> of(CompleteConfiguration<K, V> configuration) {
        var loaders = configuration.getCacheLoaderFactory();
        var writers = configuration.isWriteThrough() ? configuration.getCacheWriterFactory() : null;
        return new Backing<>(
                loaders == null ? null : loaders.create(),
                writers == null ? null : (CacheWriter<K, V>) writers.create(),
                loaders != null && configuration.isReadThrough());
    }

    boolean writeThrough() {
        return writer != null;
    }

    V load(K key) {
        return Errors.wrap(CacheLoaderException.class, CacheLoaderException::new, () -> loader.load(key));
    }

    Map<K, V> loadAll(Collection<K> keys) {
        Map<K, V> loaded = keys.isEmpty()
                ? null
                : Errors.wrap(CacheLoaderException.class, CacheLoaderException::new, () -> loader.loadAll(keys));
        return loaded == null ? Map.of() : loaded;
    }

    /** Does nothing without write-through. */
    void write(Consumer<CacheWriter<K, V>> call) {
        if (writer != null) {
            Errors.wrap(CacheWriterException.class, CacheWriterException::new, () -> {
                call.accept(writer);
                return null;
            });
        }
    }
}
