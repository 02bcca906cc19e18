package dev.terrace.client;

import dev.terrace.v1.Reply;
import java.time.Duration;
import java.util.Collection;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Supplier;

/**
 * The calls of {@link Cache}, which describes them, with futures. These complete on the client's executor, and fail
 * with a {@link TerraceException}. A call blocks only while the client's queue is full.
 *
 * <p>Calls never belong to the thread's transaction: name one with {@link Options#transaction}.
 */
public final class AsyncCache<K, V> {
    private final Cache<K, V> cache;
    private final Operations<K, V> operations;
    private final CacheCalls calls;
    private final Sidecar sidecar;

    AsyncCache(Cache<K, V> cache) {
        this.cache = cache;
        operations = cache.operations;
        calls = cache.calls;
        sidecar = cache.client.sidecar;
    }

    public String name() {
        return cache.name();
    }

    public AsyncCache<K, V> with(Options options) {
        return cache.with(options).async();
    }

    public Cache<K, V> blocking() {
        return cache;
    }

    public CompletableFuture<Optional<V>> get(K key) {
        return calls.submit(operations.get(key));
    }

    public CompletableFuture<Optional<Versioned<V>>> getVersioned(K key) {
        return calls.submit(operations.getVersioned(key));
    }

    public CompletableFuture<ReadResult<V>> read(K key) {
        return calls.submit(operations.read(key));
    }

    public CompletableFuture<Optional<WithLifetimes<V>>> getWithLifetimes(K key) {
        return calls.submit(operations.getWithLifetimes(key));
    }

    /** It can overtake calls whose futures are not complete. */
    public CompletableFuture<Inspection> inspect(K key) {
        try {
            return sidecar.deliver(operations.inspect(key));
        } catch (TerraceException keyTooLarge) {
            return CompletableFuture.failedFuture(keyTooLarge);
        }
    }

    public CompletableFuture<Optional<V>> getForUpdate(K key) {
        return calls.submit(operations.getForUpdate(key));
    }

    /**
     * The source's stage gives null if the system of record has no value. The source is called on the client's
     * executor, with the caller's context class loader but without its thread-local values. To call it on a thread of
     * your own, use {@link Cache#load}.
     */
    public CompletableFuture<Optional<V>> getOrLoad(
            K key, Function<? super K, ? extends CompletionStage<? extends V>> source) {
        Objects.requireNonNull(source, "source");
        Supplier<CompletionStage<? extends V>> fetch = Threads.withCallersLoader(() -> source.apply(key));
        CompletableFuture<Load<V>> asked = load(key);
        // A copy, since cancelling a stage would skip its function and leave the turn open.
        CompletableFuture<Optional<V>> result = asked.thenCompose(load -> load.finish(fetch)).copy();
        result.whenComplete((value, failure) -> asked.cancel(false));
        return result;
    }

    /** Cancelling the future passes on a turn that comes later. */
    public CompletableFuture<Load<V>> load(K key) {
        var result = new CompletableFuture<Load<V>>();
        try {
            calls.submit(operations.load(key)).whenComplete((load, failure) -> {
                if (failure != null) {
                    result.completeExceptionally(failure);
                } else if (!result.complete(load)) {
                    load.close();
                }
            });
        } catch (TerraceException keyTooLarge) {
            result.completeExceptionally(keyTooLarge);
        }
        return result;
    }

    public CompletableFuture<Boolean> contains(K key) {
        return calls.submit(operations.contains(key));
    }

    public CompletableFuture<Long> size() {
        return calls.submit(operations.size());
    }

    /** It can overtake calls whose futures are not complete. */
    public CompletableFuture<KeyPage<K>> keyPage(KeyPattern pattern) {
        return keyPage(pattern, new byte[0]);
    }

    public CompletableFuture<KeyPage<K>> keyPage(KeyPattern pattern, byte[] token) {
        return calls.submit(operations.keyPage(pattern, token));
    }

    public CompletableFuture<Page<K, V>> page() {
        return page(new byte[0]);
    }

    public CompletableFuture<Page<K, V>> page(byte[] token) {
        return calls.submit(operations.page(token));
    }

    public CompletableFuture<WriteResult<V>> put(K key, V value) {
        return putIf(key, value, Condition.always());
    }

    public CompletableFuture<WriteResult<V>> put(K key, V value, Duration timeToLive) {
        return with(cache.options().timeToLive(timeToLive)).put(key, value);
    }

    public CompletableFuture<WriteResult<V>> putIf(K key, V value, Condition<V> condition) {
        return calls.submit(operations.put(key, value, condition));
    }

    public CompletableFuture<Optional<V>> getAndPut(K key, V value) {
        return calls.submit(operations.getAndPut(key, value));
    }

    public CompletableFuture<Boolean> putIfAbsent(K key, V value) {
        return applied(operations.put(key, value, Condition.absent()));
    }

    public CompletableFuture<Boolean> replace(K key, V value) {
        return applied(operations.put(key, value, Condition.present()));
    }

