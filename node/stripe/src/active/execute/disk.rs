//! What operations have to do with the disks: wait for a value, wait for room, or have their outcome held.

use bytes::Bytes;
use terrace_proto::internal::{Outcome, Target, Verdict, operation::Kind};
use terrace_store::CacheId;

use super::{Executor, Request};
use crate::replica::ROW_BYTES;

/// How the disks of the members in sync are doing.
#[derive(Clone, Copy, Default)]
pub struct Disks {
    pub budget: usize,
    pub are_crowded: bool,
    /// That of the active takes no writes, and no other member is there to take over.
    pub have_failed: bool,
    /// All that has to be on them is there, up to this position.
    pub synced: u64,
    /// Up to here, an earlier active has logged writes that they may lack.
    pub inherited: u64,
}

impl Executor<'_> {
    /// Brings the value of the request's key into memory. Nothing may make room before it is used.
    pub(super) fn need_value(&mut self, request: &Request) -> Result<(), Verdict> {
        let (cache, key) = (request.cache(), &request.operation.key);
        if !request.overflows {
            return Ok(());
        }
        let Some(stub) = self.replica.store.peek(cache, key).filter(|it| it.is_stub()) else { return Ok(()) };
        if stub.expiry().is_over(self.time) {
            return Ok(());
        }
        let (value, version, expiry) =
            (self.replica.value(cache, stub).ok_or(Verdict::AwaitsDisk)?, stub.version(), stub.expiry());
        self.counters.disk_reads += 1;
        // If there is no room, it leaves again after this operation.
        while !self.has_room(value.len()) && self.replica.spill() {}
        self.replica.store.put(cache, key, &value, version, expiry);
        Ok(())
    }

    pub(super) fn check_disks(&self, request: &Request) -> Result<(), Verdict> {
        let is_on_disk = || self.replica.cache(request.target.cache).is_some_and(|cache| cache.is_on_disk());
        match self.disks {
            Disks { have_failed: true, .. } if is_on_disk() => Err(Verdict::DiskFailed),
            Disks { are_crowded: true, .. } if is_on_disk() => Err(Verdict::AwaitsDisk),
            _ => Ok(()),
        }
    }

    pub(super) fn fit_disk(&mut self, cache: CacheId, key: &Bytes, value_len: usize) -> Result<(), Verdict> {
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
                return Err(Verdict::DiskFull);
            }
        }
        Ok(())
    }

    /// The position that the disks must reach before the outcome shows, unless they have.
    pub(super) fn unsynced_for(&self, kind: Kind, target: Target, outcome: &Outcome) -> u64 {
        let rows = &self.replica.rows;
        if rows.sync_until <= self.disks.synced
            || outcome.verdict().turns_away()
            || outcome.verdict() == Verdict::DiskFailed
        {
            return 0;
        }
        let is_synced = self.replica.cache(target.cache).is_some_and(|cache| cache.is_synced());
        let position = match kind {
            Kind::Open | Kind::Lock | Kind::Unlock | Kind::Touch | Kind::EndTurn => 0,
            kind if (kind.is_on_branch() || kind == Kind::List) && self.replica.keeps_branches() => rows.sync_until,
            kind if kind.has_key() && is_synced => rows.unsynced(target).max(self.disks.inherited),
            Kind::Clear | Kind::Size | Kind::Scan | Kind::Members if is_synced => rows.sync_until,
            // Their targets name no cache.
            Kind::Changes | Kind::TakeBatch if self.replica.cache(target.hash()).is_some_and(|it| it.is_synced()) => {
                rows.sync_until
            }
            _ => 0,
        };
        if position > self.disks.synced { position } else { 0 }
    }
}
