# Generated from _aio/calls.py by scripts/generate.py. Do not edit.
"""Hands work to the engine, and waits for it."""

from google.protobuf.message import Message

from terrace._engine.channels import Response
from terrace._engine.core import Link
from terrace._engine.session import Session
from terrace._engine.unary import unary

from .bridge import result_of


def ask(link: Link, request: Message, response: type[Response], *, longer: float = 0) -> Response:
    """A call that can be sent again."""
    engine = link.engine()
    return result_of(engine.submit(unary(engine.calls, request, response, repeatable=True, longer=longer)))


def tell(link: Link, request: Message, response: type[Response]) -> Response:
    """A call that is sent once at most."""
    engine = link.engine()
    return result_of(engine.submit(unary(engine.calls, request, response, repeatable=False)))


def start(session: Session, timeout: float) -> None:
    try:
        result_of(session.engine.submit(session.start(timeout)))
    except BaseException:
        session.engine.post(session.stop)
        raise
