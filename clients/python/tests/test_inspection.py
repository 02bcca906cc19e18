"""Lifetimes, inspect, hot keys, statistics and data losses."""

import os
import signal
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from devcluster import dev_cluster, wait_until
from forms import FORMS, connect

import terrace
from terrace import AbsenceCause
from terrace._engine.pipeline import Pipeline
from terrace._inspection import statistics_of
from terrace.v1.cluster_pb2 import ROLE_ACTIVE, ROLE_MIRROR, StatusResponse

HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)


@pytest.fixture
def cache(empty_cache):
    return empty_cache


def test_a_read_tells_the_lifetimes(cache):
    cache.put("brief", 0, ttl=HOUR, tti=10 * MINUTE)
    cache.put("endless", 0)
    assert cache.read("brief").lifetimes is None
    brief = cache.read("brief", with_lifetimes=True).lifetimes
    assert 50 * MINUTE < brief.ttl <= HOUR
    assert brief.tti == 10 * MINUTE
    assert cache.read("endless", with_lifetimes=True).lifetimes == terrace.Lifetimes(None, None)
    assert cache.read("absent", with_lifetimes=True).lifetimes is None


def test_a_sidecar_that_ignores_the_request_tells_no_lifetimes(cache, monkeypatch):
    cache.put("endless", 0)
    send = Pipeline.call

    def as_if_old(self, call):
        call.get.with_lifetimes = False
        return send(self, call)

    monkeypatch.setattr(Pipeline, "call", as_if_old)
    result = cache.read("endless", with_lifetimes=True)
    assert (result.entry.value, result.lifetimes) == (0, None)


def test_inspect_describes_an_entry_and_its_lock(cache):
    version = cache.put("a", 1234, tti=HOUR, groups=["g"]).version
    assert cache.inspect("a").lock is None
    with cache.lock("a") as lock:
        found = cache.inspect("a")
        assert found.lock == terrace.InspectedLock(True, 1, 0, lock.fencing_token, held_here=True)
    assert found.entry == terrace.InspectedEntry(4, version, None, HOUR, found.entry.expires_in, ("g",), on_disk=False)
    assert 50 * MINUTE < found.entry.expires_in < 70 * MINUTE
    assert (found.absence, found.soft_locked) == (None, False)


def test_inspect_tells_why_there_is_no_entry(cache):
    assert cache.inspect("a").absence == terrace.Absence(AbsenceCause.UNKNOWN, None, None, None)
    cache.put("a", 0)
    cache.remove("a")
    found = cache.inspect("a")
    assert (found.entry, found.absence.cause) == (None, AbsenceCause.REMOVED)
    assert found.absence.ago < HOUR
    cache.put("b", 0, ttl=0.001)
    assert wait_until(lambda: cache.inspect("b").absence).cause is AbsenceCause.EXPIRED
    cache.put("c", 0)
    cache.clear()
    cleared = cache.inspect("c").absence
    assert (cleared.cause, cleared.cleared_ago < HOUR) == (AbsenceCause.CLEARED, True)
    assert AbsenceCause(99) is AbsenceCause.UNKNOWN


def test_a_cache_with_transactions_is_inspected_outside_them(client, key):
    accounts = client.cache("accounts")
    with client.transaction() as transaction:
        accounts.within(transaction).put(key, 0)
        assert accounts.inspect(key).soft_locked
        with pytest.raises(terrace.InvalidRequestError, match="cannot be part of a transaction"):
            accounts.within(transaction).inspect(key)


def test_hot_keys_name_the_busiest_and_the_largest(client, cache):
    def sampled():
        for _ in range(50):
            cache.put("written", 0)
            cache.get("read")
        hot = client.hot_keys(cache.name, limit=1)
        return hot.most_read and hot.largest and [it.key for it in hot.most_written] == [b"written"] and hot

    cache.put("large", "x" * 200_000)
    hot = wait_until(sampled)
    [read] = hot.most_read
    assert (read.cache, read.key, read.per_second > 0) == (cache.name, b"read", True)
    assert hot.largest == (terrace.LargeKey(cache.name, b"large", 200_002),)
    for limit in (0, 101):
        with pytest.raises(terrace.InvalidRequestError, match="from 1 to 100"):
            client.hot_keys(limit=limit)


def test_statistics_count_near_gets_too(client, cache):
    def reported():
        it = cache.statistics()
        return it.hits + it.misses >= 100 and it.expirations and not it.partial and it

    assert cache.statistics().hit_ratio is None
    cache.put("brief", 0, ttl=0.001)
    cache.put("a", 0)
    for key in ["a"] * 90 + [f"absent{number}" for number in range(10)]:
        cache.get(key)
    it = wait_until(reported)
    assert (it.entries, it.hits, it.misses, it.writes, it.evictions, it.expirations) == (1, 90, 10, 2, 0, 1)
    assert (it.hit_ratio, it.near_gets > 0, it.bytes > 0) == (0.9, True, True)
    with pytest.raises(terrace.UnknownCacheError):
        client.cache("nowhere").statistics()


def test_statistics_sum_the_actives_and_say_what_is_partial():
    def stripe(**counts):
        usage = {"caches": [{"name": "other", "app_hits": 99}, {"name": "default", **counts}]}
        return {"members": [{"role": ROLE_MIRROR, "usage": usage}, {"role": ROLE_ACTIVE, "usage": usage}]}

    def figures(*stripes):
        it = statistics_of(StatusResponse(stripes=stripes), "default")
        return it.hits, it.misses, it.evictions, it.partial

    current = stripe(hits=1, app_hits=5, evictions=2)
    assert figures(current, current) == (10, 0, 4, False)
    assert figures(stripe(hits=3, misses=1), current) == (8, 1, 2, True)
    assert figures({"members": [{"role": ROLE_ACTIVE}]}, current) == (5, 0, 2, True)


@pytest.mark.parametrize("form", FORMS)
def test_a_stripe_that_died_is_a_data_loss(form):
    with dev_cluster(Path(__file__).with_name("cluster.yaml")) as own, connect(form, own.addresses[0]) as client:
        client.cache("default").put("a", 0)
        assert client.data_losses() == []
        [member] = own.member_pids()
        os.kill(member, signal.SIGKILL)
        [loss] = wait_until(client.data_losses)
        assert (loss.stripe, loss.spared_caches) == (0, ())
        assert abs(datetime.now(UTC) - loss.time) < HOUR
        absence = client.cache("default").inspect("a").absence
        assert (absence.cause, absence.lost_ago < HOUR) == (AbsenceCause.LOST, True)
