package dev.terrace.client;

import dev.terrace.v1.Call;
import dev.terrace.v1.GetRequest;
import dev.terrace.v1.LoadRequest;
import dev.terrace.v1.Reply;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiConsumer;
import java.util.function.Consumer;

/** The first step of a load once, which ends with the key's value or with the turn to load it. */
final class LoadCall {
    private final CompletableFuture<Turn.Answer> result = new CompletableFuture<>();
    private final String traceparent = Tracing.current();
    private final Pipeline pipeline;
    private final LoadContext context;
    /** A get of the key that does not load. */
    private final GetRequest probe;

    LoadCall(Pipeline pipeline, LoadContext context, GetRequest.Builder get) {
        this.pipeline = pipeline;
        this.context = context;
        probe = get.setBypassLoader(true).build();
    }

    /** A turn that comes after the result was cancelled is passed on. */
    CompletableFuture<Turn.Answer> start() {
        if (context.isRecursive()) {
            finish(new Turn.Answer(null, Turn.ALONE));
        } else if (needsGet()) {
            onMiss(pipeline.submit(Access.READ, Call.newBuilder().setGet(probe)), () -> ask(Pipeline.Place.NONE));
        } else {
            ask(Pipeline.Place.IN_QUEUE);
        }
        return result;
    }

    /** Whether the view has options that a load cannot carry. */
    private boolean needsGet() {
        return !probe.getTransaction().isEmpty() || probe.getFencingToken() != 0 || probe.getQuiet()
                || probe.getUnlocked();
    }

    private void ask(Pipeline.Place place) {
        var load = LoadRequest.newBuilder().setCache(context.cache()).setKey(context.key());
        pipeline.load(load, place, traceparent).whenComplete((answer, failure) -> {
            if (Futures.unwrap(failure) instanceof TerraceException e && e.code() == ErrorCode.INVALID_REQUEST) {
                var get = Call.newBuilder().setGet(probe).setTraceparent(traceparent);
                onMiss(pipeline.follow(get), this::askOlderSidecar);
            } else {
                orFail(this::finish).accept(answer, failure);
            }
        });
    }

    private void askOlderSidecar() {
        new LoadStream(pipeline.sidecar, context).ask().whenComplete(orFail(this::finish));
    }

    private void onMiss(CompletableFuture<Reply> get, Runnable next) {
        get.whenComplete(orFail(reply -> {
            if (reply.getGet().hasEntry()) {
                finish(new Turn.Answer(reply.getGet(), null));
            } else if (!result.isDone()) {
                next.run();
            }
        }));
    }

    private void finish(Turn.Answer answer) {
        if (!result.complete(answer) && answer.turn() != null) {
            answer.turn().pass();
        }
    }

    private <T> BiConsumer<T, Throwable> orFail(Consumer<T> next) {
        return (value, failure) -> {
            if (failure == null) {
                next.accept(value);
            } else {
                result.completeExceptionally(Futures.unwrap(failure));
            }
        };
    }
}
