package dev.terrace.client;

import dev.terrace.v1.CacheServiceGrpc;
import dev.terrace.v1.Call;
import dev.terrace.v1.FillRequest;
import dev.terrace.v1.LoadRequest;
import dev.terrace.v1.PipelineRequest;
import dev.terrace.v1.PipelineResponse;
import dev.terrace.v1.Reply;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.Deque;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;

/**
 * Batches the calls of all threads onto one stream. A batch is whatever waits when the event loop gets to it.
 *
 * <p>A call is submitted → waiting → in flight → done. When the stream breaks, a read goes back to waiting.
 */
final class Pipeline extends Link<PipelineRequest, PipelineResponse> {
    private static final int BATCH_BYTES = 1 << 20;
    private static final int BATCH_CALLS = 4096;
    /** Room for a value and one to compare with, and far from what would end the stream. */
    private static final int LARGEST_CALL = 17 << 20;

    /** A call that continues another takes no place in the queue, so that the event loop can make it. */
    enum Place {
        IN_QUEUE,
        NONE
    }

    private final Room room;
    private final AtomicLong lastId = new AtomicLong();
    private final Queue<PendingCall> submitted = new ConcurrentLinkedQueue<>();
    private final AtomicBoolean scheduled = new AtomicBoolean();
    private final Runnable collect = this::collect;

    // Both are oldest first, and so in the order of their deadlines.
    private final Deque<PendingCall> waiting = new ArrayDeque<>();
    private final Map<Long, PendingCall> inFlight = new LinkedHashMap<>();
    /** Keeps a sidecar that refuses the stream from being asked in a tight loop. */
    private boolean resting;
    private volatile long callsSent;
    private volatile long batchesSent;

    Pipeline(Sidecar sidecar, Room room) {
        super(sidecar, CacheServiceGrpc.getPipelineMethod());
        this.room = room;
    }

    Traffic traffic() {
        return new Traffic(callsSent, batchesSent);
    }

    /** From any thread. Blocks while the queue is full. */
    CompletableFuture<Reply> submit(Access access, Call.Builder call) {
        return resubmit(access, call.setTraceparent(Tracing.current()));
    }

    /** As {@link #submit}, for a call that has its trace context already. */
    CompletableFuture<Reply> resubmit(Access access, Call.Builder call) {
        return enqueue(prepare(access, call, Place.IN_QUEUE));
    }

    /** A read that continues another call. */
    CompletableFuture<Reply> follow(Call.Builder call) {
        return enqueue(prepare(Access.READ, call, Place.NONE));
    }

    CompletableFuture<Turn.Answer> load(LoadRequest.Builder request, Place place, String traceparent) {
        var call = Call.newBuilder().setLoad(request).setTraceparent(traceparent);
        PendingCall pending = prepare(Access.READ, call, place);
        return enqueue(pending).thenApply(reply -> reply.getLoad().hasTurn()
                ? new Turn.Answer(null, turnIn(reply, pending.stream, traceparent))
                : new Turn.Answer(reply.getLoad().getDone(), null));
    }

    /** Never waits for a place, which the callers that wait for this fill might hold. */
    CompletableFuture<Reply> fill(Object stream, FillRequest.Builder request, String traceparent) {
        Call call = Call.newBuilder()
                .setId(lastId.incrementAndGet())
                .setFill(request)
                .setTraceparent(traceparent)
                .build();
        var pending = new PendingCall(call, Access.WRITE, 0, sidecar.deadline());
        pending.stream = stream;
        return enqueue(pending);
    }

    private PendingCall prepare(Access access, Call.Builder builder, Place place) {
        Call call = builder.setId(lastId.incrementAndGet()).build();
        int cost = 0;
        if (place == Place.IN_QUEUE) {
            sidecar.requireOpen();
            if (call.getSerializedSize() > LARGEST_CALL) {
                throw Wire.tooLarge("call", call.getSerializedSize(), LARGEST_CALL);
            }
            cost = room.take(call.getSerializedSize());
        }
        return new PendingCall(call, access, cost, sidecar.deadline());
    }

    private PendingCall enqueue(PendingCall pending) {
        submitted.add(pending);
        if (!scheduled.get() && scheduled.compareAndSet(false, true) && !sidecar.onLoop(collect)) {
            scheduled.set(false);
            refuseSubmitted();
        }
        return pending;
    }

    private Turn turnIn(Reply reply, Object stream, String traceparent) {
        long ticket = reply.getLoad().getTurn().getTicket();
        return ticket == 0 ? Turn.ALONE : new Ticket(this, stream, ticket, traceparent);
    }

