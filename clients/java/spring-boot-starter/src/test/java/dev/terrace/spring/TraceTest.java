package dev.terrace.spring;

import static org.junit.jupiter.api.Assertions.assertEquals;

import dev.terrace.devcluster.DevCluster;
import dev.terrace.devcluster.TraceReceiver;
import dev.terrace.spring.shop.Catalogue;
import io.opentelemetry.api.trace.Span;
import io.opentelemetry.api.trace.SpanContext;
import io.opentelemetry.api.trace.TraceFlags;
import io.opentelemetry.api.trace.TraceState;
import io.opentelemetry.context.Context;
import java.io.IOException;
import java.util.List;
import org.junit.jupiter.api.Test;

class TraceTest {
    private static final String SPEC = """
            apiVersion: terrace.dev/v1alpha1
            kind: CacheCluster
            metadata: {name: traced}
            spec: {mirrors: 0, memory: 64Mi, cacheTemplate: {consistency: Strong}}
            """;
    private static final SpanContext REQUEST = SpanContext.create(
            "0123456789abcdef0123456789abcdef", "0123456789abcdef", TraceFlags.getSampled(), TraceState.getDefault());

    @Test
    void theSidecarsSpansJoinTheCallersTrace() throws IOException {
        try (var receiver = new TraceReceiver();
                var cluster = new DevCluster(SPEC, 1, receiver.variables());
                var app = Apps.on(0, Apps.NO_DATABASE, "terrace.address=" + cluster.address(0)).run()) {
            Catalogue catalogue = app.getBean(Catalogue.class);
            Context.root().with(Span.wrap(REQUEST)).wrap(() -> {
                assertEquals("tea", catalogue.find("a", () -> "tea"));
            }).run();
            for (String name : List.of("get products", "put products")) {
                assertEquals(REQUEST.getTraceId(), receiver.awaitChildren(REQUEST.getSpanId(), name, 1).get(0).trace());
            }
        }
    }
}
