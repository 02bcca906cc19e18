package dev.terrace.client;

import com.google.protobuf.ByteString;
import dev.terrace.v1.ScanResponse;
import java.time.Duration;
import java.util.Collection;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;

/**
 * A typed view of a cache, which all threads can share. Keys and values are never null. On a cache with transactions,
 * each call belongs to the calling thread's transaction. A failed call throws a {@link TerraceException}.
 */
public final class Cache<K, V> {
    /** Gets a value from the system of record, or null if that has none. */
    @FunctionalInterface
    public interface Fetch<K, V, E extends Exception> {
        V fetch(K key) throws E;
    }

    final TerraceClient client;
    final Encoding<K, V> encoding;
    final Messages<K, V> messages;
    final Operations<K, V> operations;
    final CacheCalls calls;
    private final Options options;

    Cache(TerraceClient client, Encoding<K, V> encoding, Options options) {
        this.client = client;
        this.encoding = encoding;
        this.options = options;
        messages = new Messages<>(encoding, options.values);
        operations = new Operations<>(client.pipeline, messages);
        calls = new CacheCalls(client.sidecar, client.scopes, encoding.cache(), options.values.transaction);
    }

    public String name() {
        return encoding.cache();
    }

    public Options options() {
        return options;
    }

    /** A view whose calls have these options, in place of this one's. It is cheap enough to make for one call. */
    public Cache<K, V> with(Options options) {
        return new Cache<>(client, encoding, options);
    }

    /** The same view, with calls that return futures. */
    public AsyncCache<K, V> async() {
        return new AsyncCache<>(this);
    }

    public Optional<V> get(K key) {
        return calls.run(operations.get(key));
    }

    public Optional<Versioned<V>> getVersioned(K key) {
        return calls.run(operations.getVersioned(key));
    }

    /** A get that also tells whether the answer is degraded. */
    public ReadResult<V> read(K key) {
        return calls.run(operations.read(key));
    }

    public Optional<WithLifetimes<V>> getWithLifetimes(K key) {
        return calls.run(operations.getWithLifetimes(key));
    }

    /**
     * Describes the key's entry and lock, or tells why it has no entry. It counts as no use of the entry, waits for no
     * lock, and belongs to no transaction.
     */
    public Inspection inspect(K key) {
        return Futures.await(operations.inspect(key));
    }

    /** Reads a key, and keeps other transactions from changing it until this one ends. */
    public Optional<V> getForUpdate(K key) {
        return calls.run(operations.getForUpdate(key));
    }

    /**
     * Load once: on a miss one caller in the cluster fetches the value, on its own thread, while the others wait. What
     * it throws reaches only that caller, and the next takes over. The entry gets this view's lifetimes and groups.
     * A fetch may call this again. For the same key, the inner fetch simply runs, and its value is not stored.
     */
    public <E extends Exception> Optional<V> getOrLoad(K key, Fetch<? super K, ? extends V, E> source) throws E {
        Objects.requireNonNull(source, "source");
        try (Load<V> load = load(key)) {
            return load.isTurn() ? load.fill(load.context.run(source, key)) : load.value();
        }
    }

    /** The first step of {@link #getOrLoad}: waits for the key's value, or for the turn to load it. */
    public Load<V> load(K key) {
        return calls.run(operations.load(key));
    }

    /** Does not count as a use of the entry. */
    public boolean contains(K key) {
        return calls.run(operations.contains(key));
    }

    public long size() {
        return calls.run(operations.size());
    }

    /** All entries, in no order. Pages are fetched as the stream is read, so read it inside the transaction. */
    public Stream<Map.Entry<K, V>> scan() {
        return entries(false).map(e -> Map.entry(encoding.decodeKey(e.getKey()), encoding.decodeValue(e.getValue())));
    }

    /** As {@link #scan}, without fetching the values. */
    public Stream<K> keys() {
        return entries(true).map(entry -> encoding.decodeKey(entry.getKey()));
    }

    /**
     * As {@link #keys()}, for those that match. The stripes do the matching.
     *
     * @throws IllegalArgumentException if the pattern does not suit the key codec
     */
    public Stream<K> keys(KeyPattern pattern) {
        UnaryOperator<KeyPage<K>> next = page -> page.next().map(token -> keyPage(pattern, token)).orElse(null);
        return Stream.iterate(keyPage(pattern), Objects::nonNull, next).flatMap(page -> page.keys().stream());
    }

    /** The first page of {@link #keys(KeyPattern)}. */
    public KeyPage<K> keyPage(KeyPattern pattern) {
        return keyPage(pattern, new byte[0]);
    }

    /** The token is {@link KeyPage#next}. */
    public KeyPage<K> keyPage(KeyPattern pattern, byte[] token) {
        return calls.run(operations.keyPage(pattern, token));
    }

    /** The first page of a scan that has each entry's version, lifetimes and groups. */
    public Page<K, V> page() {
        return page(new byte[0]);
    }

    /** The token is {@link Page#next}. */
    public Page<K, V> page(byte[] token) {
        return calls.run(operations.page(token));
    }

    public WriteResult<V> put(K key, V value) {
        return putIf(key, value, Condition.always());
    }

    /** Zero is no limit. */
    public WriteResult<V> put(K key, V value, Duration timeToLive) {
        return with(options.timeToLive(timeToLive)).put(key, value);
    }

    public WriteResult<V> putIf(K key, V value, Condition<V> condition) {
        return calls.run(operations.put(key, value, condition));
    }

    /** Returns the value that it replaced. */
    public Optional<V> getAndPut(K key, V value) {
        return calls.run(operations.getAndPut(key, value));
    }

