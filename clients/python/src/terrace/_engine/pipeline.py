"""Batches calls onto one Pipeline stream.

A call waits for room, then in `_waiting` for the stream, then in `_in_flight` for its reply. When the stream breaks,
the reads in flight go back to the front of `_waiting` and the writes fail.

A load gives up its room once it is sent, and a fill needs none: waiters must not keep out their loader.
"""

import asyncio
import time
from collections import OrderedDict
from dataclasses import dataclass
from itertools import count

from terrace._engine.channels import Channels, Stream
from terrace._engine.retry import STREAM_FAILURES, Backoff, until_one_ends
from terrace.errors import (
    LimitExceededError,
    NoSidecarError,
    OutcomeUnknownError,
    OverloadedError,
    UnavailableError,
    error_for,
)
from terrace.v1.cache_pb2 import Call, FillRequest, GetResponse, LoadRequest, PipelineRequest, PipelineResponse, Reply

BATCH_BYTES = 1024 * 1024
BATCH_CALLS = 10_000
# A put of the largest value, on condition of another.
CALL_BYTES = 17 * 1024 * 1024
PENDING_BYTES = 64 * 1024 * 1024

_READS = {"get", "contains", "size", "scan", "load"}


def is_write(call: Call) -> bool:
    return call.WhichOneof("request") not in _READS


@dataclass(slots=True)
class _Pending:
    call: Call
    size: int
    reply: asyncio.Future[Reply]
    has_room: bool = False
    stream: int = 0
    """The number of the stream that it was sent on."""


@dataclass(frozen=True)
class Ticket:
    """A turn to load, which is good only on the stream that gave it."""

    number: int
    stream: int


