from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class WriterUse(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    WRITER_USE_UNSPECIFIED: _ClassVar[WriterUse]
    WRITER_USE_ASK: _ClassVar[WriterUse]
    WRITER_USE_BYPASS: _ClassVar[WriterUse]

class LockMode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    LOCK_MODE_UNSPECIFIED: _ClassVar[LockMode]
    LOCK_MODE_WRITE: _ClassVar[LockMode]
    LOCK_MODE_READ: _ClassVar[LockMode]

class ErrorCode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ERROR_CODE_UNSPECIFIED: _ClassVar[ErrorCode]
    ERROR_CODE_INVALID_REQUEST: _ClassVar[ErrorCode]
    ERROR_CODE_LIMIT_EXCEEDED: _ClassVar[ErrorCode]
    ERROR_CODE_UNKNOWN_CACHE: _ClassVar[ErrorCode]
    ERROR_CODE_CACHE_FULL: _ClassVar[ErrorCode]
    ERROR_CODE_OVERLOADED: _ClassVar[ErrorCode]
    ERROR_CODE_UNAVAILABLE: _ClassVar[ErrorCode]
    ERROR_CODE_OUTCOME_UNKNOWN: _ClassVar[ErrorCode]
    ERROR_CODE_LOCKED: _ClassVar[ErrorCode]
    ERROR_CODE_LOCK_LOST: _ClassVar[ErrorCode]
    ERROR_CODE_NOT_A_COUNTER: _ClassVar[ErrorCode]
    ERROR_CODE_TRANSACTION_REQUIRED: _ClassVar[ErrorCode]
    ERROR_CODE_TRANSACTION_REFUSED: _ClassVar[ErrorCode]
    ERROR_CODE_TRANSACTION_TIMEOUT: _ClassVar[ErrorCode]
    ERROR_CODE_TRANSACTION_CONFLICT: _ClassVar[ErrorCode]
    ERROR_CODE_TRANSACTION_ROLLED_BACK: _ClassVar[ErrorCode]
    ERROR_CODE_TRANSACTION_ENDED: _ClassVar[ErrorCode]
    ERROR_CODE_LOADER_FAILED: _ClassVar[ErrorCode]
    ERROR_CODE_WRITER_FAILED: _ClassVar[ErrorCode]
    ERROR_CODE_NOT_ALLOWED: _ClassVar[ErrorCode]
WRITER_USE_UNSPECIFIED: WriterUse
WRITER_USE_ASK: WriterUse
WRITER_USE_BYPASS: WriterUse
LOCK_MODE_UNSPECIFIED: LockMode
LOCK_MODE_WRITE: LockMode
LOCK_MODE_READ: LockMode
ERROR_CODE_UNSPECIFIED: ErrorCode
ERROR_CODE_INVALID_REQUEST: ErrorCode
ERROR_CODE_LIMIT_EXCEEDED: ErrorCode
ERROR_CODE_UNKNOWN_CACHE: ErrorCode
ERROR_CODE_CACHE_FULL: ErrorCode
ERROR_CODE_OVERLOADED: ErrorCode
ERROR_CODE_UNAVAILABLE: ErrorCode
ERROR_CODE_OUTCOME_UNKNOWN: ErrorCode
ERROR_CODE_LOCKED: ErrorCode
ERROR_CODE_LOCK_LOST: ErrorCode
ERROR_CODE_NOT_A_COUNTER: ErrorCode
ERROR_CODE_TRANSACTION_REQUIRED: ErrorCode
ERROR_CODE_TRANSACTION_REFUSED: ErrorCode
ERROR_CODE_TRANSACTION_TIMEOUT: ErrorCode
ERROR_CODE_TRANSACTION_CONFLICT: ErrorCode
ERROR_CODE_TRANSACTION_ROLLED_BACK: ErrorCode
ERROR_CODE_TRANSACTION_ENDED: ErrorCode
ERROR_CODE_LOADER_FAILED: ErrorCode
ERROR_CODE_WRITER_FAILED: ErrorCode
ERROR_CODE_NOT_ALLOWED: ErrorCode

class GetRequest(_message.Message):
    __slots__ = ("cache", "key", "quiet", "unlocked", "fencing_token", "transaction", "for_update", "context", "bypass_loader", "with_lifetimes")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    QUIET_FIELD_NUMBER: _ClassVar[int]
    UNLOCKED_FIELD_NUMBER: _ClassVar[int]
    FENCING_TOKEN_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    FOR_UPDATE_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    BYPASS_LOADER_FIELD_NUMBER: _ClassVar[int]
    WITH_LIFETIMES_FIELD_NUMBER: _ClassVar[int]
    cache: str
    key: bytes
    quiet: bool
    unlocked: bool
    fencing_token: int
    transaction: str
    for_update: bool
    context: bytes
    bypass_loader: bool
    with_lifetimes: bool
    def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ..., quiet: bool = ..., unlocked: bool = ..., fencing_token: _Optional[int] = ..., transaction: _Optional[str] = ..., for_update: bool = ..., context: _Optional[bytes] = ..., bypass_loader: bool = ..., with_lifetimes: bool = ...) -> None: ...

