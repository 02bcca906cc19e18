package dev.terrace.client;

import java.util.List;

/** Passes a cache's writes on to the system of record. It is called on many threads at once, and may block. */
@FunctionalInterface
public interface Writer<K, V> {
    /**
     * Applies all the writes that it does not {@linkplain Write#reject reject}. It throws only if it has applied none.
     */
    void write(List<Write<K, V>> writes) throws Exception;
}
