import asyncio
import signal
import threading

import pytest
from devcluster import PATIENCE, wait_until

import terrace
from terrace import codecs


def test_across_a_restart_reads_are_sent_again_and_writes_are_not(cluster, client, cache, key, threads):
    cache.put(key, 1)
    with cluster.frozen_sidecar(0):
        read = threads.submit(cache.get, key)
        write = threads.submit(cache.increment, key + "count")
        wait_until(lambda: client.statistics().calls == 3)
        cluster.kill_sidecar(0)
    assert read.result(PATIENCE) == 1
    with pytest.raises(terrace.OutcomeUnknownError):
        write.result(PATIENCE)
    assert cache.get(key + "count") is None


def test_writes_made_while_the_sidecar_is_away_wait_for_it(cluster, blocking, key, threads):
    cache = blocking.cache("default")
    cluster.kill_sidecar(0)
    calls = [threads.submit(cache.increment, key), threads.submit(cache.put_all, {key + "2": 2})]
    assert [call.result(PATIENCE) for call in calls] == [1, None]
    assert cache.get_all([key, key + "2"]) == {key: 1, key + "2": 2}


def test_a_deadline_tells_a_write_that_was_sent_from_a_read(cluster, key, threads):
    def answers():
        try:
            return cache.get_all([key]) == {} and not cache.contains(key)
        except terrace.UnavailableError:
            return False

    with terrace.Client(cluster.addresses[0], timeout=1) as client:
        cache = client.cache("default")
        wait_until(answers)
        with cluster.frozen_sidecar(0):
            calls = [(cache.get, key), (cache.get_all, [key]), (cache.remove, key), (cache.remove_all, [key])]
            errors = [type(it.exception(PATIENCE)) for it in [threads.submit(*call) for call in calls]]
    assert errors == [terrace.UnavailableError] * 2 + [terrace.OutcomeUnknownError] * 2


def test_a_queue_that_stays_full_is_overloaded(tmp_path):
    async def main():
        async with terrace.AsyncClient(f"unix://{tmp_path}/none", timeout=0.5, max_pending=1) as client:
            cache = client.cache("default", values=codecs.BYTES)
            return await asyncio.gather(*(cache.put("a", b"") for _ in range(200)), return_exceptions=True)

    errors = [type(error) for error in asyncio.run(main())]
    assert errors[0] is terrace.UnavailableError
    assert set(errors) == {terrace.UnavailableError, terrace.OverloadedError}


def test_closing_tells_a_write_that_was_sent_from_a_read(cluster, blocking, key, threads):
    cache = blocking.cache("default")
    cache.get(key)
    with cluster.frozen_sidecar(0):
        calls = [threads.submit(cache.get, key), threads.submit(cache.put, key, 1)]
        wait_until(lambda: blocking.statistics().calls == 3)
        blocking.close()
    assert [type(call.exception(PATIENCE)) for call in calls] == [terrace.ClosedError, terrace.OutcomeUnknownError]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_under_traffic_a_restart_fails_no_read_and_repeats_no_write(cluster, blocking, key, threads, how):
    cache, stop = blocking.cache("default"), threading.Event()
    applied, in_doubt = [], []

    def work():
        while not stop.is_set():
            cache.get(key)
            cache.get_all([key])
            try:
                applied.append(cache.increment(key))
            except terrace.OutcomeUnknownError as error:
                in_doubt.append(error)

    workers = [threads.submit(work) for _ in range(8)]
    try:
        wait_until(lambda: len(applied) > 20)
        cluster.kill_sidecar(0, how)
        before = len(applied)
        wait_until(lambda: len(applied) > before + 20)
    finally:
        stop.set()
    assert [worker.result(PATIENCE) for worker in workers] == [None] * 8
    assert len(set(applied)) == len(applied) <= cache.get(key) <= len(applied) + len(in_doubt)
