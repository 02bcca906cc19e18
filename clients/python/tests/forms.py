"""Lets one test drive both forms of the client: the asyncio one runs on a loop in another thread."""

import asyncio
import inspect
import threading
from contextlib import AbstractAsyncContextManager

import terrace

FORMS = ["blocking", "asyncio"]

_loop = asyncio.new_event_loop()
threading.Thread(target=_loop.run_forever, daemon=True).start()


def connect(form, *args, **kwargs):
    if form == "blocking":
        return terrace.Client(*args, **kwargs)
    return _Awaiting(terrace.AsyncClient(*args, **kwargs))


class _Awaiting:
    """Awaits what the methods of an asyncio object return."""

    def __init__(self, target):
        self.target = target

    def __getattr__(self, name):
        member = getattr(self.target, name)
        if not callable(member):
            return member
        return lambda *args, **kwargs: _result(
            member(*map(_argument, args), **{name: _argument(value) for name, value in kwargs.items()})
        )

    def __enter__(self):
        return _result(self.target.__aenter__())

    def __exit__(self, *error):
        return _result(self.target.__aexit__(*error))

    def __iter__(self):
        return self

    def __next__(self):
        try:
            return _result(anext(self.target))
        except StopAsyncIteration:
            raise StopIteration from None


def _argument(value):
    if isinstance(value, _Awaiting):
        return value.target
    if inspect.isfunction(value):
        return lambda *args: asyncio.to_thread(value, *args)
    return value


def _result(value):
    if inspect.isawaitable(value):

        async def wait():
            return await value

        return _result(asyncio.run_coroutine_threadsafe(wait(), _loop).result())
    if isinstance(value, terrace.AsyncCache | AbstractAsyncContextManager) or inspect.isasyncgen(value):
        return _Awaiting(value)
    return value
