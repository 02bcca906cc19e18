import asyncio
import gc
import pickle
import threading

import pytest
from devcluster import wait_until

import terrace
from terrace import codecs
from terrace.v1 import cache_pb2


def test_the_socket_variable_goes_before_the_address_variable(cluster, monkeypatch, tmp_path, key):
    monkeypatch.setenv("TERRACE_SOCKET", str(cluster.socket))
    monkeypatch.setenv("TERRACE_ADDR", f"unix://{tmp_path}/none")
    with terrace.Client() as client:
        client.cache("default").put(key, 1)
    monkeypatch.delenv("TERRACE_SOCKET")
    for address in cluster.addresses:
        monkeypatch.setenv("TERRACE_ADDR", address)
        with terrace.Client() as client:
            assert client.cache("default").get(key) == 1


@pytest.mark.parametrize("address", ["", "localhost", "localhost:0", "localhost:x", "http://localhost:1", "unix://"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(terrace.InvalidRequestError, match="HOST:PORT"):
        terrace.Client(address)


def test_without_a_sidecar_calls_fail_at_their_deadline_and_name_it(tmp_path):
    with terrace.Client(f"unix://{tmp_path}/none", timeout=0.1) as client:
        cache = client.cache("default")
        for call in (lambda: cache.put("a", 1), lambda: cache.put_all({"a": 1}), cache.lock("a").acquire, cache.watch):
            with pytest.raises(terrace.UnavailableError, match="/none"):
                call()


def test_concurrent_tasks_are_batched_and_keep_their_order(cluster, key):
    async def main():
        async with terrace.AsyncClient(cluster.addresses[0]) as client:
            cache = client.cache("default")
            await cache.get(key)
            counts = await asyncio.gather(*(cache.increment(key) for _ in range(1000)))
            return counts, client.statistics()

    counts, statistics = asyncio.run(main())
    assert counts == list(range(1, 1001))
    assert statistics.calls == 1001
    assert statistics.batches < statistics.calls


def test_calls_that_wait_together_go_in_batches_of_a_bounded_size(cluster, key):
    async def main():
        async with terrace.AsyncClient(cluster.addresses[0]) as client:
            cache = client.cache("default", values=codecs.BYTES)
            with cluster.frozen_sidecar(0):
                calls = [asyncio.create_task(cache.put(key, bytes(100_000))) for _ in range(30)]
                await asyncio.sleep(0)
                # Its turn in the client's thread comes after theirs.
                with pytest.raises(terrace.LimitExceededError):
                    await cache.get(key, context=bytes(18 << 20))
            assert all(await asyncio.gather(*calls))
            return client.statistics()

    assert asyncio.run(main()) == terrace.Statistics(calls=30, batches=3)


def test_calls_beyond_the_bound_wait_for_room_in_order(cluster, key):
    async def main():
        async with terrace.AsyncClient(cluster.addresses[0], max_pending=2) as client:
            return await asyncio.gather(*(client.cache("default").increment(key) for _ in range(50)))

    assert asyncio.run(main()) == list(range(1, 51))


def test_one_async_client_serves_one_event_loop_after_another(cluster, key):
    client = terrace.AsyncClient(cluster.addresses[0])
    assert [asyncio.run(client.cache("default").increment(key)) for _ in range(2)] == [1, 2]
    asyncio.run(client.close())


def test_a_closed_client_refuses_calls_and_lets_go_of_its_locks(client, cache, other, key):
    lock, watch = cache.lock(key), cache.watch(key)
    assert lock.acquire()
    client.close()
    assert lock.lost
    for call in (lambda: cache.get(key), watch.poll):
        with pytest.raises(terrace.ClosedError):
            call()
    with other.cache("default").lock(key) as theirs:
        assert theirs.fencing_token > lock.fencing_token


def test_a_forgotten_client_ends_its_thread(cluster, key):
    before = set(threading.enumerate())
    terrace.Client(cluster.addresses[0]).cache("default").get(key)
    gc.collect()
    wait_until(lambda: set(threading.enumerate()) <= before)


def test_every_error_code_has_an_exception():
    codes = {name.removeprefix("ERROR_CODE_"): number for name, number in cache_pb2.ErrorCode.items()}
    assert codes == {code.name: code.value for code in terrace.ErrorCode}
    for name, number in codes.items():
        assert terrace.errors.error_for(number, "why").code.name == name


def test_errors_can_cross_processes():
    error = pickle.loads(pickle.dumps(terrace.BulkError({"a": terrace.LockedError("why")}, {"b": 1})))
    assert (error.code, error.found, str(error)) == (
        terrace.ErrorCode.LOCKED,
        {"b": 1},
        "1 of the keys failed: 'a': why",
    )
