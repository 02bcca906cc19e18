package dev.terrace.client;

import io.grpc.Metadata;
import io.opentelemetry.api.trace.Span;
import io.opentelemetry.api.trace.SpanContext;

/** Passes the app's W3C trace context on to the sidecar, if the app has the OpenTelemetry API. */
final class Tracing {
    /** The traceparent of a call that is not traced. */
    static final String NONE = "";

    private static final boolean HAS_API = hasApi();

    private Tracing() {}

    /** The traceparent of the calling thread's span, if that is sampled. */
    static String current() {
        return HAS_API ? Api.current() : NONE;
    }

    /** Leaves the headers with this traceparent and no other. */
    static void setHeader(Metadata headers, String traceparent) {
        if (HAS_API) {
            Api.setHeader(headers, traceparent);
        }
    }

    private static boolean hasApi() {
        try {
            Class.forName("io.opentelemetry.api.trace.Span", false, Tracing.class.getClassLoader());
            return true;
        } catch (ClassNotFoundException | LinkageError absent) {
            return false;
        }
    }

    /** A class of its own, which is never loaded without the API. */
    private static final class Api {
        private static final Metadata.Key<String> HEADER =
                Metadata.Key.of("traceparent", Metadata.ASCII_STRING_MARSHALLER);

        static String current() {
            SpanContext span = Span.current().getSpanContext();
            return span.isValid() && span.isSampled()
                    ? "00-" + span.getTraceId() + "-" + span.getSpanId() + "-" + span.getTraceFlags().asHex()
                    : NONE;
        }

        static void setHeader(Metadata headers, String traceparent) {
            // The Java agent adds one to every gRPC call, from the event loop's context and not the caller's.
            headers.removeAll(HEADER);
            if (!traceparent.isEmpty()) {
                headers.put(HEADER, traceparent);
            }
        }
    }
}
