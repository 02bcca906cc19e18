from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Usage(_message.Message):
    __slots__ = ("used_bytes", "budget_bytes", "sidecars", "locks_held", "evictions", "replication_lag_micros", "caches", "stopped")
    USED_BYTES_FIELD_NUMBER: _ClassVar[int]
    BUDGET_BYTES_FIELD_NUMBER: _ClassVar[int]
    SIDECARS_FIELD_NUMBER: _ClassVar[int]
    LOCKS_HELD_FIELD_NUMBER: _ClassVar[int]
    EVICTIONS_FIELD_NUMBER: _ClassVar[int]
    REPLICATION_LAG_MICROS_FIELD_NUMBER: _ClassVar[int]
    CACHES_FIELD_NUMBER: _ClassVar[int]
    STOPPED_FIELD_NUMBER: _ClassVar[int]
    used_bytes: int
    budget_bytes: int
    sidecars: int
    locks_held: int
    evictions: int
    replication_lag_micros: int
    caches: _containers.RepeatedCompositeFieldContainer[CacheUsage]
    stopped: str
    def __init__(self, used_bytes: _Optional[int] = ..., budget_bytes: _Optional[int] = ..., sidecars: _Optional[int] = ..., locks_held: _Optional[int] = ..., evictions: _Optional[int] = ..., replication_lag_micros: _Optional[int] = ..., caches: _Optional[_Iterable[_Union[CacheUsage, _Mapping]]] = ..., stopped: _Optional[str] = ...) -> None: ...

class CacheUsage(_message.Message):
    __slots__ = ("name", "entries", "bytes", "hits", "misses", "writes", "app_hits", "app_misses", "near_gets", "evictions", "expirations", "latency_counts", "latency_sum_micros")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    HITS_FIELD_NUMBER: _ClassVar[int]
    MISSES_FIELD_NUMBER: _ClassVar[int]
    WRITES_FIELD_NUMBER: _ClassVar[int]
    APP_HITS_FIELD_NUMBER: _ClassVar[int]
    APP_MISSES_FIELD_NUMBER: _ClassVar[int]
    NEAR_GETS_FIELD_NUMBER: _ClassVar[int]
    EVICTIONS_FIELD_NUMBER: _ClassVar[int]
    EXPIRATIONS_FIELD_NUMBER: _ClassVar[int]
    LATENCY_COUNTS_FIELD_NUMBER: _ClassVar[int]
    LATENCY_SUM_MICROS_FIELD_NUMBER: _ClassVar[int]
    name: str
    entries: int
    bytes: int
    hits: int
    misses: int
    writes: int
    app_hits: int
    app_misses: int
    near_gets: int
    evictions: int
    expirations: int
    latency_counts: _containers.RepeatedScalarFieldContainer[int]
    latency_sum_micros: int
    def __init__(self, name: _Optional[str] = ..., entries: _Optional[int] = ..., bytes: _Optional[int] = ..., hits: _Optional[int] = ..., misses: _Optional[int] = ..., writes: _Optional[int] = ..., app_hits: _Optional[int] = ..., app_misses: _Optional[int] = ..., near_gets: _Optional[int] = ..., evictions: _Optional[int] = ..., expirations: _Optional[int] = ..., latency_counts: _Optional[_Iterable[int]] = ..., latency_sum_micros: _Optional[int] = ...) -> None: ...