class GetResponse(_message.Message):
    __slots__ = ("entry", "degraded", "value_hash", "lifetimes")
    ENTRY_FIELD_NUMBER: _ClassVar[int]
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    VALUE_HASH_FIELD_NUMBER: _ClassVar[int]
    LIFETIMES_FIELD_NUMBER: _ClassVar[int]
    entry: Entry
    degraded: bool
    value_hash: bytes
    lifetimes: Lifetimes
    def __init__(self, entry: _Optional[_Union[Entry, _Mapping]] = ..., degraded: bool = ..., value_hash: _Optional[bytes] = ..., lifetimes: _Optional[_Union[Lifetimes, _Mapping]] = ...) -> None: ...

class Lifetimes(_message.Message):
    __slots__ = ("time_to_live", "time_to_idle")
    TIME_TO_LIVE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_IDLE_FIELD_NUMBER: _ClassVar[int]
    time_to_live: _duration_pb2.Duration
    time_to_idle: _duration_pb2.Duration
    def __init__(self, time_to_live: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., time_to_idle: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class Entry(_message.Message):
    __slots__ = ("key", "value", "version")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    value: bytes
    version: int
    def __init__(self, key: _Optional[bytes] = ..., value: _Optional[bytes] = ..., version: _Optional[int] = ...) -> None: ...

class PutRequest(_message.Message):
    __slots__ = ("cache", "key", "value", "time_to_live", "time_to_idle", "condition", "return_previous", "fencing_token", "transaction", "groups", "writer", "asynchronous", "hash_only", "keep_expiry")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_LIVE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_IDLE_FIELD_NUMBER: _ClassVar[int]
    CONDITION_FIELD_NUMBER: _ClassVar[int]
    RETURN_PREVIOUS_FIELD_NUMBER: _ClassVar[int]
    FENCING_TOKEN_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    WRITER_FIELD_NUMBER: _ClassVar[int]
    ASYNCHRONOUS_FIELD_NUMBER: _ClassVar[int]
    HASH_ONLY_FIELD_NUMBER: _ClassVar[int]
    KEEP_EXPIRY_FIELD_NUMBER: _ClassVar[int]
    cache: str
    key: bytes
    value: bytes
    time_to_live: _duration_pb2.Duration
    time_to_idle: _duration_pb2.Duration
    condition: Condition
    return_previous: bool
    fencing_token: int
    transaction: str
    groups: _containers.RepeatedScalarFieldContainer[str]
    writer: WriterUse
    asynchronous: bool
    hash_only: bool
    keep_expiry: bool
    def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ..., value: _Optional[bytes] = ..., time_to_live: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., time_to_idle: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., condition: _Optional[_Union[Condition, _Mapping]] = ..., return_previous: bool = ..., fencing_token: _Optional[int] = ..., transaction: _Optional[str] = ..., groups: _Optional[_Iterable[str]] = ..., writer: _Optional[_Union[WriterUse, str]] = ..., asynchronous: bool = ..., hash_only: bool = ..., keep_expiry: bool = ...) -> None: ...

class Condition(_message.Message):
    __slots__ = ("present", "version", "value")
    PRESENT_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    present: bool
    version: int
    value: bytes
    def __init__(self, present: bool = ..., version: _Optional[int] = ..., value: _Optional[bytes] = ...) -> None: ...

