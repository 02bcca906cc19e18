package dev.terrace.client;

import dev.terrace.v1.ErrorCode;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.ConnectivityState;
import io.grpc.Grpc;
import io.grpc.InsecureChannelCredentials;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.Status;
import io.grpc.stub.ClientCalls;
import io.grpc.stub.StreamObserver;
import java.io.FileNotFoundException;
import java.net.ConnectException;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ExecutionException;

/** The connection to one sidecar. Its calls fail with a {@link TerraceException}. */
final class Sidecar implements AutoCloseable {
    private static final Metadata.Key<String> ERROR =
            Metadata.Key.of("terrace-error", Metadata.ASCII_STRING_MARSHALLER);
    /** A bulk response has up to 64 MiB of values, and its keys besides. */
    private static final int LARGEST_RESPONSE = 128 << 20;

    /** Whether a call that gets no answer leaves anything in doubt. */
    enum Access { READ, WRITE }

    private final SidecarAddress address;
    private final Duration callTimeout;
    private final ManagedChannel channel;

    Sidecar(SidecarAddress address, Duration callTimeout) {
        this.address = address;
        this.callTimeout = callTimeout;
        channel = Grpc.newChannelBuilder(address.target(), InsecureChannelCredentials.create())
                .overrideAuthority("localhost")
                .proxyDetector(target -> null)
                .maxInboundMessageSize(LARGEST_RESPONSE)
                .directExecutor()
                .build();
    }

    SidecarAddress address() {
        return address;
    }

    static void failIfInterrupted() {
        if (Thread.currentThread().isInterrupted()) {
            throw new CallInterruptedException("the thread is interrupted, and the call was not sent", null);
        }
    }

    static com.google.protobuf.Duration toWire(Duration duration) {
        return com.google.protobuf.Duration.newBuilder()
                .setSeconds(duration.getSeconds())
                .setNanos(duration.getNano())
                .build();
    }

    <Q, R> R call(Access access, MethodDescriptor<Q, R> method, Q request) {
        failIfInterrupted();
        ClientCall<Q, R> call = newCall(method);
        try {
            return send(call, request).get();
        } catch (ExecutionException e) {
            throw translate(access, e.getCause());
        } catch (InterruptedException e) {
            call.cancel("interrupted", e);
            Thread.currentThread().interrupt();
            throw new CallInterruptedException("interrupted while waiting for " + method.getBareMethodName(), e);
        }
    }

    /** For what ends a transaction, which an interrupted thread has to be able to do. Keeps the interrupt flag. */
    <Q, R> R callUninterruptibly(Access access, MethodDescriptor<Q, R> method, Q request) {
        try {
            return send(newCall(method), request).join();
        } catch (CompletionException e) {
            throw translate(access, e.getCause());
        }
    }

    private <Q, R> ClientCall<Q, R> newCall(MethodDescriptor<Q, R> method) {
        // Otherwise gRPC's back-off fails calls for up to two minutes after the sidecar is back.
        if (channel.getState(false) == ConnectivityState.TRANSIENT_FAILURE) {
            channel.enterIdle();
        }
        return channel.newCall(method, CallOptions.DEFAULT.withDeadlineAfter(callTimeout));
    }

    private static <Q, R> CompletableFuture<R> send(ClientCall<Q, R> call, Q request) {
        var response = new CompletableFuture<R>();
        ClientCalls.asyncUnaryCall(call, request, new StreamObserver<R>() {
            @Override
            public void onNext(R value) {
                response.complete(value);
            }

            @Override
            public void onError(Throwable error) {
                response.completeExceptionally(error);
            }

            @Override
            public void onCompleted() {
                if (!response.isDone()) {
                    onError(Status.INTERNAL.withDescription("no response").asException());
                }
            }
        });
        return response;
    }

    private TerraceException translate(Access access, Throwable error) {
        Status status = Status.fromThrowable(error);
        Metadata trailers = Status.trailersFromThrowable(error);
        String name = trailers == null ? null : trailers.get(ERROR);
        if (name != null) {
            var known = ErrorCode.getDescriptor().findValueByName("ERROR_CODE_" + name);
            ErrorCode code = known == null ? ErrorCode.ERROR_CODE_UNSPECIFIED : ErrorCode.valueOf(known);
            return TerraceException.of(code, status.getDescription(), error);
        }
        ErrorCode code = switch (status.getCode()) {
            case OUT_OF_RANGE -> ErrorCode.ERROR_CODE_LIMIT_EXCEEDED;
            case UNIMPLEMENTED -> ErrorCode.ERROR_CODE_UNSPECIFIED;
            default -> access == Access.READ || neverConnected(status)
                    ? ErrorCode.ERROR_CODE_UNAVAILABLE
                    : ErrorCode.ERROR_CODE_OUTCOME_UNKNOWN;
        };
        String message = "the call to the sidecar at " + address + " failed: " + error.getMessage();
        return TerraceException.of(code, message, error);
    }

    private static boolean neverConnected(Status status) {
        return status.getCause() instanceof ConnectException || status.getCause() instanceof FileNotFoundException;
    }

    @Override
    public void close() {
        channel.shutdown();
    }
}
