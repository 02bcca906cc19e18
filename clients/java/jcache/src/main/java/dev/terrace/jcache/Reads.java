package dev.terrace.jcache;

import dev.terrace.client.ErrorCode;
import dev.terrace.client.Options;
import dev.terrace.client.TerraceException;
import dev.terrace.client.Versioned;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.atomic.AtomicReference;

/** A cache's gets, loads and iteration. */
record Reads<K, V>(Parts<K, V> parts) {
    V get(K key) {
        ByteBuffer id = parts.encoding().id(key);
        V value = found(id, parts.store().cache().getVersioned(id));
        return value != null || !parts.backing().readThrough() ? value : load(key, id);
    }

    Map<K, V> getAll(Set<? extends K> keys) {
        Map<ByteBuffer, K> ids = parts.encoding().ids(keys);
        var values = new HashMap<K, V>();
        var missing = new ArrayList<K>();
        var async = parts.store().cache().async();
        Iterator<CompletableFuture<Optional<Versioned<byte[]>>>> answers =
                ids.keySet().stream().map(async::getVersioned).toList().iterator();
        ids.forEach((id, key) -> {
            V value = found(id, join(answers.next()));
            if (value == null) {
                missing.add(key);
            } else {
                values.put(key, value);
            }
        });
        if (parts.backing().readThrough() && parts.backing().writeThrough()) {
            values.putAll(loadLocked(missing, false, Edit.Intent.LOAD));
        } else if (parts.backing().readThrough()) {
            Map<K, V> loaded = parts.backing().loadAll(missing);
            missing.stream().filter(key -> loaded.get(key) != null).forEach(key -> {
                values.put(key, loaded.get(key));
                keep(key, loaded.get(key), false, Edit.Intent.LOAD);
            });
        }
        return values;
    }

    void loadAll(Map<ByteBuffer, K> ids, boolean replace) {
        List<K> wanted = ids.keySet().stream()
                .filter(id -> replace || !parts.store().cache().contains(id))
                .map(ids::get)
                .toList();
        if (parts.backing().writeThrough()) {
            loadLocked(wanted, replace, Edit.Intent.SET);
            return;
        }
        parts.backing().loadAll(wanted).forEach((key, value) -> {
            if (value != null) {
                keep(key, value, replace, Edit.Intent.SET);
            }
        });
    }

    /** With the keys locked, so that no write through the writer comes between a load and its storing. */
    private Map<K, V> loadLocked(List<K> keys, boolean replace, Edit.Intent intent) {
        var values = new HashMap<K, V>();
        for (int from = 0; from < keys.size(); from += Section.BATCH) {
            List<K> batch = keys.subList(from, Math.min(keys.size(), from + Section.BATCH));
            try (var section = new Section<>(parts, batch.stream().map(parts.encoding()::id).toList(), true)) {
                Map<K, V> loaded = parts.backing().loadAll(batch);
                batch.stream().filter(key -> loaded.get(key) != null).forEach(key -> {
                    values.put(key, loaded.get(key));
                    keep(section, key, loaded.get(key), replace, intent);
                });
            }
        }
        return values;
    }

    private V found(ByteBuffer id, Optional<Versioned<byte[]>> entry) {
        parts.statistics().lookedUp(entry.isPresent());
        if (entry.isEmpty()) {
            return null;
        }
        parts.store().accessed(id, entry.get().version(), 0);
        return parts.encoding().value(entry.get().value());
    }

    private V load(K key, ByteBuffer id) {
        Optional<Options> lifetimes = parts.store().expiry().uniform();
        if (lifetimes.isPresent() && parts.listeners().synchronous().isEmpty()) {
            return loadOnce(key, id, lifetimes.get());
        }
        // Load once settles the lifetime before the load, and does not tell whose load it has stored.
        if (parts.backing().writeThrough()) {
            return parts.edit(key, Edit::getValue).getValue();
        }
        V value = parts.backing().load(key);
        if (value != null) {
            keep(key, value, false, Edit.Intent.LOAD);
        }
        return value;
    }

    private V loadOnce(K key, ByteBuffer id, Options lifetimes) {
        var own = new AtomicReference<Optional<V>>();
        try {
            return parts.encoding().value(parts.store().cache().with(lifetimes).getOrLoad(id, missing -> {
                own.set(Optional.ofNullable(parts.backing().load(key)));
                return own.get().map(parts.encoding()::bytes).orElse(null);
            }).orElse(null));
        } catch (TerraceException e) {
            if (e.code() != ErrorCode.LOADER_FAILED || own.get() == null) {
                throw e;
            }
            // It ran past the cache's loadTimeout, so it is not stored.
            return own.get().orElse(null);
        }
    }

    /** Stores a loaded value, without the writer. */
    private void keep(K key, V value, boolean replace, Edit.Intent intent) {
        try (var section = new Section<>(parts, List.of(parts.encoding().id(key)), false)) {
            keep(section, key, value, replace, intent);
        }
    }

    private void keep(Section<K, V> section, K key, V value, boolean replace, Edit.Intent intent) {
        byte[] bytes = parts.encoding().bytes(value);
        section.edit(key, parts.encoding().id(key), false, edit -> {
            if (replace || !edit.exists()) {
                edit.set(value, bytes, intent);
            }
        });
    }

    private static <T> T join(CompletableFuture<T> answer) {
        try {
            return answer.join();
        } catch (CompletionException e) {
            throw e.getCause() instanceof RuntimeException cause ? cause : e;
        }
    }
}
