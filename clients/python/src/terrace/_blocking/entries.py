# Generated from _aio/entries.py by scripts/generate.py. Do not edit.
"""The calls on one key."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, Generic, Unpack, overload

from terrace._degraded import note_answer
from terrace._engine.link import Link
from terrace._engine.pipeline import is_write
from terrace._schema import Schema, wire_fields
from terrace._tracing import current_traceparent
from terrace._types import (
    UNSET,
    ExpiryOptions,
    IncrementOptions,
    K,
    PutOptions,
    ReadOptions,
    ReadResult,
    RemoveOptions,
    T,
    Unset,
    V,
    WriteOptions,
    WriteResult,
)
from terrace.errors import CodecError, InvalidRequestError, LimitExceededError
from terrace.v1 import cache_pb2 as wire

from .bridge import result_of
from .calls import engine_of
from .transaction import Transaction

# Each further attempt means that somebody has just written the same value in yet another spelling.
SWAP_ATTEMPTS = 8


class EntryCalls(Generic[K, V]):
    def __init__(self, link: Link, schema: Schema[K, V], transaction: Transaction | None = None) -> None:
        self._link = link
        self._schema = schema
        self._transaction = transaction

    @property
    def name(self) -> str:
        return self._schema.name

    @overload
    def get(self, key: K, **options: Unpack[ReadOptions]) -> V | None: ...

    @overload
    def get(self, key: K, default: T, **options: Unpack[ReadOptions]) -> V | T: ...

    def get(self, key: K, default: Any = None, **options: Unpack[ReadOptions]) -> Any:
        """The value, or `default` on a miss."""
        entry = (self.read(key, **options)).entry
        return default if entry is None else entry.value

    def read(self, key: K, *, with_lifetimes: bool = False, **options: Unpack[ReadOptions]) -> ReadResult[V]:
        """A get that also tells the version, whether the answer is degraded, and on request the lifetimes."""
        fields = wire_fields(options, ReadOptions)
        request = wire.GetRequest(**self._about(key), with_lifetimes=with_lifetimes, **fields)
        return self._schema.read_result((self._call(wire.Call(get=request))).get)

    def contains(self, key: K) -> bool:
        """Counts as no use of the entry, and calls no loader."""
        return (self._call(wire.Call(contains=wire.ContainsRequest(**self._about(key))))).contains.present

    def put(self, key: K, value: V, **options: Unpack[PutOptions]) -> WriteResult[V]:
        return self._put(key, value, None, options)

    def put_if_absent(self, key: K, value: V, **options: Unpack[PutOptions]) -> WriteResult[V]:
        return self._put(key, value, wire.Condition(present=False), options)

    def replace(
        self,
        key: K,
        value: V,
        *,
        if_equal: V | Unset = UNSET,
        if_version: int | None = None,
        **options: Unpack[PutOptions],
    ) -> WriteResult[V]:
        """Puts if there is an entry, and it has the value or the version given, if any."""
        request = self._put_request(key, value, wire.Condition(present=True), options)
        return self._swap(wire.Call(put=request), if_equal, if_version)

    def get_and_put(self, key: K, value: V, **options: Unpack[PutOptions]) -> V | None:
        previous = (self._put(key, value, None, {**options, "return_previous": True})).previous
        return None if previous is None else previous.value

    def put_hash(self, key: K, value_hash: bytes, **options: Unpack[PutOptions]) -> WriteResult[V]:
        """In an Invalidation cache: puts only a hash of up to 64 bytes, of an object that the caller keeps."""
        fields = wire_fields(options, PutOptions)
        request = wire.PutRequest(**self._about(key), value=value_hash, hash_only=True, **fields)
        return self._schema.write_result((self._call(wire.Call(put=request))).put)

    def remove(
        self, key: K, *, if_equal: V | Unset = UNSET, if_version: int | None = None, **options: Unpack[RemoveOptions]
    ) -> WriteResult[V]:
        """Removes the entry, if it has the value or the version given, if any."""
        request = wire.RemoveRequest(**self._about(key), **wire_fields(options, RemoveOptions))
        return self._swap(wire.Call(remove=request), if_equal, if_version)

    def get_and_remove(self, key: K, **options: Unpack[WriteOptions]) -> V | None:
        previous = (self.remove(key, return_previous=True, **options)).previous
        return None if previous is None else previous.value

    def increment(self, key: K, delta: int = 1, **options: Unpack[IncrementOptions]) -> int:
        """Adds to a counter, which starts from zero. The lifetimes apply only to a new one."""
        request = wire.IncrementRequest(**self._about(key), delta=delta, **wire_fields(options, IncrementOptions))
        return (self._call(wire.Call(increment=request))).increment.value

    def set_expiry(
        self, key: K, *, if_version: int = 0, fencing_token: int = 0, **options: Unpack[ExpiryOptions]
    ) -> WriteResult[V]:
        """Gives the entry new lifetimes, counted from now. Its value and version stay."""
        self._refuse_in_transaction("set_expiry")
        request = wire.SetExpiryRequest(
            cache=self.name,
            key=self._schema.encode_key(key),
            version=if_version,
            fencing_token=fencing_token,
            **wire_fields(options, ExpiryOptions),
        )
        response = (self._call(wire.Call(set_expiry=request))).set_expiry
        return WriteResult(response.applied, response.degraded)

    def _put(self, key: K, value: V, condition: wire.Condition | None, options: PutOptions) -> WriteResult[V]:
        request = self._put_request(key, value, condition, options)
        return self._schema.write_result((self._call(wire.Call(put=request))).put)

    def _put_request(self, key: K, value: V, condition: wire.Condition | None, options: PutOptions) -> wire.PutRequest:
        data, fields = self._schema.encode_value(value), wire_fields(options, PutOptions)
        return wire.PutRequest(**self._about(key), value=data, condition=condition, **fields)

    def _swap(self, call: wire.Call, if_equal: V | Unset, if_version: int | None) -> WriteResult[V]:
        """The stripe compares bytes. If another writer has spelled the same value differently, this swaps on those."""
        request = call.put if call.HasField("put") else call.remove
        wants_previous = request.return_previous
        if if_equal is not UNSET:
            if if_version is not None:
                raise InvalidRequestError("give if_equal or if_version, not both")
            request.condition.value = self._spelling(request.key, if_equal)
            request.return_previous = True
        elif if_version is not None:
            request.condition.version = if_version
        for _ in range(SWAP_ATTEMPTS):
            reply = self._call(call)
            response = reply.put if call.HasField("put") else reply.remove
            if if_equal is UNSET or reply.put.applied or reply.remove.removed or not response.HasField("previous"):
                break
            found = response.previous.value
            if found == request.condition.value or not self._schema.is_value(found, if_equal):
                break
            request.condition.value = found
        if not wants_previous:
            response.ClearField("previous")
        return self._schema.write_result(response)

    def _spelling(self, key: bytes, value: V) -> bytes:
        try:
            return self._schema.encode_value(value)
        except (CodecError, LimitExceededError):
            # A codec may read more than it writes, as JSON reads another writer's NaN.
            request = wire.GetRequest(**self._scope(), key=key, quiet=True, unlocked=True, bypass_loader=True)
            response = (self._call(wire.Call(get=request))).get
            if response.HasField("entry") and self._schema.is_value(response.entry.value, value):
                return response.entry.value
            raise

    def _call(self, call: wire.Call) -> wire.Reply:
        engine = engine_of(self._link)
        if traceparent := current_traceparent():
            call.traceparent = traceparent
        with self._guard(is_write(call)):
            reply = result_of(engine.submit(engine.pipeline.call(call)))
        note_answer(getattr(reply, reply.WhichOneof("response")).degraded)
        return reply

    def _scope(self) -> dict[str, Any]:
        return {"cache": self.name, "transaction": self._transaction.id if self._transaction else ""}

    def _about(self, key: K) -> dict[str, Any]:
        return {**self._scope(), "key": self._schema.encode_key(key)}

    def _guard(self, writes: bool) -> AbstractContextManager[None]:
        return self._transaction._writing() if writes and self._transaction else nullcontext()

    def _refuse_in_transaction(self, what: str) -> None:
        if self._transaction:
            raise InvalidRequestError(f"{what} cannot be part of a transaction")
