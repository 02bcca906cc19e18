package dev.terrace.jcache;

import java.nio.ByteBuffer;
import java.util.List;
import java.util.function.Consumer;

/** What the calls of one cache work with. */
record Parts<K, V>(
        Store store,
        Encoding<K, V> encoding,
        Backing<K, V> backing,
        Listeners<K, V> listeners,
        KeyLocks keyLocks,
        Statistics statistics) {
    /** Changes one key atomically, through the writer. */
    Edit<K, V> edit(K key, Consumer<Edit<K, V>> decide) {
        ByteBuffer id = encoding.id(key);
        try (var section = new Section<>(this, List.of(id), true)) {
            return section.edit(key, id, true, decide);
        }
    }

    /** Whether a write is one call, with nobody in this process to be told of it. */
    boolean isPlain() {
        return !backing.writeThrough() && listeners.synchronous().isEmpty();
    }
}