class PutResponse(_message.Message):
    __slots__ = ("version", "applied", "previous", "degraded", "write_id")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    APPLIED_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_FIELD_NUMBER: _ClassVar[int]
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    WRITE_ID_FIELD_NUMBER: _ClassVar[int]
    version: int
    applied: bool
    previous: Entry
    degraded: bool
    write_id: int
    def __init__(self, version: _Optional[int] = ..., applied: bool = ..., previous: _Optional[_Union[Entry, _Mapping]] = ..., degraded: bool = ..., write_id: _Optional[int] = ...) -> None: ...

class RemoveRequest(_message.Message):
    __slots__ = ("cache", "key", "condition", "return_previous", "fencing_token", "transaction", "writer", "asynchronous")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    CONDITION_FIELD_NUMBER: _ClassVar[int]
    RETURN_PREVIOUS_FIELD_NUMBER: _ClassVar[int]
    FENCING_TOKEN_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    WRITER_FIELD_NUMBER: _ClassVar[int]
    ASYNCHRONOUS_FIELD_NUMBER: _ClassVar[int]
    cache: str
    key: bytes
    condition: Condition
    return_previous: bool
    fencing_token: int
    transaction: str
    writer: WriterUse
    asynchronous: bool
    def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ..., condition: _Optional[_Union[Condition, _Mapping]] = ..., return_previous: bool = ..., fencing_token: _Optional[int] = ..., transaction: _Optional[str] = ..., writer: _Optional[_Union[WriterUse, str]] = ..., asynchronous: bool = ...) -> None: ...

class RemoveResponse(_message.Message):
    __slots__ = ("removed", "previous", "degraded", "write_id")
    REMOVED_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_FIELD_NUMBER: _ClassVar[int]
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    WRITE_ID_FIELD_NUMBER: _ClassVar[int]
    removed: bool
    previous: Entry
    degraded: bool
    write_id: int
    def __init__(self, removed: bool = ..., previous: _Optional[_Union[Entry, _Mapping]] = ..., degraded: bool = ..., write_id: _Optional[int] = ...) -> None: ...

class IncrementRequest(_message.Message):
    __slots__ = ("cache", "key", "delta", "time_to_live", "time_to_idle", "fencing_token", "transaction", "writer")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    DELTA_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_LIVE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_IDLE_FIELD_NUMBER: _ClassVar[int]
    FENCING_TOKEN_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    WRITER_FIELD_NUMBER: _ClassVar[int]
    cache: str
    key: bytes
    delta: int
    time_to_live: _duration_pb2.Duration
    time_to_idle: _duration_pb2.Duration
    fencing_token: int
    transaction: str
    writer: WriterUse
    def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ..., delta: _Optional[int] = ..., time_to_live: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., time_to_idle: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., fencing_token: _Optional[int] = ..., transaction: _Optional[str] = ..., writer: _Optional[_Union[WriterUse, str]] = ...) -> None: ...

class IncrementResponse(_message.Message):
    __slots__ = ("value", "version", "degraded")
    VALUE_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    value: int
    version: int
    degraded: bool
    def __init__(self, value: _Optional[int] = ..., version: _Optional[int] = ..., degraded: bool = ...) -> None: ...

class SetExpiryRequest(_message.Message):
    __slots__ = ("cache", "key", "time_to_live", "time_to_idle", "fencing_token", "version")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_LIVE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_IDLE_FIELD_NUMBER: _ClassVar[int]
    FENCING_TOKEN_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    cache: str
    key: bytes
    time_to_live: _duration_pb2.Duration
    time_to_idle: _duration_pb2.Duration
    fencing_token: int
    version: int
    def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ..., time_to_live: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., time_to_idle: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., fencing_token: _Optional[int] = ..., version: _Optional[int] = ...) -> None: ...

class SetExpiryResponse(_message.Message):
    __slots__ = ("applied", "degraded")
    APPLIED_FIELD_NUMBER: _ClassVar[int]
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    applied: bool
    degraded: bool
    def __init__(self, applied: bool = ..., degraded: bool = ...) -> None: ...

class ContainsRequest(_message.Message):
    __slots__ = ("cache", "key", "transaction")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    cache: str
    key: bytes
    transaction: str
    def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ..., transaction: _Optional[str] = ...) -> None: ...

class ContainsResponse(_message.Message):
    __slots__ = ("present", "degraded")
    PRESENT_FIELD_NUMBER: _ClassVar[int]
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    present: bool
    degraded: bool
    def __init__(self, present: bool = ..., degraded: bool = ...) -> None: ...

