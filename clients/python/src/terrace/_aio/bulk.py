"""The calls on many keys, or a whole cache."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Unpack

from terrace._degraded import note_answer
from terrace._schema import wire_fields, writer_use
from terrace._types import EntryOptions, K, ScannedEntry, V
from terrace.errors import (
    BulkError,
    CodecError,
    InvalidRequestError,
    LimitExceededError,
    LockedError,
    OutcomeUnknownError,
    OverloadedError,
    TerraceError,
    UnavailableError,
    error_for,
)
from terrace.v1 import cache_pb2 as wire

from .calls import ask, tell
from .entries import AsyncEntryCalls

REQUEST_KEYS = 10_000
REQUEST_BYTES = 16 * 1024 * 1024


class AsyncBulkCalls(AsyncEntryCalls[K, V]):
    async def get_all(self, keys: Iterable[K], *, context: bytes = b"", bypass_loader: bool = False) -> dict[K, V]:
        """The hits. As in the other bulk calls, each key succeeds or fails by itself: see BulkError."""

        async def send(entries: list[wire.NewEntry]) -> Sequence[wire.KeyResult]:
            keys = [entry.key for entry in entries]
            request = wire.GetAllRequest(**self._scope(), keys=keys, context=context, bypass_loader=bypass_loader)
            return (await ask(self._link, request, wire.GetAllResponse)).results

        return await self._bulk(keys, self._key_only, send, writes=False)

    async def put_all(
        self, entries: Mapping[K, V], *, use_writer: bool | None = None, **options: Unpack[EntryOptions]
    ) -> None:
        fields = wire_fields(options)

        def encode(key: K) -> wire.NewEntry:
            value = self._schema.encode_value(entries[key])
            return wire.NewEntry(key=self._schema.encode_key(key), value=value, **fields)

        async def send(entries: list[wire.NewEntry]) -> Sequence[wire.KeyResult]:
            request = wire.PutAllRequest(**self._scope(), entries=entries, writer=writer_use(use_writer))
            return (await tell(self._link, request, wire.PutAllResponse)).results

        await self._bulk(entries, encode, send, writes=True)

    async def remove_all(self, keys: Iterable[K], *, use_writer: bool | None = None) -> None:
        async def send(entries: list[wire.NewEntry]) -> Sequence[wire.KeyResult]:
            keys = [entry.key for entry in entries]
            request = wire.RemoveAllRequest(**self._scope(), keys=keys, writer=writer_use(use_writer))
            return (await tell(self._link, request, wire.RemoveAllResponse)).results

        await self._bulk(keys, self._key_only, send, writes=True)

    async def remove_group(self, group: str) -> int:
        """Removes the entries of a group, and returns their number."""
        with self._guard(writes=True):
            request = wire.RemoveGroupRequest(**self._scope(), group=group)
            response = await tell(self._link, request, wire.RemoveGroupResponse)
        note_answer(response.degraded)
        return response.removed

    async def remove_matching(self, *, prefix: str | bytes | None = None, glob: str | bytes | None = None) -> int:
        """Removes the entries that `scan_keys` would list, and returns their number. The pattern must not be empty.

        It calls no writer. Outside a transaction it is not atomic, and after an error it can be repeated.
        """
        pattern = self._schema.pattern(prefix, glob)
        if pattern is None or not (pattern.prefix or pattern.glob):
            raise InvalidRequestError("give a prefix or a glob that is not empty; clear removes every entry")
        removed, token = 0, b""
        with self._guard(writes=True):
            while True:
                request = wire.RemoveMatchingRequest(**self._scope(), matching=pattern, page_token=token)
                try:
                    page = await tell(self._link, request, wire.RemoveMatchingResponse)
                except (LockedError, OverloadedError, UnavailableError) as error:
                    if not removed:
                        raise
                    # These errors would say that nothing was removed.
                    message = f"{removed} entries are removed, and others may be left: {error}"
                    raise OutcomeUnknownError(message) from error
                note_answer(page.degraded)
                removed += page.removed
                if not (token := page.next_page_token):
                    return removed

    async def clear(self) -> None:
        await self._call(wire.Call(clear=wire.ClearRequest(**self._scope())))

    async def size(self) -> int:
        return (await self._call(wire.Call(size=wire.SizeRequest(**self._scope())))).size.entries

    async def scan(self, *, page_size: int = 1000) -> AsyncIterator[ScannedEntry[K, V]]:
        """Every entry that is present throughout appears exactly once."""
        async for page in self._pages(page_size=page_size, with_details=True):
            for entry, details in zip(page.entries, page.details, strict=True):
                yield ScannedEntry(
                    self._schema.decode_key(entry.key),
                    self._schema.decode_value(entry.value),
                    entry.version,
                    details.time_to_live.ToTimedelta() if details.HasField("time_to_live") else None,
                    details.time_to_idle.ToTimedelta() if details.HasField("time_to_idle") else None,
                    tuple(details.groups),
                )

    async def scan_keys(
        self, *, prefix: str | bytes | None = None, glob: str | bytes | None = None, page_size: int = 1000
    ) -> AsyncIterator[K]:
        """All keys, or those with a prefix, or those that match a glob. The stripes do the matching.

        A pattern that is text needs TEXT keys. One that is bytes is matched against the encoded keys, with any codec.
        In a glob `*` is any bytes, `?` one byte, `[a-c]` one of these bytes, and `[^a-c]` any other. A backslash makes
        the next byte literal.
        """
        async for keys in self._key_pages(self._schema.pattern(prefix, glob), page_size):
            for key in keys:
                yield self._schema.decode_key(key)

    async def _key_pages(self, pattern: wire.KeyPattern | None, page_size: int) -> AsyncIterator[Sequence[bytes]]:
        if pattern is None:
            # A scan, which an old sidecar has too.
            async for scanned in self._pages(page_size=page_size, keys_only=True):
                yield [entry.key for entry in scanned.entries]
            return
        token = b""
        while True:
            request = wire.ListKeysRequest(**self._scope(), matching=pattern, page_token=token, page_size=page_size)
            page = await ask(self._link, request, wire.ListKeysResponse)
            note_answer(page.degraded)
            yield page.keys
            if not (token := page.next_page_token):
                return

    async def _pages(self, **fields: Any) -> AsyncIterator[wire.ScanResponse]:
        token = b""
        while True:
            request = wire.ScanRequest(**self._scope(), page_token=token, **fields)
            page = (await self._call(wire.Call(scan=request))).scan
            yield page
            if not (token := page.next_page_token):
                return

    def _key_only(self, key: K) -> wire.NewEntry:
        return wire.NewEntry(key=self._schema.encode_key(key))

    async def _bulk(
        self,
        keys: Iterable[K],
        encode: Callable[[K], wire.NewEntry],
        send: Callable[[list[wire.NewEntry]], Awaitable[Sequence[wire.KeyResult]]],
        *,
        writes: bool,
    ) -> dict[K, V]:
        if isinstance(keys, str | bytes):
            raise InvalidRequestError("expected a collection of keys, not one key")
        entries: dict[K, wire.NewEntry] = {}
        found: dict[K, V] = {}
        failures: dict[K, TerraceError] = {}
        for key in keys:
            try:
                entries[key] = encode(key)
            except (CodecError, LimitExceededError) as error:
                failures[key] = error

        with self._guard(writes):
            parts = list(_split(entries))
            for index, part in enumerate(parts):
                try:
                    results = await send([entries[key] for key in part])
                except TerraceError as error:
                    if len(parts) == 1:
                        raise
                    unsent = UnavailableError(f"not sent, after an earlier part of the call failed: {error}")
                    failures |= dict.fromkeys(part, error)
                    failures |= {key: unsent for later in parts[index + 1 :] for key in later}
                    break
                for key, result in zip(part, results, strict=True):
                    try:
                        self._collect(key, result, found)
                    except TerraceError as error:
                        failures[key] = error
            if failures:
                raise BulkError(failures, found)
        return found

    def _collect(self, key: K, result: wire.KeyResult, found: dict[K, V]) -> None:
        if result.HasField("error"):
            raise error_for(result.error.code, result.error.message)
        note_answer(result.get.degraded or result.put.degraded or result.remove.degraded)
        if entry := self._schema.entry(result.get):
            found[key] = entry.value


def _split(entries: Mapping[K, wire.NewEntry]) -> Iterator[list[K]]:
    part: list[K] = []
    size = 0
    for key, entry in entries.items():
        if len(part) == REQUEST_KEYS or size > REQUEST_BYTES:
            yield part
            part, size = [], 0
        part.append(key)
        size += entry.ByteSize()
    if part:
        yield part
