package dev.terrace.client;

import dev.terrace.v1.Reply;
import java.util.ArrayList;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiFunction;
import java.util.function.Function;

/**
 * One call for each key, all on the pipeline at once. So a bulk call has no size limit, and keeps its place in line.
 */
final class Bulk<K, T> {
    private final List<K> keys;
    private final List<Operation<Reply, T>> operations;
    private final List<CompletableFuture<Reply>> replies = new ArrayList<>();

    private Bulk(List<K> keys, Function<K, Operation<Reply, T>> each) {
        this.keys = keys;
        operations = keys.stream().map(each).toList();
    }

    /** Calls {@code each} once for each key, in their order. */
    static <K, T, U> Operation<?, U> of(
            Access access,
            Collection<? extends K> keys,
            Function<K, Operation<Reply, T>> each,
            BiFunction<List<K>, List<T>, U> combine) {
        var bulk = new Bulk<K, T>(List.copyOf(keys), each);
        return new Operation<Void, U>(access, bulk::send, done -> combine.apply(bulk.keys, bulk.results()));
    }

    private CompletableFuture<Void> send(String transaction) {
        TerraceException full = null;
        for (Operation<Reply, T> operation : operations) {
            try {
                // Each further key would wait for room as long again.
                replies.add(full == null ? operation.send().apply(transaction) : CompletableFuture.failedFuture(full));
            } catch (CallInterruptedException e) {
                throw replies.isEmpty() ? e : new CallInterruptedException(
                        "the thread is interrupted after " + replies.size() + " of " + keys.size()
                                + " keys, whose calls may take effect; the rest were not sent",
                        e.getCause());
            } catch (TerraceException e) {
                full = e.code() == ErrorCode.OVERLOADED ? e : null;
                replies.add(CompletableFuture.failedFuture(e));
            } catch (IllegalArgumentException e) {
                // The earlier keys are on their way, so a codec's refusal can fail only its own.
                var refusal = TerraceException.of(ErrorCode.INVALID_REQUEST, e.getMessage(), e);
                replies.add(CompletableFuture.failedFuture(refusal));
            }
        }
        return CompletableFuture.allOf(replies.toArray(CompletableFuture<?>[]::new)).exceptionally(perKey -> null);
    }

    private List<T> results() {
        var results = new ArrayList<T>();
        var failures = new LinkedHashMap<K, TerraceException>();
        for (int i = 0; i < keys.size(); i++) {
            Throwable failure = replies.get(i).handle((reply, thrown) -> thrown).join();
            if (failure == null) {
                results.add(operations.get(i).decode().apply(replies.get(i).join()));
            } else {
                failures.put(keys.get(i), (TerraceException) failure);
            }
        }
        if (!failures.isEmpty()) {
            throw new BulkException(failures, failures.values().iterator().next());
        }
        return results;
    }
}