class ClearRequest(_message.Message):
    __slots__ = ("cache", "transaction")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    cache: str
    transaction: str
    def __init__(self, cache: _Optional[str] = ..., transaction: _Optional[str] = ...) -> None: ...

class ClearResponse(_message.Message):
    __slots__ = ("degraded",)
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    degraded: bool
    def __init__(self, degraded: bool = ...) -> None: ...

class SizeRequest(_message.Message):
    __slots__ = ("cache", "transaction")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    cache: str
    transaction: str
    def __init__(self, cache: _Optional[str] = ..., transaction: _Optional[str] = ...) -> None: ...

class SizeResponse(_message.Message):
    __slots__ = ("entries", "degraded")
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    entries: int
    degraded: bool
    def __init__(self, entries: _Optional[int] = ..., degraded: bool = ...) -> None: ...

class ScanRequest(_message.Message):
    __slots__ = ("cache", "page_token", "page_size", "keys_only", "transaction", "with_details")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    KEYS_ONLY_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    WITH_DETAILS_FIELD_NUMBER: _ClassVar[int]
    cache: str
    page_token: bytes
    page_size: int
    keys_only: bool
    transaction: str
    with_details: bool
    def __init__(self, cache: _Optional[str] = ..., page_token: _Optional[bytes] = ..., page_size: _Optional[int] = ..., keys_only: bool = ..., transaction: _Optional[str] = ..., with_details: bool = ...) -> None: ...

class ScanResponse(_message.Message):
    __slots__ = ("entries", "next_page_token", "degraded", "details")
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    DETAILS_FIELD_NUMBER: _ClassVar[int]
    entries: _containers.RepeatedCompositeFieldContainer[Entry]
    next_page_token: bytes
    degraded: bool
    details: _containers.RepeatedCompositeFieldContainer[EntryDetails]
    def __init__(self, entries: _Optional[_Iterable[_Union[Entry, _Mapping]]] = ..., next_page_token: _Optional[bytes] = ..., degraded: bool = ..., details: _Optional[_Iterable[_Union[EntryDetails, _Mapping]]] = ...) -> None: ...

class EntryDetails(_message.Message):
    __slots__ = ("time_to_live", "time_to_idle", "groups")
    TIME_TO_LIVE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_IDLE_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    time_to_live: _duration_pb2.Duration
    time_to_idle: _duration_pb2.Duration
    groups: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, time_to_live: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., time_to_idle: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., groups: _Optional[_Iterable[str]] = ...) -> None: ...

class KeyPattern(_message.Message):
    __slots__ = ("prefix", "glob")
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    GLOB_FIELD_NUMBER: _ClassVar[int]
    prefix: bytes
    glob: bytes
    def __init__(self, prefix: _Optional[bytes] = ..., glob: _Optional[bytes] = ...) -> None: ...

class ListKeysRequest(_message.Message):
    __slots__ = ("cache", "matching", "page_token", "page_size", "transaction")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    MATCHING_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    cache: str
    matching: KeyPattern
    page_token: bytes
    page_size: int
    transaction: str
    def __init__(self, cache: _Optional[str] = ..., matching: _Optional[_Union[KeyPattern, _Mapping]] = ..., page_token: _Optional[bytes] = ..., page_size: _Optional[int] = ..., transaction: _Optional[str] = ...) -> None: ...

class ListKeysResponse(_message.Message):
    __slots__ = ("keys", "next_page_token", "progress", "degraded")
    KEYS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    keys: _containers.RepeatedScalarFieldContainer[bytes]
    next_page_token: bytes
    progress: float
    degraded: bool
    def __init__(self, keys: _Optional[_Iterable[bytes]] = ..., next_page_token: _Optional[bytes] = ..., progress: _Optional[float] = ..., degraded: bool = ...) -> None: ...

class RemoveMatchingRequest(_message.Message):
    __slots__ = ("cache", "matching", "page_token", "transaction")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    MATCHING_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    cache: str
    matching: KeyPattern
    page_token: bytes
    transaction: str
    def __init__(self, cache: _Optional[str] = ..., matching: _Optional[_Union[KeyPattern, _Mapping]] = ..., page_token: _Optional[bytes] = ..., transaction: _Optional[str] = ...) -> None: ...

