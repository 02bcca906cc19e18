package dev.terrace.hibernate;

import static org.junit.jupiter.api.Assertions.assertEquals;

import dev.terrace.devcluster.DevCluster;
import dev.terrace.devcluster.TraceReceiver;
import dev.terrace.hibernate.model.Stock;
import io.opentelemetry.api.trace.Span;
import io.opentelemetry.api.trace.SpanContext;
import io.opentelemetry.api.trace.TraceFlags;
import io.opentelemetry.api.trace.TraceState;
import io.opentelemetry.context.Context;
import java.io.IOException;
import java.util.List;
import java.util.Map;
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
                var app = new App(cluster.address(0), "traced", Map.of(), Stock.class)) {
            Context.root().with(Span.wrap(REQUEST)).wrap(() -> {
                app.insert(new Stock(), 1, 5);
                assertEquals(5, app.cachedAmount(Stock.class, 1));
            }).run();
            for (String name : List.of("get " + Stock.class.getName(), "put " + Stock.class.getName())) {
                assertEquals(REQUEST.getTraceId(), receiver.awaitChildren(REQUEST.getSpanId(), name, 1).get(0).trace());
            }
        }
    }
}
