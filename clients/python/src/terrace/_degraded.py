"""Tells a block of code whether any answer that it got was made up by a cache's nonstop behaviour."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Answers:
    degraded: bool = False
    """A read may have been stale or a false miss, or a write was dropped."""


_tracked: ContextVar[tuple[Answers, ...]] = ContextVar("terrace_answers", default=())


@contextmanager
def track_answers() -> Iterator[Answers]:
    """Follows the calls that this thread or task makes in the block, and those of the tasks that it starts there."""
    answers = Answers()
    token = _tracked.set((*_tracked.get(), answers))
    try:
        yield answers
    finally:
        _tracked.reset(token)


def note_answer(degraded: bool) -> None:
    if degraded:
        for answers in _tracked.get():
            answers.degraded = True
