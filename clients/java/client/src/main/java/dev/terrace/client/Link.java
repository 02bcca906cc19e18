package dev.terrace.client;

import io.grpc.Attributes;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.ClientStreamTracer;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.Status;

/**
 * A gRPC call that can be opened again after it breaks. All its methods run on the event loop.
 *
 * <p>idle → (open) waiting for a connection → connected → (ended or cancel) idle. While it is among the sidecar's
 * links it gets ticks, and is told when the client closes.
 */
abstract class Link<Q, R> {
    private static final Metadata.Key<String> ERROR =
            Metadata.Key.of("terrace-error", Metadata.ASCII_STRING_MARSHALLER);

    /** How a call ended. The refusal is null unless the sidecar has named an error. */
    record End(Status status, TerraceException refusal, boolean reachedSidecar) {
        /** Whether the same request may well succeed in a moment. */
        boolean isTransient() {
            return refusal == null && switch (status.getCode()) {
                case UNAVAILABLE, CANCELLED, UNKNOWN, INTERNAL -> true;
                default -> false;
            };
        }
    }

    /** Why a link is abandoned, as the failure of one of its calls. */
    interface Reason {
        TerraceException of(Access access, boolean sent);
    }

    final Sidecar sidecar;
    private final MethodDescriptor<Q, R> method;
    private Attempt attempt;
    private Status lastBreak;

    Link(Sidecar sidecar, MethodDescriptor<Q, R> method) {
        this.sidecar = sidecar;
        this.method = method;
    }

    abstract void received(R message);

    abstract void ended(End end);

    abstract void tick(long now);

    /** Stops, and fails whatever is left. */
    abstract void abandon(Reason reason);

    /** The client is closed. */
    final void abandon() {
        abandon(Link::closed);
    }

    /** The client is closing, and gives what is under way a few seconds. */
    void windDown() {
        abandon();
    }

    /** The call can take messages without buffering them. */
    void writable() {}

    /** For the call's header. A stream has none, since it outlives the caller that has opened it. */
    String traceparent() {
        return Tracing.NONE;
    }

    /** Starts the call, which delivers so many messages before {@link #request} is needed. */
    final void open(CallOptions options, int messages) {
        sidecar.links.add(this);
        attempt = new Attempt(options);
        attempt.call.start(attempt, new Metadata());
        attempt.call.request(messages);
        sidecar.opened();
    }

    final void open(int messages) {
        open(CallOptions.DEFAULT.withWaitForReady(), messages);
    }

    final boolean isOpen() {
        return attempt != null;
    }

    final boolean isWritable() {
        return attempt != null && attempt.call.isReady();
    }

    final boolean hasReachedSidecar() {
        return attempt != null && attempt.connected;
    }

    /** Identifies the present call, for work that ends later and must not touch the next one. */
    final Object attempt() {
        return attempt;
    }

    final void send(Q message) {
        attempt.call.sendMessage(message);
    }

    final void halfClose() {
        attempt.call.halfClose();
    }

    final void request(int messages) {
        attempt.call.request(messages);
    }

    /** Ends the call without a word to {@link #ended}, and the ticks with it. */
    final void stop() {
        sidecar.links.remove(this);
        if (attempt != null) {
            attempt.call.cancel("no longer needed", null);
            attempt = null;
        }
    }

    final TerraceException failure(End end, Access access) {
        if (end.refusal() != null) {
            return end.refusal();
        }
        Status status = end.status();
        if (!sidecar.startup.hasReached()) {
            return sidecar.startup.failure(status.getCause());
        }
        if (status.getCode() == Status.Code.UNIMPLEMENTED) {
            String message = "the sidecar at " + sidecar.address() + " is too old for this call: it does not have "
                    + method.getBareMethodName();
            return TerraceException.of(ErrorCode.INVALID_REQUEST, message, null);
        }
        ErrorCode code = status.getCode() == Status.Code.OUT_OF_RANGE
                ? ErrorCode.LIMIT_EXCEEDED
                : unanswered(access, end.reachedSidecar());
        String message = "the call to the sidecar at " + sidecar.address() + " failed: " + describe(status);
        return TerraceException.of(code, message, status.getCause());
    }

    final TerraceException timedOut(Access access, boolean sent) {
        if (!sidecar.startup.hasReached()) {
            return sidecar.startup.failure(lastBreak == null ? null : lastBreak.getCause());
        }
        String message = "the sidecar at " + sidecar.address() + (sent ? " did not answer" : " was not reached")
                + " in " + sidecar.callTimeout.toMillis() + " ms"
                + (sent || lastBreak == null ? "" : ", after " + describe(lastBreak));
        return TerraceException.of(unanswered(access, sent), message, null);
    }

    static TerraceException closed(Access access, boolean sent) {
        return TerraceException.of(unanswered(access, sent), "the Terrace client was closed", null);
    }

    static ErrorCode unanswered(Access access, boolean sent) {
        return access == Access.WRITE && sent ? ErrorCode.OUTCOME_UNKNOWN : ErrorCode.UNAVAILABLE;
    }

    static String describe(Status status) {
        return status.getDescription() == null ? status.getCode().name() : status.getDescription();
    }

    private final class Attempt extends ClientCall.Listener<R> {
        final ClientCall<Q, R> call;
        /** Until gRPC has given the call a connection, nothing of it can have left. */
        volatile boolean connected;

        Attempt(CallOptions options) {
            String traceparent = traceparent();
            var tracer = new ClientStreamTracer() {
                @Override
                public void streamCreated(Attributes transport, Metadata headers) {
                    // Here it comes after all interceptors.
                    Tracing.setHeader(headers, traceparent);
                    sidecar.startup.reached();
                    connected = true;
                }
            };
            call = sidecar.channel.newCall(method, options.withStreamTracerFactory(new ClientStreamTracer.Factory() {
                @Override
                public ClientStreamTracer newClientStreamTracer(ClientStreamTracer.StreamInfo info, Metadata headers) {
                    return tracer;
                }
            }));
        }

        @Override
        public void onReady() {
            if (attempt == this) {
                writable();
            }
        }

        @Override
        public void onMessage(R message) {
            if (attempt == this) {
                received(message);
            }
        }

        @Override
        public void onClose(Status status, Metadata trailers) {
            if (attempt == this) {
                attempt = null;
                lastBreak = status;
                String code = trailers.get(ERROR);
                var refusal = code == null ? null : TerraceException.of(ErrorCode.named(code), describe(status), null);
                ended(new End(status, refusal, connected));
            }
        }
    }
}
