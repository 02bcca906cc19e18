"""JSON with tags for the other types that Django itself caches. Reading builds only the types that are listed here."""

import base64
import json
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

from django.http import HttpResponse
from django.utils.functional import Promise
from django.utils.safestring import SafeString

from terrace.codecs import Codec

_TAG = "$"


def _pack(value: Any) -> Any:
    # By exact type, since a subclass would come back as something else.
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return [_pack(item) for item in value]
    if kind is dict and _TAG not in value and all(type(key) is str for key in value):
        return {key: _pack(item) for key, item in value.items()}
    if isinstance(value, Promise):
        return _pack(str(value))
    if isinstance(value, HttpResponse):
        kind = HttpResponse
    if kind not in _TAGGED:
        raise TypeError(
            f"{kind.__name__} has no JSON form. Cache plain data, or set OPTIONS['codec'] to 'pickle' if you trust all"
            " who can write to the cache"
        )
    return {_TAG: [kind.__name__, _pack(_TAGGED[kind][0](value))]}


def _unpack(members: dict[str, Any]) -> Any:
    if _TAG not in members:
        return members
    name, parts = members[_TAG]
    return _BUILDERS[name](parts)


def _response_parts(response: HttpResponse) -> list[Any]:
    cookies = [
        [name, cookie.value, cookie.coded_value, {attribute: value for attribute, value in cookie.items() if value}]
        for name, cookie in response.cookies.items()
    ]
    headers = {str(name): str(value) for name, value in response.items()}
    return [int(response.status_code), response.reason_phrase, response.charset, headers, cookies, response.content]


def _response(parts: list[Any]) -> HttpResponse:
    status, reason, charset, headers, cookies, content = parts
    response = HttpResponse(content, status=status, reason=reason, charset=charset)
    del response["Content-Type"]
    for name, value in headers.items():
        response[name] = value
    for name, value, coded_value, attributes in cookies:
        response.cookies[name] = value
        response.cookies[name].set(name, value, coded_value)
        response.cookies[name].update(attributes)
    return response


_TAGGED: dict[type, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    bytes: (lambda value: base64.b64encode(value).decode(), base64.b64decode),
    tuple: (list, tuple),
    set: (list, set),
    frozenset: (list, frozenset),
    dict: (lambda value: [list(pair) for pair in value.items()], dict),
    datetime: (datetime.isoformat, datetime.fromisoformat),
    date: (date.isoformat, date.fromisoformat),
    time: (time.isoformat, time.fromisoformat),
    timedelta: (lambda value: [value.days, value.seconds, value.microseconds], lambda parts: timedelta(*parts)),
    Decimal: (str, Decimal),
    UUID: (str, UUID),
    SafeString: (str.__str__, SafeString),
    HttpResponse: (_response_parts, _response),
}
_BUILDERS = {kind.__name__: build for kind, (_, build) in _TAGGED.items()}


class _TaggedJson:
    def encode(self, value: Any, /) -> bytes:
        return json.dumps(_pack(value), separators=(",", ":")).encode()

    def decode(self, data: bytes, /) -> Any:
        return json.loads(data, object_hook=_unpack)


TAGGED_JSON: Codec[Any] = _TaggedJson()
"""The back end's default codec."""
