"""Digests of a function's arguments that are the same in every process."""

import dataclasses
import hashlib
import json
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Mapping, Set
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import PurePath
from types import MappingProxyType
from uuid import UUID

_BUILT_IN = (bool, int, float, str, bytes, list, tuple)


def digest(value: object) -> str:
    return hashlib.sha256(_text(value).encode()).hexdigest()


def _text(value: object) -> str:
    return json.dumps(_canonical(value), separators=(",", ":"))


def _canonical(value: object) -> object:
    """Each list starts with a tag, so values of different types never look alike."""
    # A subclass may mean something else by equal contents, as a string that is marked as safe HTML does.
    if isinstance(value, _BUILT_IN) and type(value) not in _BUILT_IN:
        return ["subclass", _type_name(value), _contents(value)]
    return _contents(value)


def _contents(value: object) -> object:
    match value:
        case Enum():
            return ["enum", _type_name(value), _canonical(value.value)]
        case None | bool() | int() | float() | str():
            return value
        case bytes():
            return ["bytes", value.hex()]
        case list():
            return ["list", *map(_canonical, value)]
        case tuple():
            return ["tuple", *map(_canonical, value)]
        case Set():
            return ["set", *sorted(map(_canonical, value), key=json.dumps)]
        case OrderedDict():
            return ["ordered", *map(_canonical, value.items())]
        # The items of other mappings may not be all that they hold: Django's QueryDict shows one value for each key.
        case Mapping() if type(value) in (dict, defaultdict, Counter, MappingProxyType):
            return ["dict", *sorted(map(_canonical, value.items()), key=json.dumps)]
        case date() | time():
            return ["time", value.isoformat()]
        case timedelta():
            return ["timedelta", value.days, value.seconds, value.microseconds]
        case Decimal():
            return ["decimal", str(value)]
        case UUID():
            return ["uuid", str(value)]
        case PurePath():
            return ["path", str(value)]
        case _ if dataclasses.is_dataclass(value) and not isinstance(value, type):
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return ["dataclass", _type_name(value), _canonical(fields)]
    # repr and hash often depend on an address, or on the process.
    raise TypeError(f"an argument of type {type(value).__name__} makes no stable cache key; give @cached a `key`")


def _type_name(value: object) -> str:
    return f"{type(value).__module__}.{type(value).__qualname__}"
