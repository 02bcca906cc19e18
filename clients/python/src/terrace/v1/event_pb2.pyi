from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class WatchEvent(_message.Message):
    __slots__ = ("kind", "key", "version", "value", "old_version", "old_value")
    class Kind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        KIND_UNSPECIFIED: _ClassVar[WatchEvent.Kind]
        KIND_CREATED: _ClassVar[WatchEvent.Kind]
        KIND_UPDATED: _ClassVar[WatchEvent.Kind]
        KIND_REMOVED: _ClassVar[WatchEvent.Kind]
        KIND_EXPIRED: _ClassVar[WatchEvent.Kind]
        KIND_EVICTED: _ClassVar[WatchEvent.Kind]
        KIND_CLEARED: _ClassVar[WatchEvent.Kind]
        KIND_READY: _ClassVar[WatchEvent.Kind]
        KIND_GAP: _ClassVar[WatchEvent.Kind]
        KIND_INTERRUPTED: _ClassVar[WatchEvent.Kind]
        KIND_RESUMED: _ClassVar[WatchEvent.Kind]
    KIND_UNSPECIFIED: WatchEvent.Kind
    KIND_CREATED: WatchEvent.Kind
    KIND_UPDATED: WatchEvent.Kind
    KIND_REMOVED: WatchEvent.Kind
    KIND_EXPIRED: WatchEvent.Kind
    KIND_EVICTED: WatchEvent.Kind
    KIND_CLEARED: WatchEvent.Kind
    KIND_READY: WatchEvent.Kind
    KIND_GAP: WatchEvent.Kind
    KIND_INTERRUPTED: WatchEvent.Kind
    KIND_RESUMED: WatchEvent.Kind
    KIND_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    OLD_VERSION_FIELD_NUMBER: _ClassVar[int]
    OLD_VALUE_FIELD_NUMBER: _ClassVar[int]
    kind: WatchEvent.Kind
    key: bytes
    version: int
    value: bytes
    old_version: int
    old_value: bytes
    def __init__(self, kind: _Optional[_Union[WatchEvent.Kind, str]] = ..., key: _Optional[bytes] = ..., version: _Optional[int] = ..., value: _Optional[bytes] = ..., old_version: _Optional[int] = ..., old_value: _Optional[bytes] = ...) -> None: ...
