"""The client."""

from datetime import UTC
from types import TracebackType
from typing import Any, Self, overload

from terrace._durations import FOREVER, Duration, seconds, startup_seconds
from terrace._engine.address import find_sidecar
from terrace._engine.link import Link
from terrace._engine.unary import listing
from terrace._inspection import DataLoss, HotKeys, hot_keys_of, losses_of
from terrace._schema import Schema
from terrace._types import FailedWrite, K, ListedCache, Statistics, TransactionOutcome, V
from terrace.codecs import JSON, JSON_KEYS, TEXT, Codec
from terrace.errors import InvalidRequestError
from terrace.v1 import cache_pb2, cluster_pb2, inspection_pb2

from .bridge import result_of
from .cache import AsyncCache
from .calls import ask, engine_of, tell
from .transaction import AsyncTransaction, outcome_of

HOT_KEYS = 100


class AsyncClient:
    """Make one and share it, among threads, event loops and forked processes. It connects on first use.

    `address` is HOST:PORT or unix://PATH. Without it the sidecar is at TERRACE_SOCKET, or else TERRACE_ADDR, or else
    127.0.0.1:7420. `timeout` limits each call. Calls beyond `max_pending`, or 64 MiB, wait for room for half of
    it, and then raise OverloadedError. With a `startup_timeout`, calls raise NoSidecarError from that long after the
    first call began, until a sidecar has been reached once.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        timeout: Duration = 60,
        max_pending: int = 10_000,
        startup_timeout: Duration | None = None,
    ) -> None:
        limit = seconds("timeout", timeout)
        if limit in (0, FOREVER):
            raise InvalidRequestError("timeout must be above zero, and have a limit")
        if max_pending < 1:
            raise InvalidRequestError("max_pending must be at least 1")
        self._link = Link(find_sidecar(address), limit, max_pending, startup_seconds(startup_timeout))

    @overload
    def cache(self, name: str) -> AsyncCache[str, Any]: ...

    @overload
    def cache(self, name: str, *, keys: Codec[K]) -> AsyncCache[K, Any]: ...

    @overload
    def cache(self, name: str, *, values: Codec[V]) -> AsyncCache[str, V]: ...

    @overload
    def cache(self, name: str, *, keys: Codec[K], values: Codec[V]) -> AsyncCache[K, V]: ...

    def cache(self, name: str, *, keys: Codec[Any] = TEXT, values: Codec[Any] = JSON) -> AsyncCache[Any, Any]:
        """Asks nobody, so a wrong name shows in the first call."""
        self._link.note_cache(name)
        return AsyncCache(self._link, Schema(name, JSON_KEYS if keys is JSON else keys, values))

    def transaction(self, *, timeout: Duration | None = None) -> AsyncTransaction:
        """A transaction that has not begun. `timeout` is the cluster's transactionTimeout unless given."""
        return AsyncTransaction(self._link, timeout)

    async def transaction_outcome(self, transaction_id: str) -> TransactionOutcome:
        """What became of a transaction, whichever client began it."""
        return await outcome_of(self._link, transaction_id)

    async def create_cache(self, name: str) -> bool:
        """Makes a cache from the cluster's cacheTemplate. False if it was there before."""
        request = cluster_pb2.CreateCacheRequest(cache=name)
        return (await tell(self._link, request, cluster_pb2.CreateCacheResponse)).created

    async def destroy_cache(self, name: str) -> bool:
        """Deletes a cache that an app has created. False if there was none."""
        request = cluster_pb2.DestroyCacheRequest(cache=name)
        return (await tell(self._link, request, cluster_pb2.DestroyCacheResponse)).destroyed

    async def list_caches(self) -> list[ListedCache]:
        response = await ask(self._link, cluster_pb2.ListCachesRequest(), cluster_pb2.ListCachesResponse)
        return [ListedCache(cache.name, cache.from_template) for cache in response.caches]

    async def flush(self) -> int:
        """Waits for the sidecar's asynchronous writes, and returns how many have failed since it started."""
        # Not sent again: a restarted sidecar has lost the queue, and would report that all is well.
        return (await tell(self._link, cache_pb2.FlushRequest(), cache_pb2.FlushResponse)).failed

    async def failed_writes(self, cache: str = "") -> list[FailedWrite]:
        """This sidecar's failed asynchronous writes, and the write-behind writes that were given up."""
        engine, request = await engine_of(self._link), cluster_pb2.ListFailedWritesRequest(cache=cache)
        responses = await result_of(engine.submit(listing(engine.calls, request, cluster_pb2.ListFailedWritesResponse)))
        return [
            FailedWrite(
                id=write.id,
                cache=write.cache,
                key=write.key,
                is_remove=write.is_remove,
                is_write_behind=write.is_write_behind,
                in_doubt=write.in_doubt,
                reason=write.reason,
                time=write.time.ToDatetime(UTC),
            )
            for write in (response.write for response in responses)
        ]

    async def status(self) -> cluster_pb2.StatusResponse:
        """The stripes and their members, as the API's own message."""
        return await ask(self._link, cluster_pb2.StatusRequest(), cluster_pb2.StatusResponse)

    async def hot_keys(self, cache: str = "", *, limit: int = 10) -> HotKeys:
        """The keys that stand out in one cache or in all, from samples of the whole cluster. `limit` is per list."""
        if not 1 <= limit <= HOT_KEYS:
            raise InvalidRequestError(f"limit must be from 1 to {HOT_KEYS}, but is {limit}")
        request = inspection_pb2.HotKeysRequest(cache=cache, limit=limit)
        return hot_keys_of(await ask(self._link, request, inspection_pb2.HotKeysResponse))

    async def data_losses(self) -> list[DataLoss]:
        """The recent ones, oldest first. A sidecar that is too old to tell lists none."""
        return losses_of(await self.status())

    def statistics(self) -> Statistics:
        pipeline = self._link.engine().pipeline
        return Statistics(pipeline.calls_sent, pipeline.batches_sent, self._link.unreadable)

    async def close(self) -> None:
        """Fails the calls under way, and ends all locks, watches and registrations."""
        if stopped := self._link.close():
            await result_of(stopped)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        await self.close()
