"""One caller's part in loading a key once."""

import asyncio

from terrace._engine.core import Engine
from terrace._engine.load_stream import LoadStream
from terrace._engine.loop import log
from terrace._engine.pipeline import Ticket
from terrace._tracing import current_traceparent
from terrace.errors import InvalidRequestError, TerraceError
from terrace.v1.backing_pb2 import Loaded
from terrace.v1.cache_pb2 import Call, FillRequest, GetRequest, GetResponse, LoadRequest


class Load:
    """It is made on the caller's thread, so a caller that is interrupted at any point can `abandon` it."""

    def __init__(self, engine: Engine, cache: str, key: bytes, *, is_nested: bool) -> None:
        self._engine = engine
        self._request = LoadRequest(cache=cache, key=key)
        self._traceparent = current_traceparent()
        self._is_nested = is_nested
        self._is_abandoned = False
        self._turn: Ticket | LoadStream | None = None

    async def ask(self) -> GetResponse | None:
        """None: the caller loads, and must then `fill` or `abandon`."""
        try:
            if not self._engine.pipeline.lacks_load:
                try:
                    answer = await self._engine.pipeline.load(self._request, self._traceparent)
                except InvalidRequestError:
                    pass
                else:
                    if isinstance(answer, GetResponse):
                        return answer
                    self._turn = answer if answer.number else None
                    return None
            return await self._ask_older_sidecar()
        finally:
            if self._is_abandoned:
                self.abandon()

    async def fill(self, loaded: Loaded) -> GetResponse | None:
        """None if the value may not be stored."""
        turn, self._turn = self._turn, None
        if turn is None:
            return None
        # The others wait for this value, so it goes out even if its caller is cancelled now.
        return await asyncio.shield(self._engine.spawn(self._fill(turn, loaded)))

    def abandon(self) -> None:
        self._is_abandoned = True
        turn, self._turn = self._turn, None
        if isinstance(turn, Ticket):
            self._engine.pipeline.pass_on(turn)
        elif turn is not None:
            turn.stop()

    async def _fill(self, turn: Ticket | LoadStream, loaded: Loaded) -> GetResponse | None:
        try:
            if isinstance(turn, LoadStream):
                return await turn.finish(loaded)
            fields = {field.name: value for field, value in loaded.ListFields()}
            return await self._engine.pipeline.fill(turn, FillRequest(ticket=turn.number, **fields), self._traceparent)
        except TerraceError as error:
            log.warning("a value loaded for the cache %r may not be stored: %s", self._request.cache, error)
            return None

    async def _ask_older_sidecar(self) -> GetResponse | None:
        engine, request = self._engine, self._request
        get = GetRequest(cache=request.cache, key=request.key, bypass_loader=True)
        response = (await engine.pipeline.call(Call(get=get))).get
        # The get has shown that the request itself was valid.
        engine.pipeline.lacks_load = True
        if response.HasField("entry"):
            return response
        # The streams that it would wait for may all be waiting for it.
        if self._is_nested and engine.load_streams.locked():
            return None
        self._turn = stream = LoadStream(engine, request.cache, request.key)
        await stream.start(engine.calls.timeout)
        if stream.result is not None:
            self._turn = None
        return stream.result
