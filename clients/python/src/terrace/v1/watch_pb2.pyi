from terrace.v1 import event_pb2 as _event_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class WatchRequest(_message.Message):
    __slots__ = ("cache", "key", "prefix", "values", "old_values")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    OLD_VALUES_FIELD_NUMBER: _ClassVar[int]
    cache: str
    key: bytes
    prefix: bytes
    values: bool
    old_values: bool
    def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ..., prefix: _Optional[bytes] = ..., values: bool = ..., old_values: bool = ...) -> None: ...

class WatchResponse(_message.Message):
    __slots__ = ("events",)
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    events: _containers.RepeatedCompositeFieldContainer[_event_pb2.WatchEvent]
    def __init__(self, events: _Optional[_Iterable[_Union[_event_pb2.WatchEvent, _Mapping]]] = ...) -> None: ...
