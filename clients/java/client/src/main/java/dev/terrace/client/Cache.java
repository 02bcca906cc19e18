package dev.terrace.client;

import static dev.terrace.client.Sidecar.Access.READ;
import static dev.terrace.client.Sidecar.Access.WRITE;

import com.google.protobuf.ByteString;
import dev.terrace.v1.CacheGrpc;
import dev.terrace.v1.ClearRequest;
import dev.terrace.v1.Condition;
import dev.terrace.v1.ContainsRequest;
import dev.terrace.v1.Entry;
import dev.terrace.v1.GetAllRequest;
import dev.terrace.v1.GetRequest;
import dev.terrace.v1.GetResponse;
import dev.terrace.v1.IncrementRequest;
import dev.terrace.v1.KeyResult;
import dev.terrace.v1.NewEntry;
import dev.terrace.v1.PutAllRequest;
import dev.terrace.v1.PutRequest;
import dev.terrace.v1.PutResponse;
import dev.terrace.v1.RemoveAllRequest;
import dev.terrace.v1.RemoveRequest;
import dev.terrace.v1.RemoveResponse;
import dev.terrace.v1.ScanRequest;
import dev.terrace.v1.ScanResponse;
import dev.terrace.v1.SizeRequest;
import java.util.ArrayList;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * A typed view of a cache, which all threads can share. Keys and values are never null. On a cache with transactions,
 * each call belongs to the calling thread's transaction. A failed call throws a {@link TerraceException}.
 */
public final class Cache<K, V> {
    private final CacheCalls calls;
    private final Codec<K> keys;
    private final Codec<V> values;

    Cache(CacheCalls calls, Codec<K> keys, Codec<V> values) {
        this.calls = calls;
        this.keys = Objects.requireNonNull(keys, "keys");
        this.values = Objects.requireNonNull(values, "values");
    }

    public String name() {
        return calls.cache();
    }

    public Optional<V> get(K key) {
        return getVersioned(key).map(Versioned::value);
    }

    public Optional<Versioned<V>> getVersioned(K key) {
        return read(key, false);
    }

    /** Reads a key, and keeps other transactions from changing it until this one ends. */
    public Optional<V> getForUpdate(K key) {
        return read(key, true).map(Versioned::value);
    }

    /** Does not count as a use of the entry. */
    public boolean contains(K key) {
        var request = ContainsRequest.newBuilder().setCache(name()).setKey(encodeKey(key));
        return calls.send(READ, CacheGrpc.getContainsMethod(), id -> request.setTransaction(id).build()).getPresent();
    }

    public long size() {
        var request = SizeRequest.newBuilder().setCache(name());
        return calls.send(READ, CacheGrpc.getSizeMethod(), id -> request.setTransaction(id).build()).getEntries();
    }

    /** All entries, in no order. Pages are fetched as the stream is read, so read it inside the transaction. */
    public Stream<Map.Entry<K, V>> scan() {
        return Stream.iterate(page(ByteString.EMPTY), Objects::nonNull, this::pageAfter)
                .flatMap(page -> page.getEntriesList().stream())
                .map(entry -> Map.entry(keys.decode(entry.getKey().toByteArray()), decodeValue(entry)));
    }

    public void put(K key, V value) {
        send(newPut(key, value));
    }

    /** Returns the value that it replaced. */
    public Optional<V> getAndPut(K key, V value) {
        PutResponse response = send(newPut(key, value).setReturnPrevious(true));
        return response.hasPrevious() ? Optional.of(decodeValue(response.getPrevious())) : Optional.empty();
    }

    /** Returns whether it wrote, as do the other forms of compare-and-swap. */
    public boolean putIfAbsent(K key, V value) {
        return putIf(key, value, Condition.newBuilder().setPresent(false));
    }

    /** Writes only if the key is present. */
    public boolean replace(K key, V value) {
        return putIf(key, value, Condition.newBuilder().setPresent(true));
    }

    /** Compares the encoded values. */
    public boolean replaceIfEqual(K key, V expected, V value) {
        return putIf(key, value, Condition.newBuilder().setValue(encodeValue(expected)));
    }

    public boolean replaceIfVersion(K key, long version, V value) {
        return putIf(key, value, Condition.newBuilder().setVersion(version));
    }

    /** Returns whether there was an entry. */
    public boolean remove(K key) {
        return send(newRemove(key)).getRemoved();
    }

    public Optional<V> getAndRemove(K key) {
        RemoveResponse response = send(newRemove(key).setReturnPrevious(true));
        return response.hasPrevious() ? Optional.of(decodeValue(response.getPrevious())) : Optional.empty();
    }

    public boolean removeIfEqual(K key, V expected) {
        return send(newRemove(key).setCondition(Condition.newBuilder().setValue(encodeValue(expected)))).getRemoved();
    }

