"""Translates between a cache's keys and values and the messages of the API."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Generic, Unpack

from terrace._durations import lifetime, optional_timedelta
from terrace._types import (
    Entry,
    EntryOptions,
    Event,
    EventKind,
    K,
    Lifetimes,
    Loaded,
    ReadResult,
    T,
    V,
    WriteResult,
)
from terrace._values.sameness import is_same
from terrace.codecs import BYTES, TEXT, Codec
from terrace.errors import CodecError, InvalidRequestError, LimitExceededError, PreviousValueError
from terrace.v1 import backing_pb2, cache_pb2, event_pb2

KEY_BYTES = 4 * 1024
VALUE_BYTES = 8 * 1024 * 1024
GROUPS = 32
GROUP_BYTES = 256
GLOB_BYTES = 256

# An escape, or a class without its closing bracket.
_GLOB_PART = re.compile(r"\\.|\[(?:\\.|[^\]\\])*", re.DOTALL)
_WRITER_USES = {
    None: cache_pb2.WRITER_USE_UNSPECIFIED,
    True: cache_pb2.WRITER_USE_ASK,
    False: cache_pb2.WRITER_USE_BYPASS,
}


@dataclass(frozen=True)
class Schema(Generic[K, V]):
    name: str
    keys: Codec[K]
    values: Codec[V]

    def encode_key(self, key: K) -> bytes:
        return _encode("key", self.keys, key, KEY_BYTES)

    def encode_value(self, value: V) -> bytes:
        return _encode("value", self.values, value, VALUE_BYTES)

    def decode_key(self, data: bytes) -> K:
        return _decode("key", self.keys, data)

    def decode_value(self, data: bytes) -> V:
        return _decode("value", self.values, data)

    def pattern(self, prefix: str | bytes | None, glob: str | bytes | None) -> cache_pb2.KeyPattern | None:
        if prefix is not None and glob is not None:
            raise InvalidRequestError("give a prefix or a glob, not both")
        if prefix is not None:
            return cache_pb2.KeyPattern(prefix=self._encode_pattern("prefix", prefix, KEY_BYTES))
        if glob is None:
            return None
        data = self._encode_pattern("glob", glob, GLOB_BYTES)
        if isinstance(glob, str) and any(part[0] == "[" and not part.isascii() for part in _GLOB_PART.findall(glob)):
            raise InvalidRequestError(f"a class matches one byte, so it takes only ASCII, but the glob is {glob!r}")
        return cache_pb2.KeyPattern(glob=data)

    def entry(self, response: cache_pb2.GetResponse) -> Entry[V] | None:
        return self._entry(response.entry) if response.HasField("entry") else None

    def read_result(self, response: cache_pb2.GetResponse) -> ReadResult[V]:
        lifetimes = _lifetimes(response.lifetimes) if response.HasField("lifetimes") else None
        return ReadResult(self.entry(response), response.degraded, response.value_hash, lifetimes)

    def write_result(self, response: cache_pb2.PutResponse | cache_pb2.RemoveResponse) -> WriteResult[V]:
        try:
            previous = self._entry(response.previous) if response.HasField("previous") else None
        except CodecError as error:
            applied = response.applied if isinstance(response, cache_pb2.PutResponse) else response.removed
            raise PreviousValueError(
                f"the write was {'' if applied else 'not '}applied, but {error}", applied
            ) from error
        if isinstance(response, cache_pb2.PutResponse):
            return WriteResult(response.applied, response.degraded, response.version, previous, response.write_id)
        return WriteResult(response.removed, response.degraded, 0, previous, response.write_id)

    def is_value(self, data: bytes, value: V) -> bool:
        """Whether the bytes are a spelling of the value."""
        try:
            return is_same(self.decode_value(data), value, self.values)
        except CodecError:
            return False

    def loaded(self, result: V | Loaded[V] | None, **options: Unpack[EntryOptions]) -> backing_pb2.Loaded:
        if result is None:
            return backing_pb2.Loaded()
        if not isinstance(result, Loaded):
            return backing_pb2.Loaded(value=self.encode_value(result), **wire_fields(options))
        merged = EntryOptions(
            ttl=options.get("ttl") if result.ttl is None else result.ttl,
            tti=options.get("tti") if result.tti is None else result.tti,
            groups=result.groups or options.get("groups", ()),
        )
        return backing_pb2.Loaded(value=self.encode_value(result.value), **wire_fields(merged))

    def unstored(self, loaded: backing_pb2.Loaded) -> Entry[V] | None:
        return Entry(self.decode_value(loaded.value), 0) if loaded.HasField("value") else None

    def event(self, event: event_pb2.WatchEvent) -> Event[K, V]:
        kind = EventKind(event.kind)
        if kind.value > EventKind.EVICTED.value:
            return Event(kind)
        value = self.decode_value(event.value) if event.HasField("value") else None
        old_value = self.decode_value(event.old_value) if event.HasField("old_value") else None
        return Event(kind, self.decode_key(event.key), value, event.version, old_value, event.old_version)

    def _encode_pattern(self, what: str, pattern: str | bytes, limit: int) -> bytes:
        """Not with the keys' codec: in JSON, say, "user:" ends with a quote, and so is the prefix of no other key."""
        if not isinstance(pattern, str):
            return _encode(what, BYTES, pattern, limit)
        if self.keys is not TEXT:
            raise InvalidRequestError(f"a {what} that is text needs TEXT keys; give bytes to match the encoded keys")
        return _encode(what, TEXT, pattern, limit)

    def _entry(self, entry: cache_pb2.Entry) -> Entry[V]:
        return Entry(self.decode_value(entry.value), entry.version)


