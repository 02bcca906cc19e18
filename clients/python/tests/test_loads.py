"""Load once, on the pipeline and on the streams that an older sidecar needs."""

import asyncio
import contextvars
import threading

import pytest
from devcluster import wait_until

import terrace
from terrace._engine import core
from terrace._engine.pipeline import Pipeline

tenant = contextvars.ContextVar("tenant")


@pytest.fixture(autouse=True, params=["pipeline", "streams"])
def _transport(request, monkeypatch):
    async def refuse(self, request, traceparent):
        raise terrace.InvalidRequestError("the call has no request")

    if request.param == "streams":
        monkeypatch.setattr(Pipeline, "load", refuse)


def run(cluster, main, **options):
    async def with_cache():
        async with terrace.AsyncClient(cluster.addresses[0], **options) as client:
            return await main(client.cache("default"))

    return asyncio.run(with_cache())


def test_the_function_runs_on_its_callers_thread_and_context(blocking, key, threads):
    def call(name):
        tenant.set(name)
        loaded = blocking.cache("default").get_or_load(key + name, lambda: [tenant.get(), threading.get_ident()])
        return loaded == [name, threading.get_ident()]

    assert all(threads.map(call, map(str, range(40))))


def test_the_function_runs_in_its_callers_task(cluster, key):
    async def name():
        return asyncio.current_task().get_name()

    async def main(cache):
        return await asyncio.create_task(cache.get_or_load(key, name), name="mine")

    assert run(cluster, main) == "mine"


def test_a_function_that_asks_for_its_own_key_runs_the_inner_one(blocking, key):
    cache = blocking.cache("default")
    assert cache.get_or_load(key, lambda: [cache.get_or_load(key, lambda: "inner"), cache.get(key)]) == ["inner", None]
    assert cache.get(key) == ["inner", None]


def test_a_task_that_outlives_a_load_uses_the_cache_again(cluster, key):
    async def main(cache):
        loaded, tasks = asyncio.Event(), []

        async def later():
            await loaded.wait()
            return await cache.get_or_load(key, lambda: asyncio.sleep(0, "again"))

        async def load():
            tasks.append(asyncio.create_task(later()))
            return "first"

        await cache.get_or_load(key, load)
        loaded.set()
        return await tasks[0]

    assert run(cluster, main) == "first"


def test_deep_recursion_gets_through_a_small_queue_and_few_streams(cluster, key, monkeypatch):
    monkeypatch.setattr(core, "LOAD_STREAMS", 4)

    async def main(cache):
        @terrace.cached(cache, name=key)
        async def total(number):
            return number and number + await total(number - 1)

        return await asyncio.gather(*(total(60) for _ in range(50)))

    assert run(cluster, main, max_pending=1) == [1830] * 50


def test_a_waiter_that_gives_up_passes_on_the_turn_that_it_gets_later(cluster, other, key, threads):
    started, fail = threading.Event(), threading.Event()

    def first():
        started.set()
        fail.wait()
        raise KeyError

    async def main(cache):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(cache.get_or_load(key, pytest.fail), 0.3)
        fail.set()
        # The cache's loadTimeout is longer than this.
        return await asyncio.wait_for(cache.get_or_load(key, lambda: asyncio.sleep(0, "third")), 30)

    failing = threads.submit(other.cache("default").get_or_load, key, first)
    wait_until(started.is_set)
    assert run(cluster, main) == "third"
    assert isinstance(failing.exception(), KeyError)


def test_a_value_that_the_client_refuses_is_an_error_and_passes_the_turn_on(cluster, key):
    with terrace.Client(cluster.addresses[0], timeout=30) as client:
        with pytest.raises(terrace.CodecError):
            client.cache("default").get_or_load(key, object)
        assert client.cache("default").get_or_load(key, lambda: 1) == 1


def test_a_loaded_value_is_returned_though_the_client_was_closed(blocking, key, caplog):
    assert blocking.cache("default").get_or_load(key, lambda: blocking.close() or "mine") == "mine"
    assert "may not be stored" in caplog.text
