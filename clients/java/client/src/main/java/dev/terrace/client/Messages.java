package dev.terrace.client;

import com.google.protobuf.ByteString;
import dev.terrace.v1.EntryDetails;
import dev.terrace.v1.GetRequest;
import dev.terrace.v1.GetResponse;
import dev.terrace.v1.IncrementRequest;
import dev.terrace.v1.ListKeysRequest;
import dev.terrace.v1.ListKeysResponse;
import dev.terrace.v1.PutRequest;
import dev.terrace.v1.PutResponse;
import dev.terrace.v1.RemoveRequest;
import dev.terrace.v1.RemoveResponse;
import dev.terrace.v1.ScanRequest;
import dev.terrace.v1.ScanResponse;
import dev.terrace.v1.SetExpiryRequest;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;

/** Builds a view's requests from its options, and reads the responses. */
record Messages<K, V>(Encoding<K, V> encoding, Options.Values options) {
    GetRequest.Builder get(K key, String transaction) {
        return GetRequest.newBuilder()
                .setCache(encoding.cache())
                .setKey(encoding.encodeKey(key))
                .setTransaction(transaction)
                .setQuiet(options.quiet)
                .setUnlocked(options.unlocked)
                .setFencingToken(options.fencingToken)
                .setContext(options.context)
                .setBypassLoader(options.bypassLoader);
    }

    PutRequest.Builder put(K key, V value, Condition<V> condition, String transaction) {
        var request = PutRequest.newBuilder()
                .setCache(encoding.cache())
                .setKey(encoding.encodeKey(key))
                .setValue(encoding.encodeValue(value))
                .setTransaction(transaction)
                .setReturnPrevious(options.returnPrevious)
                .setFencingToken(options.fencingToken)
                .setWriter(options.writer)
                .setAsynchronous(options.asynchronous)
                .setHashOnly(options.hashOnly)
                .setKeepExpiry(options.keepExpiry);
        if (!options.groups.isEmpty()) {
            request.addAllGroups(options.groups);
        }
        if (!condition.isAlways()) {
            request.setCondition(condition.toWire(encoding::encodeValue));
        }
        setLifetimes(options, request::setTimeToLive, request::setTimeToIdle);
        return request;
    }

    RemoveRequest.Builder remove(K key, Condition<V> condition, String transaction) {
        var request = RemoveRequest.newBuilder()
                .setCache(encoding.cache())
                .setKey(encoding.encodeKey(key))
                .setTransaction(transaction)
                .setReturnPrevious(options.returnPrevious)
                .setFencingToken(options.fencingToken)
                .setWriter(options.writer)
                .setAsynchronous(options.asynchronous);
        return condition.isAlways() ? request : request.setCondition(condition.toWire(encoding::encodeValue));
    }

    IncrementRequest.Builder increment(K key, long delta, String transaction) {
        var request = IncrementRequest.newBuilder()
                .setCache(encoding.cache())
                .setKey(encoding.encodeKey(key))
                .setDelta(delta)
                .setTransaction(transaction)
                .setFencingToken(options.fencingToken)
                .setWriter(options.writer);
        setLifetimes(options, request::setTimeToLive, request::setTimeToIdle);
        return request;
    }

    SetExpiryRequest.Builder setExpiry(K key, long version, Duration timeToLive) {
        var request = SetExpiryRequest.newBuilder()
                .setCache(encoding.cache())
                .setKey(encoding.encodeKey(key))
                .setVersion(version)
                .setFencingToken(options.fencingToken);
        setLifetimes(options, request::setTimeToLive, request::setTimeToIdle);
        return request.setTimeToLive(Wire.duration(Wire.notNegative("a time to live", timeToLive)));
    }

    ScanRequest.Builder scan(ByteString token, String transaction) {
        return ScanRequest.newBuilder()
                .setCache(encoding.cache())
                .setPageToken(token)
                .setPageSize(options.pageSize)
                .setTransaction(transaction);
    }

