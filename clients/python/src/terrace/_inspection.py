"""What the calls that look inside a cache return, and how that is read from the API's messages."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import Enum

from terrace._durations import optional_timedelta
from terrace.v1 import cluster_pb2, inspection_pb2, usage_pb2


@dataclass(frozen=True)
class InspectedEntry:
    value_bytes: int
    """In an Invalidation cache, those of the hash."""
    version: int
    ttl: timedelta | None
    """What is left of it. None: no limit."""
    tti: timedelta | None
    """As it was set. None: no limit."""
    expires_in: timedelta | None
    """If nobody reads it. None: never."""
    groups: tuple[str, ...]
    on_disk: bool
    """The active has the value only on its disk."""


class AbsenceCause(Enum):
    UNKNOWN = 0
    """The key never had an entry, or the stripe no longer remembers."""
    EXPIRED = 1
    EVICTED = 2
    REMOVED = 3
    CLEARED = 4
    """The key has had no entry since the clear, and may have had none before."""
    LOST = 5
    """Likewise, since its stripe lost its data."""

    @classmethod
    def _missing_(cls, value: object) -> "AbsenceCause | None":
        # A later sidecar may know more causes.
        return cls.UNKNOWN if isinstance(value, int) else None


@dataclass(frozen=True)
class Absence:
    cause: AbsenceCause
    ago: timedelta | None
    """None if the cause is unknown."""
    cleared_ago: timedelta | None
    """Since the cache was last cleared, whatever the cause."""
    lost_ago: timedelta | None
    """Since the stripe last lost its data, whatever the cause."""


@dataclass(frozen=True)
class InspectedLock:
    write: bool
    """Otherwise the holders share a read lock."""
    holders: int
    waiters: int
    fencing_token: int
    """The highest of the holders' tokens."""
    held_here: bool
    """A holder has taken it through this sidecar."""


@dataclass(frozen=True)
class Inspection:
    """It has either an entry or an absence."""

    stripe: int
    entry: InspectedEntry | None
    absence: Absence | None
    lock: InspectedLock | None
    soft_locked: bool
    """An open or prepared transaction has the key. Its writes do not show here."""


@dataclass(frozen=True)
class HotKey:
    cache: str
    key: bytes
    """Its first 256 bytes, which is why it is not decoded."""
    per_second: float


@dataclass(frozen=True)
class LargeKey:
    cache: str
    key: bytes
    """Its first 256 bytes."""
    value_bytes: int


@dataclass(frozen=True)
class HotKeys:
    """Each list begins with the highest. The rates are those of the last 30 to 60 seconds."""

    most_read: tuple[HotKey, ...]
    most_written: tuple[HotKey, ...]
    most_invalidated: tuple[HotKey, ...]
    """By the writes that had to recall near copies."""
    largest: tuple[LargeKey, ...]


@dataclass(frozen=True)
class CacheStatistics:
    """Sums over the stripes' actives. The counts begin when a member starts, so a failover can lower them."""

    entries: int
    bytes: int
    hits: int
    """With `misses`, the gets of all apps, whoever answered them. Sidecars report theirs every second."""
    misses: int
    near_gets: int
    """The part of the hits and misses that sidecars have answered themselves."""
    writes: int
    evictions: int
    expirations: int
    partial: bool
    """The figures may be too low: an active did not answer, or has no reports from sidecars. An old sidecar or member
    tells no near gets, evictions or expirations."""

    @property
    def hit_ratio(self) -> float | None:
        """None before the first get."""
        gets = self.hits + self.misses
        return self.hits / gets if gets else None


@dataclass(frozen=True)
class DataLoss:
    """Every member of a stripe has died. The stripe has started empty, or from a disk."""

    stripe: int
    epoch: int
    """The first one afterwards."""
    time: datetime
    spared_caches: tuple[str, ...]
    """The Synced caches, if it has come back from a disk. They have lost nothing."""


def inspection_of(response: inspection_pb2.InspectResponse) -> Inspection:
    return Inspection(
        stripe=response.stripe,
        entry=_entry(response.entry) if response.HasField("entry") else None,
        absence=_absence(response.absence) if response.HasField("absence") else None,
        lock=_lock(response.lock) if response.HasField("lock") else None,
        soft_locked=response.soft_locked,
    )


def hot_keys_of(response: inspection_pb2.HotKeysResponse) -> HotKeys:
    def rates(keys: Iterable[inspection_pb2.HotKey]) -> tuple[HotKey, ...]:
        return tuple(HotKey(hot.cache, hot.key, hot.per_second) for hot in keys)

    return HotKeys(
        most_read=rates(response.most_read),
        most_written=rates(response.most_written),
        most_invalidated=rates(response.most_invalidated),
        largest=tuple(LargeKey(large.cache, large.key, large.value_bytes) for large in response.largest),
    )


def statistics_of(status: cluster_pb2.StatusResponse, cache: str) -> CacheStatistics:
    members = (member for stripe in status.stripes for member in stripe.members)
    actives = [it.usage for it in members if it.role == cluster_pb2.ROLE_ACTIVE and it.HasField("usage")]
    parts = [part for usage in actives for part in usage.caches if part.name == cache]
    return CacheStatistics(
        entries=sum(part.entries for part in parts),
        bytes=sum(part.bytes for part in parts),
        hits=sum(part.hits if _lacks_reports(part) else part.app_hits for part in parts),
        misses=sum(part.misses if _lacks_reports(part) else part.app_misses for part in parts),
        near_gets=sum(part.near_gets for part in parts),
        writes=sum(part.writes for part in parts),
        evictions=sum(part.evictions for part in parts),
        expirations=sum(part.expirations for part in parts),
        partial=len(actives) < len(status.stripes) or any(map(_lacks_reports, parts)),
    )


def losses_of(status: cluster_pb2.StatusResponse) -> list[DataLoss]:
    return [DataLoss(it.stripe, it.epoch, it.time.ToDatetime(UTC), tuple(it.spared_caches)) for it in status.losses]


def _lacks_reports(usage: usage_pb2.CacheUsage) -> bool:
    """Then only the calls that have reached the member are known."""
    is_used = usage.hits + usage.misses + usage.writes > 0
    return is_used and not (usage.app_hits or usage.app_misses or usage.latency_counts)


def _entry(entry: inspection_pb2.InspectedEntry) -> InspectedEntry:
    return InspectedEntry(
        value_bytes=entry.value_bytes,
        version=entry.version,
        ttl=optional_timedelta(entry, "time_to_live"),
        tti=optional_timedelta(entry, "time_to_idle"),
        expires_in=optional_timedelta(entry, "expires_in"),
        groups=tuple(entry.groups),
        on_disk=entry.on_disk,
    )


def _absence(absence: inspection_pb2.Absence) -> Absence:
    return Absence(
        cause=AbsenceCause(absence.cause),
        ago=optional_timedelta(absence, "ago"),
        cleared_ago=optional_timedelta(absence, "cleared_ago"),
        lost_ago=optional_timedelta(absence, "lost_ago"),
    )


def _lock(lock: inspection_pb2.InspectedLock) -> InspectedLock:
    return InspectedLock(lock.write, lock.holders, lock.waiters, lock.fencing_token, lock.held_here)
