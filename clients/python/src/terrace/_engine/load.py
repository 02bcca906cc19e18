"""One caller's part in loading a key once."""

import asyncio
import time
from contextlib import suppress

from terrace._engine.channels import BrokenStreamError, Stream
from terrace._engine.core import Engine
from terrace._engine.retry import Backoff, log, until_one_ends
from terrace._engine.session import Session
from terrace.errors import LoaderFailedError
from terrace.v1.backing_pb2 import Loaded, LoadOnceRequest, LoadOnceResponse
from terrace.v1.cache_pb2 import Call, GetRequest, GetResponse

_LoadStream = Stream[LoadOnceRequest, LoadOnceResponse]


class Load(Session):
    """After `start`, either there is a `result`, or it is the caller's turn and it must `finish` or `stop`."""

    def __init__(self, engine: Engine, cache: str, key: bytes) -> None:
        super().__init__(engine)
        self.result: GetResponse | None = None
        self._cache = cache
        self._key = key
        self._loaded = Loaded()
        self._has_loaded = asyncio.Event()

    async def finish(self, loaded: Loaded) -> GetResponse | None:
        """None if the turn was lost meanwhile, so that the value may not be stored."""
        self._loaded = loaded
        self._has_loaded.set()
        if not await self.ended(self.engine.calls.timeout):
            self.stop()
        if self.failure and not isinstance(self.failure, LoaderFailedError):
            raise self.failure
        if self.result is None:
            cause = self.failure or "the sidecar did not answer"
            log.warning("a value loaded for the cache %r may not be stored: %s", self._cache, cause)
        return self.result

    async def _run(self) -> None:
        # A stampede in this process needs no stream for each caller: one asks, and the others then look again.
        place = (self._cache, self._key)
        if first := self.engine.loads.get(place):
            await self._follow(first)
            if self.result is None:
                await self._ask()
            return
        self.engine.loads[place] = self
        try:
            await self._ask()
        finally:
            del self.engine.loads[place]

    async def _follow(self, first: "Load") -> None:
        await first._ended.wait()
        if first.result is not None and not first.result.HasField("entry"):
            self.result = first.result
            return
        # Its value will not do: a write may have overtaken it before this call began.
        get = GetRequest(cache=self._cache, key=self._key, bypass_loader=True)
        response = (await self.engine.pipeline.call(Call(get=get))).get
        if response.HasField("entry"):
            self.result = response

    async def _ask(self) -> None:
        backoff = Backoff(self.engine.calls, time.monotonic() + self.engine.calls.timeout)
        while not self.stopping:
            try:
                async with self.engine.calls.open(LoadOnceRequest, LoadOnceResponse) as stream:
                    await stream.send(LoadOnceRequest(start=LoadOnceRequest.Start(cache=self._cache, key=self._key)))
                    response = await stream.receive()
                    if response.HasField("done"):
                        await self._conclude(stream, response)
                    else:
                        self._ready.set()
                        await until_one_ends(self._await_done(stream), self._send_loaded(stream))
                    return
            except BrokenStreamError as error:
                if self._ready.is_set():
                    return
                await backoff.pause(error)

    async def _await_done(self, stream: _LoadStream) -> None:
        await self._conclude(stream, await stream.receive())

    async def _send_loaded(self, stream: _LoadStream) -> None:
        await self._has_loaded.wait()
        # The other direction tells why a send has failed.
        with suppress(BrokenStreamError):
            await stream.send(LoadOnceRequest(loaded=self._loaded), end=True)
        await asyncio.Future()

    async def _conclude(self, stream: _LoadStream, response: LoadOnceResponse) -> None:
        self.result = response.done
        with suppress(BrokenStreamError):
            await stream.receive_or_end()
