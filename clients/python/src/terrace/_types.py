"""What calls take and return."""

from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime, timedelta
from enum import Enum
from typing import Generic, TypedDict, TypeVar

from terrace._durations import Duration

K = TypeVar("K")
V = TypeVar("V")
T = TypeVar("T")


class Unset(Enum):
    """Marks an argument that was not given, where None is a value."""

    UNSET = 0


UNSET = Unset.UNSET


class ReadOptions(TypedDict, total=False):
    quiet: bool
    """Counts as no use of the entry, for its idle time and for eviction."""
    unlocked: bool
    """Does not wait for another owner's write lock."""
    fencing_token: int
    """Reads as the holder of the key's lock."""
    for_update: bool
    """Keeps others from changing the key until the transaction ends."""
    context: bytes
    """Up to 4 KiB for the cache's loader."""
    bypass_loader: bool


class WriteOptions(TypedDict, total=False):
    fencing_token: int
    """Writes as the holder of the key's write lock."""
    use_writer: bool | None
    """Whether the cache's writer gets the write. None: as the cache is set up."""


class RemoveOptions(WriteOptions, total=False):
    return_previous: bool
    """Returns the entry that the write found, even if a condition did not hold."""
    asynchronous: bool
    """Returns once the sidecar has queued the write."""


class ExpiryOptions(TypedDict, total=False):
    ttl: Duration | None
    """Time to live. None: the cache's setting. FOREVER: no limit."""
    tti: Duration | None
    """Time to idle, likewise."""


class EntryOptions(ExpiryOptions, total=False):
    groups: Collection[str]


class IncrementOptions(WriteOptions, ExpiryOptions, total=False):
    pass


class PutOptions(RemoveOptions, EntryOptions, total=False):
    keep_expiry: bool
    """An entry that is there keeps its groups and what is left of its lifetimes."""


@dataclass(frozen=True)
class Entry(Generic[V]):
    value: V
    version: int


@dataclass(frozen=True)
class Lifetimes:
    ttl: timedelta | None
    """What is left of it. None: no limit."""
    tti: timedelta | None
    """As it was set. None: no limit."""


@dataclass(frozen=True)
class ReadResult(Generic[V]):
    """True on a hit."""

    entry: Entry[V] | None
    degraded: bool
    value_hash: bytes
    """In an Invalidation cache: that of the latest put."""
    lifetimes: Lifetimes | None = None
    """If they were asked for. None on a miss, for a value that this read has loaded, and if the sidecar or the stripe
    is too old to tell."""

    def __bool__(self) -> bool:
        return self.entry is not None


@dataclass(frozen=True)
class WriteResult(Generic[V]):
    """True if the write was applied, which a remove is only if there was an entry."""

    applied: bool
    degraded: bool
    version: int = 0
    previous: Entry[V] | None = None
    write_id: int = 0
    """Of an asynchronous write, for finding it among the failed writes."""

    def __bool__(self) -> bool:
        return self.applied


@dataclass(frozen=True)
class ScannedEntry(Generic[K, V]):
    key: K
    value: V
    version: int
    ttl: timedelta | None
    """What is left of it. None: no limit."""
    tti: timedelta | None
    groups: tuple[str, ...]


@dataclass(frozen=True)
class Loaded(Generic[V]):
    """A loaded value with lifetimes or groups of its own. Loaded(None) stores None, where plain None is a miss."""

    value: V
    _: KW_ONLY
    ttl: Duration | None = None
    tti: Duration | None = None
    groups: Collection[str] = ()


@dataclass
class Write(Generic[K, V]):
    """One write for a writer to apply."""

    key: K
    value: V | None
    is_remove: bool
    version: int
    """In write-behind it rises with each write of the key, and a repeated delivery has the same."""
    rejection: str | None = field(default=None, init=False)

    def reject(self, reason: str) -> None:
        """Says that this write can never succeed."""
        self.rejection = reason


class EventKind(Enum):
    CREATED = 1
    UPDATED = 2
    REMOVED = 3
    EXPIRED = 4
    EVICTED = 5
    CLEARED = 6
    """One stripe's part of the cache was cleared."""
    GAP = 8
    """Events were lost. Read again what you rely on."""
    INTERRUPTED = 9
    """A stripe or the sidecar does not answer, so events are late."""
    RESUMED = 10


@dataclass(frozen=True)
class Event(Generic[K, V]):
    """Only the kinds up to EVICTED have a key. Values are there if they were asked for and are not too large."""

    kind: EventKind
    key: K | None = None
    value: V | None = None
    version: int = 0
    old_value: V | None = None
    old_version: int = 0


class TransactionOutcome(Enum):
    PENDING = 1
    COMMITTED = 2
    ROLLED_BACK = 3
    HEURISTIC = 4
    """A stripe has lost every copy since it began. Some of its writes may have taken effect."""
    FORGOTTEN = 5


class TransactionMode(Enum):
    NONE = 0
    LOCAL = 1
    XA = 2
    XA_STRICT = 3


class CacheMode(Enum):
    PARTITIONED = 0
    REPLICATED = 1
    INVALIDATION = 2


class ReplicaState(Enum):
    NONE = 0
    WHOLE = 1
    FILLING = 2
    TOO_LARGE = 3


@dataclass(frozen=True)
class CacheDescription:
    mode: CacheMode
    transactions: TransactionMode
    replica: ReplicaState
    strong: bool
    evictable: bool
    ttl: timedelta | None
    tti: timedelta | None
    has_loader: bool
    has_writer: bool


@dataclass(frozen=True)
class ListedCache:
    name: str
    from_template: bool
    """An app has created it, and may destroy it."""


@dataclass(frozen=True)
class BulkLoadStatus:
    anywhere: bool
    here: bool


@dataclass(frozen=True)
class FailedWrite:
    id: int
    """The write_id of an asynchronous write, or in write-behind the version."""
    cache: str
    key: bytes
    is_remove: bool
    is_write_behind: bool
    in_doubt: bool
    reason: str
    time: datetime


@dataclass(frozen=True)
class Statistics:
    """What this process has sent on its pipeline, and what it could not read."""

    calls: int
    batches: int
    unreadable: int = 0
    """The entries that @cached or Django took as misses, because they could not be decoded."""
