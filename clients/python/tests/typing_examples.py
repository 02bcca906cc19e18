"""What a type checker must make of the public interface. mypy checks this file, and nothing runs it."""

from typing import Any, assert_type

import terrace
from terrace import codecs

texts = terrace.Client().cache("texts", values=codecs.TEXT)
blobs = terrace.AsyncClient().cache("blobs", keys=codecs.BYTES, values=codecs.BYTES)
plain = terrace.Client().cache("plain")


@terrace.cached(plain, ttl=5)
def length(text: str) -> int:
    return len(text)


@terrace.cached(plain)
async def shout(text: str) -> str:
    return text.upper()


class Shop:
    @terrace.cached(plain, key=lambda self, item: item)
    def price(self, item: str) -> int:
        return len(item)


async def examples() -> None:
    assert_type(plain, terrace.Cache[str, Any])
    assert_type(texts.get("a"), str | None)
    assert_type(texts.get("a", 0), str | int)
    assert_type(await blobs.get_all([b"a"]), dict[bytes, bytes])
    assert_type([key async for key in blobs.scan_keys(prefix=b"a")], list[bytes])
    assert_type(texts.read("a", with_lifetimes=True).lifetimes, terrace.Lifetimes | None)
    assert_type(length("a"), int)
    assert_type(await shout("a"), str)
    assert_type(await shout.invalidate("a"), bool)
    assert_type(Shop().price("a"), int)
    # Strict mypy fails on an ignore that is not needed.
    texts.put("a", 1)  # type: ignore[arg-type]
    texts.put("a", "1", tll=5)  # type: ignore[call-arg]
    length.invalidate(1)  # type: ignore[arg-type]
