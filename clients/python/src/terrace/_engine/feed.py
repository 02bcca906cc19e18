"""One watch, across any number of streams."""

import asyncio
import threading
from collections import deque

from terrace._engine.channels import BrokenStreamError
from terrace._engine.core import Engine
from terrace._engine.retry import FINAL_FAILURES, STREAM_FAILURES, Backoff
from terrace._engine.session import Session
from terrace.v1.event_pb2 import WatchEvent
from terrace.v1.watch_pb2 import WatchRequest, WatchResponse

BUFFER_BYTES = 32 * 1024 * 1024


class Feed(Session):
    def __init__(self, engine: Engine, request: WatchRequest, capacity: int) -> None:
        super().__init__(engine)
        self._request = request
        self._capacity = capacity
        self._events: deque[WatchEvent] = deque()
        self._bytes = 0
        self._mutex = threading.Lock()
        self._arrived = asyncio.Event()
        self._interruptions = 0

    def take(self) -> WatchEvent | None:
        """For the reader's thread. Taking is apart from waiting, so that a wait that is cancelled loses no event."""
        with self._mutex:
            if not self._events:
                return None
            self._bytes -= self._events[0].ByteSize()
            return self._events.popleft()

    async def wait(self, timeout: float | None) -> bool:
        """False if no event will come any more."""
        async with asyncio.timeout(timeout):
            while not self._events and not self._ended.is_set():
                self._arrived.clear()
                await self._arrived.wait()
        return bool(self._events) or not self._ended.is_set()

    async def _run(self) -> None:
        backoff = Backoff(self.engine.calls)
        while not self.stopping:
            try:
                async with self.engine.calls.open(WatchRequest, WatchResponse) as stream:
                    await stream.send(self._request, end=True)
                    while True:
                        for event in (await stream.receive()).events:
                            self._on_event(event)
                        backoff.reset()
            except FINAL_FAILURES:
                raise
            except STREAM_FAILURES as error:
                if not self._ready.is_set() and not isinstance(error, BrokenStreamError):
                    raise
                if self._ready.is_set() and not self._interruptions:
                    self._on_event(WatchEvent(kind=WatchEvent.KIND_INTERRUPTED))
                await backoff.pause(error)

    def _on_event(self, event: WatchEvent) -> None:
        if event.kind != WatchEvent.KIND_READY:
            self._add(event)
        elif self._ready.is_set():
            self._add(WatchEvent(kind=WatchEvent.KIND_GAP))
            while self._interruptions:
                self._add(WatchEvent(kind=WatchEvent.KIND_RESUMED))
        else:
            self._ready.set()

    def _add(self, event: WatchEvent) -> None:
        with self._mutex:
            if len(self._events) >= self._capacity or self._bytes > BUFFER_BYTES:
                # The stream is always read, since it shares its connection. A slow reader gets a gap instead.
                kinds = [WatchEvent.KIND_GAP] + [WatchEvent.KIND_INTERRUPTED] * self._interruptions
                self._events = deque(WatchEvent(kind=kind) for kind in kinds)
                self._bytes = sum(marker.ByteSize() for marker in self._events)
            self._events.append(event)
            self._bytes += event.ByteSize()
        if event.kind == WatchEvent.KIND_INTERRUPTED:
            self._interruptions += 1
        elif event.kind == WatchEvent.KIND_RESUMED:
            self._interruptions = max(0, self._interruptions - 1)
        self._arrived.set()

    def _end(self) -> None:
        super()._end()
        self._arrived.set()