    public CompletableFuture<Boolean> replaceIfEqual(K key, V expected, V value) {
        return applied(operations.put(key, value, Condition.equalTo(expected)));
    }

    public CompletableFuture<Boolean> replaceIfVersion(K key, long version, V value) {
        return applied(operations.put(key, value, Condition.version(version)));
    }

    public CompletableFuture<Boolean> remove(K key) {
        return applied(operations.remove(key, Condition.always()));
    }

    public CompletableFuture<WriteResult<V>> removeIf(K key, Condition<V> condition) {
        return calls.submit(operations.remove(key, condition));
    }

    public CompletableFuture<Optional<V>> getAndRemove(K key) {
        return calls.submit(operations.getAndRemove(key));
    }

    public CompletableFuture<Boolean> removeIfEqual(K key, V expected) {
        return applied(operations.remove(key, Condition.equalTo(expected)));
    }

    public CompletableFuture<Boolean> removeIfVersion(K key, long version) {
        return applied(operations.remove(key, Condition.version(version)));
    }

    public CompletableFuture<Long> increment(K key, long delta) {
        return calls.submit(operations.increment(key, delta));
    }

    public CompletableFuture<Boolean> setExpiry(K key, Duration timeToLive) {
        return setExpiryIfVersion(key, 0, timeToLive);
    }

    public CompletableFuture<Boolean> setExpiryIfVersion(K key, long version, Duration timeToLive) {
        return calls.submit(operations.setExpiry(key, version, timeToLive));
    }

    public CompletableFuture<Void> clear() {
        return calls.submit(operations.clear());
    }

    public CompletableFuture<Map<K, V>> getAll(Collection<? extends K> keys) {
        return calls.submit(operations.getAll(keys));
    }

    public CompletableFuture<Void> putAll(Map<? extends K, ? extends V> entries) {
        return calls.submit(operations.putAll(entries));
    }

    public CompletableFuture<Long> removeAll(Collection<? extends K> keys) {
        return calls.submit(operations.removeAll(keys));
    }

    /** It can overtake calls whose futures are not complete. */
    public CompletableFuture<Long> removeGroup(String group) {
        return calls.submit(operations.removeGroup(group));
    }

    /**
     * It can overtake calls whose futures are not complete. Outside a transaction, cancelling the future stops it after
     * the page that is under way.
     */
    public CompletableFuture<Long> removeMatching(KeyPattern pattern) {
        return calls.submit(operations.removeMatching(pattern));
    }

    /** Cancelling the future ends the wait. */
    public CompletableFuture<CacheLock> lock(K key) {
        return lock(key, LockOptions.WRITE);
    }

    public CompletableFuture<CacheLock> lock(K key, LockOptions lock) {
        CompletableFuture<Optional<CacheLock>> acquired = acquire(key, null, lock);
        CompletableFuture<CacheLock> result = Futures.map(acquired, Optional::orElseThrow);
        result.exceptionally(cancelled -> {
            acquired.thenAccept(late -> late.ifPresent(CacheLock::release));
            return null;
        });
        return result;
    }

    public CompletableFuture<Optional<CacheLock>> tryLock(K key, Duration wait) {
        return tryLock(key, wait, LockOptions.WRITE);
    }

    public CompletableFuture<Optional<CacheLock>> tryLock(K key, Duration wait, LockOptions lock) {
        return acquire(key, Wire.notNegative("a wait", wait), lock);
    }

    public CompletableFuture<Subscription> watch(Watch<K> watch, Consumer<? super Event<K, V>> listener) {
        return handOver(() -> new WatchStream<>(sidecar, cache.encoding, watch, listener).start(), Subscription::close);
    }

    public CompletableFuture<Subscription> registerLoader(Loader<K, V> loader) {
        return handOver(() -> cache.serve(Objects.requireNonNull(loader, "loader"), null), Subscription::close);
    }

    public CompletableFuture<Subscription> registerWriter(Writer<K, V> writer) {
        return handOver(() -> cache.serve(null, Objects.requireNonNull(writer, "writer")), Subscription::close);
    }

    public CompletableFuture<BulkLoadStatus> setBulkLoad(boolean enabled) {
        return sidecar.deliver(operations.setBulkLoad(enabled));
    }

    public CompletableFuture<BulkLoadStatus> bulkLoadStatus(Duration wait) {
        return sidecar.deliver(operations.bulkLoadStatus(wait));
    }

    private CompletableFuture<Optional<CacheLock>> acquire(K key, Duration wait, LockOptions lock) {
        return handOver(() -> cache.acquire(key, wait, lock), late -> late.ifPresent(CacheLock::release));
    }

    private <T> CompletableFuture<T> handOver(Supplier<CompletableFuture<T>> start, Consumer<T> discard) {
        try {
            return sidecar.handOver(start.get(), discard);
        } catch (TerraceException e) {
            return CompletableFuture.failedFuture(e);
        }
    }

    private CompletableFuture<Boolean> applied(Operation<Reply, WriteResult<V>> write) {
        return calls.submit(write.map(WriteResult::applied));
    }
}
