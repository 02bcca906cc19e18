package dev.terrace.jms;

import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.function.Function;
import java.util.function.Predicate;

/** Works on different keys at once, so that the client can batch their calls. */
final class Workers implements AutoCloseable {
    /** Also bounds how many values the bridge holds. */
    static final int BATCH = 16;

    private final ExecutorService threads = Executors.newFixedThreadPool(BATCH, task -> {
        var thread = new Thread(task, "terrace-bridge-worker");
        thread.setDaemon(true);
        return thread;
    });

    /** Returns or throws only once all are done, so that no work overlaps the next batch. */
    <T, R> List<R> map(List<T> batch, Function<T, R> work) {
        List<CompletableFuture<R>> results = batch.stream()
                .map(item -> CompletableFuture.supplyAsync(() -> work.apply(item), threads))
                .toList();
        try {
            CompletableFuture.allOf(results.toArray(CompletableFuture<?>[]::new)).join();
        } catch (CompletionException e) {
            throw e.getCause() instanceof RuntimeException cause ? cause : e;
        }
        return results.stream().map(CompletableFuture::join).toList();
    }

    <T> List<T> filter(List<T> batch, Predicate<T> test) {
        return map(batch, item -> test.test(item) ? List.of(item) : List.<T>of()).stream()
                .flatMap(List::stream)
                .toList();
    }

    @Override
    public void close() {
        threads.shutdown();
    }
}