class RemoveMatchingResponse(_message.Message):
    __slots__ = ("removed", "next_page_token", "progress", "degraded")
    REMOVED_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    removed: int
    next_page_token: bytes
    progress: float
    degraded: bool
    def __init__(self, removed: _Optional[int] = ..., next_page_token: _Optional[bytes] = ..., progress: _Optional[float] = ..., degraded: bool = ...) -> None: ...

class PipelineRequest(_message.Message):
    __slots__ = ("calls",)
    CALLS_FIELD_NUMBER: _ClassVar[int]
    calls: _containers.RepeatedCompositeFieldContainer[Call]
    def __init__(self, calls: _Optional[_Iterable[_Union[Call, _Mapping]]] = ...) -> None: ...

class PipelineResponse(_message.Message):
    __slots__ = ("replies",)
    REPLIES_FIELD_NUMBER: _ClassVar[int]
    replies: _containers.RepeatedCompositeFieldContainer[Reply]
    def __init__(self, replies: _Optional[_Iterable[_Union[Reply, _Mapping]]] = ...) -> None: ...

class Call(_message.Message):
    __slots__ = ("id", "get", "put", "remove", "contains", "clear", "size", "scan", "increment", "set_expiry", "load", "fill", "traceparent")
    ID_FIELD_NUMBER: _ClassVar[int]
    GET_FIELD_NUMBER: _ClassVar[int]
    PUT_FIELD_NUMBER: _ClassVar[int]
    REMOVE_FIELD_NUMBER: _ClassVar[int]
    CONTAINS_FIELD_NUMBER: _ClassVar[int]
    CLEAR_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    SCAN_FIELD_NUMBER: _ClassVar[int]
    INCREMENT_FIELD_NUMBER: _ClassVar[int]
    SET_EXPIRY_FIELD_NUMBER: _ClassVar[int]
    LOAD_FIELD_NUMBER: _ClassVar[int]
    FILL_FIELD_NUMBER: _ClassVar[int]
    TRACEPARENT_FIELD_NUMBER: _ClassVar[int]
    id: int
    get: GetRequest
    put: PutRequest
    remove: RemoveRequest
    contains: ContainsRequest
    clear: ClearRequest
    size: SizeRequest
    scan: ScanRequest
    increment: IncrementRequest
    set_expiry: SetExpiryRequest
    load: LoadRequest
    fill: FillRequest
    traceparent: str
    def __init__(self, id: _Optional[int] = ..., get: _Optional[_Union[GetRequest, _Mapping]] = ..., put: _Optional[_Union[PutRequest, _Mapping]] = ..., remove: _Optional[_Union[RemoveRequest, _Mapping]] = ..., contains: _Optional[_Union[ContainsRequest, _Mapping]] = ..., clear: _Optional[_Union[ClearRequest, _Mapping]] = ..., size: _Optional[_Union[SizeRequest, _Mapping]] = ..., scan: _Optional[_Union[ScanRequest, _Mapping]] = ..., increment: _Optional[_Union[IncrementRequest, _Mapping]] = ..., set_expiry: _Optional[_Union[SetExpiryRequest, _Mapping]] = ..., load: _Optional[_Union[LoadRequest, _Mapping]] = ..., fill: _Optional[_Union[FillRequest, _Mapping]] = ..., traceparent: _Optional[str] = ...) -> None: ...

class Reply(_message.Message):
    __slots__ = ("id", "get", "put", "remove", "contains", "clear", "size", "scan", "increment", "set_expiry", "load", "fill", "error")
    ID_FIELD_NUMBER: _ClassVar[int]
    GET_FIELD_NUMBER: _ClassVar[int]
    PUT_FIELD_NUMBER: _ClassVar[int]
    REMOVE_FIELD_NUMBER: _ClassVar[int]
    CONTAINS_FIELD_NUMBER: _ClassVar[int]
    CLEAR_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    SCAN_FIELD_NUMBER: _ClassVar[int]
    INCREMENT_FIELD_NUMBER: _ClassVar[int]
    SET_EXPIRY_FIELD_NUMBER: _ClassVar[int]
    LOAD_FIELD_NUMBER: _ClassVar[int]
    FILL_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    id: int
    get: GetResponse
    put: PutResponse
    remove: RemoveResponse
    contains: ContainsResponse
    clear: ClearResponse
    size: SizeResponse
    scan: ScanResponse
    increment: IncrementResponse
    set_expiry: SetExpiryResponse
    load: LoadResponse
    fill: GetResponse
    error: Error
    def __init__(self, id: _Optional[int] = ..., get: _Optional[_Union[GetResponse, _Mapping]] = ..., put: _Optional[_Union[PutResponse, _Mapping]] = ..., remove: _Optional[_Union[RemoveResponse, _Mapping]] = ..., contains: _Optional[_Union[ContainsResponse, _Mapping]] = ..., clear: _Optional[_Union[ClearResponse, _Mapping]] = ..., size: _Optional[_Union[SizeResponse, _Mapping]] = ..., scan: _Optional[_Union[ScanResponse, _Mapping]] = ..., increment: _Optional[_Union[IncrementResponse, _Mapping]] = ..., set_expiry: _Optional[_Union[SetExpiryResponse, _Mapping]] = ..., load: _Optional[_Union[LoadResponse, _Mapping]] = ..., fill: _Optional[_Union[GetResponse, _Mapping]] = ..., error: _Optional[_Union[Error, _Mapping]] = ...) -> None: ...