    /** Returns whether it wrote, as do the other short forms of compare-and-swap. */
    public boolean putIfAbsent(K key, V value) {
        return putIf(key, value, Condition.absent()).applied();
    }

    /** Writes only if the key is present. */
    public boolean replace(K key, V value) {
        return putIf(key, value, Condition.present()).applied();
    }

    /** Compares as {@link Condition#equalTo} does. */
    public boolean replaceIfEqual(K key, V expected, V value) {
        return putIf(key, value, Condition.equalTo(expected)).applied();
    }

    public boolean replaceIfVersion(K key, long version, V value) {
        return putIf(key, value, Condition.version(version)).applied();
    }

    /** Returns whether there was an entry. */
    public boolean remove(K key) {
        return removeIf(key, Condition.always()).applied();
    }

    public WriteResult<V> removeIf(K key, Condition<V> condition) {
        return calls.run(operations.remove(key, condition));
    }

    public Optional<V> getAndRemove(K key) {
        return calls.run(operations.getAndRemove(key));
    }

    public boolean removeIfEqual(K key, V expected) {
        return removeIf(key, Condition.equalTo(expected)).applied();
    }

    public boolean removeIfVersion(K key, long version) {
        return removeIf(key, Condition.version(version)).applied();
    }

    /** Adds to a counter, which starts from zero, and returns the sum. {@link Codec#LONG} reads it. */
    public long increment(K key, long delta) {
        return calls.run(operations.increment(key, delta));
    }

    /** Gives an entry this time to live from now, zero for no limit, and this view's time to idle. False on a miss. */
    public boolean setExpiry(K key, Duration timeToLive) {
        return setExpiryIfVersion(key, 0, timeToLive);
    }

    /** Version zero stands for any. */
    public boolean setExpiryIfVersion(K key, long version, Duration timeToLive) {
        return calls.run(operations.setExpiry(key, version, timeToLive));
    }

    public void clear() {
        calls.run(operations.clear());
    }

    /**
     * The entries of those keys that are present.
     *
     * @throws BulkException if some keys fail, as do the other bulk calls
     */
    public Map<K, V> getAll(Collection<? extends K> keys) {
        return calls.run(operations.getAll(keys));
    }

    public void putAll(Map<? extends K, ? extends V> entries) {
        calls.run(operations.putAll(entries));
    }

    /** Returns how many of the keys had an entry. */
    public long removeAll(Collection<? extends K> keys) {
        return calls.run(operations.removeAll(keys));
    }

    /** Returns how many entries the group had. */
    public long removeGroup(String group) {
        return calls.run(operations.removeGroup(group));
    }

    /**
     * Removes the entries whose keys match, one by one and without calling a writer. Returns how many there were.
     *
     * @throws IllegalArgumentException if the pattern is empty, or does not suit the key codec
     * @throws OutcomeUnknownException if it may have removed only some; it can be repeated
     */
    public long removeMatching(KeyPattern pattern) {
        return calls.run(operations.removeMatching(pattern));
    }

    /** Waits for the key's write lock, without a limit. */
    public CacheLock lock(K key) {
        return lock(key, LockOptions.WRITE);
    }

    public CacheLock lock(K key, LockOptions lock) {
        return Futures.await(acquire(key, null, lock)).orElseThrow();
    }

    /** Empty if the wait runs out. With zero it takes the write lock only if that is free. */
    public Optional<CacheLock> tryLock(K key, Duration wait) {
        return tryLock(key, wait, LockOptions.WRITE);
    }

    public Optional<CacheLock> tryLock(K key, Duration wait, LockOptions lock) {
        return Futures.await(acquire(key, Wire.notNegative("a wait", wait), lock));
    }

    /** Every change after this returns reaches the listener, which is called for one at a time and may block. */
    public Subscription watch(Watch<K> watch, Consumer<? super Event<K, V>> listener) {
        return Futures.await(new WatchStream<>(client.sidecar, encoding, watch, listener).start());
    }

    /** Makes this the pod's loader for a cache that has {@code loader} in its spec. */
    public Subscription registerLoader(Loader<K, V> loader) {
        return Futures.await(serve(Objects.requireNonNull(loader, "loader"), null));
    }

    /** Makes this the pod's writer for a cache that has {@code writer} in its spec. */
    public Subscription registerWriter(Writer<K, V> writer) {
        return Futures.await(serve(null, Objects.requireNonNull(writer, "writer")));
    }

    /** Switches bulk-load mode on or off at this sidecar. */
    public BulkLoadStatus setBulkLoad(boolean enabled) {
        return Futures.await(operations.setBulkLoad(enabled));
    }

    /** Waits so long, which may be zero, for bulk-load mode to end at every sidecar. */
    public BulkLoadStatus bulkLoadStatus(Duration wait) {
        return Futures.await(operations.bulkLoadStatus(wait));
    }

    CompletableFuture<Optional<CacheLock>> acquire(K key, Duration wait, LockOptions lock) {
        return client.locks.acquire(lock.toWire(name(), encoding.encodeKey(key)), wait);
    }

    CompletableFuture<Subscription> serve(Loader<K, V> loader, Writer<K, V> writer) {
        return new ServeStream<>(client.sidecar, encoding, loader, writer).start();
    }

    private Stream<dev.terrace.v1.Entry> entries(boolean keysOnly) {
        UnaryOperator<ScanResponse> next = page ->
                page.getNextPageToken().isEmpty() ? null
                        : calls.run(operations.scan(page.getNextPageToken(), keysOnly));
        return Stream.iterate(calls.run(operations.scan(ByteString.EMPTY, keysOnly)), Objects::nonNull, next)
                .flatMap(page -> page.getEntriesList().stream());
    }
}
