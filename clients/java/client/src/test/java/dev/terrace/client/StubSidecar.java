package dev.terrace.client;

import com.google.protobuf.ByteString;
import dev.terrace.v1.CacheServiceGrpc;
import dev.terrace.v1.Call;
import dev.terrace.v1.ClusterServiceGrpc;
import dev.terrace.v1.DescribeCacheRequest;
import dev.terrace.v1.DescribeCacheResponse;
import dev.terrace.v1.Entry;
import dev.terrace.v1.GetResponse;
import dev.terrace.v1.PipelineRequest;
import dev.terrace.v1.PipelineResponse;
import dev.terrace.v1.RemoveMatchingRequest;
import dev.terrace.v1.RemoveMatchingResponse;
import dev.terrace.v1.Reply;
import dev.terrace.v1.StatusRequest;
import dev.terrace.v1.StatusResponse;
import io.grpc.Metadata;
import io.grpc.Server;
import io.grpc.ServerCall;
import io.grpc.ServerCallHandler;
import io.grpc.ServerInterceptor;
import io.grpc.netty.shaded.io.grpc.netty.NettyServerBuilder;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.BiConsumer;

/** A sidecar of an earlier release, in which every get hits. It notes what it is sent. */
final class StubSidecar implements AutoCloseable {
    record Rpc(String method, List<String> traceparents) {}

    final List<Rpc> rpcs = new CopyOnWriteArrayList<>();
    final List<Call> calls = new CopyOnWriteArrayList<>();
    volatile StatusResponse status = StatusResponse.getDefaultInstance();
    /** Null if it does not have the call. */
    volatile BiConsumer<RemoveMatchingRequest, StreamObserver<RemoveMatchingResponse>> onRemoveMatching;

    private final Server server;

    StubSidecar() throws IOException {
        server = NettyServerBuilder.forAddress(new InetSocketAddress("127.0.0.1", 0))
                .addService(new Caches())
                .addService(new Cluster())
                .intercept(new Notes())
                .build()
                .start();
    }

    String address() {
        return "127.0.0.1:" + server.getPort();
    }

    TerraceClient connect() {
        return TerraceClient.builder().address(address()).transactionManager(Optional::empty).build();
    }

    static <R> void answer(StreamObserver<R> reply, R response) {
        reply.onNext(response);
        reply.onCompleted();
    }

    @Override
    public void close() {
        server.shutdownNow();
    }

    private final class Notes implements ServerInterceptor {
        @Override
        public <Q, R> ServerCall.Listener<Q> interceptCall(
                ServerCall<Q, R> call, Metadata headers, ServerCallHandler<Q, R> next) {
            var traceparents = new ArrayList<String>();
            Optional.ofNullable(headers.getAll(Metadata.Key.of("traceparent", Metadata.ASCII_STRING_MARSHALLER)))
                    .ifPresent(all -> all.forEach(traceparents::add));
            rpcs.add(new Rpc(call.getMethodDescriptor().getBareMethodName(), traceparents));
            return next.startCall(call, headers);
        }
    }

    private final class Cluster extends ClusterServiceGrpc.ClusterServiceImplBase {
        @Override
        public void describeCache(DescribeCacheRequest request, StreamObserver<DescribeCacheResponse> reply) {
            answer(reply, DescribeCacheResponse.getDefaultInstance());
        }

        @Override
        public void status(StatusRequest request, StreamObserver<StatusResponse> reply) {
            answer(reply, status);
        }
    }

    private final class Caches extends CacheServiceGrpc.CacheServiceImplBase {
        @Override
        public void removeMatching(RemoveMatchingRequest request, StreamObserver<RemoveMatchingResponse> reply) {
            if (onRemoveMatching == null) {
                super.removeMatching(request, reply);
            } else {
                onRemoveMatching.accept(request, reply);
            }
        }

        @Override
        public StreamObserver<PipelineRequest> pipeline(StreamObserver<PipelineResponse> replies) {
            var hit = GetResponse.newBuilder().setEntry(Entry.newBuilder().setValue(ByteString.copyFromUtf8("value")));
            return new StreamObserver<>() {
                @Override
                public void onNext(PipelineRequest batch) {
                    for (Call call : batch.getCallsList()) {
                        calls.add(call);
                        var reply = Reply.newBuilder().setId(call.getId()).setGet(hit);
                        replies.onNext(PipelineResponse.newBuilder().addReplies(reply).build());
                    }
                }

                @Override
                public void onError(Throwable cancelled) {}

                @Override
                public void onCompleted() {
                    replies.onCompleted();
                }
            };
        }
    }
}
