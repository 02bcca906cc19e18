"""The shape that locks, watches, registrations and loads share."""

import asyncio
from abc import ABC, abstractmethod

from terrace._engine.core import Engine
from terrace._engine.retry import limit
from terrace.errors import ClosedError, TerraceError, UnavailableError


class Session(ABC):
    """A task that goes on after the call that started it.

    It is made on the caller's thread before it starts, so a caller that is interrupted can always stop it.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.stopping = False
        self.failure: Exception | None = None
        self._task: asyncio.Task[None] | None = None
        self._ready = asyncio.Event()
        self._ended = asyncio.Event()

    @abstractmethod
    async def _run(self) -> None:
        """Sets `_ready` when `start` may return."""

    async def start(self, timeout: float) -> None:
        if self.stopping:
            return
        self._task = self.engine.spawn(self._run_to_end())
        self._task.add_done_callback(lambda _: self._end())
        try:
            async with asyncio.timeout(limit(timeout)):
                await self._ready.wait()
        except TimeoutError:
            raise UnavailableError(f"the sidecar at {self.engine.calls.address} did not answer in time") from None
        if self.failure:
            raise self.failure

    def stop(self) -> None:
        self.stopping = True
        if self._task:
            self._task.cancel()

    async def ended(self, timeout: float) -> bool:
        try:
            async with asyncio.timeout(limit(timeout)):
                await self._ended.wait()
        except TimeoutError:
            return False
        return True

    async def _run_to_end(self) -> None:
        try:
            await self._run()
        except TerraceError as error:
            self.failure = error
        except Exception as error:
            self.failure = error
            raise

    def _end(self) -> None:
        if self.engine.closed and not self.stopping:
            self.failure = self.failure or ClosedError("the client is closed")
        self._ready.set()
        self._ended.set()
