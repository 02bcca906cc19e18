from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class InspectRequest(_message.Message):
    __slots__ = ("cache", "key")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    cache: str
    key: bytes
    def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ...) -> None: ...

class InspectResponse(_message.Message):
    __slots__ = ("stripe", "entry", "absence", "lock", "soft_locked")
    STRIPE_FIELD_NUMBER: _ClassVar[int]
    ENTRY_FIELD_NUMBER: _ClassVar[int]
    ABSENCE_FIELD_NUMBER: _ClassVar[int]
    LOCK_FIELD_NUMBER: _ClassVar[int]
    SOFT_LOCKED_FIELD_NUMBER: _ClassVar[int]
    stripe: int
    entry: InspectedEntry
    absence: Absence
    lock: InspectedLock
    soft_locked: bool
    def __init__(self, stripe: _Optional[int] = ..., entry: _Optional[_Union[InspectedEntry, _Mapping]] = ..., absence: _Optional[_Union[Absence, _Mapping]] = ..., lock: _Optional[_Union[InspectedLock, _Mapping]] = ..., soft_locked: bool = ...) -> None: ...

class InspectedEntry(_message.Message):
    __slots__ = ("value_bytes", "version", "time_to_live", "time_to_idle", "expires_in", "groups", "on_disk")
    VALUE_BYTES_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_LIVE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_IDLE_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_IN_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    ON_DISK_FIELD_NUMBER: _ClassVar[int]
    value_bytes: int
    version: int
    time_to_live: _duration_pb2.Duration
    time_to_idle: _duration_pb2.Duration
    expires_in: _duration_pb2.Duration
    groups: _containers.RepeatedScalarFieldContainer[str]
    on_disk: bool
    def __init__(self, value_bytes: _Optional[int] = ..., version: _Optional[int] = ..., time_to_live: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., time_to_idle: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., expires_in: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., groups: _Optional[_Iterable[str]] = ..., on_disk: bool = ...) -> None: ...

class Absence(_message.Message):
    __slots__ = ("cause", "ago", "cleared_ago", "lost_ago")
    class Cause(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        CAUSE_UNSPECIFIED: _ClassVar[Absence.Cause]
        CAUSE_EXPIRED: _ClassVar[Absence.Cause]
        CAUSE_EVICTED: _ClassVar[Absence.Cause]
        CAUSE_REMOVED: _ClassVar[Absence.Cause]
        CAUSE_CLEARED: _ClassVar[Absence.Cause]
        CAUSE_LOST: _ClassVar[Absence.Cause]
    CAUSE_UNSPECIFIED: Absence.Cause
    CAUSE_EXPIRED: Absence.Cause
    CAUSE_EVICTED: Absence.Cause
    CAUSE_REMOVED: Absence.Cause
    CAUSE_CLEARED: Absence.Cause
    CAUSE_LOST: Absence.Cause
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    AGO_FIELD_NUMBER: _ClassVar[int]
    CLEARED_AGO_FIELD_NUMBER: _ClassVar[int]
    LOST_AGO_FIELD_NUMBER: _ClassVar[int]
    cause: Absence.Cause
    ago: _duration_pb2.Duration
    cleared_ago: _duration_pb2.Duration
    lost_ago: _duration_pb2.Duration
    def __init__(self, cause: _Optional[_Union[Absence.Cause, str]] = ..., ago: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., cleared_ago: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., lost_ago: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class InspectedLock(_message.Message):
    __slots__ = ("write", "holders", "waiters", "fencing_token", "held_here")
    WRITE_FIELD_NUMBER: _ClassVar[int]
    HOLDERS_FIELD_NUMBER: _ClassVar[int]
    WAITERS_FIELD_NUMBER: _ClassVar[int]
    FENCING_TOKEN_FIELD_NUMBER: _ClassVar[int]
    HELD_HERE_FIELD_NUMBER: _ClassVar[int]
    write: bool
    holders: int
    waiters: int
    fencing_token: int
    held_here: bool
    def __init__(self, write: bool = ..., holders: _Optional[int] = ..., waiters: _Optional[int] = ..., fencing_token: _Optional[int] = ..., held_here: bool = ...) -> None: ...

class HotKeysRequest(_message.Message):
    __slots__ = ("cache", "limit")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    cache: str
    limit: int
    def __init__(self, cache: _Optional[str] = ..., limit: _Optional[int] = ...) -> None: ...

class HotKeysResponse(_message.Message):
    __slots__ = ("most_read", "most_written", "most_invalidated", "largest")
    MOST_READ_FIELD_NUMBER: _ClassVar[int]
    MOST_WRITTEN_FIELD_NUMBER: _ClassVar[int]
    MOST_INVALIDATED_FIELD_NUMBER: _ClassVar[int]
    LARGEST_FIELD_NUMBER: _ClassVar[int]
    most_read: _containers.RepeatedCompositeFieldContainer[HotKey]
    most_written: _containers.RepeatedCompositeFieldContainer[HotKey]
    most_invalidated: _containers.RepeatedCompositeFieldContainer[HotKey]
    largest: _containers.RepeatedCompositeFieldContainer[LargeKey]
    def __init__(self, most_read: _Optional[_Iterable[_Union[HotKey, _Mapping]]] = ..., most_written: _Optional[_Iterable[_Union[HotKey, _Mapping]]] = ..., most_invalidated: _Optional[_Iterable[_Union[HotKey, _Mapping]]] = ..., largest: _Optional[_Iterable[_Union[LargeKey, _Mapping]]] = ...) -> None: ...

class HotKey(_message.Message):
    __slots__ = ("cache", "key", "per_second")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    PER_SECOND_FIELD_NUMBER: _ClassVar[int]
    cache: str
    key: bytes
    per_second: float
    def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ..., per_second: _Optional[float] = ...) -> None: ...

class LargeKey(_message.Message):
    __slots__ = ("cache", "key", "value_bytes")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_BYTES_FIELD_NUMBER: _ClassVar[int]
    cache: str
    key: bytes
    value_bytes: int
    def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ..., value_bytes: _Optional[int] = ...) -> None: ...
