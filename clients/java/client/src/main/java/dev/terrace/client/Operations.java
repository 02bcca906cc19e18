package dev.terrace.client;

import com.google.protobuf.ByteString;
import dev.terrace.v1.CacheServiceGrpc;
import dev.terrace.v1.Call;
import dev.terrace.v1.ClearRequest;
import dev.terrace.v1.ClusterServiceGrpc;
import dev.terrace.v1.ContainsRequest;
import dev.terrace.v1.GetBulkLoadRequest;
import dev.terrace.v1.InspectRequest;
import dev.terrace.v1.ListKeysResponse;
import dev.terrace.v1.RemoveGroupRequest;
import dev.terrace.v1.RemoveGroupResponse;
import dev.terrace.v1.RemoveMatchingRequest;
import dev.terrace.v1.Reply;
import dev.terrace.v1.ScanResponse;
import dev.terrace.v1.SetBulkLoadRequest;
import dev.terrace.v1.SizeRequest;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;

/** The calls of a view, for both {@link Cache} and {@link AsyncCache}. */
record Operations<K, V>(Pipeline pipeline, Messages<K, V> messages) {
    Operation<Reply, Optional<V>> get(K key) {
        return read(id -> call().setGet(messages.get(key, id)), reply -> messages.value(reply.getGet()));
    }

    Operation<Reply, ReadResult<V>> read(K key) {
        return read(id -> call().setGet(messages.get(key, id)), reply -> messages.result(reply.getGet()));
    }

    Operation<Reply, Optional<Versioned<V>>> getVersioned(K key) {
        return read(key).map(result -> result.value().map(value -> new Versioned<>(value, result.version())));
    }

    Operation<Reply, Optional<WithLifetimes<V>>> getWithLifetimes(K key) {
        return read(
                id -> call().setGet(messages.get(key, id).setWithLifetimes(true)),
                reply -> messages.withLifetimes(reply.getGet()));
    }

    Operation<Reply, Optional<V>> getForUpdate(K key) {
        return read(
                id -> call().setGet(messages.get(key, id).setForUpdate(true)), reply -> messages.value(reply.getGet()));
    }

    Operation<Turn.Answer, Load<V>> load(K key) {
        Sidecar sidecar = pipeline.sidecar;
        var get = messages.get(key, "");
        var context = LoadContext.begin(sidecar.address(), cache(), get.getKey());
        return new Operation<>(
                Access.READ,
                id -> new LoadCall(pipeline, context, get.setTransaction(id)).start(),
                answer -> new Load<>(sidecar, messages, context, answer));
    }

    Operation<Reply, Boolean> contains(K key) {
        return read(
                id -> call().setContains(ContainsRequest.newBuilder()
                        .setCache(cache())
                        .setKey(messages.encoding().encodeKey(key))
                        .setTransaction(id)),
                reply -> noted(reply.getContains().getDegraded(), reply.getContains().getPresent()));
    }

    Operation<Reply, Long> size() {
        return read(
                id -> call().setSize(SizeRequest.newBuilder().setCache(cache()).setTransaction(id)),
                reply -> noted(reply.getSize().getDegraded(), reply.getSize().getEntries()));
    }

    Operation<Reply, ScanResponse> scan(ByteString token, boolean keysOnly) {
        return read(
                id -> call().setScan(messages.scan(token, id).setKeysOnly(keysOnly)),
                reply -> noted(reply.getScan().getDegraded(), reply.getScan()));
    }

    Operation<Reply, Page<K, V>> page(byte[] token) {
        return read(
                id -> call().setScan(messages.scan(ByteString.copyFrom(token), id).setWithDetails(true)),
                reply -> messages.page(reply.getScan()));
    }

    Operation<ListKeysResponse, KeyPage<K>> keyPage(KeyPattern pattern, byte[] token) {
        var request = messages.listKeys(pattern, token);
        var method = CacheServiceGrpc.getListKeysMethod();
        return new Operation<>(
                Access.READ,
                id -> pipeline.sidecar.send(Access.READ, method, request.setTransaction(id).build()),
                messages::page);
    }

    Operation<Reply, WriteResult<V>> put(K key, V value, Condition<V> condition) {
        return writeIf(
                condition,
                id -> call().setPut(messages.put(key, value, condition, id)),
                reply -> messages.result(reply.getPut(), messages.options().returnPrevious));
    }

    Operation<Reply, Optional<V>> getAndPut(K key, V value) {
        return write(
                id -> call().setPut(messages.put(key, value, Condition.always(), id).setReturnPrevious(true)),
                reply -> messages.result(reply.getPut(), true).previous().map(Versioned::value));
    }

    Operation<Reply, WriteResult<V>> remove(K key, Condition<V> condition) {
        return writeIf(
                condition,
                id -> call().setRemove(messages.remove(key, condition, id)),
                reply -> messages.result(reply.getRemove(), messages.options().returnPrevious));
    }

    Operation<Reply, Optional<V>> getAndRemove(K key) {
        return write(
                id -> call().setRemove(messages.remove(key, Condition.always(), id).setReturnPrevious(true)),
                reply -> messages.result(reply.getRemove(), true).previous().map(Versioned::value));
    }

    Operation<Reply, Long> increment(K key, long delta) {
        return write(
                id -> call().setIncrement(messages.increment(key, delta, id)),
                reply -> noted(reply.getIncrement().getDegraded(), reply.getIncrement().getValue()));
    }