class LoadRequest(_message.Message):
    __slots__ = ("cache", "key")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    cache: str
    key: bytes
    def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ...) -> None: ...

class LoadResponse(_message.Message):
    __slots__ = ("done", "turn")
    class Turn(_message.Message):
        __slots__ = ("ticket", "timeout")
        TICKET_FIELD_NUMBER: _ClassVar[int]
        TIMEOUT_FIELD_NUMBER: _ClassVar[int]
        ticket: int
        timeout: _duration_pb2.Duration
        def __init__(self, ticket: _Optional[int] = ..., timeout: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...
    DONE_FIELD_NUMBER: _ClassVar[int]
    TURN_FIELD_NUMBER: _ClassVar[int]
    done: GetResponse
    turn: LoadResponse.Turn
    def __init__(self, done: _Optional[_Union[GetResponse, _Mapping]] = ..., turn: _Optional[_Union[LoadResponse.Turn, _Mapping]] = ...) -> None: ...

class FillRequest(_message.Message):
    __slots__ = ("ticket", "value", "time_to_live", "time_to_idle", "groups", "failed")
    TICKET_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_LIVE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_IDLE_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    FAILED_FIELD_NUMBER: _ClassVar[int]
    ticket: int
    value: bytes
    time_to_live: _duration_pb2.Duration
    time_to_idle: _duration_pb2.Duration
    groups: _containers.RepeatedScalarFieldContainer[str]
    failed: str
    def __init__(self, ticket: _Optional[int] = ..., value: _Optional[bytes] = ..., time_to_live: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., time_to_idle: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., groups: _Optional[_Iterable[str]] = ..., failed: _Optional[str] = ...) -> None: ...

class GetAllRequest(_message.Message):
    __slots__ = ("cache", "keys", "transaction", "context", "bypass_loader")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    BYPASS_LOADER_FIELD_NUMBER: _ClassVar[int]
    cache: str
    keys: _containers.RepeatedScalarFieldContainer[bytes]
    transaction: str
    context: bytes
    bypass_loader: bool
    def __init__(self, cache: _Optional[str] = ..., keys: _Optional[_Iterable[bytes]] = ..., transaction: _Optional[str] = ..., context: _Optional[bytes] = ..., bypass_loader: bool = ...) -> None: ...

class PutAllRequest(_message.Message):
    __slots__ = ("cache", "entries", "transaction", "writer")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    WRITER_FIELD_NUMBER: _ClassVar[int]
    cache: str
    entries: _containers.RepeatedCompositeFieldContainer[NewEntry]
    transaction: str
    writer: WriterUse
    def __init__(self, cache: _Optional[str] = ..., entries: _Optional[_Iterable[_Union[NewEntry, _Mapping]]] = ..., transaction: _Optional[str] = ..., writer: _Optional[_Union[WriterUse, str]] = ...) -> None: ...

class NewEntry(_message.Message):
    __slots__ = ("key", "value", "time_to_live", "time_to_idle", "groups")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_LIVE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_IDLE_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    value: bytes
    time_to_live: _duration_pb2.Duration
    time_to_idle: _duration_pb2.Duration
    groups: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, key: _Optional[bytes] = ..., value: _Optional[bytes] = ..., time_to_live: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., time_to_idle: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., groups: _Optional[_Iterable[str]] = ...) -> None: ...

