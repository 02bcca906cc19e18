//! What operations have to do with the disks: wait for a value, wait for room, or have their reply held.

use bytes::Bytes;
use terrace_model::{
    BranchCommand, BranchOp, CacheId, CacheOp, Command, Fault, FeedOp, Hold, KeyCommand, KeyOp, LogPosition, Refusal,
    Reply, TransactionOp, WaitOn,
};

use super::{Call, Executor};
use crate::replica::ROW_BYTES;

/// How the disks of the members in sync are doing.
#[derive(Clone, Copy, Default)]
pub struct Disks {
    pub budget: usize,
    pub are_backpressured: bool,
    /// That of the active takes no writes, and no other member is there to take over.
    pub have_failed: bool,
    /// All that has to be on them is there, up to this position.
    pub synced: u64,
    /// Up to here, an earlier active has logged writes that they may lack.
    pub inherited: u64,
}

/// The writes that a reply may show, and that in a Synced cache must be on every disk first.
#[derive(Clone, Copy)]
pub enum RestsOn {
    Nothing,
    Key,
    Cache,
    Branches,
}

impl RestsOn {
    pub fn of(command: &Command) -> Self {
        match command {
            Command::Key(KeyCommand { op, .. }) => match op {
                KeyOp::Get { .. } | KeyOp::GetForUpdate { .. } | KeyOp::Contains | KeyOp::Evict => Self::Key,
                KeyOp::Put(_) | KeyOp::Expire { .. } | KeyOp::Remove { .. } | KeyOp::Increment { .. } => Self::Key,
                KeyOp::Inspect | KeyOp::AcquireLoad(_) | KeyOp::AcquireWrite { .. } => Self::Key,
                KeyOp::StoreLoaded { .. } | KeyOp::Invalidate { .. } => Self::Key,
                KeyOp::Touch | KeyOp::Release { .. } => Self::Nothing,
            },
            Command::Cache { op, .. } => match op {
                CacheOp::Clear { .. } | CacheOp::Size | CacheOp::Scan(_) | CacheOp::ListGroup { .. } => Self::Cache,
                CacheOp::EvictAll | CacheOp::StartBulkLoad | CacheOp::EndBulkLoad => Self::Nothing,
                CacheOp::CountBulkLoaders | CacheOp::IsRecalling => Self::Nothing,
            },
            Command::Transaction(op) => match op {
                TransactionOp::Branch(BranchCommand { op: BranchOp::Open { .. }, .. }) => Self::Nothing,
                TransactionOp::Branch(_) | TransactionOp::List { .. } => Self::Branches,
                TransactionOp::ListWaits => Self::Nothing,
            },
            Command::Feed(op) => match op {
                FeedOp::Changes { .. } | FeedOp::TakeBatch { .. } => Self::Cache,
                FeedOp::StartReplica { .. } | FeedOp::FillReplica { .. } | FeedOp::DropReplica => Self::Nothing,
                FeedOp::ReportBatch { .. } | FeedOp::ListGivenUp { .. } => Self::Nothing,
            },
            Command::Lease(_) | Command::Lock { .. } | Command::Usage(_) => Self::Nothing,
        }
    }
}

impl Executor<'_> {
    /// Brings a key's value into memory. Nothing may make room before it is used.
    pub(super) fn load_value(&mut self, cache: CacheId, key: &Bytes) -> Result<(), WaitOn> {
        let Some(stub) = self.replica.store.peek(cache, key).filter(|it| it.is_stub()) else { return Ok(()) };
        if stub.expiry().is_over(self.time) {
            return Ok(());
        }
        let (value, version, expiry) =
            (self.replica.value(cache, stub).ok_or(WaitOn::Disk)?, stub.version(), stub.expiry());
        self.counters.disk_reads += 1;
        // If there is no room, it leaves again after this operation.
        while !self.has_room(value.len()) && self.replica.spill() {}
        self.replica.store.put(cache, key, &value, version, expiry);
        Ok(())
    }

    pub(super) fn check_disks(&self, call: &Call) -> Result<(), Refusal> {
        let is_on_disk = || self.replica.cache(call.cache.0).is_some_and(|cache| cache.is_on_disk());
        match self.disks {
            Disks { have_failed: true, .. } if is_on_disk() => Err(Fault::DiskFailed.into()),
            Disks { are_backpressured: true, .. } if is_on_disk() => Err(WaitOn::Disk.into()),
            _ => Ok(()),
        }
    }

    pub(super) fn fit_disk(&mut self, cache: CacheId, key: &Bytes, value_len: usize) -> Result<(), Fault> {
        if !self.replica.cache(cache.0).is_some_and(|cache| cache.is_on_disk()) {
            return Ok(());
        }
        let growth = |this: &Self| match this.replica.store.peek(cache, key) {
            Some(old) => value_len.saturating_sub(old.value_len()),
            None => ROW_BYTES + key.len() + value_len,
        };
        let is_over = |this: &Self, counts: fn(bool) -> bool| {
            growth(this) > 0 && this.replica.disk_bytes(counts) + growth(this) > this.disks.budget
        };
        while is_over(self, |_| true) {
            let evictable =
                self.replica.caches.iter().filter(|it| it.is_on_disk() && it.evictable).map(|it| CacheId(it.id));
            let largest = evictable.max_by_key(|&cache| self.replica.store.usage(cache).payload);
            if is_over(self, |evictable| !evictable) || !largest.is_some_and(|largest| self.evict_from(largest)) {
                self.counters.full += 1;
                return Err(Fault::DiskFull);
            }
        }
        Ok(())
    }

    /// None if the disks have all that the reply rests on.
    pub(super) fn hold_for_disks(&self, call: &Call, rests_on: RestsOn, reply: &Reply) -> Option<Hold> {
        let rows = &self.replica.rows;
        let shows_nothing = matches!(reply, Err(Refusal::Retry(_) | Refusal::Failed(Fault::DiskFailed)));
        if rows.sync_until <= self.disks.synced || shows_nothing {
            return None;
        }
        let is_synced = self.replica.cache(call.cache.0).is_some_and(|cache| cache.is_synced());
        let position = match rests_on {
            RestsOn::Key if is_synced => rows.unsynced(call.target).max(self.disks.inherited),
            RestsOn::Cache if is_synced => rows.sync_until,
            RestsOn::Branches if self.replica.keeps_branches() => rows.sync_until,
            _ => return None,
        };
        (position > self.disks.synced).then_some(Hold::UntilSynced(LogPosition(position)))
    }
}
