"""The caller's span becomes the parent of the sidecar's."""

import asyncio
import secrets
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from devcluster import dev_cluster
from opentelemetry import trace
from opentelemetry.proto.trace.v1.trace_pb2 import Span
from otlp import receiving

import terrace
from terrace._engine.channels import Channels
from terrace._engine.pipeline import Pipeline


@pytest.fixture(scope="module")
def receiver():
    with receiving() as receiver:
        yield receiver


@pytest.fixture(scope="module")
def cluster(receiver):
    variables = {"TERRACE_OTLP_ENDPOINT": receiver.endpoint, "OTEL_BSP_SCHEDULE_DELAY": "50"}
    with dev_cluster(Path(__file__).with_name("cluster.yaml"), **variables) as cluster:
        yield cluster


@pytest.fixture
def sent(monkeypatch):
    """The kind and the trace context of each stream and of each pipelined call."""
    seen, open_stream, enqueue = [], Channels.open, Pipeline._enqueue

    def see_stream(self, request, response, timeout=None, traceparent=""):
        seen.append((request.__name__, traceparent))
        return open_stream(self, request, response, timeout, traceparent)

    def see_call(self, pending):
        seen.append((pending.call.WhichOneof("request"), pending.call.traceparent))
        enqueue(self, pending)

    monkeypatch.setattr(Channels, "open", see_stream)
    monkeypatch.setattr(Pipeline, "_enqueue", see_call)
    return seen


@contextmanager
def span(flags=trace.TraceFlags.SAMPLED, trace_id=None):
    trace_id = secrets.randbits(128) if trace_id is None else trace_id
    context = trace.SpanContext(trace_id, secrets.randbits(64), is_remote=False, trace_flags=trace.TraceFlags(flags))
    with trace.use_span(trace.NonRecordingSpan(context)):
        yield context


def names(spans):
    return [span.name for span in spans]


def source(span):
    return {it.key: it.value.string_value for it in span.attributes}["terrace.source"]


def test_only_calls_carry_the_span_and_no_stream_that_outlives_it(sent, cache, key):
    with span(trace_id=0xAB) as parent, cache.lock(key + "lock"), cache.watch(key):
        cache.get_or_load(key, lambda: 1)
        cache.get(key)
        cache.get_all([key])
        cache.remove_all([key])
    expected = f"00-000000000000000000000000000000ab-{parent.span_id:016x}-01"
    carriers = dict.fromkeys(["load", "fill", "get", "GetAllRequest", "RemoveAllRequest"], expected)
    assert dict(sent) == carriers | dict.fromkeys(["LockRequest", "WatchRequest", "PipelineRequest"], "")


def test_only_a_valid_and_sampled_span_is_passed_on(sent, cache, key):
    def call():
        cache.get(key)
        cache.get_all([key])

    call()
    with span(flags=0):
        call()
    with span(trace_id=0):
        call()
    assert set(sent) == {("PipelineRequest", ""), ("get", ""), ("GetAllRequest", "")}


def test_the_client_does_not_import_opentelemetry(cluster):
    script = "import sys, terrace; terrace.Client().cache('default').get('a'); print('opentelemetry' in sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], env=cluster.environment(), text=True)
    assert output == "False\n"


# Recent SDKs also set the flag 2, for a random trace id.
@pytest.mark.parametrize("flags", [1, 3])
def test_the_sidecars_spans_are_children_of_the_callers(receiver, cache, key, flags):
    with span(flags) as parent:
        cache.put(key, 1)
        cache.get(key)
    put, get = receiver.await_children(parent, 2)
    assert names([put, get]) == ["put default", "get default"]
    assert (put.kind, source(put)) == (Span.SPAN_KIND_SERVER, "remote")
    assert source(get) in ("near", "remote")


def test_a_unary_call_has_a_span_too(receiver, cache, key):
    with span() as parent:
        cache.get_all([key])
    [child] = receiver.await_children(parent, 1)
    assert (child.kind, child.name.split()[-1]) == (Span.SPAN_KIND_SERVER, "default")


def test_the_calls_of_one_batch_keep_their_own_parents(receiver, cluster, key):
    async def get(cache):
        with span() as parent:
            await cache.get(key)
        return parent

    async def main():
        async with terrace.AsyncClient(cluster.addresses[0]) as client:
            parents = await asyncio.gather(*(get(client.cache("default")) for _ in range(20)))
            assert client.statistics().batches < 20
            return parents

    assert [names(receiver.await_children(parent, 1)) for parent in asyncio.run(main())] == [["get default"]] * 20


def test_django_passes_the_span_on(receiver, django_cache):
    with span() as parent:
        django_cache.set("a", 1)
        assert asyncio.run(django_cache.aget("a")) == 1
    assert names(receiver.await_children(parent, 2)) == ["put default", "get default"]