class Pipeline:
    def __init__(self, channels: Channels, max_pending: int) -> None:
        self.calls_sent = 0
        self.batches_sent = 0
        self.lacks_load = False
        """Whether the sidecar of this stream is too old for `load`."""
        self._stream = 0
        self._channels = channels
        self._max_pending = max_pending
        self._ids = count(1)
        self._waiting: OrderedDict[int, _Pending] = OrderedDict()
        self._in_flight: dict[int, _Pending] = {}
        self._pending_calls = 0
        self._pending_bytes = 0
        # Callers wait for room one at a time, so that the writes of a key keep their order.
        self._turnstile = asyncio.Lock()
        self._room = asyncio.Event()
        self._work = asyncio.Event()
        self._backoff = Backoff(channels)
        self._trouble = ""
        self._reached = asyncio.Event()
        self._sought_since: float | None = None

    @property
    def has_reached(self) -> bool:
        return self._reached.is_set()

    async def reach(self, startup_timeout: float) -> None:
        """Waits for the first connection, until that long after the first wait began. The attempts go on."""
        if self._sought_since is None:
            self._sought_since = time.monotonic()
            self._work.set()
        try:
            async with asyncio.timeout_at(self._sought_since + min(startup_timeout, self._channels.timeout)):
                await self._reached.wait()
        except TimeoutError:
            raise NoSidecarError(
                f"there is no Terrace sidecar at {self._channels.address}{self._trouble}. On your own machine, run"
                " `terrace dev`. In Kubernetes, give the pod the label `terrace.dev/cluster: NAME`"
            ) from None

    async def call(self, call: Call) -> Reply:
        return await self._answer(self._pending(call))

    async def load(self, request: LoadRequest, traceparent: str) -> GetResponse | Ticket:
        pending = self._pending(Call(load=request, traceparent=traceparent))
        try:
            response = (await self._answer(pending)).load
        except BaseException:
            # The turn may have come just as its caller gave up.
            if pending.reply.done() and not pending.reply.cancelled():
                self.pass_on(Ticket(pending.reply.result().load.turn.ticket, pending.stream))
            raise
        return Ticket(response.turn.ticket, pending.stream) if response.HasField("turn") else response.done

    async def fill(self, ticket: Ticket, request: FillRequest, traceparent: str) -> GetResponse:
        if ticket.stream != self._stream:
            raise UnavailableError("the stream to the sidecar broke during the load")
        return (await self._answer(self._pending(Call(fill=request, traceparent=traceparent)))).fill

    def pass_on(self, ticket: Ticket) -> None:
        if ticket.number and ticket.stream == self._stream:
            pending = self._pending(Call(fill=FillRequest(ticket=ticket.number, failed="its caller did not load it")))
            # Nobody waits for the reply.
            pending.reply.cancel()
            self._enqueue(pending)

    def _pending(self, call: Call) -> _Pending:
        call.id = next(self._ids)
        pending = _Pending(call, call.ByteSize(), asyncio.Future())
        if pending.size > CALL_BYTES:
            raise LimitExceededError(f"the call has {pending.size} bytes, and the limit is {CALL_BYTES}")
        return pending

    async def _answer(self, pending: _Pending) -> Reply:
        call, admitted = pending.call, False
        deadline = time.monotonic() + self._channels.timeout
        try:
            # Half, so that a call that gets room still has time for its answer.
            async with asyncio.timeout(self._channels.timeout / 2) as limit:
                if not call.HasField("fill"):
                    await self._take_room(pending)
                self._enqueue(pending)
                admitted = True
                limit.reschedule(deadline)
                reply = await pending.reply
        except TimeoutError:
            sidecar = f"the sidecar at {self._channels.address}"
            if not admitted:
                raise OverloadedError(f"the queue of calls for {sidecar} stayed full{self._trouble}") from None
            error = OutcomeUnknownError if self._is_in_doubt(call) else UnavailableError
            raise error(f"{sidecar} did not answer in {self._channels.timeout:g} s{self._trouble}") from None
        except asyncio.CancelledError:
            if self._channels.closed and self._is_in_doubt(call):
                raise OutcomeUnknownError("the client was closed before the sidecar answered") from None
            raise
        finally:
            if admitted:
                self._forget(pending)
        if reply.HasField("error"):
            raise error_for(reply.error.code, reply.error.message)
        return reply

    async def run(self) -> None:
        while not self._channels.closed:
            while not self._waiting and (self.has_reached or self._sought_since is None):
                self._work.clear()
                await self._work.wait()
            try:
                async with self._channels.open(PipelineRequest, PipelineResponse) as stream:
                    # Until the sidecar has answered, calls are safer here: they can wait for the next one.
                    await stream.accepted()
                    self._trouble = ""
                    self._reached.set()
                    await until_one_ends(self._receive(stream), self._send(stream))
            except STREAM_FAILURES as error:
                self._trouble = f": {error}"
                self._recover()
                if not self._channels.closed:
                    await self._backoff.pause(error)

    def _is_in_doubt(self, call: Call) -> bool:
        return is_write(call) and call.id in self._in_flight

    async def _take_room(self, pending: _Pending) -> None:
        async with self._turnstile:
            while self._pending_calls >= self._max_pending or self._pending_bytes + pending.size > PENDING_BYTES:
                self._room.clear()
                await self._room.wait()
            self._pending_calls += 1
            self._pending_bytes += pending.size
            pending.has_room = True

    def _give_up_room(self, pending: _Pending) -> None:
        if pending.has_room:
            pending.has_room = False
            self._pending_calls -= 1
            self._pending_bytes -= pending.size
            self._room.set()

    def _enqueue(self, pending: _Pending) -> None:
        self._waiting[pending.call.id] = pending
        self._work.set()

    def _forget(self, pending: _Pending) -> None:
        self._waiting.pop(pending.call.id, None)
        self._in_flight.pop(pending.call.id, None)
        self._give_up_room(pending)

    async def _wait_for_work(self) -> None:
        while not self._waiting:
            self._work.clear()
            await self._work.wait()

    async def _send(self, stream: Stream[PipelineRequest, PipelineResponse]) -> None:
        while True:
            await self._wait_for_work()
            await stream.send(self._take_batch())

    def _take_batch(self) -> PipelineRequest:
        calls: list[Call] = []
        size = 0
        while self._waiting and len(calls) < BATCH_CALLS:
            pending = next(iter(self._waiting.values()))
            size += pending.size
            if calls and size > BATCH_BYTES:
                break
            del self._waiting[pending.call.id]
            pending.stream = self._stream
            if not (pending.reply.done() and pending.call.HasField("fill")):
                self._in_flight[pending.call.id] = pending
            if pending.call.HasField("load"):
                self._give_up_room(pending)
            calls.append(pending.call)
        self.calls_sent += len(calls)
        self.batches_sent += 1
        return PipelineRequest(calls=calls)

    async def _receive(self, stream: Stream[PipelineRequest, PipelineResponse]) -> None:
        while True:
            response = await stream.receive()
            self._backoff.reset()
            for reply in response.replies:
                # Only its caller takes a call out, so one that times out just now still counts as sent.
                pending = self._in_flight.get(reply.id)
                if pending and not pending.reply.done():
                    pending.reply.set_result(reply)
                else:
                    self.pass_on(Ticket(reply.load.turn.ticket, self._stream))

    def _recover(self) -> None:
        self._stream += 1
        self.lacks_load = False
        for pending in [pending for pending in self._waiting.values() if pending.call.HasField("fill")]:
            del self._waiting[pending.call.id]
            if not pending.reply.done():
                pending.reply.set_exception(UnavailableError(f"the stream to the sidecar broke{self._trouble}"))
        for pending in reversed(list(self._in_flight.values())):
            if pending.reply.done():
                continue
            if is_write(pending.call):
                pending.reply.set_exception(OutcomeUnknownError(f"the stream to the sidecar broke{self._trouble}"))
            else:
                self._waiting[pending.call.id] = self._in_flight.pop(pending.call.id)
                self._waiting.move_to_end(pending.call.id, last=False)