    public boolean removeIfVersion(K key, long version) {
        return send(newRemove(key).setCondition(Condition.newBuilder().setVersion(version))).getRemoved();
    }

    /** Adds to a counter, which starts from zero, and returns the sum. {@link Codec#LONG} reads it. */
    public long increment(K key, long delta) {
        var request = IncrementRequest.newBuilder().setCache(name()).setKey(encodeKey(key)).setDelta(delta);
        return calls.send(WRITE, CacheGrpc.getIncrementMethod(), id -> request.setTransaction(id).build()).getValue();
    }

    public void clear() {
        var request = ClearRequest.newBuilder().setCache(name());
        calls.send(WRITE, CacheGrpc.getClearMethod(), id -> request.setTransaction(id).build());
    }

    /**
     * The entries of those keys that are present. Like the other bulk calls, it takes up to 10,000 keys.
     *
     * @throws BulkException if some keys fail
     */
    public Map<K, V> getAll(Collection<? extends K> wanted) {
        List<K> order = List.copyOf(wanted);
        var request = GetAllRequest.newBuilder().setCache(name()).addAllKeys(encodeKeys(order));
        List<KeyResult> results =
                calls.sendBulk(READ, CacheGrpc.getGetAllMethod(), order, id -> request.setTransaction(id).build());
        var found = new LinkedHashMap<K, V>();
        for (int i = 0; i < order.size(); i++) {
            GetResponse result = results.get(i).getGet();
            if (result.hasEntry()) {
                found.put(order.get(i), decodeValue(result.getEntry()));
            }
        }
        return found;
    }

    public void putAll(Map<? extends K, ? extends V> entries) {
        var order = new ArrayList<K>();
        var request = PutAllRequest.newBuilder().setCache(name());
        entries.forEach((key, value) -> {
            order.add(key);
            request.addEntries(NewEntry.newBuilder().setKey(encodeKey(key)).setValue(encodeValue(value)));
        });
        calls.sendBulk(WRITE, CacheGrpc.getPutAllMethod(), order, id -> request.setTransaction(id).build());
    }

    /** Returns how many of the keys had an entry. */
    public long removeAll(Collection<? extends K> unwanted) {
        List<K> order = List.copyOf(unwanted);
        var request = RemoveAllRequest.newBuilder().setCache(name()).addAllKeys(encodeKeys(order));
        return calls.sendBulk(WRITE, CacheGrpc.getRemoveAllMethod(), order, id -> request.setTransaction(id).build())
                .stream()
                .filter(result -> result.getRemove().getRemoved())
                .count();
    }

    private Optional<Versioned<V>> read(K key, boolean forUpdate) {
        var request = GetRequest.newBuilder().setCache(name()).setKey(encodeKey(key)).setForUpdate(forUpdate);
        GetResponse response = calls.send(READ, CacheGrpc.getGetMethod(), id -> request.setTransaction(id).build());
        return response.hasEntry()
                ? Optional.of(new Versioned<>(decodeValue(response.getEntry()), response.getEntry().getVersion()))
                : Optional.empty();
    }

    private ScanResponse page(ByteString token) {
        var request = ScanRequest.newBuilder().setCache(name()).setPageToken(token);
        return calls.send(READ, CacheGrpc.getScanMethod(), id -> request.setTransaction(id).build());
    }

    private ScanResponse pageAfter(ScanResponse page) {
        return page.getNextPageToken().isEmpty() ? null : page(page.getNextPageToken());
    }

    private boolean putIf(K key, V value, Condition.Builder condition) {
        return send(newPut(key, value).setCondition(condition)).getApplied();
    }

    private PutRequest.Builder newPut(K key, V value) {
        return PutRequest.newBuilder().setCache(name()).setKey(encodeKey(key)).setValue(encodeValue(value));
    }

    private RemoveRequest.Builder newRemove(K key) {
        return RemoveRequest.newBuilder().setCache(name()).setKey(encodeKey(key));
    }

    private PutResponse send(PutRequest.Builder request) {
        return calls.send(WRITE, CacheGrpc.getPutMethod(), id -> request.setTransaction(id).build());
    }

    private RemoveResponse send(RemoveRequest.Builder request) {
        return calls.send(WRITE, CacheGrpc.getRemoveMethod(), id -> request.setTransaction(id).build());
    }

    private List<ByteString> encodeKeys(List<K> all) {
        return all.stream().map(this::encodeKey).toList();
    }

    private ByteString encodeKey(K key) {
        return ByteString.copyFrom(keys.encode(Objects.requireNonNull(key, "key")));
    }

    private ByteString encodeValue(V value) {
        return ByteString.copyFrom(values.encode(Objects.requireNonNull(value, "value")));
    }

    private V decodeValue(Entry entry) {
        return values.decode(entry.getValue().toByteArray());
    }
}
