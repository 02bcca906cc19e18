"""Hands work to the engine, and waits for it."""

from google.protobuf.message import Message

from terrace._engine.channels import Response
from terrace._engine.core import Engine
from terrace._engine.link import Link
from terrace._engine.session import Session
from terrace._engine.unary import unary
from terrace._tracing import current_traceparent

from .bridge import result_of


async def engine_of(link: Link, startup_timeout: float | None = None) -> Engine:
    """With a startup timeout, its own or the client's, it first waits until a sidecar has been reached once."""
    engine = link.engine()
    limit = startup_timeout or link.startup_timeout
    if limit is not None and not link.has_reached:
        await result_of(engine.submit(engine.pipeline.reach(limit)))
    return engine


async def ask(link: Link, request: Message, response: type[Response], *, longer: float = 0) -> Response:
    """A call that can be sent again."""
    engine = await engine_of(link)
    call = unary(engine.calls, request, response, current_traceparent(), repeatable=True, longer=longer)
    return await result_of(engine.submit(call))


async def tell(link: Link, request: Message, response: type[Response]) -> Response:
    """A call that is sent once at most."""
    engine = await engine_of(link)
    call = unary(engine.calls, request, response, current_traceparent(), repeatable=False)
    return await result_of(engine.submit(call))


async def start(session: Session, timeout: float) -> None:
    try:
        await result_of(session.engine.submit(session.start(timeout)))
    except BaseException:
        session.engine.post(session.stop)
        raise
