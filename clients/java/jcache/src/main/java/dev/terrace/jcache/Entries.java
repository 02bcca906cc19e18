package dev.terrace.jcache;

import dev.terrace.client.Page;
import java.nio.ByteBuffer;
import java.util.Iterator;
import java.util.NoSuchElementException;
import javax.cache.Cache;

/** Iterates over a scan. Each entry that it returns counts as a hit and an access. */
final class Entries<K, V> implements Iterator<Cache.Entry<K, V>> {
    private final Cache<K, V> cache;
    private final Parts<K, V> parts;
    private Page<ByteBuffer, byte[]> page;
    private Iterator<Page.Item<ByteBuffer, byte[]>> items;
    private ByteBuffer last;

    Entries(Cache<K, V> cache, Parts<K, V> parts) {
        this.cache = cache;
        this.parts = parts;
        turnTo(new byte[0]);
    }

    @Override
    public boolean hasNext() {
        while (!items.hasNext() && page.next().isPresent()) {
            turnTo(page.next().get());
        }
        return items.hasNext();
    }

    @Override
    public Cache.Entry<K, V> next() {
        if (!hasNext()) {
            throw new NoSuchElementException();
        }
        Page.Item<ByteBuffer, byte[]> item = items.next();
        last = item.key();
        parts.statistics().lookedUp(true);
        Errors.run(() -> parts.store().touch(item.key(), item.version(), 0));
        return new TerraceEntry<>(parts.encoding().key(item.key()), parts.encoding().value(item.value()));
    }

    @Override
    public void remove() {
        if (last == null) {
            throw new IllegalStateException("there is no entry to remove; call next() first");
        }
        cache.remove(parts.encoding().key(last));
        last = null;
    }

    private void turnTo(byte[] token) {
        page = Errors.translate(() -> parts.store().cache().page(token));
        items = page.items().iterator();
    }
}
