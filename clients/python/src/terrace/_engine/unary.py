"""The calls that do not go on the pipeline, and have one request."""

import asyncio
import time
from contextlib import suppress

from google.protobuf.message import Message

from terrace._engine.channels import BrokenStreamError, Channels, NotConnectedError, Response
from terrace._engine.retry import Backoff
from terrace._types import TransactionOutcome
from terrace.errors import OutcomeUnknownError, UnavailableError
from terrace.v1.transactions_pb2 import GetOutcomeRequest, GetOutcomeResponse


async def unary(
    channels: Channels,
    request: Message,
    response: type[Response],
    traceparent: str,
    *,
    repeatable: bool,
    longer: float = 0,
) -> Response:
    """Waits for a connection. Only a `repeatable` request is sent again when that breaks."""
    deadline = time.monotonic() + channels.timeout + longer
    backoff = Backoff(channels, deadline)
    while True:
        sent = False
        try:
            async with channels.open(type(request), response, deadline - time.monotonic(), traceparent) as stream:
                sent = True
                await stream.send(request, end=True)
                answer = await stream.receive()
                # Leaving before the end would reset the stream, and servers punish many resets.
                with suppress(BrokenStreamError):
                    await stream.receive_or_end()
                return answer
        except NotConnectedError as error:
            await backoff.pause(error)
        except BrokenStreamError as error:
            if not repeatable:
                raise OutcomeUnknownError(f"the sidecar at {channels.address} did not answer: {error}") from None
            await backoff.pause(error)
        except asyncio.CancelledError:
            if channels.closed and sent and not repeatable:
                raise OutcomeUnknownError("the client was closed before the sidecar answered") from None
            raise


async def settled_outcome(channels: Channels, request: GetOutcomeRequest, traceparent: str) -> TransactionOutcome:
    """Asks until the transaction is no longer pending, and raises UnavailableError when the timeout has passed."""
    deadline = time.monotonic() + channels.timeout
    backoff = Backoff(channels, deadline)
    while True:
        longer = deadline - time.monotonic() - channels.timeout
        try:
            response = await unary(channels, request, GetOutcomeResponse, traceparent, repeatable=True, longer=longer)
            if (outcome := TransactionOutcome(response.outcome)) is not TransactionOutcome.PENDING:
                return outcome
            raise UnavailableError("the transaction is pending")
        except UnavailableError as error:
            await backoff.pause(error)


async def listing(channels: Channels, request: Message, response: type[Response]) -> list[Response]:
    """Reads a stream of responses to its end, and starts again if it breaks."""
    deadline = time.monotonic() + channels.timeout
    backoff = Backoff(channels, deadline)
    while True:
        try:
            async with channels.open(type(request), response, deadline - time.monotonic()) as stream:
                await stream.send(request, end=True)
                answers = []
                while (answer := await stream.receive_or_end()) is not None:
                    answers.append(answer)
                return answers
        except BrokenStreamError as error:
            await backoff.pause(error)
