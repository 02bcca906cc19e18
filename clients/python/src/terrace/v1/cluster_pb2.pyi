from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from terrace.v1 import inspection_pb2 as _inspection_pb2
from terrace.v1 import usage_pb2 as _usage_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class CacheMode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    CACHE_MODE_UNSPECIFIED: _ClassVar[CacheMode]
    CACHE_MODE_REPLICATED: _ClassVar[CacheMode]
    CACHE_MODE_INVALIDATION: _ClassVar[CacheMode]

class ReplicaState(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    REPLICA_STATE_UNSPECIFIED: _ClassVar[ReplicaState]
    REPLICA_STATE_WHOLE: _ClassVar[ReplicaState]
    REPLICA_STATE_FILLING: _ClassVar[ReplicaState]
    REPLICA_STATE_TOO_LARGE: _ClassVar[ReplicaState]

class TransactionMode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    TRANSACTION_MODE_UNSPECIFIED: _ClassVar[TransactionMode]
    TRANSACTION_MODE_LOCAL: _ClassVar[TransactionMode]
    TRANSACTION_MODE_XA: _ClassVar[TransactionMode]
    TRANSACTION_MODE_XA_STRICT: _ClassVar[TransactionMode]

class Role(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ROLE_UNSPECIFIED: _ClassVar[Role]
    ROLE_ACTIVE: _ClassVar[Role]
    ROLE_MIRROR: _ClassVar[Role]
CACHE_MODE_UNSPECIFIED: CacheMode
CACHE_MODE_REPLICATED: CacheMode
CACHE_MODE_INVALIDATION: CacheMode
REPLICA_STATE_UNSPECIFIED: ReplicaState
REPLICA_STATE_WHOLE: ReplicaState
REPLICA_STATE_FILLING: ReplicaState
REPLICA_STATE_TOO_LARGE: ReplicaState
TRANSACTION_MODE_UNSPECIFIED: TransactionMode
TRANSACTION_MODE_LOCAL: TransactionMode
TRANSACTION_MODE_XA: TransactionMode
TRANSACTION_MODE_XA_STRICT: TransactionMode
ROLE_UNSPECIFIED: Role
ROLE_ACTIVE: Role
ROLE_MIRROR: Role

class DescribeCacheRequest(_message.Message):
    __slots__ = ("cache",)
    CACHE_FIELD_NUMBER: _ClassVar[int]
    cache: str
    def __init__(self, cache: _Optional[str] = ...) -> None: ...

class DescribeCacheResponse(_message.Message):
    __slots__ = ("transactions", "mode", "replica", "strong", "evictable", "time_to_live", "time_to_idle", "has_loader", "has_writer")
    TRANSACTIONS_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    REPLICA_FIELD_NUMBER: _ClassVar[int]
    STRONG_FIELD_NUMBER: _ClassVar[int]
    EVICTABLE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_LIVE_FIELD_NUMBER: _ClassVar[int]
    TIME_TO_IDLE_FIELD_NUMBER: _ClassVar[int]
    HAS_LOADER_FIELD_NUMBER: _ClassVar[int]
    HAS_WRITER_FIELD_NUMBER: _ClassVar[int]
    transactions: TransactionMode
    mode: CacheMode
    replica: ReplicaState
    strong: bool
    evictable: bool
    time_to_live: _duration_pb2.Duration
    time_to_idle: _duration_pb2.Duration
    has_loader: bool
    has_writer: bool
    def __init__(self, transactions: _Optional[_Union[TransactionMode, str]] = ..., mode: _Optional[_Union[CacheMode, str]] = ..., replica: _Optional[_Union[ReplicaState, str]] = ..., strong: bool = ..., evictable: bool = ..., time_to_live: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., time_to_idle: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., has_loader: bool = ..., has_writer: bool = ...) -> None: ...

class ListCachesRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListCachesResponse(_message.Message):
    __slots__ = ("caches",)
    CACHES_FIELD_NUMBER: _ClassVar[int]
    caches: _containers.RepeatedCompositeFieldContainer[ListedCache]
    def __init__(self, caches: _Optional[_Iterable[_Union[ListedCache, _Mapping]]] = ...) -> None: ...

class ListedCache(_message.Message):
    __slots__ = ("name", "from_template")
    NAME_FIELD_NUMBER: _ClassVar[int]
    FROM_TEMPLATE_FIELD_NUMBER: _ClassVar[int]
    name: str
    from_template: bool
    def __init__(self, name: _Optional[str] = ..., from_template: bool = ...) -> None: ...

class CreateCacheRequest(_message.Message):
    __slots__ = ("cache",)
    CACHE_FIELD_NUMBER: _ClassVar[int]
    cache: str
    def __init__(self, cache: _Optional[str] = ...) -> None: ...

class CreateCacheResponse(_message.Message):
    __slots__ = ("created",)
    CREATED_FIELD_NUMBER: _ClassVar[int]
    created: bool
    def __init__(self, created: bool = ...) -> None: ...

class DestroyCacheRequest(_message.Message):
    __slots__ = ("cache",)
    CACHE_FIELD_NUMBER: _ClassVar[int]
    cache: str
    def __init__(self, cache: _Optional[str] = ...) -> None: ...

class DestroyCacheResponse(_message.Message):
    __slots__ = ("destroyed",)
    DESTROYED_FIELD_NUMBER: _ClassVar[int]
    destroyed: bool
    def __init__(self, destroyed: bool = ...) -> None: ...

class ListFailedWritesRequest(_message.Message):
    __slots__ = ("cache",)
    CACHE_FIELD_NUMBER: _ClassVar[int]
    cache: str
    def __init__(self, cache: _Optional[str] = ...) -> None: ...

class ListFailedWritesResponse(_message.Message):
    __slots__ = ("write",)
    WRITE_FIELD_NUMBER: _ClassVar[int]
    write: FailedWrite
    def __init__(self, write: _Optional[_Union[FailedWrite, _Mapping]] = ...) -> None: ...

class FailedWrite(_message.Message):
    __slots__ = ("id", "cache", "key", "is_remove", "is_write_behind", "in_doubt", "reason", "time")
    ID_FIELD_NUMBER: _ClassVar[int]
    CACHE_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    IS_REMOVE_FIELD_NUMBER: _ClassVar[int]
    IS_WRITE_BEHIND_FIELD_NUMBER: _ClassVar[int]
    IN_DOUBT_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    id: int
    cache: str
    key: bytes
    is_remove: bool
    is_write_behind: bool
    in_doubt: bool
    reason: str
    time: _timestamp_pb2.Timestamp
    def __init__(self, id: _Optional[int] = ..., cache: _Optional[str] = ..., key: _Optional[bytes] = ..., is_remove: bool = ..., is_write_behind: bool = ..., in_doubt: bool = ..., reason: _Optional[str] = ..., time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class StatusRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class StatusResponse(_message.Message):
    __slots__ = ("cluster", "caches", "stripes", "resharding", "losses")
    CLUSTER_FIELD_NUMBER: _ClassVar[int]
    CACHES_FIELD_NUMBER: _ClassVar[int]
    STRIPES_FIELD_NUMBER: _ClassVar[int]
    RESHARDING_FIELD_NUMBER: _ClassVar[int]
    LOSSES_FIELD_NUMBER: _ClassVar[int]
    cluster: str
    caches: _containers.RepeatedScalarFieldContainer[str]
    stripes: _containers.RepeatedCompositeFieldContainer[StripeStatus]
    resharding: Resharding
    losses: _containers.RepeatedCompositeFieldContainer[DataLoss]
    def __init__(self, cluster: _Optional[str] = ..., caches: _Optional[_Iterable[str]] = ..., stripes: _Optional[_Iterable[_Union[StripeStatus, _Mapping]]] = ..., resharding: _Optional[_Union[Resharding, _Mapping]] = ..., losses: _Optional[_Iterable[_Union[DataLoss, _Mapping]]] = ...) -> None: ...

class DataLoss(_message.Message):
    __slots__ = ("stripe", "epoch", "time", "spared_caches")
    STRIPE_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    SPARED_CACHES_FIELD_NUMBER: _ClassVar[int]
    stripe: int
    epoch: int
    time: _timestamp_pb2.Timestamp
    spared_caches: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, stripe: _Optional[int] = ..., epoch: _Optional[int] = ..., time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., spared_caches: _Optional[_Iterable[str]] = ...) -> None: ...

class Resharding(_message.Message):
    __slots__ = ("stripes", "slots_moved", "slots_left")
    STRIPES_FIELD_NUMBER: _ClassVar[int]
    SLOTS_MOVED_FIELD_NUMBER: _ClassVar[int]
    SLOTS_LEFT_FIELD_NUMBER: _ClassVar[int]
    stripes: int
    slots_moved: int
    slots_left: int
    def __init__(self, stripes: _Optional[int] = ..., slots_moved: _Optional[int] = ..., slots_left: _Optional[int] = ...) -> None: ...

class StripeStatus(_message.Message):
    __slots__ = ("index", "epoch", "generation", "connected", "members", "slots")
    INDEX_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    CONNECTED_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    SLOTS_FIELD_NUMBER: _ClassVar[int]
    index: int
    epoch: int
    generation: int
    connected: bool
    members: _containers.RepeatedCompositeFieldContainer[MemberStatus]
    slots: int
    def __init__(self, index: _Optional[int] = ..., epoch: _Optional[int] = ..., generation: _Optional[int] = ..., connected: bool = ..., members: _Optional[_Iterable[_Union[MemberStatus, _Mapping]]] = ..., slots: _Optional[int] = ...) -> None: ...

class MemberStatus(_message.Message):
    __slots__ = ("name", "role", "in_sync", "machine", "usage")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ROLE_FIELD_NUMBER: _ClassVar[int]
    IN_SYNC_FIELD_NUMBER: _ClassVar[int]
    MACHINE_FIELD_NUMBER: _ClassVar[int]
    USAGE_FIELD_NUMBER: _ClassVar[int]
    name: str
    role: Role
    in_sync: bool
    machine: str
    usage: _usage_pb2.Usage
    def __init__(self, name: _Optional[str] = ..., role: _Optional[_Union[Role, str]] = ..., in_sync: bool = ..., machine: _Optional[str] = ..., usage: _Optional[_Union[_usage_pb2.Usage, _Mapping]] = ...) -> None: ...
