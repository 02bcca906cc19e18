use bytes::Bytes;
use terrace_proto::{
    SlotSet,
    internal::{BatchReport, Journal, TransactionId, UsageReport},
};

use crate::{KeyCommand, KeyPattern, TransactionOp};

#[derive(Clone, Debug, PartialEq)]
pub enum Command {
    Key(KeyCommand),
    /// On one stripe's part of a cache.
    Cache {
        op: CacheOp,
        transaction: Option<TransactionId>,
    },
    Lease(LeaseOp),
    Lock {
        key: Bytes,
        op: LockOp,
    },
    Transaction(TransactionOp),
    Feed(FeedOp),
    Usage(UsageOp),
}

#[derive(Clone, Debug, PartialEq)]
pub enum CacheOp {
    /// Outside a transaction it names its slots, and finds them wherever they have moved.
    Clear {
        slots: Option<Box<SlotSet>>,
    },
    Size,
    Scan(Scan),
    /// A page of the keys of a group that is being removed.
    ListGroup {
        group: String,
        after: Option<Bytes>,
    },
    /// Cleans up after more dropped writes than the sidecar could list.
    EvictAll,
    /// Starts bulk-load mode for this sidecar, or prolongs it.
    StartBulkLoad,
    EndBulkLoad,
    CountBulkLoaders,
    /// Whether a sidecar has yet to confirm a recall of the whole cache.
    IsRecalling,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Scan {
    pub from: ScanPosition,
    pub limit: u32,
    pub keys_only: bool,
    pub with_details: bool,
    /// None: every key.
    pub matching: Option<Box<KeyPattern>>,
}

/// It means the same however the slots are divided among stripes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ScanPosition {
    pub shard: u32,
    pub after: Option<Bytes>,
}

/// On the leases under which sidecars answer from their copies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LeaseOp {
    /// Takes this sidecar's lease, or renews it.
    Renew,
    End,
    /// Waits until every sidecar with a lease has confirmed the recalls and pushes up to a serial, or else all so far.
    AwaitRecalls {
        serial: Option<u64>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LockOp {
    /// Makes or renews a request for the lock, and tells how it stands.
    Acquire(AcquireLock),
    Release {
        id: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AcquireLock {
    /// Unique in the session.
    pub id: u64,
    pub mode: LockMode,
    /// Requests with the same owner do not exclude each other. Zero is no other request's owner.
    pub owner: u64,
    pub lease_ms: u64,
    /// The sidecar counts on holding the lock, so a request that the stripe has dropped must not be made again.
    pub is_held: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LockMode {
    Read,
    Write,
}

/// What sidecars pull from a stripe page by page.
#[derive(Clone, Debug, PartialEq)]
pub enum FeedOp {
    /// The first page of a Replicated cache. It also starts the pushes of the cache's changes.
    StartReplica {
        /// The bytes that the sidecar has for it.
        capacity: u64,
    },
    FillReplica {
        from: ScanPosition,
    },
    DropReplica,
    /// The events after a place in a journal.
    Changes {
        keys: KeyFilter,
        after: Journal,
    },
    /// The next writes of the write-behind queue. The sidecar draws the batch's id.
    TakeBatch {
        id: u64,
    },
    ReportBatch {
        id: u64,
        report: BatchReport,
    },
    /// A page of the writes that were given up.
    ListGivenUp {
        after_serial: u64,
    },
}

/// On the figures that the active keeps of how its caches are used. They are not replicated.
#[derive(Clone, Debug, PartialEq)]
pub enum UsageOp {
    Report(Box<UsageReport>),
    /// Of the operation's cache, or with [`crate::NO_CACHE`] of all.
    HotKeys,
}

#[derive(Clone, Debug, PartialEq)]
pub enum KeyFilter {
    Key(Bytes),
    Prefix(Bytes),
}

impl KeyFilter {
    pub fn matches(&self, key: &[u8]) -> bool {
        match self {
            Self::Key(only) => only == key,
            Self::Prefix(prefix) => key.starts_with(prefix),
        }
    }
}

impl From<CacheOp> for Command {
    fn from(op: CacheOp) -> Self {
        Self::Cache { op, transaction: None }
    }
}

impl From<LeaseOp> for Command {
    fn from(op: LeaseOp) -> Self {
        Self::Lease(op)
    }
}

impl From<TransactionOp> for Command {
    fn from(op: TransactionOp) -> Self {
        Self::Transaction(op)
    }
}

impl From<FeedOp> for Command {
    fn from(op: FeedOp) -> Self {
        Self::Feed(op)
    }
}

impl From<UsageOp> for Command {
    fn from(op: UsageOp) -> Self {
        Self::Usage(op)
    }
}
