"""Django's BaseCache on a Terrace cache."""

import time
from collections.abc import Iterable
from typing import Any

from asgiref.sync import sync_to_async
from django.core.cache.backends.base import DEFAULT_TIMEOUT, BaseCache
from django.core.exceptions import ImproperlyConfigured
from django.utils.module_loading import import_string

from terrace import FOREVER, BulkError, Client, InvalidRequestError, Loaded, OverloadedError, codecs
from terrace._durations import LONGEST, seconds
from terrace.django._codec import TAGGED_JSON

_CODECS = {"json": TAGGED_JSON, "pickle": codecs.PICKLE}
# BaseCache reads the last two, and a cluster has its own limits.
_OPTIONS = {"address", "timeout", "codec", "MAX_ENTRIES", "CULL_FREQUENCY"}

# Django makes a back end for each thread and each async request. They share these.
_clients: dict[tuple[str | None, float], Client] = {}


class TerraceCache(BaseCache):
    """LOCATION is the cache's name. OPTIONS are the client's `address` and `timeout`, and `codec`."""

    def __init__(self, location: str, params: dict[str, Any]) -> None:
        super().__init__(params)
        options = params.get("OPTIONS", {})
        if unknown := options.keys() - _OPTIONS:
            raise ImproperlyConfigured(f"Terrace's OPTIONS are address, timeout and codec, not {sorted(unknown)}")
        try:
            self._patience = seconds("timeout", options.get("timeout", 60))
            settings = (options.get("address"), self._patience)
            client = _clients.get(settings) or _clients.setdefault(settings, Client(settings[0], timeout=settings[1]))
        except InvalidRequestError as error:
            raise ImproperlyConfigured(str(error)) from error
        self.terrace = client.cache(location or "default", values=_codec(options.get("codec", "json")))
        """The cache itself, for locks and the rest. Its keys are those of make_key."""

    def get_backend_timeout(self, timeout: Any = DEFAULT_TIMEOUT) -> float:
        """The time to live. Zero: the entry expires at once."""
        if timeout is DEFAULT_TIMEOUT:
            timeout = self.default_timeout
        return FOREVER if timeout is None or timeout > LONGEST else max(0.0, float(timeout))

    def get(self, key: Any, default: Any = None, version: int | None = None) -> Any:
        return self.terrace.get(self.make_and_validate_key(key, version), default)

    def has_key(self, key: Any, version: int | None = None) -> bool:
        return self.terrace.contains(self.make_and_validate_key(key, version))

    def set(self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> None:
        key = self.make_and_validate_key(key, version)
        if ttl := self.get_backend_timeout(timeout):
            self.terrace.put(key, value, ttl=ttl)
        else:
            self.terrace.remove(key)

    def add(self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> bool:
        key = self.make_and_validate_key(key, version)
        if ttl := self.get_backend_timeout(timeout):
            return self.terrace.put_if_absent(key, value, ttl=ttl).applied
        return not self.terrace.contains(key)

    def touch(self, key: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> bool:
        key = self.make_and_validate_key(key, version)
        if ttl := self.get_backend_timeout(timeout):
            return self.terrace.set_expiry(key, ttl=ttl).applied
        return self.terrace.remove(key).applied

    def delete(self, key: Any, version: int | None = None) -> bool:
        return self.terrace.remove(self.make_and_validate_key(key, version)).applied

    def get_or_set(self, key: Any, default: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> Any:
        """A callable runs once in the whole cluster."""
        ttl = self.get_backend_timeout(timeout)
        if not ttl or not callable(default):
            return super().get_or_set(key, default, timeout, version)
        return self.terrace.get_or_load(self.make_and_validate_key(key, version), lambda: Loaded(default()), ttl=ttl)

    def incr(self, key: Any, delta: int = 1, version: int | None = None) -> Any:
        """Atomic. It is a compare-and-swap, because the API's increment would create a missing key."""
        full_key = self.make_and_validate_key(key, version)
        deadline = time.monotonic() + self._patience
        entry = self.terrace.read(full_key).entry
        while entry is not None:
            value = entry.value + delta
            result = self.terrace.replace(
                full_key, value, if_version=entry.version, keep_expiry=True, return_previous=True
            )
            if result.applied:
                return value
            if time.monotonic() > deadline:
                raise OverloadedError(f"others kept changing the key {key!r} first")
            entry = result.previous
        raise ValueError(f"Key '{key}' not found")

    def get_many(self, keys: Iterable[Any], version: int | None = None) -> dict[Any, Any]:
        names = self._full_keys(keys, version)
        return {names[key]: value for key, value in self.terrace.get_all(names).items()}

    def set_many(self, data: dict[Any, Any], timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> list[Any]:
        """Returns the keys that the cache did not take."""
        names = self._full_keys(data, version)
        try:
            if ttl := self.get_backend_timeout(timeout):
                self.terrace.put_all({key: data[name] for key, name in names.items()}, ttl=ttl)
            else:
                self.terrace.remove_all(names)
        except BulkError as error:
            return [names[key] for key in error.failures]
        return []

    def delete_many(self, keys: Iterable[Any], version: int | None = None) -> None:
        self.terrace.remove_all(self._full_keys(keys, version))

    def clear(self) -> None:
        """Clears the whole Terrace cache, whatever KEY_PREFIX is."""
        self.terrace.clear()

    # BaseCache builds these from gets and sets, which would be neither atomic nor one call.

    async def ahas_key(self, key: Any, version: int | None = None) -> bool:
        return await sync_to_async(self.has_key)(key, version)

    async def aget_or_set(
        self, key: Any, default: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> Any:
        return await sync_to_async(self.get_or_set)(key, default, timeout, version)

    async def aincr(self, key: Any, delta: int = 1, version: int | None = None) -> Any:
        return await sync_to_async(self.incr)(key, delta, version)

    async def aget_many(self, keys: Iterable[Any], version: int | None = None) -> dict[Any, Any]:
        return await sync_to_async(self.get_many)(keys, version)

    async def aset_many(
        self, data: dict[Any, Any], timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> list[Any]:
        return await sync_to_async(self.set_many)(data, timeout, version)

    async def adelete_many(self, keys: Iterable[Any], version: int | None = None) -> None:
        await sync_to_async(self.delete_many)(keys, version)

    def _full_keys(self, keys: Iterable[Any], version: int | None) -> dict[str, Any]:
        return {self.make_and_validate_key(key, version): key for key in keys}


def _codec(option: Any) -> codecs.Codec[Any]:
    codec = option
    if isinstance(option, str):
        codec = import_string(option) if "." in option else _CODECS.get(option)
    if isinstance(codec, type):
        codec = codec()
    if not (hasattr(codec, "encode") and hasattr(codec, "decode")):
        raise ImproperlyConfigured(f"codec must be 'json', 'pickle', a codec or its dotted path, but is {option!r}")
    checked: codecs.Codec[Any] = codec
    return checked
