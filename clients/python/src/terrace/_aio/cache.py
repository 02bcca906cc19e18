"""A cache: the calls on its entries, and all else that it offers."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Self, Unpack

from terrace._degraded import note_answer
from terrace._durations import Duration, seconds, to_wire
from terrace._engine.desk import Desk
from terrace._engine.feed import Feed
from terrace._engine.load import Load
from terrace._engine.loop import log
from terrace._inspection import CacheStatistics, Inspection, inspection_of, statistics_of
from terrace._loading import loading, places_being_loaded
from terrace._schema import wire_fields
from terrace._types import (
    UNSET,
    BulkLoadStatus,
    CacheDescription,
    CacheMode,
    Entry,
    EntryOptions,
    K,
    Loaded,
    ReplicaState,
    TransactionMode,
    Unset,
    V,
    Write,
)
from terrace.errors import ClosedError, InvalidRequestError
from terrace.v1 import backing_pb2, cache_pb2, cluster_pb2, inspection_pb2, watch_pb2

from .bridge import result_of, start_worker
from .bulk import AsyncBulkCalls
from .calls import ask, engine_of, start
from .lock import AsyncLock
from .registration import AsyncRegistration
from .transaction import AsyncTransaction
from .watch import AsyncWatch


class AsyncCache(AsyncBulkCalls[K, V]):
    """Keys of type K and values of type V. Get one from the client's `cache`; threads and tasks can share it."""

    def within(self, transaction: AsyncTransaction) -> Self:
        """This cache, with every call on its entries inside the transaction."""
        if transaction._link is not self._link:
            raise InvalidRequestError("the transaction is another client's")
        return type(self)(self._link, self._schema, transaction)

    async def get_or_load(
        self, key: K, load: Callable[[], Awaitable[V | Loaded[V] | None]], **options: Unpack[EntryOptions]
    ) -> V | None:
        """On a miss one caller in the cluster runs `load`, and the others wait for its value.

        If `load` returns None, all get None and nothing is stored. If it raises, its caller gets that error and the
        next takes over. If it overruns the cache's loadTimeout, its caller gets its value, which is not stored.

        `load` runs on the caller's thread or task. If it asks for the same key again, the inner `load` just runs.
        """
        entry = await self._load_once(key, load, options)
        return None if entry is None else entry.value

    async def _load_once(
        self, key: K, load: Callable[[], Awaitable[V | Loaded[V] | None]], options: EntryOptions
    ) -> Entry[V] | None:
        self._refuse_in_transaction("get_or_load")
        # Bad options fail now, and not only on a miss.
        wire_fields(options)
        data, outer = self._schema.encode_key(key), places_being_loaded()
        place = (self._link.address, self.name, data)
        if place in outer:
            return self._schema.unstored(self._schema.loaded(await load(), **options))
        engine = await engine_of(self._link)
        turn = Load(engine, self.name, data, is_nested=bool(outer))
        try:
            response = await result_of(engine.submit(turn.ask()))
            if response is None:
                with loading(place):
                    loaded = self._schema.loaded(await load(), **options)
                try:
                    response = await result_of(engine.submit(turn.fill(loaded)))
                except ClosedError as error:
                    log.warning("a value loaded for the cache %r may not be stored: %s", self.name, error)
                if response is None:
                    return self._schema.unstored(loaded)
        except BaseException:
            engine.post(turn.abandon)
            raise
        note_answer(response.degraded)
        return self._schema.entry(response)

    def lock(
        self,
        key: K,
        *,
        read: bool = False,
        wait: Duration | None = None,
        lease: Duration | None = None,
        owner: str = "",
    ) -> AsyncLock:
        """The key's lock, not yet acquired.

        `wait` is the client's timeout unless given: zero only tries, and FOREVER has no limit. `lease` is the
        cluster's lockLease unless given. Locks with the same `owner` are reentrant, through one sidecar.
        """
        request = cache_pb2.LockRequest.Acquire(
            cache=self.name,
            key=self._schema.encode_key(key),
            mode=cache_pb2.LOCK_MODE_READ if read else cache_pb2.LOCK_MODE_WRITE,
            lease=to_wire("lease", lease),
            owner=owner,
        )
        return AsyncLock(self._link, request, self._link.timeout if wait is None else seconds("wait", wait))

    async def watch(
        self,
        key: K | Unset = UNSET,
        *,
        prefix: K | Unset = UNSET,
        values: bool = False,
        old_values: bool = False,
        buffer: int = 10_000,
    ) -> AsyncWatch[K, V]:
        """Watches a key, a prefix or the whole cache. Every change after this returns is reported.

        A reader that falls `buffer` events or 32 MiB behind gets a GAP in their place.
        """
        if key is not UNSET and prefix is not UNSET:
            raise InvalidRequestError("give a key or a prefix, not both")
        if buffer < 2:
            raise InvalidRequestError("buffer must be at least 2")
        request = watch_pb2.WatchRequest(cache=self.name, values=values, old_values=old_values)
        if key is not UNSET:
            request.key = self._schema.encode_key(key)
        if prefix is not UNSET:
            request.prefix = self._schema.encode_key(prefix)
        feed = Feed(await engine_of(self._link), request, buffer)
        await start(feed, self._link.timeout)
        return AsyncWatch(self._link, self._schema, feed)

    async def serve(
        self,
        *,
        loader: Callable[[K, bytes], Awaitable[V | Loaded[V] | None]] | None = None,
        writer: Callable[[list[Write[K, V]]], Awaitable[None]] | None = None,
        concurrency: int = 16,
    ) -> AsyncRegistration[K, V]:
        """Makes these functions this pod's loader and writer, with up to `concurrency` calls at a time.

        The loader gets a key and the get's context, and returns None if there is no value. A writer that raises must
        have applied none of the writes, unless it raises OutcomeUnknownError.
        """
        if concurrency < 1:
            raise InvalidRequestError("concurrency must be at least 1")
        roles = {"loader": loader is not None, "writer": writer is not None}
        desk = Desk(await engine_of(self._link), backing_pb2.ServeRequest.Register(cache=self.name, **roles))
        await start(desk, self._link.timeout)
        registration = AsyncRegistration(self._link, self._schema, desk, loader, writer)
        for _ in range(concurrency):
            start_worker(registration._work)
        return registration

    @asynccontextmanager
    async def bulk_load(self) -> AsyncIterator[None]:
        """Bulk-load mode, for the length of a block."""
        await self.set_bulk_load(True)
        try:
            yield
        finally:
            await self.set_bulk_load(False)

    async def set_bulk_load(self, enabled: bool) -> BulkLoadStatus:
        """Switches the mode for this cache at this sidecar, so for all processes of the pod."""
        request = cache_pb2.SetBulkLoadRequest(cache=self.name, enabled=enabled)
        status = (await ask(self._link, request, cache_pb2.SetBulkLoadResponse)).status
        return BulkLoadStatus(status.anywhere, status.here)

    async def bulk_load_status(self, *, wait: Duration = 0) -> BulkLoadStatus:
        """Waits up to `wait` for the mode to end everywhere."""
        request = cache_pb2.GetBulkLoadRequest(cache=self.name, wait=to_wire("wait", wait))
        status = (await ask(self._link, request, cache_pb2.GetBulkLoadResponse, longer=seconds("wait", wait))).status
        return BulkLoadStatus(status.anywhere, status.here)

    async def inspect(self, key: K) -> Inspection:
        """The key's entry and lock, or why it has no entry. It counts as no use, and waits for no lock.

        A cache with transactions is inspected outside any.
        """
        self._refuse_in_transaction("inspect")
        request = inspection_pb2.InspectRequest(cache=self.name, key=self._schema.encode_key(key))
        return inspection_of(await ask(self._link, request, inspection_pb2.InspectResponse))

    async def statistics(self) -> CacheStatistics:
        """The figures of the whole cluster for this cache. It asks every member."""
        status = await ask(self._link, cluster_pb2.StatusRequest(), cluster_pb2.StatusResponse)
        if self.name not in status.caches:
            # Raises, unless the cache was created a moment ago.
            await self.describe()
        return statistics_of(status, self.name)

    async def describe(self) -> CacheDescription:
        request = cluster_pb2.DescribeCacheRequest(cache=self.name)
        response = await ask(self._link, request, cluster_pb2.DescribeCacheResponse)
        return CacheDescription(
            mode=CacheMode(response.mode),
            transactions=TransactionMode(response.transactions),
            replica=ReplicaState(response.replica),
            strong=response.strong,
            evictable=response.evictable,
            ttl=response.time_to_live.ToTimedelta() if response.HasField("time_to_live") else None,
            tti=response.time_to_idle.ToTimedelta() if response.HasField("time_to_idle") else None,
            has_loader=response.has_loader,
            has_writer=response.has_writer,
        )
