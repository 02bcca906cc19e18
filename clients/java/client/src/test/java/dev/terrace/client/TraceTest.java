package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.devcluster.Await;
import dev.terrace.devcluster.DevCluster;
import dev.terrace.devcluster.TraceReceiver;
import dev.terrace.devcluster.TraceReceiver.Received;
import io.opentelemetry.api.trace.Span;
import io.opentelemetry.context.Context;
import io.opentelemetry.exporter.otlp.trace.OtlpGrpcSpanExporter;
import io.opentelemetry.proto.trace.v1.Span.SpanKind;
import io.opentelemetry.sdk.trace.SdkTracerProvider;
import io.opentelemetry.sdk.trace.export.SimpleSpanProcessor;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.function.Predicate;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;

/** An app with the OpenTelemetry SDK and its sidecar export to one receiver. */
class TraceTest {
    private static TraceReceiver receiver;
    private static SdkTracerProvider sdk;
    private static DevCluster cluster;
    private static TerraceClient client;

    @BeforeAll
    static void start() throws IOException {
        receiver = new TraceReceiver();
        var exporter = OtlpGrpcSpanExporter.builder().setEndpoint(receiver.endpoint()).build();
        sdk = SdkTracerProvider.builder().addSpanProcessor(SimpleSpanProcessor.create(exporter)).build();
        cluster = new DevCluster("""
                apiVersion: terrace.dev/v1alpha1
                kind: CacheCluster
                metadata: {name: test}
                spec:
                  mirrors: 0
                  memory: 64Mi
                  caches:
                    - {name: default, consistency: Strong}
                    - {name: local, consistency: Strong, transactions: Local}
                """, 2, receiver.variables());
        client = TerraceClient.builder().address(cluster.address(0)).transactionManager(Optional::empty).build();
    }

    @AfterAll
    static void stop() {
        client.close();
        sdk.close();
        cluster.close();
        receiver.close();
    }

    @Test
    void theSidecarsSpansAreChildrenOfTheApps() {
        var cache = ClusterFixture.texts(client, "default");
        try (TerraceClient other = TerraceClient.builder().address(cluster.address(1)).build()) {
            ClusterFixture.texts(other, "default").put("secret-read", "value");
        }
        Received app = traced(parent -> {
            cache.put("secret-written", "value");
            cache.get("secret-absent");
            Await.until("a get is near", () -> {
                assertEquals(Optional.of("value"), cache.async().get("secret-read").join());
                return !receiver.spans(span -> span.parent().equals(parent) && isGet(span, "near", true)).isEmpty();
            });
            // These two are unary.
            assertEquals(List.of("secret-read"), cache.keys(KeyPattern.glob("secret-r*")).toList());
            assertEquals(0, cache.removeGroup("secret-group"));
        });

        for (String operation : List.of("put", "get", "list_keys", "remove_group")) {
            for (Received span : receiver.awaitChildren(app.id(), operation + " default", 1)) {
                assertEquals(app.trace(), span.trace());
                assertEquals(SpanKind.SPAN_KIND_SERVER, span.kind());
                assertEquals("terrace-sidecar", span.service());
                assertEquals("terrace", span.attributes().get("db.system.name"));
                assertEquals(operation, span.attributes().get("db.operation.name"));
                assertEquals("default", span.attributes().get("db.collection.name"));
            }
        }
        List<Received> gets = receiver.awaitChildren(app.id(), "get default", 3);
        assertTrue(gets.stream().anyMatch(span -> isGet(span, "remote", false)), gets.toString());
        assertTrue(gets.stream().anyMatch(span -> isGet(span, "remote", true)), gets.toString());

        List<Received> trace = receiver.spans(span -> span.trace().equals(app.trace()));
        assertEquals(List.of(app), trace.stream().filter(span -> !span.service().equals("terrace-sidecar")).toList());
        assertFalse(trace.toString().contains("secret"), trace.toString());
    }

    @Test
    void theLaterStepsOfACallStayInItsTrace() {
        Received app = traced(parent -> {
            // A quiet load begins with a get, and goes on from the event loop.
            var cache = ClusterFixture.texts(client, "default").with(Options.DEFAULT.quiet()).async();
            cache.getOrLoad("loaded", key -> CompletableFuture.completedFuture("value")).join();

            LocalTransaction transaction = client.transactions().open();
            ClusterFixture.texts(client, "local").async().with(transaction.options()).put("a", "b");
            transaction.commitAsync().join();
        });
        for (String name : List.of("get default", "load default", "put local", "commit")) {
            assertEquals(app.trace(), receiver.awaitChildren(app.id(), name, 1).get(0).trace());
        }
    }

    private static boolean isGet(Received span, String source, boolean hit) {
        return source.equals(span.attributes().get("terrace.source"))
                && Boolean.valueOf(hit).equals(span.attributes().get("terrace.hit"));
    }

    /** Gives the calls the id of the app's span, and returns that span as the receiver has got it. */
    private static Received traced(Consumer<String> calls) {
        Span span = sdk.get("app").spanBuilder("request").startSpan();
        String id = span.getSpanContext().getSpanId();
        Context.root().with(span).wrap(() -> calls.accept(id)).run();
        span.end();
        Predicate<Received> isApps = received -> received.id().equals(id);
        Await.until("the app's span has arrived", () -> !receiver.spans(isApps).isEmpty());
        return receiver.spans(isApps).get(0);
    }
}
