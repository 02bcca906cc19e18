"""How the asyncio form waits for the engine, and runs its workers."""

import asyncio
import contextvars
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any

from terrace._types import T

_workers: set[asyncio.Task[None]] = set()


async def result_of(future: Future[T]) -> T:
    return await asyncio.wrap_future(future)


def is_worker_cancelled() -> bool:
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0


def start_worker(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    task = asyncio.create_task(work(), name="terrace-worker", context=contextvars.Context())
    # The loop keeps only a weak reference.
    _workers.add(task)
    task.add_done_callback(_workers.discard)
