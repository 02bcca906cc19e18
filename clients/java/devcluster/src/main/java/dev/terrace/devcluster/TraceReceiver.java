package dev.terrace.devcluster;

import com.google.protobuf.ByteString;
import io.grpc.Server;
import io.grpc.netty.shaded.io.grpc.netty.NettyServerBuilder;
import io.grpc.stub.StreamObserver;
import io.opentelemetry.proto.collector.trace.v1.ExportTraceServiceRequest;
import io.opentelemetry.proto.collector.trace.v1.ExportTraceServiceResponse;
import io.opentelemetry.proto.collector.trace.v1.TraceServiceGrpc;
import io.opentelemetry.proto.common.v1.AnyValue;
import io.opentelemetry.proto.common.v1.KeyValue;
import io.opentelemetry.proto.trace.v1.ResourceSpans;
import io.opentelemetry.proto.trace.v1.Span;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Predicate;
import java.util.stream.Collectors;

/** Collects spans over OTLP/gRPC, on a free loopback port. Its user needs {@code opentelemetry-proto} and gRPC. */
public final class TraceReceiver implements AutoCloseable {
    /** The ids are hexadecimal, and a root's parent is empty. */
    public record Received(
            String service,
            String name,
            Span.SpanKind kind,
            String trace,
            String id,
            String parent,
            Map<String, Object> attributes) {}

    private final List<Received> spans = new CopyOnWriteArrayList<>();
    private final Server server;

    public TraceReceiver() throws IOException {
        var service = new TraceServiceGrpc.TraceServiceImplBase() {
            @Override
            public void export(ExportTraceServiceRequest request, StreamObserver<ExportTraceServiceResponse> reply) {
                request.getResourceSpansList().forEach(TraceReceiver.this::keep);
                reply.onNext(ExportTraceServiceResponse.getDefaultInstance());
                reply.onCompleted();
            }
        };
        var loopback = new InetSocketAddress("127.0.0.1", 0);
        server = NettyServerBuilder.forAddress(loopback).addService(service).build().start();
    }

    public String endpoint() {
        return "http://127.0.0.1:" + server.getPort();
    }

    /** For a {@link DevCluster} whose sidecars export here. */
    public Map<String, String> variables() {
        return Map.of("TERRACE_OTLP_ENDPOINT", endpoint(), "OTEL_BSP_SCHEDULE_DELAY", "50");
    }

    /** Those that have arrived so far. */
    public List<Received> spans(Predicate<Received> wanted) {
        return spans.stream().filter(wanted).toList();
    }

    /** Waits for at least so many spans of this name and parent, and returns them all. */
    public List<Received> awaitChildren(String parent, String name, int count) {
        Predicate<Received> wanted = span -> span.parent().equals(parent) && span.name().equals(name);
        try {
            Await.until(count + " spans named " + name + " have arrived", () -> spans(wanted).size() >= count);
        } catch (IllegalStateException e) {
            throw new IllegalStateException("too few children of " + parent + " among " + spans, e);
        }
        return spans(wanted);
    }

    private void keep(ResourceSpans batch) {
        String service = String.valueOf(attributes(batch.getResource().getAttributesList()).get("service.name"));
        spans.addAll(batch.getScopeSpansList().stream()
                .flatMap(scope -> scope.getSpansList().stream())
                .map(span -> new Received(service, span.getName(), span.getKind(), hex(span.getTraceId()),
                        hex(span.getSpanId()), hex(span.getParentSpanId()), attributes(span.getAttributesList())))
                .toList());
    }

    private static Map<String, Object> attributes(List<KeyValue> all) {
        return all.stream().collect(Collectors.toMap(KeyValue::getKey, each -> plain(each.getValue())));
    }

    private static Object plain(AnyValue value) {
        return switch (value.getValueCase()) {
            case STRING_VALUE -> value.getStringValue();
            case BOOL_VALUE -> value.getBoolValue();
            case ARRAY_VALUE -> value.getArrayValue().getValuesList().stream().map(TraceReceiver::plain).toList();
            default -> value.toString();
        };
    }

    private static String hex(ByteString id) {
        return HexFormat.of().formatHex(id.toByteArray());
    }

    @Override
    public void close() {
        server.shutdownNow();
    }
}
