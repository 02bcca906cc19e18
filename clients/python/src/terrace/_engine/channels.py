"""gRPC streams to the sidecar. This is the only module that knows grpclib.

grpclib is plain asyncio and keeps no state outside its objects, so a process can fork while it is in use.
"""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any, Generic, TypeVar, cast
from urllib.parse import unquote

import grpclib.client
import grpclib.protocol
import h2.exceptions
from google.protobuf.message import Message
from grpclib.config import Configuration
from grpclib.const import Cardinality, Status
from grpclib.exceptions import GRPCError, StreamTerminatedError
from grpclib.protocol import H2Protocol
from h2.events import StreamReset

from terrace._engine.address import Address
from terrace.errors import ClosedError, ErrorCode, InvalidRequestError, OverloadedError, TerraceError, error_for
from terrace.v1 import backing_pb2, cache_pb2, cluster_pb2, transactions_pb2, watch_pb2

Request = TypeVar("Request", bound=Message)
Response = TypeVar("Response", bound=Message)

# The sidecar takes 512 on one connection.
STREAMS_PER_CONNECTION = 256
CONNECTIONS = 32
CONNECT_SECONDS = 5

_CONFIGURATION = Configuration(http2_connection_window_size=64 * 1024 * 1024)
# Each method of the API has a request type of its own.
_METHODS = {
    method.input_type.full_name: method
    for module in (backing_pb2, cache_pb2, cluster_pb2, transactions_pb2, watch_pb2)
    for service in module.DESCRIPTOR.services_by_name.values()
    for method in service.methods
}
_REFUSALS = {
    Status.INVALID_ARGUMENT: ErrorCode.INVALID_REQUEST,
    Status.OUT_OF_RANGE: ErrorCode.LIMIT_EXCEEDED,
}


class BrokenStreamError(Exception):
    """The stream ended without the sidecar's verdict."""


class NotConnectedError(BrokenStreamError):
    """The stream could not be opened, so nothing was sent."""


class Stream(Generic[Request, Response]):
    """Its methods raise TerraceError for the sidecar's verdict, and otherwise BrokenStreamError."""

    def __init__(self, stream: grpclib.client.Stream[Request, Response]) -> None:
        self._stream = stream

    async def accepted(self) -> None:
        with self._translating():
            await self._stream.recv_initial_metadata()

    async def send(self, message: Request, *, end: bool = False) -> None:
        with self._translating():
            await self._stream.send_message(message, end=end)

    async def end(self) -> None:
        with self._translating():
            await self._stream.end()

    async def receive(self) -> Response:
        message = await self.receive_or_end()
        if message is None:
            raise BrokenStreamError("the sidecar ended the stream")
        return message

    async def receive_or_end(self) -> Response | None:
        with self._translating():
            message = await self._stream.recv_message()
        if message is None and _status(self._stream._stream).get("grpc-status") != "0":
            raise self._failure("the stream ended without a status")
        return message

    @contextmanager
    def _translating(self) -> Iterator[None]:
        task = asyncio.current_task()
        assert task is not None
        cancellations = task.cancelling()
        try:
            yield
        # The assertion is grpclib's, about a stream that ends inside a message.
        except (GRPCError, StreamTerminatedError, OSError, h2.exceptions.H2Error, AssertionError) as error:
            # grpclib wakes a task by cancelling it, and does not take that back. It may so swallow a real
            # cancellation, which is why loops that reconnect also look at a flag.
            while task.cancelling() > cancellations:
                task.uncancel()
            raise self._failure(str(error)) from None

    def _failure(self, cause: str) -> Exception:
        status = _status(self._stream._stream)
        message = unquote(status.get("grpc-message", "")) or cause
        if name := status.get("terrace-error"):
            return error_for(ErrorCode.__members__.get(name, ErrorCode.UNSPECIFIED).value, message)
        if status.get("grpc-status") == str(Status.UNIMPLEMENTED.value):
            return InvalidRequestError("the sidecar is too old for this call")
        for refusal, code in _REFUSALS.items():
            if status.get("grpc-status") == str(refusal.value):
                return error_for(code.value, f"the sidecar said {refusal.name}: {message}")
        return BrokenStreamError(message)


def _status(stream: grpclib.protocol.Stream) -> dict[str, str]:
    return dict(stream.trailers or stream.headers or ())


class _Protocol(H2Protocol):
    transports: set[asyncio.Transport]

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.transports.add(self._transport)
        super().connection_made(transport)
        cast(dict[Any, Any], self.processor.processors)[StreamReset] = self._on_reset

    def connection_lost(self, exc: BaseException | None) -> None:
        self.transports.discard(self._transport)
        super().connection_lost(exc)

    def _on_reset(self, event: StreamReset) -> None:
        # A server that finishes first resets the stream, and grpclib would drop the messages not yet read.
        stream = self.processor.streams.get(event.stream_id)
        if stream is None or _status(stream).get("grpc-status") != "0":
            self.processor.process_stream_reset(event)


class _Channel(grpclib.client.Channel):
    def __init__(self, address: Address, transports: set[asyncio.Transport]) -> None:
        super().__init__(address.host, address.port, path=address.path, config=_CONFIGURATION)
        self._transports = transports
        self.streams = 0

    def _protocol_factory(self) -> H2Protocol:
        protocol = _Protocol(grpclib.client.Handler(), self._config, self._h2_config)
        protocol.transports = self._transports
        return protocol


class Channels:
    """As many connections as the open streams need."""

    def __init__(self, address: Address, timeout: float) -> None:
        self.address = address
        self.timeout = timeout
        self.closed = False
        self.transports: set[asyncio.Transport] = set()
        self._channels: list[_Channel] = []

    @asynccontextmanager
    async def open(
        self, request: type[Request], response: type[Response], timeout: float | None = None, traceparent: str = ""
    ) -> AsyncIterator[Stream[Request, Response]]:
        method = _METHODS[request.DESCRIPTOR.full_name]
        path = f"/{method.containing_service.full_name}/{method.name}"
        channel = self._channel_with_room()
        metadata = {"traceparent": traceparent} if traceparent else None
        stream = channel.request(path, Cardinality.STREAM_STREAM, request, response, timeout=timeout, metadata=metadata)
        channel.streams += 1
        try:
            try:
                await stream.__aenter__()
                async with asyncio.timeout(CONNECT_SECONDS):
                    await stream.send_request()
            # grpclib raises AttributeError if the connection is lost just as it is made.
            except (OSError, h2.exceptions.H2Error, AttributeError) as error:
                raise NotConnectedError(str(error) or "connecting timed out") from None
            yield Stream(stream)
        finally:
            channel.streams -= 1
            # Given an error, grpclib resets a stream that is still open and does not wait for its end.
            await stream.__aexit__(TerraceError, TerraceError(), None)

    def close(self) -> None:
        for transport in self.transports:
            transport.abort()
        for channel in self._channels:
            channel.close()

    def _channel_with_room(self) -> _Channel:
        if self.closed:
            raise ClosedError("the client is closed")
        for channel in self._channels:
            if channel.streams < STREAMS_PER_CONNECTION:
                return channel
        if len(self._channels) == CONNECTIONS:
            raise OverloadedError(f"this client has {CONNECTIONS * STREAMS_PER_CONNECTION} streams open")
        self._channels.append(_Channel(self.address, self.transports))
        return self._channels[-1]