    ListKeysRequest.Builder listKeys(KeyPattern pattern, byte[] token) {
        return ListKeysRequest.newBuilder()
                .setCache(encoding.cache())
                .setMatching(pattern.toWire(encoding))
                .setPageToken(ByteString.copyFrom(token))
                .setPageSize(options.pageSize);
    }

    /** The value is null if the system of record has none. */
    dev.terrace.v1.Loaded loaded(V value) {
        var loaded = dev.terrace.v1.Loaded.newBuilder();
        if (value != null) {
            loaded.setValue(encoding.encodeValue(value)).addAllGroups(options.groups);
            setLifetimes(options, loaded::setTimeToLive, loaded::setTimeToIdle);
        }
        return loaded.build();
    }

    Optional<V> value(GetResponse response) {
        note(response.getDegraded());
        return encoding.decodeValue(response.hasEntry(), response.getEntry().getValue());
    }

    ReadResult<V> result(GetResponse response) {
        long version = response.getEntry().getVersion();
        return new ReadResult<>(value(response), version, response.getDegraded(),
                response.getValueHash().toByteArray());
    }

    Optional<WithLifetimes<V>> withLifetimes(GetResponse response) {
        Optional<Lifetimes> lifetimes =
                response.hasLifetimes() ? Optional.of(Lifetimes.of(response.getLifetimes())) : Optional.empty();
        return value(response).map(value -> new WithLifetimes<>(value, response.getEntry().getVersion(), lifetimes));
    }

    WriteResult<V> result(PutResponse response, boolean withPrevious) {
        var previous = versioned(withPrevious && response.hasPrevious(), response.getPrevious());
        boolean degraded = note(response.getDegraded());
        return new WriteResult<>(response.getApplied(), response.getVersion(), previous, degraded,
                response.getWriteId());
    }

    WriteResult<V> result(RemoveResponse response, boolean withPrevious) {
        var previous = versioned(withPrevious && response.hasPrevious(), response.getPrevious());
        return new WriteResult<>(response.getRemoved(), 0, previous, note(response.getDegraded()),
                response.getWriteId());
    }

    Page<K, V> page(ScanResponse response) {
        var items = new ArrayList<Page.Item<K, V>>();
        for (int i = 0; i < response.getEntriesCount(); i++) {
            dev.terrace.v1.Entry entry = response.getEntries(i);
            EntryDetails details = response.getDetails(i);
            items.add(new Page.Item<>(
                    encoding.decodeKey(entry.getKey()),
                    encoding.decodeValue(entry.getValue()),
                    entry.getVersion(),
                    Wire.duration(details.hasTimeToLive(), details.getTimeToLive()),
                    Wire.duration(details.hasTimeToIdle(), details.getTimeToIdle()),
                    List.copyOf(details.getGroupsList())));
        }
        return new Page<>(items, next(response.getNextPageToken()), note(response.getDegraded()));
    }

    KeyPage<K> page(ListKeysResponse response) {
        List<K> keys = response.getKeysList().stream().map(encoding::decodeKey).toList();
        return new KeyPage<>(
                keys, next(response.getNextPageToken()), response.getProgress(), note(response.getDegraded()));
    }

    /** Tells the view's listener of a degraded answer. */
    boolean note(boolean degraded) {
        if (degraded && options.onDegraded != null) {
            options.onDegraded.run();
        }
        return degraded;
    }

    private Optional<Versioned<V>> versioned(boolean present, dev.terrace.v1.Entry entry) {
        return encoding.decodeValue(present, entry.getValue()).map(value -> new Versioned<>(value, entry.getVersion()));
    }

    private static Optional<byte[]> next(ByteString token) {
        return token.isEmpty() ? Optional.empty() : Optional.of(token.toByteArray());
    }

    private static void setLifetimes(
            Options.Values options,
            Consumer<com.google.protobuf.Duration> timeToLive,
            Consumer<com.google.protobuf.Duration> timeToIdle) {
        if (options.timeToLive != null) {
            timeToLive.accept(options.timeToLive);
        }
        if (options.timeToIdle != null) {
            timeToIdle.accept(options.timeToIdle);
        }
    }
}
