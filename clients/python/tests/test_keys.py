"""Listing and removing by prefix or glob."""

from types import SimpleNamespace

import pytest

import terrace
from terrace import codecs
from terrace._engine import channels
from terrace._engine.channels import Channels
from terrace.v1 import cache_pb2


@pytest.fixture
def cache(empty_cache):
    return empty_cache


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ({}, "a* a:1 a:22 ab é"),
        ({"prefix": ""}, "a* a:1 a:22 ab é"),
        ({"prefix": "a:"}, "a:1 a:22"),
        ({"prefix": "a*"}, "a*"),
        ({"prefix": b"\xc3"}, "é"),
        ({"glob": "a?"}, "a* ab"),
        ({"glob": r"a\*"}, "a*"),
        ({"glob": "a[^b]"}, "a*"),
        ({"glob": "é*"}, "é"),
        ({"glob": r"\[é]"}, ""),
        ({"glob": ""}, ""),
    ],
)
def test_keys_follow_a_prefix_or_a_glob(cache, pattern, expected):
    cache.put_all(dict.fromkeys(["a*", "a:1", "a:22", "ab", "é"], 0))
    assert sorted(cache.scan_keys(page_size=2, **pattern)) == expected.split()


def test_keys_are_fetched_as_the_loop_needs_them(cache):
    cache.put_all({f"k{number}": 0 for number in range(50)})
    keys = cache.scan_keys(prefix="k", page_size=5)
    next(keys)
    cache.clear()
    assert len(list(keys)) < 5


def test_remove_matching_counts_all_pages(cache, other):
    cache.put_all({f"user:{number}": 0 for number in range(2500)} | {"cart:1": 0, "cart:2": 0})
    far = other.cache(cache.name)
    assert far.get("user:7") == 0
    assert cache.remove_matching(prefix="user:") == 2500
    assert far.get("user:7") is None
    assert [cache.remove_matching(glob="*:[01]"), cache.remove_matching(glob="*:[01]")] == [1, 0]
    assert (list(cache.scan_keys()), cache.size()) == (["cart:2"], 1)


@pytest.mark.parametrize(
    ("pattern", "error"),
    [
        ({}, terrace.InvalidRequestError),
        ({"prefix": ""}, terrace.InvalidRequestError),
        ({"glob": b""}, terrace.InvalidRequestError),
        ({"prefix": "b", "glob": "*"}, terrace.InvalidRequestError),
        ({"glob": "[^é]"}, terrace.InvalidRequestError),
        ({"glob": "*" * 257}, terrace.LimitExceededError),
        ({"prefix": 1}, terrace.CodecError),
    ],
)
def test_a_bad_pattern_removes_nothing(cache, pattern, error):
    cache.put("a", 0)
    with pytest.raises(error):
        cache.remove_matching(**pattern)
    assert cache.size() == 1


def test_keys_that_are_not_text_take_only_a_pattern_of_bytes(client, cache):
    pairs = client.cache(cache.name, keys=codecs.JSON)
    pairs.put_all({("user", 1): 0, ("cart", 1): 0, "user:1": 0})
    with pytest.raises(terrace.InvalidRequestError, match="needs TEXT keys"):
        list(pairs.scan_keys(prefix="user"))
    with pytest.raises(terrace.InvalidRequestError, match="needs TEXT keys"):
        pairs.remove_matching(glob="*")
    assert list(pairs.scan_keys(prefix=b'["user",')) == [["user", 1]]
    assert pairs.remove_matching(glob=b"*,1]") == 2


def test_patterns_in_a_transaction(client, key):
    accounts = client.cache("accounts")
    with client.transaction() as transaction:
        accounts.within(transaction).put(key + "a", 0)
    with pytest.raises(terrace.TransactionRequiredError):
        accounts.remove_matching(prefix=key)
    with client.transaction() as transaction:
        inside = accounts.within(transaction)
        inside.put(key + "b", 0)
        assert sorted(inside.scan_keys(prefix=key)) == [key + "a", key + "b"]
        assert inside.remove_matching(prefix=key) == 2
        assert list(inside.scan_keys(prefix=key)) == []
        transaction.rollback()
    with client.transaction() as transaction:
        assert list(accounts.within(transaction).scan_keys(prefix=key)) == [key + "a"]


def test_a_removal_that_ends_halfway_has_an_unknown_outcome(cache, monkeypatch):
    cache.put_all({f"k{number}": 0 for number in range(2500)})
    opened, open_stream = [], Channels.open

    def refuse_the_second(self, request, *arguments):
        opened.append(request)
        if opened.count(cache_pb2.RemoveMatchingRequest) == 2 and request is cache_pb2.RemoveMatchingRequest:
            raise terrace.OverloadedError("no room")
        return open_stream(self, request, *arguments)

    monkeypatch.setattr(Channels, "open", refuse_the_second)
    with pytest.raises(terrace.OutcomeUnknownError, match="others may be left: no room"):
        cache.remove_matching(prefix="k")
    assert 0 < cache.remove_matching(prefix="k") < 2500
    assert cache.size() == 0


def test_a_sidecar_without_the_calls_is_too_old(client, cache, monkeypatch):
    # The sidecar answers a method that it does not know as an old one answers these.
    for name in ("ListKeys", "RemoveMatching", "Inspect", "HotKeys"):
        request = f"terrace.v1.{name}Request"
        unknown = SimpleNamespace(name="Unknown", containing_service=channels._METHODS[request].containing_service)
        monkeypatch.setitem(channels._METHODS, request, unknown)
    cache.put("a", 0)
    for call in (
        lambda: cache.remove_matching(prefix="a"),
        lambda: list(cache.scan_keys(prefix="a")),
        lambda: cache.inspect("a"),
        client.hot_keys,
    ):
        with pytest.raises(terrace.InvalidRequestError, match="sidecar is too old"):
            call()
    assert list(cache.scan_keys()) == ["a"]
