package dev.terrace.client;

import io.grpc.CallOptions;
import io.grpc.MethodDescriptor;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/** A call with one request, whose responses are collected. A patient one outlasts a restart of the sidecar. */
final class Request<Q, R> extends Link<Q, R> {
    private final CompletableFuture<List<R>> result = new CompletableFuture<>();
    private final List<R> responses = new ArrayList<>();
    private final Access access;
    private final Q request;
    private final boolean patient;
    private long deadline;
    private String traceparent = Tracing.current();

    Request(Sidecar sidecar, Access access, MethodDescriptor<Q, R> method, Q request, boolean patient) {
        super(sidecar, method);
        this.access = access;
        this.request = request;
        this.patient = patient;
        deadline = sidecar.deadline();
    }

    /** For a call that asks the sidecar to wait. */
    Request<Q, R> allowing(Duration wait) {
        deadline += Wire.nanos(wait);
        return this;
    }

    /** For a call that is a part of another. */
    Request<Q, R> until(long outerDeadline) {
        deadline = outerDeadline;
        return this;
    }

    /** For a call that is not made on its caller's thread. */
    Request<Q, R> tracedAs(String callers) {
        traceparent = callers;
        return this;
    }

    CompletableFuture<List<R>> start() {
        if (sidecar.isClosed() || !sidecar.onLoop(this::transmit)) {
            result.completeExceptionally(closed(access, false));
        }
        return result;
    }

    /** The only response. Cancelling it cancels the call. */
    CompletableFuture<R> startUnary() {
        return Futures.map(start(), all -> all.get(0));
    }

    private void transmit() {
        if (sidecar.isClosed()) {
            abandon();
            return;
        }
        responses.clear();
        var options = CallOptions.DEFAULT.withDeadlineAfter(deadline - System.nanoTime(), TimeUnit.NANOSECONDS);
        open(patient ? options.withWaitForReady() : options, Integer.MAX_VALUE);
        send(request);
        halfClose();
    }

    @Override
    String traceparent() {
        return traceparent;
    }

    @Override
    void received(R response) {
        responses.add(response);
    }

    @Override
    void ended(End end) {
        if (end.status().isOk()) {
            stop();
            result.complete(responses);
        } else if (!patient || !end.isTransient() || access == Access.WRITE && end.reachedSidecar()) {
            fail(failure(end, access));
        }
    }

    @Override
    void tick(long now) {
        if (result.isDone()) {
            stop();
        } else if (!isOpen() && now - deadline > 0) {
            fail(timedOut(access, false));
        } else if (!isOpen()) {
            transmit();
        }
    }

    @Override
    void windDown() {
        if (!hasReachedSidecar()) {
            abandon();
        }
    }

    @Override
    void abandon(Reason reason) {
        // It can get its connection at any moment until it is cancelled.
        boolean sent = isOpen();
        stop();
        fail(reason.of(access, sent));
    }

    private void fail(TerraceException failure) {
        stop();
        result.completeExceptionally(failure);
    }
}