def wire_fields(options: Any, allowed: Any = EntryOptions) -> dict[str, Any]:
    """The fields of a request for the options of a call. `allowed` is the TypedDict that lists those."""
    fields: dict[str, Any] = {}
    for name, value in options.items():
        match name:
            case _ if name not in allowed.__optional_keys__:
                raise TypeError(f"unexpected keyword argument {name!r}")
            case "ttl":
                fields["time_to_live"] = lifetime(name, value)
            case "tti":
                fields["time_to_idle"] = lifetime(name, value)
            case "groups":
                fields[name] = _groups(value)
            case "use_writer":
                fields["writer"] = writer_use(value)
            case _:
                fields[name] = value
    return fields


def writer_use(use_writer: bool | None) -> cache_pb2.WriterUse:
    return _WRITER_USES[use_writer]


def _lifetimes(lifetimes: cache_pb2.Lifetimes) -> Lifetimes:
    return Lifetimes(optional_timedelta(lifetimes, "time_to_live"), optional_timedelta(lifetimes, "time_to_idle"))


def _groups(groups: Collection[str]) -> list[str]:
    if isinstance(groups, str) or not all(isinstance(group, str) for group in groups):
        raise InvalidRequestError(f"groups must be a collection of names, but is {groups!r:.80}")
    if len(groups) > GROUPS or any(len(group.encode()) > GROUP_BYTES for group in groups):
        raise LimitExceededError(f"an entry can be in {GROUPS} groups, with names of up to {GROUP_BYTES} bytes")
    return list(groups)


def _encode(what: str, codec: Codec[T], item: T, limit: int) -> bytes:
    try:
        data = codec.encode(item)
    except Exception as error:
        raise CodecError(f"cannot encode the {what}: {error}") from error
    if not isinstance(data, bytes):
        raise CodecError(f"the {what}'s codec gave {type(data).__name__}, not bytes")
    if len(data) > limit:
        raise LimitExceededError(f"the {what} has {len(data)} bytes, and the limit is {limit}")
    return data


def _decode(what: str, codec: Codec[T], data: bytes) -> T:
    try:
        return codec.decode(data)
    except Exception as error:
        raise CodecError(f"cannot decode the {what}: {error}") from error
