from google.protobuf import duration_pb2 as _duration_pb2
from terrace.v1 import cache_pb2 as _cache_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class LoadOnceRequest(_message.Message):
    __slots__ = ("start", "loaded")
    class Start(_message.Message):
        __slots__ = ("cache", "key")
        CACHE_FIELD_NUMBER: _ClassVar[int]
        KEY_FIELD_NUMBER: _ClassVar[int]
        cache: str
        key: bytes
        def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ...) -> None: ...
    START_FIELD_NUMBER: _ClassVar[int]
    LOADED_FIELD_NUMBER: _ClassVar[int]
    start: LoadOnceRequest.Start
    loaded: Loaded
    def __init__(self, start: _Optional[_Union[LoadOnceRequest.Start, _Mapping]] = ..., loaded: _Optional[_Union[Loaded, _Mapping]] = ...) -> None: ...

class LoadOnceResponse(_message.Message):
    __slots__ = ("done", "load")
    class Turn(_message.Message):
        __slots__ = ("timeout",)
        TIMEOUT_FIELD_NUMBER: _ClassVar[int]
        timeout: _duration_pb2.Duration
        def __init__(self, timeout: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...
    DONE_FIELD_NUMBER: _ClassVar[int]
    LOAD_FIELD_NUMBER: _ClassVar[int]
    done: _cache_pb2.GetResponse
    load: LoadOnceResponse.Turn
    def __init__(self, done: _Optional[_Union[_cache_pb2.GetResponse, _Mapping]] = ..., load: _Optional[_Union[LoadOnceResponse.Turn, _Mapping]] = ...) -> None: ...

class Loaded(_message.Message):
    __slots__ = ("value", "time_to_live", "time_to_idle", "groups")
    VALUE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_LIVE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_IDLE_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    value: bytes
    time_to_live: _duration_pb2.Duration
    time_to_idle: _duration_pb2.Duration
    groups: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, value: _Optional[bytes] = ..., time_to_live: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., time_to_idle: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., groups: _Optional[_Iterable[str]] = ...) -> None: ...

class ServeRequest(_message.Message):
    __slots__ = ("id", "register", "loaded", "written", "failed")
    class Register(_message.Message):
        __slots__ = ("cache", "loader", "writer")
        CACHE_FIELD_NUMBER: _ClassVar[int]
        LOADER_FIELD_NUMBER: _ClassVar[int]
        WRITER_FIELD_NUMBER: _ClassVar[int]
        cache: str
        loader: bool
        writer: bool
        def __init__(self, cache: _Optional[str] = ..., loader: bool = ..., writer: bool = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    REGISTER_FIELD_NUMBER: _ClassVar[int]
    LOADED_FIELD_NUMBER: _ClassVar[int]
    WRITTEN_FIELD_NUMBER: _ClassVar[int]
    FAILED_FIELD_NUMBER: _ClassVar[int]
    id: int
    register: ServeRequest.Register
    loaded: Loaded
    written: Written
    failed: str
    def __init__(self, id: _Optional[int] = ..., register: _Optional[_Union[ServeRequest.Register, _Mapping]] = ..., loaded: _Optional[_Union[Loaded, _Mapping]] = ..., written: _Optional[_Union[Written, _Mapping]] = ..., failed: _Optional[str] = ...) -> None: ...

class Written(_message.Message):
    __slots__ = ("rejected",)
    REJECTED_FIELD_NUMBER: _ClassVar[int]
    rejected: _containers.RepeatedCompositeFieldContainer[Rejection]
    def __init__(self, rejected: _Optional[_Iterable[_Union[Rejection, _Mapping]]] = ...) -> None: ...

class Rejection(_message.Message):
    __slots__ = ("index", "reason")
    INDEX_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    index: int
    reason: str
    def __init__(self, index: _Optional[int] = ..., reason: _Optional[str] = ...) -> None: ...

class ServeResponse(_message.Message):
    __slots__ = ("id", "registered", "load", "write")
    class Registered(_message.Message):
        __slots__ = ()
        def __init__(self) -> None: ...
    class Load(_message.Message):
        __slots__ = ("key", "context")
        KEY_FIELD_NUMBER: _ClassVar[int]
        CONTEXT_FIELD_NUMBER: _ClassVar[int]
        key: bytes
        context: bytes
        def __init__(self, key: _Optional[bytes] = ..., context: _Optional[bytes] = ...) -> None: ...
    class Writes(_message.Message):
        __slots__ = ("writes",)
        WRITES_FIELD_NUMBER: _ClassVar[int]
        writes: _containers.RepeatedCompositeFieldContainer[Write]
        def __init__(self, writes: _Optional[_Iterable[_Union[Write, _Mapping]]] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    REGISTERED_FIELD_NUMBER: _ClassVar[int]
    LOAD_FIELD_NUMBER: _ClassVar[int]
    WRITE_FIELD_NUMBER: _ClassVar[int]
    id: int
    registered: ServeResponse.Registered
    load: ServeResponse.Load
    write: ServeResponse.Writes
    def __init__(self, id: _Optional[int] = ..., registered: _Optional[_Union[ServeResponse.Registered, _Mapping]] = ..., load: _Optional[_Union[ServeResponse.Load, _Mapping]] = ..., write: _Optional[_Union[ServeResponse.Writes, _Mapping]] = ...) -> None: ...

class Write(_message.Message):
    __slots__ = ("key", "value", "version")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    value: bytes
    version: int
    def __init__(self, key: _Optional[bytes] = ..., value: _Optional[bytes] = ..., version: _Optional[int] = ...) -> None: ...
