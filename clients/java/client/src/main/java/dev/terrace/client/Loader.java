package dev.terrace.client;

/** Reads from the system of record when a get misses. It is called on many threads at once, and may block. */
@FunctionalInterface
public interface Loader<K, V> {
    /**
     * The context is that of {@link Options#loaderContext}. What it throws fails the get with {@code LOADER_FAILED}.
     */
    Loaded<V> load(K key, byte[] context) throws Exception;
}