class RemoveAllRequest(_message.Message):
    __slots__ = ("cache", "keys", "transaction", "writer")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    WRITER_FIELD_NUMBER: _ClassVar[int]
    cache: str
    keys: _containers.RepeatedScalarFieldContainer[bytes]
    transaction: str
    writer: WriterUse
    def __init__(self, cache: _Optional[str] = ..., keys: _Optional[_Iterable[bytes]] = ..., transaction: _Optional[str] = ..., writer: _Optional[_Union[WriterUse, str]] = ...) -> None: ...

class GetAllResponse(_message.Message):
    __slots__ = ("results",)
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    results: _containers.RepeatedCompositeFieldContainer[KeyResult]
    def __init__(self, results: _Optional[_Iterable[_Union[KeyResult, _Mapping]]] = ...) -> None: ...

class PutAllResponse(_message.Message):
    __slots__ = ("results",)
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    results: _containers.RepeatedCompositeFieldContainer[KeyResult]
    def __init__(self, results: _Optional[_Iterable[_Union[KeyResult, _Mapping]]] = ...) -> None: ...

class RemoveAllResponse(_message.Message):
    __slots__ = ("results",)
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    results: _containers.RepeatedCompositeFieldContainer[KeyResult]
    def __init__(self, results: _Optional[_Iterable[_Union[KeyResult, _Mapping]]] = ...) -> None: ...

class KeyResult(_message.Message):
    __slots__ = ("key", "get", "put", "remove", "error")
    KEY_FIELD_NUMBER: _ClassVar[int]
    GET_FIELD_NUMBER: _ClassVar[int]
    PUT_FIELD_NUMBER: _ClassVar[int]
    REMOVE_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    get: GetResponse
    put: PutResponse
    remove: RemoveResponse
    error: Error
    def __init__(self, key: _Optional[bytes] = ..., get: _Optional[_Union[GetResponse, _Mapping]] = ..., put: _Optional[_Union[PutResponse, _Mapping]] = ..., remove: _Optional[_Union[RemoveResponse, _Mapping]] = ..., error: _Optional[_Union[Error, _Mapping]] = ...) -> None: ...

class RemoveGroupRequest(_message.Message):
    __slots__ = ("cache", "group", "transaction")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    GROUP_FIELD_NUMBER: _ClassVar[int]
    TRANSACTION_FIELD_NUMBER: _ClassVar[int]
    cache: str
    group: str
    transaction: str
    def __init__(self, cache: _Optional[str] = ..., group: _Optional[str] = ..., transaction: _Optional[str] = ...) -> None: ...

class RemoveGroupResponse(_message.Message):
    __slots__ = ("removed", "degraded")
    REMOVED_FIELD_NUMBER: _ClassVar[int]
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    removed: int
    degraded: bool
    def __init__(self, removed: _Optional[int] = ..., degraded: bool = ...) -> None: ...

class FlushRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class FlushResponse(_message.Message):
    __slots__ = ("failed",)
    FAILED_FIELD_NUMBER: _ClassVar[int]
    failed: int
    def __init__(self, failed: _Optional[int] = ...) -> None: ...

class SetBulkLoadRequest(_message.Message):
    __slots__ = ("cache", "enabled")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    ENABLED_FIELD_NUMBER: _ClassVar[int]
    cache: str
    enabled: bool
    def __init__(self, cache: _Optional[str] = ..., enabled: bool = ...) -> None: ...

class SetBulkLoadResponse(_message.Message):
    __slots__ = ("status",)
    STATUS_FIELD_NUMBER: _ClassVar[int]
    status: BulkLoadStatus
    def __init__(self, status: _Optional[_Union[BulkLoadStatus, _Mapping]] = ...) -> None: ...

