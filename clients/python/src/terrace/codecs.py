"""Turns keys and values into bytes and back. Any object with the two methods of Codec will do."""

import json
import pickle
from typing import Any, Protocol, TypeVar

T = TypeVar("T")


class Codec(Protocol[T]):
    """A codec for keys must give equal keys the same bytes, in every process."""

    def encode(self, value: T, /) -> bytes: ...

    def decode(self, data: bytes, /) -> T: ...


class _Bytes:
    def encode(self, value: bytes, /) -> bytes:
        if not isinstance(value, bytes | bytearray | memoryview):
            raise TypeError(f"expected bytes, not {type(value).__name__}")
        return bytes(value)

    def decode(self, data: bytes, /) -> bytes:
        return data


class _Text:
    def encode(self, value: str, /) -> bytes:
        if not isinstance(value, str):
            raise TypeError(f"expected str, not {type(value).__name__}")
        return value.encode()

    def decode(self, data: bytes, /) -> str:
        return data.decode()


class _Json:
    # Sorted, because replace(if_equal=...) and Invalidation caches compare bytes.
    _encoder = json.JSONEncoder(separators=(",", ":"), sort_keys=True, allow_nan=False)

    def encode(self, value: Any, /) -> bytes:
        return self._encoder.encode(value).encode()

    def decode(self, data: bytes, /) -> Any:
        return json.loads(data)


class _Pickle:
    def encode(self, value: Any, /) -> bytes:
        # A fixed protocol, so that pods with different Pythons read each other's values.
        return pickle.dumps(value, protocol=5)

    def decode(self, data: bytes, /) -> Any:
        return pickle.loads(data)


BYTES: Codec[bytes] = _Bytes()
TEXT: Codec[str] = _Text()
"""UTF-8. The default for keys."""
JSON: Codec[Any] = _Json()
"""The default for values. An int is stored as a counter is."""
PICKLE: Codec[Any] = _Pickle()
"""Lets whoever can write to the cache run code in your process."""
