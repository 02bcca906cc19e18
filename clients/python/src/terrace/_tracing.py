"""Passes the caller's OpenTelemetry span on, without depending on OpenTelemetry."""

import sys


def current_traceparent() -> str:
    """The W3C trace context of the current span, or "" unless that is valid and sampled. For the caller's thread."""
    # An app that has not imported the API has no span, and should not pay for the import.
    get_current_span = getattr(sys.modules.get("opentelemetry.trace"), "get_current_span", None)
    if get_current_span is None:
        return ""
    span = get_current_span().get_span_context()
    if not (span.is_valid and span.trace_flags.sampled):
        return ""
    return f"00-{span.trace_id:032x}-{span.span_id:016x}-{span.trace_flags:02x}"