class GetBulkLoadRequest(_message.Message):
    __slots__ = ("cache", "wait")
    CACHE_FIELD_NUMBER: _ClassVar[int]
    WAIT_FIELD_NUMBER: _ClassVar[int]
    cache: str
    wait: _duration_pb2.Duration
    def __init__(self, cache: _Optional[str] = ..., wait: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class GetBulkLoadResponse(_message.Message):
    __slots__ = ("status",)
    STATUS_FIELD_NUMBER: _ClassVar[int]
    status: BulkLoadStatus
    def __init__(self, status: _Optional[_Union[BulkLoadStatus, _Mapping]] = ...) -> None: ...

class BulkLoadStatus(_message.Message):
    __slots__ = ("anywhere", "here")
    ANYWHERE_FIELD_NUMBER: _ClassVar[int]
    HERE_FIELD_NUMBER: _ClassVar[int]
    anywhere: bool
    here: bool
    def __init__(self, anywhere: bool = ..., here: bool = ...) -> None: ...

class LockRequest(_message.Message):
    __slots__ = ("id", "acquire", "keep_alive", "release")
    class Acquire(_message.Message):
        __slots__ = ("cache", "key", "mode", "wait", "lease", "owner")
        CACHE_FIELD_NUMBER: _ClassVar[int]
        KEY_FIELD_NUMBER: _ClassVar[int]
        MODE_FIELD_NUMBER: _ClassVar[int]
        WAIT_FIELD_NUMBER: _ClassVar[int]
        LEASE_FIELD_NUMBER: _ClassVar[int]
        OWNER_FIELD_NUMBER: _ClassVar[int]
        cache: str
        key: bytes
        mode: LockMode
        wait: _duration_pb2.Duration
        lease: _duration_pb2.Duration
        owner: str
        def __init__(self, cache: _Optional[str] = ..., key: _Optional[bytes] = ..., mode: _Optional[_Union[LockMode, str]] = ..., wait: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., lease: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., owner: _Optional[str] = ...) -> None: ...
    class KeepAlive(_message.Message):
        __slots__ = ()
        def __init__(self) -> None: ...
    class Release(_message.Message):
        __slots__ = ()
        def __init__(self) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    ACQUIRE_FIELD_NUMBER: _ClassVar[int]
    KEEP_ALIVE_FIELD_NUMBER: _ClassVar[int]
    RELEASE_FIELD_NUMBER: _ClassVar[int]
    id: int
    acquire: LockRequest.Acquire
    keep_alive: LockRequest.KeepAlive
    release: LockRequest.Release
    def __init__(self, id: _Optional[int] = ..., acquire: _Optional[_Union[LockRequest.Acquire, _Mapping]] = ..., keep_alive: _Optional[_Union[LockRequest.KeepAlive, _Mapping]] = ..., release: _Optional[_Union[LockRequest.Release, _Mapping]] = ...) -> None: ...

class LockResponse(_message.Message):
    __slots__ = ("id", "acquired", "renewed", "not_acquired", "released", "lost", "error")
    class Held(_message.Message):
        __slots__ = ("fencing_token", "valid_for")
        FENCING_TOKEN_FIELD_NUMBER: _ClassVar[int]
        VALID_FOR_FIELD_NUMBER: _ClassVar[int]
        fencing_token: int
        valid_for: _duration_pb2.Duration
        def __init__(self, fencing_token: _Optional[int] = ..., valid_for: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...
    class NotAcquired(_message.Message):
        __slots__ = ()
        def __init__(self) -> None: ...
    class Released(_message.Message):
        __slots__ = ()
        def __init__(self) -> None: ...
    class Lost(_message.Message):
        __slots__ = ()
        def __init__(self) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    ACQUIRED_FIELD_NUMBER: _ClassVar[int]
    RENEWED_FIELD_NUMBER: _ClassVar[int]
    NOT_ACQUIRED_FIELD_NUMBER: _ClassVar[int]
    RELEASED_FIELD_NUMBER: _ClassVar[int]
    LOST_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    id: int
    acquired: LockResponse.Held
    renewed: LockResponse.Held
    not_acquired: LockResponse.NotAcquired
    released: LockResponse.Released
    lost: LockResponse.Lost
    error: Error
    def __init__(self, id: _Optional[int] = ..., acquired: _Optional[_Union[LockResponse.Held, _Mapping]] = ..., renewed: _Optional[_Union[LockResponse.Held, _Mapping]] = ..., not_acquired: _Optional[_Union[LockResponse.NotAcquired, _Mapping]] = ..., released: _Optional[_Union[LockResponse.Released, _Mapping]] = ..., lost: _Optional[_Union[LockResponse.Lost, _Mapping]] = ..., error: _Optional[_Union[Error, _Mapping]] = ...) -> None: ...

class Error(_message.Message):
    __slots__ = ("code", "message")
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    code: ErrorCode
    message: str
    def __init__(self, code: _Optional[_Union[ErrorCode, str]] = ..., message: _Optional[str] = ...) -> None: ...
