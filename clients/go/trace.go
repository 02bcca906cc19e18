package terrace

import (
	"context"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc/metadata"
)

// traceparent returns the W3C trace context of the span in ctx, or "" unless that span is valid and sampled.
func traceparent(ctx context.Context) string {
	span := trace.SpanContextFromContext(ctx)
	if !span.IsSampled() || !span.IsValid() {
		return ""
	}
	return "00-" + span.TraceID().String() + "-" + span.SpanID().String() + "-" + span.TraceFlags().String()
}

// withTraceparent is for unary calls only: a stream outlives the span of the caller that happens to open it.
func withTraceparent(ctx context.Context) context.Context {
	parent := traceparent(ctx)
	if parent == "" {
		return ctx
	}
	// It replaces any that the app forwards from its own caller. The header may appear only once.
	headers, found := metadata.FromOutgoingContext(ctx)
	if !found {
		headers = metadata.MD{}
	}
	headers.Set("traceparent", parent)
	return metadata.NewOutgoingContext(ctx, headers)
}
