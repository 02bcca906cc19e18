package dev.terrace.jcache;

import dev.terrace.client.Options;
import dev.terrace.client.Versioned;
import dev.terrace.client.WriteResult;
import java.nio.ByteBuffer;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.function.BiConsumer;
import java.util.stream.Collectors;
import javax.cache.Cache;
import javax.cache.integration.CacheWriter;

/** A cache's unconditional writes. Each is a single call to the cluster, unless something needs to know more. */
record Writes<K, V>(Parts<K, V> parts) {
    /** Returns the bytes that it replaced, at least if they are wanted. */
    byte[] put(K key, V value, boolean wantsPrevious) {
        ByteBuffer id = parts.encoding().id(key);
        byte[] bytes = parts.encoding().bytes(value);
        Optional<Options> lifetimes = parts.store().expiry().uniform().filter(any -> parts.isPlain());
        if (lifetimes.isEmpty()) {
            return bytesOf(parts.edit(key, edit -> edit.set(value, bytes, Edit.Intent.SET)).found);
        }
        Options options = wantsPrevious ? lifetimes.get().returnPrevious() : lifetimes.get();
        WriteResult<byte[]> result = parts.store().cache().with(options).put(id, bytes);
        parts.statistics().put(result.applied() ? 1 : 0);
        return bytesOf(result.previous().orElse(null));
    }

    boolean remove(K key) {
        if (!parts.isPlain()) {
            return parts.edit(key, Edit::remove).found != null;
        }
        boolean removed = parts.store().cache().remove(parts.encoding().id(key));
        parts.statistics().removed(removed ? 1 : 0);
        return removed;
    }

    void putAll(Map<? extends K, ? extends V> entries) {
        // All are encoded first, so that a null or a wrong type leaves the cache as it was.
        var encoded = new LinkedHashMap<ByteBuffer, byte[]>();
        var byId = new HashMap<ByteBuffer, Cache.Entry<? extends K, ? extends V>>();
        Objects.requireNonNull(entries, "map").forEach((key, value) -> {
            ByteBuffer id = parts.encoding().id(key);
            encoded.put(id, parts.encoding().bytes(value));
            byId.put(id, new TerraceEntry<>(key, value));
        });
        Optional<Options> lifetimes = parts.store().expiry().uniform().filter(any -> parts.isPlain());
        if (lifetimes.isPresent()) {
            parts.store().cache().with(lifetimes.get()).putAll(encoded);
            parts.statistics().put(encoded.size());
            return;
        }
        inBatches(List.copyOf(encoded.keySet()), byId, CacheWriter::writeAll, (section, id) -> section.edit(
                byId.get(id).getKey(), id, false,
                edit -> edit.set(byId.get(id).getValue(), encoded.get(id), Edit.Intent.SET)));
    }

    void removeAll(Map<ByteBuffer, K> keys) {
        if (parts.isPlain()) {
            parts.statistics().removed(parts.store().cache().removeAll(keys.keySet()));
        } else {
            inBatches(List.copyOf(keys.keySet()), keys, CacheWriter::deleteAll,
                    (section, id) -> section.edit(keys.get(id), id, false, Edit::remove));
        }
    }

    void removeAll() {
        var batch = new LinkedHashMap<ByteBuffer, K>();
        parts.store().cache().keys().forEach(id -> {
            // Without a writer or a listener nobody needs the key, so one that cannot be decoded goes too.
            batch.put(id, parts.isPlain() ? null : parts.encoding().key(id));
            if (batch.size() == Section.BATCH) {
                removeAll(batch);
                batch.clear();
            }
        });
        removeAll(batch);
    }

    /**
     * A writer that fails leaves what it has not written in its collection. The rest goes to the cache all the same.
     */
    private <T> void inBatches(
            List<ByteBuffer> ids,
            Map<ByteBuffer, T> items,
            BiConsumer<CacheWriter<K, V>, Collection<T>> write,
            BiConsumer<Section<K, V>, ByteBuffer> apply) {
        int size = parts.backing().writeThrough() ? Section.BATCH : 1;
        for (int from = 0; from < ids.size(); from += size) {
            List<ByteBuffer> batch = ids.subList(from, Math.min(ids.size(), from + size));
            Collection<T> unwritten =
                    batch.stream().map(items::get).collect(Collectors.toCollection(LinkedHashSet::new));
            try (var section = new Section<>(parts, batch, true)) {
                try {
                    section.write(writer -> write.accept(writer, unwritten));
                    unwritten.clear();
                } finally {
                    List<ByteBuffer> written = batch.stream().filter(id -> !unwritten.contains(items.get(id))).toList();
                    section.written(written);
                    written.forEach(id -> apply.accept(section, id));
                }
            }
        }
    }

    private static byte[] bytesOf(Versioned<byte[]> entry) {
        return entry == null ? null : entry.value();
    }
}
