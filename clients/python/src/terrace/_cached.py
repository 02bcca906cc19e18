"""The @cached decorator."""

import functools
import inspect
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, ParamSpec, Protocol, Self, TypeVar, Unpack, cast, overload

from terrace._aio.cache import AsyncCache
from terrace._blocking.cache import Cache
from terrace._call_keys import digest
from terrace._schema import GROUP_BYTES, wire_fields
from terrace._types import EntryOptions, Loaded, T

P = ParamSpec("P")
R_co = TypeVar("R_co", covariant=True)


class CachedFunction(Protocol[P, R_co]):
    """A plain function under @cached."""

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R_co: ...

    def cache_key(self, *args: P.args, **kwargs: P.kwargs) -> str: ...

    def invalidate(self, *args: P.args, **kwargs: P.kwargs) -> bool:
        """Removes the result for these arguments, and discards a load of it that is under way."""

    def invalidate_all(self) -> int:
        """Removes all results, and returns their number."""

    @overload
    def __get__(self, instance: None, owner: type, /) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type, /) -> Callable[..., R_co]: ...


class AsyncCachedFunction(Protocol[P, R_co]):
    """An async function under @cached."""

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> Coroutine[Any, Any, R_co]: ...

    def cache_key(self, *args: P.args, **kwargs: P.kwargs) -> str: ...

    async def invalidate(self, *args: P.args, **kwargs: P.kwargs) -> bool: ...

    async def invalidate_all(self) -> int: ...

    @overload
    def __get__(self, instance: None, owner: type, /) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type, /) -> Callable[..., Coroutine[Any, Any, R_co]]: ...


class _Decorator(Protocol):
    @overload
    def __call__(  # type: ignore[overload-overlap]
        self, function: Callable[P, Coroutine[Any, Any, T]], /
    ) -> AsyncCachedFunction[P, T]: ...

    @overload
    def __call__(self, function: Callable[P, T], /) -> CachedFunction[P, T]: ...


def cached(
    cache: Cache[str, Any] | AsyncCache[str, Any],
    *,
    name: str | None = None,
    key: Callable[..., object] | None = None,
    **options: Unpack[EntryOptions],
) -> _Decorator:
    """Caches a function's results, None too. For each miss it runs once in the whole cluster.

    Plain and async functions both take a cache of either form. An entry's key is `name`, by default the function's
    module and qualified name, and a digest of the arguments, or else of what `key` returns for them. Every caller gets
    the result as the cache's codec decodes it.
    """
    if not isinstance(cache, Cache | AsyncCache):
        raise TypeError("@cached needs a cache, as in @cached(client.cache('default'))")
    cache._refuse_in_transaction("@cached")
    wire_fields(options)

    def decorate(function: Callable[..., Any]) -> Any:
        if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
            raise TypeError("@cached cannot cache a generator")
        prefix = name or _name_of(function)
        group = prefix if len(prefix.encode()) <= GROUP_BYTES else digest(prefix)
        entry: EntryOptions = {**options, "groups": [group, *options.get("groups", ())]}
        signature = inspect.signature(function)

        def cache_key(*args: Any, **kwargs: Any) -> str:
            if key is not None:
                return f"{prefix}:{digest(key(*args, **kwargs))}"
            call = signature.bind(*args, **kwargs)
            call.apply_defaults()
            return f"{prefix}:{digest(call.arguments)}"

        if inspect.iscoroutinefunction(function):
            wrapper = _wrap_async(function, AsyncCache(cache._link, cache._schema), cache_key, group, entry)
        else:
            wrapper = _wrap_plain(function, Cache(cache._link, cache._schema), cache_key, group, entry)
        wrapper.cache_key = cache_key
        return wrapper

    return cast(_Decorator, decorate)


def _name_of(function: Callable[..., Any]) -> str:
    name = getattr(function, "__qualname__", "<lambda>")
    if name.endswith("<lambda>"):
        raise TypeError("this function has no name of its own; give @cached a `name`")
    return f"{function.__module__}.{name}"


def _wrap_plain(
    function: Callable[..., Any], cache: Cache[str, Any], key: Callable[..., str], group: str, entry: EntryOptions
) -> Any:
    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        return cache.get_or_load(key(*args, **kwargs), lambda: Loaded(function(*args, **kwargs)), **entry)

    def invalidate(*args: Any, **kwargs: Any) -> bool:
        return bool(cache.remove(key(*args, **kwargs), use_writer=False))

    def invalidate_all() -> int:
        return cache.remove_group(group)

    vars(wrapper).update(invalidate=invalidate, invalidate_all=invalidate_all)
    return wrapper


def _wrap_async(
    function: Callable[..., Awaitable[Any]],
    cache: AsyncCache[str, Any],
    key: Callable[..., str],
    group: str,
    entry: EntryOptions,
) -> Any:
    @functools.wraps(function)
    async def wrapper(*args: Any, **kwargs: Any) -> Any:
        async def load() -> Loaded[Any]:
            return Loaded(await function(*args, **kwargs))

        return await cache.get_or_load(key(*args, **kwargs), load, **entry)

    async def invalidate(*args: Any, **kwargs: Any) -> bool:
        return bool(await cache.remove(key(*args, **kwargs), use_writer=False))

    async def invalidate_all() -> int:
        return await cache.remove_group(group)

    vars(wrapper).update(invalidate=invalidate, invalidate_all=invalidate_all)
    return wrapper