    Operation<Reply, Boolean> setExpiry(K key, long version, Duration timeToLive) {
        return write(
                id -> call().setSetExpiry(messages.setExpiry(key, version, timeToLive)),
                reply -> noted(reply.getSetExpiry().getDegraded(), reply.getSetExpiry().getApplied()));
    }

    Operation<Reply, Void> clear() {
        return write(
                id -> call().setClear(ClearRequest.newBuilder().setCache(cache()).setTransaction(id)),
                reply -> noted(reply.getClear().getDegraded(), null));
    }

    Operation<RemoveGroupResponse, Long> removeGroup(String group) {
        var request = RemoveGroupRequest.newBuilder().setCache(cache()).setGroup(group);
        var method = CacheServiceGrpc.getRemoveGroupMethod();
        return new Operation<>(
                Access.WRITE,
                id -> pipeline.sidecar.send(Access.WRITE, method, request.setTransaction(id).build()),
                response -> noted(response.getDegraded(), response.getRemoved()));
    }

    Operation<Removal.Total, Long> removeMatching(KeyPattern pattern) {
        if (pattern.isEmpty()) {
            throw new IllegalArgumentException("the prefix or the glob is empty; clear() removes every entry");
        }
        var request = RemoveMatchingRequest.newBuilder()
                .setCache(cache())
                .setMatching(pattern.toWire(messages.encoding()));
        return new Operation<>(
                Access.WRITE,
                id -> Removal.start(pipeline.sidecar, request.setTransaction(id).build()),
                total -> noted(total.degraded(), total.removed()));
    }

    Operation<?, Map<K, V>> getAll(Collection<? extends K> keys) {
        return Bulk.<K, Optional<V>, Map<K, V>>of(Access.READ, keys, this::get, (order, values) -> {
            var found = new LinkedHashMap<K, V>();
            for (int i = 0; i < order.size(); i++) {
                K key = order.get(i);
                values.get(i).ifPresent(value -> found.put(key, value));
            }
            return found;
        });
    }

    Operation<?, Void> putAll(Map<? extends K, ? extends V> entries) {
        var keys = new ArrayList<K>();
        var values = new ArrayList<V>();
        entries.forEach((key, value) -> {
            keys.add(key);
            values.add(Objects.requireNonNull(value, "value"));
        });
        Iterator<V> next = values.iterator();
        return Bulk.of(Access.WRITE, keys, (K key) -> put(key, next.next(), Condition.always()), (order, all) -> null);
    }

    Operation<?, Long> removeAll(Collection<? extends K> keys) {
        return Bulk.<K, WriteResult<V>, Long>of(
                Access.WRITE,
                keys,
                key -> remove(key, Condition.always()),
                (order, results) -> results.stream().filter(WriteResult::applied).count());
    }

    CompletableFuture<Inspection> inspect(K key) {
        pipeline.sidecar.requireOpen();
        var request = InspectRequest.newBuilder().setCache(cache()).setKey(messages.encoding().encodeKey(key)).build();
        var response = pipeline.sidecar.send(Access.READ, ClusterServiceGrpc.getInspectMethod(), request);
        return Futures.map(response, Inspection::of);
    }

    CompletableFuture<BulkLoadStatus> setBulkLoad(boolean enabled) {
        var request = SetBulkLoadRequest.newBuilder().setCache(cache()).setEnabled(enabled).build();
        // Repeating it does no harm.
        var response = pipeline.sidecar.send(Access.READ, CacheServiceGrpc.getSetBulkLoadMethod(), request);
        return Futures.map(response, answer -> status(answer.getStatus()));
    }

    CompletableFuture<BulkLoadStatus> bulkLoadStatus(Duration wait) {
        var request = GetBulkLoadRequest.newBuilder().setCache(cache());
        if (!Wire.notNegative("a wait", wait).isZero()) {
            request.setWait(Wire.duration(wait));
        }
        var method = CacheServiceGrpc.getGetBulkLoadMethod();
        var response = new Request<>(pipeline.sidecar, Access.READ, method, request.build(), true).allowing(wait);
        return Futures.map(response.startUnary(), answer -> status(answer.getStatus()));
    }

    private static BulkLoadStatus status(dev.terrace.v1.BulkLoadStatus status) {
        return new BulkLoadStatus(status.getAnywhere(), status.getHere());
    }

    private <T> Operation<Reply, T> read(Function<String, Call.Builder> call, Function<Reply, T> decode) {
        return new Operation<>(Access.READ, id -> pipeline.submit(Access.READ, call.apply(id)), decode);
    }

    private <T> Operation<Reply, T> write(Function<String, Call.Builder> call, Function<Reply, T> decode) {
        return new Operation<>(Access.WRITE, id -> pipeline.submit(Access.WRITE, call.apply(id)), decode);
    }

    private <T> Operation<Reply, T> writeIf(
            Condition<V> condition, Function<String, Call.Builder> call, Function<Reply, T> decode) {
        Codec<V> codec = messages.encoding().values();
        boolean oneEncoding = codec == Codec.BYTES || codec == Codec.UTF8;
        return condition.isOnValue() && !oneEncoding
                ? Swap.of(pipeline, messages.encoding(), call, decode)
                : write(call, decode);
    }

    private <T> T noted(boolean degraded, T result) {
        messages.note(degraded);
        return result;
    }

    private String cache() {
        return messages.encoding().cache();
    }

    private static Call.Builder call() {
        return Call.newBuilder();
    }
}
