"""Durations are seconds or a timedelta."""

import math
from datetime import timedelta
from typing import Final, TypeAlias

from google.protobuf.duration_pb2 import Duration as WireDuration
from google.protobuf.message import Message

from terrace.errors import InvalidRequestError, LimitExceededError

Duration: TypeAlias = float | timedelta

FOREVER: Final = math.inf
"""No limit, for a lifetime or a wait."""

LONGEST = timedelta(days=36_500).total_seconds()


def seconds(name: str, duration: Duration) -> float:
    count = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if isinstance(count, bool) or not isinstance(count, int | float) or not count >= 0:
        raise InvalidRequestError(f"{name} must be seconds or a timedelta, and not negative, but is {duration!r}")
    if LONGEST < count < FOREVER:
        raise LimitExceededError(f"{name} must be at most 100 years")
    return count


def startup_seconds(duration: Duration | None) -> float | None:
    count = None if duration is None else seconds("startup_timeout", duration)
    if count == 0:
        raise InvalidRequestError("startup_timeout must be above zero")
    return count


def to_wire(name: str, duration: Duration | None) -> WireDuration | None:
    if duration is None:
        return None
    count = seconds(name, duration)
    if count == FOREVER:
        raise InvalidRequestError(f"{name} must have a limit")
    # Rounded up, because the sidecar counts milliseconds and zero has a meaning of its own.
    whole, milliseconds = divmod(math.ceil(count * 1000), 1000)
    return WireDuration(seconds=whole, nanos=milliseconds * 1_000_000)


def lifetime(name: str, duration: Duration | None) -> WireDuration | None:
    if duration == FOREVER:
        return WireDuration()
    if duration is not None and seconds(name, duration) == 0:
        raise InvalidRequestError(f"{name} must be above zero; use terrace.FOREVER for no limit")
    return to_wire(name, duration)


def from_wire(duration: WireDuration) -> float:
    return duration.seconds + duration.nanos / 1e9


def optional_timedelta(message: Message, field: str) -> timedelta | None:
    duration: WireDuration = getattr(message, field)
    return duration.ToTimedelta() if message.HasField(field) else None