    private void collect() {
        scheduled.set(false);
        if (sidecar.isClosed()) {
            refuseSubmitted();
            return;
        }
        takeSubmitted();
        if (!isOpen() && !resting && !waiting.isEmpty()) {
            open(Integer.MAX_VALUE);
        }
        writable();
    }

    private void takeSubmitted() {
        for (PendingCall pending; (pending = submitted.poll()) != null; ) {
            if (!failIfStranded(pending)) {
                waiting.add(pending);
            }
        }
    }

    private boolean failIfStranded(PendingCall pending) {
        boolean stranded = pending.call.hasFill() && pending.stream != attempt();
        if (stranded) {
            fail(pending, TerraceException.of(ErrorCode.UNAVAILABLE, "the stream that gave the turn has ended", null));
        }
        return stranded;
    }

    private void refuseSubmitted() {
        for (PendingCall pending; (pending = submitted.poll()) != null; ) {
            fail(pending, closed(pending.access, false));
        }
    }

    @Override
    void writable() {
        while (!waiting.isEmpty() && isWritable()) {
            var batch = PipelineRequest.newBuilder();
            int bytes = 0;
            while (!waiting.isEmpty() && bytes < BATCH_BYTES && batch.getCallsCount() < BATCH_CALLS) {
                PendingCall pending = waiting.remove();
                if (pending.isCancelled()) {
                    room.release(pending);
                    continue;
                }
                if (pending.call.hasLoad()) {
                    // It may wait for a loader that needs a place for calls of its own. The sidecar bounds loads.
                    room.release(pending);
                }
                inFlight.put(pending.call.getId(), pending);
                batch.addCalls(pending.call);
                bytes += pending.call.getSerializedSize();
            }
            if (bytes > 0) {
                callsSent += batch.getCallsCount();
                batchesSent++;
                send(batch.build());
            }
        }
    }

    @Override
    void received(PipelineResponse response) {
        for (Reply reply : response.getRepliesList()) {
            PendingCall pending = inFlight.remove(reply.getId());
            if (pending == null) {
                // Its caller has timed out, and may have been given a turn.
                turnIn(reply, attempt(), Tracing.NONE).pass();
            } else if (reply.hasError()) {
                fail(pending, Wire.failure(reply.getError()));
            } else {
                room.release(pending);
                pending.stream = attempt();
                pending.complete(reply);
            }
        }
        stopIfDrained();
    }

    @Override
    void ended(End end) {
        resting = true;
        waiting.removeIf(this::failIfStranded);
        var unanswered = new ArrayList<>(inFlight.values());
        inFlight.clear();
        Collections.reverse(unanswered);
        for (PendingCall pending : unanswered) {
            if (pending.access == Access.READ) {
                waiting.addFirst(pending);
            } else {
                String message = "the stream to the sidecar at " + sidecar.address() + " ended before the answer: "
                        + describe(end.status());
                fail(pending, TerraceException.of(ErrorCode.OUTCOME_UNKNOWN, message, end.status().getCause()));
            }
        }
        if (sidecar.isClosed()) {
            abandon();
        }
    }

    @Override
    void tick(long now) {
        expire(inFlight.values(), now, true);
        expire(waiting, now, false);
        resting = false;
        if (!isOpen() && !waiting.isEmpty() && !sidecar.isClosed()) {
            open(Integer.MAX_VALUE);
        }
        stopIfDrained();
    }

    private void expire(Collection<PendingCall> calls, long now, boolean sent) {
        for (Iterator<PendingCall> oldest = calls.iterator(); oldest.hasNext(); ) {
            PendingCall pending = oldest.next();
            if (now - pending.deadline < 0) {
                return;
            }
            oldest.remove();
            fail(pending, timedOut(pending.access, sent));
        }
    }

    @Override
    void windDown() {
        takeSubmitted();
        if (hasReachedSidecar()) {
            // These wait for other callers, and not for the sidecar.
            List<PendingCall> loads = inFlight.values().stream().filter(pending -> pending.call.hasLoad()).toList();
            loads.forEach(load -> fail(inFlight.remove(load.call.getId()), closed(Access.READ, true)));
            writable();
            stopIfDrained();
        } else {
            abandon();
        }
    }

    private void stopIfDrained() {
        if (sidecar.isClosed() && waiting.isEmpty() && inFlight.isEmpty()) {
            stop();
        }
    }

    @Override
    void abandon(Reason reason) {
        stop();
        resting = false;
        inFlight.values().forEach(pending -> fail(pending, reason.of(pending.access, true)));
        inFlight.clear();
        waiting.forEach(pending -> fail(pending, reason.of(pending.access, false)));
        waiting.clear();
    }

    private void fail(PendingCall pending, TerraceException failure) {
        room.release(pending);
        pending.completeExceptionally(failure);
    }
}
