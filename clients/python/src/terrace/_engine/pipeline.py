"""Batches calls onto one Pipeline stream.

A call waits for room, then in `_waiting` for the stream, then in `_in_flight` for its reply. When the stream breaks,
the reads in flight go back to the front of `_waiting` and the writes fail.
"""

import asyncio
import time
from collections import OrderedDict
from dataclasses import dataclass
from itertools import count

from terrace._engine.channels import Channels, Stream
from terrace._engine.retry import STREAM_FAILURES, Backoff, until_one_ends
from terrace.errors import LimitExceededError, OutcomeUnknownError, OverloadedError, UnavailableError, error_for
from terrace.v1.cache_pb2 import Call, PipelineRequest, PipelineResponse, Reply

BATCH_BYTES = 1024 * 1024
BATCH_CALLS = 10_000
# A put of the largest value, on condition of another.
CALL_BYTES = 17 * 1024 * 1024
PENDING_BYTES = 64 * 1024 * 1024

_READS = {"get", "contains", "size", "scan"}


def is_write(call: Call) -> bool:
    return call.WhichOneof("request") not in _READS


@dataclass(slots=True)
class _Pending:
    call: Call
    size: int
    reply: asyncio.Future[Reply]


class Pipeline:
    def __init__(self, channels: Channels, max_pending: int) -> None:
        self.calls_sent = 0
        self.batches_sent = 0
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

    async def call(self, call: Call) -> Reply:
        call.id = next(self._ids)
        pending = _Pending(call, call.ByteSize(), asyncio.Future())
        if pending.size > CALL_BYTES:
            raise LimitExceededError(f"the call has {pending.size} bytes, and the limit is {CALL_BYTES}")
        admitted = False
        deadline = time.monotonic() + self._channels.timeout
        try:
            # Half, so that a call that gets room still has time for its answer.
            async with asyncio.timeout(self._channels.timeout / 2) as limit:
                await self._admit(pending)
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
            await self._wait_for_work()
            try:
                async with self._channels.open(PipelineRequest, PipelineResponse) as stream:
                    # Until the sidecar has answered, calls are safer here: they can wait for the next one.
                    await stream.accepted()
                    self._trouble = ""
                    await until_one_ends(self._receive(stream), self._send(stream))
            except STREAM_FAILURES as error:
                self._trouble = f": {error}"
                self._recover()
                if not self._channels.closed:
                    await self._backoff.pause(error)

    def _is_in_doubt(self, call: Call) -> bool:
        return is_write(call) and call.id in self._in_flight

    async def _admit(self, pending: _Pending) -> None:
        async with self._turnstile:
            while self._pending_calls >= self._max_pending or self._pending_bytes + pending.size > PENDING_BYTES:
                self._room.clear()
                await self._room.wait()
            self._pending_calls += 1
            self._pending_bytes += pending.size
            self._waiting[pending.call.id] = pending
            self._work.set()

    def _forget(self, pending: _Pending) -> None:
        self._waiting.pop(pending.call.id, None)
        self._in_flight.pop(pending.call.id, None)
        self._pending_calls -= 1
        self._pending_bytes -= pending.size
        self._room.set()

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
            self._in_flight[pending.call.id] = self._waiting.pop(pending.call.id)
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

    def _recover(self) -> None:
        for pending in reversed(list(self._in_flight.values())):
            if pending.reply.done():
                continue
            if is_write(pending.call):
                pending.reply.set_exception(OutcomeUnknownError(f"the stream to the sidecar broke{self._trouble}"))
            else:
                self._waiting[pending.call.id] = self._in_flight.pop(pending.call.id)
                self._waiting.move_to_end(pending.call.id, last=False)
