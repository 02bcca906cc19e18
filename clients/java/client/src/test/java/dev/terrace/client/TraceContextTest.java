package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.google.protobuf.ByteString;
import dev.terrace.client.StubSidecar.Rpc;
import dev.terrace.devcluster.Workspace;
import dev.terrace.v1.Call;
import dev.terrace.v1.RemoveMatchingResponse;
import io.opentelemetry.api.GlobalOpenTelemetry;
import io.opentelemetry.api.trace.Span;
import io.opentelemetry.api.trace.SpanContext;
import io.opentelemetry.api.trace.TraceFlags;
import io.opentelemetry.api.trace.TraceState;
import io.opentelemetry.context.Context;
import java.io.File;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Where the trace context goes on the wire. */
class TraceContextTest {
    private static final String TRACE = "0123456789abcdef0123456789abcdef";
    private static final List<String> CLASS_PATH =
            List.of(System.getProperty("java.class.path").split(File.pathSeparator));

    static final class PlainApp {
        public static void main(String[] arguments) {
            try (TerraceClient client = TerraceClient.builder().address(arguments[0]).build()) {
                client.cache("plain", Codec.UTF8, Codec.UTF8).get("a");
            }
        }
    }

    static final class TracedApp {
        public static void main(String[] arguments) {
            Span span = GlobalOpenTelemetry.getTracer("app").spanBuilder("request").startSpan();
            Context.root().with(span).wrap(() -> PlainApp.main(arguments)).run();
            SpanContext ids = span.getSpanContext();
            System.out.println(
                    "00-" + ids.getTraceId() + "-" + ids.getSpanId() + "-" + ids.getTraceFlags().asHex());
        }
    }

    private StubSidecar sidecar;

    @BeforeEach
    void start() throws IOException {
        sidecar = new StubSidecar();
    }

    @AfterEach
    void stop() {
        sidecar.close();
    }

    @Test
    void eachCallCarriesItsOwnSampledSpanAndTheStreamNone() {
        try (TerraceClient client = sidecar.connect()) {
            var cache = ClusterFixture.texts(client, "plain");
            in("000000000000000a", TraceFlags.getSampled(), () -> cache.get("a"));
            in("000000000000000b", TraceFlags.getSampled(), () -> cache.async().get("a").join());
            in("000000000000000c", TraceFlags.getDefault(), () -> cache.get("a"));
            in("000000000000000c", TraceFlags.getDefault(), client::status);
            in("0000000000000000", TraceFlags.getSampled(), () -> cache.get("a"));
            cache.get("a");
        }
        String first = "00-" + TRACE + "-000000000000000a-01";
        assertEquals(List.of(first, "00-" + TRACE + "-000000000000000b-01", "", "", ""), pipelined());
        assertEquals(
                List.of(new Rpc("DescribeCache", List.of(first)), new Rpc("Pipeline", List.of()),
                        new Rpc("Status", List.of())),
                sidecar.rpcs);
    }

    @Test
    void everyPageOfARemovalCarriesTheCallersSpan() {
        sidecar.onRemoveMatching = (request, reply) -> {
            ByteString next = ByteString.copyFromUtf8(request.getPageToken().isEmpty() ? "2" : "");
            StubSidecar.answer(reply, RemoveMatchingResponse.newBuilder().setNextPageToken(next).build());
        };
        try (TerraceClient client = sidecar.connect()) {
            var cache = ClusterFixture.texts(client, "plain").async();
            in("000000000000000a", TraceFlags.getSampled(), () -> cache.removeMatching(KeyPattern.glob("*")).join());
        }
        var page = new Rpc("RemoveMatching", List.of("00-" + TRACE + "-000000000000000a-01"));
        assertEquals(List.of(page, page), sidecar.rpcs);
    }

    @Test
    void underTheAgentThereIsOneHeaderAndItIsTheCallers() throws IOException {
        String agent = CLASS_PATH.stream().filter(jar -> jar.contains("/javaagent/")).findAny().orElseThrow();
        String output = run(TracedApp.class, jar -> !jar.equals(agent), "-javaagent:" + agent,
                "-Dotel.traces.exporter=none", "-Dotel.metrics.exporter=none", "-Dotel.logs.exporter=none");
        String span = output.lines().filter(line -> line.startsWith("00-")).findAny().orElseThrow();
        assertEquals(List.of(new Rpc("DescribeCache", List.of(span)), new Rpc("Pipeline", List.of())), sidecar.rpcs);
        assertEquals(List.of(span), pipelined());
    }

    @Test
    void withoutTheApiNothingIsLoadedOrSent() throws IOException {
        String loaded = run(PlainApp.class, jar -> !jar.contains("/io/opentelemetry/"), "-verbose:class");
        assertTrue(loaded.contains(Tracing.class.getName()));
        assertFalse(loaded.contains(Tracing.class.getName() + "$") || loaded.contains("io.opentelemetry"));
        assertEquals(List.of(new Rpc("DescribeCache", List.of()), new Rpc("Pipeline", List.of())), sidecar.rpcs);
        assertEquals(List.of(""), pipelined());
    }

    private List<String> pipelined() {
        return sidecar.calls.stream().map(Call::getTraceparent).toList();
    }

    private String run(Class<?> app, Predicate<String> jars, String... options) throws IOException {
        var command = new ArrayList<String>();
        command.add(Path.of(System.getProperty("java.home"), "bin", "java").toString());
        command.addAll(List.of(options));
        String classPath = CLASS_PATH.stream().filter(jars).collect(Collectors.joining(File.pathSeparator));
        command.addAll(List.of("-XX:TieredStopAtLevel=1", "-cp", classPath, app.getName(), sidecar.address()));
        try (var workspace = new Workspace("terrace-app-")) {
            return workspace.run(command);
        }
    }

    private static void in(String span, TraceFlags flags, Runnable calls) {
        var ids = SpanContext.create(TRACE, span, flags, TraceState.getDefault());
        Context.root().with(Span.wrap(ids)).wrap(calls).run();
    }
}
