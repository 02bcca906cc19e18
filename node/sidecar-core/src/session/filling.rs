//! Fills the replicas, and fills them again whenever they were dropped.

use std::time::Duration;

use bytes::Bytes;
use terrace_model::{
    Access, CacheId, Command, Fault, FeedOp, KeyOp, Operation, Output, Read, Refusal, Reply, ScanPosition, StripeTime,
};
use terrace_proto::{
    internal::{CacheSettings, Recall, Target},
    v1::ReplicaState,
};

use super::{
    Session,
    call::{Call, Caller},
    replica::{Replica, Stage},
};

/// The stripe could not start a fill just then.
const SOON: Duration = Duration::from_millis(100);
/// A cache that was too large may have shrunk.
const LATER: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Replicas {
    all: Vec<Replica>,
    attempts: u64,
    /// A stripe time, and a time here that was no later.
    pub clock: (StripeTime, Duration),
}

impl Replicas {
    pub fn configure(&mut self, caches: &[CacheSettings], secret: u64) {
        let wanted = || caches.iter().filter(|cache| cache.is_replicated());
        self.all.retain(|replica| wanted().any(|it| (it.id, it.near_bytes) == (replica.cache, replica.capacity)));
        for cache in wanted() {
            if self.of(cache.id).is_none() {
                self.all.push(Replica::new(cache.id, cache.near_bytes, secret));
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn of(&self, cache: u64) -> Option<&Replica> {
        self.all.iter().find(|replica| replica.cache == cache)
    }

    fn of_mut(&mut self, cache: u64) -> Option<&mut Replica> {
        self.all.iter_mut().find(|replica| replica.cache == cache)
    }

    pub fn read(&self, now: Duration, target: Target, key: &[u8], quiet: bool) -> Option<(Read, bool)> {
        // The stripe's clock may run faster.
        let (StripeTime(then), read_at) = self.clock;
        let time = then + 1 + (now.saturating_sub(read_at).as_micros() as u64).div_ceil(900);
        self.of(target.cache)?.read(now, time, target, key, quiet)
    }

    /// The stripe has stopped its pushes. A first page that is still to come starts them again.
    pub fn forget(&mut self) {
        let stale = self.all.iter_mut().filter(|replica| replica.stage != Stage::Asked);
        stale.for_each(|replica| replica.empty(Stage::Due(Duration::ZERO)));
    }

    /// Their entries stay, for the nonstop behaviour.
    pub fn on_closed(&mut self) {
        self.all.iter_mut().filter(|it| it.stage == Stage::Asked).for_each(|it| it.stage = Stage::Due(Duration::ZERO));
    }

    /// The replica shows nothing but degraded answers until it has been filled again, after the clean-up.
    pub fn on_dropped_write(&mut self, target: Target, key: &[u8]) {
        let Some(replica) = self.of_mut(target.cache) else { return };
        replica.stage = Stage::Due(Duration::ZERO);
        if target.hash.is_some() { replica.remove(key) } else { replica.empty(replica.stage) }
    }

    fn due(replica: &Replica) -> Option<Duration> {
        match replica.stage {
            Stage::Due(at) | Stage::TooLarge(at) => Some(at),
            _ => None,
        }
    }
}

impl<T> Session<T> {
    pub fn replica_state(&self, now: Duration, cache: u64) -> ReplicaState {
        match self.replicas.of(cache) {
            None => ReplicaState::Unspecified,
            Some(replica) if replica.was_too_large => ReplicaState::TooLarge,
            Some(replica) if replica.stage == Stage::Whole && now < self.near.lease_until => ReplicaState::Whole,
            Some(_) => ReplicaState::Filling,
        }
    }

    /// Not before the lease is there, whose outcome brings another look.
    pub(super) fn next_fill(&self) -> Option<Duration> {
        let may_fill = self.is_attached() && self.awake_at < self.near.lease_until;
        self.replicas.all.iter().filter(|_| may_fill).filter_map(Replicas::due).min()
    }

    pub(super) fn start_fills(&mut self, now: Duration) {
        while self.next_fill().is_some_and(|at| at <= now)
            && let Some(replica) = self.replicas.all.iter_mut().find(|it| Replicas::due(it).is_some_and(|at| at <= now))
        {
            self.replicas.attempts += 1;
            (replica.stage, replica.attempt) = (Stage::Asked, self.replicas.attempts);
            let start = Operation::new(CacheId(replica.cache), FeedOp::StartReplica { capacity: replica.capacity });
            self.enqueue(now, Call::new(now, start, Caller::Fill(self.replicas.attempts)));
        }
    }

    /// Takes in the reply to a get.
    pub(super) fn supply_replica(&mut self, now: Duration, get: &Call<T>, read: &Read) {
        if let Some(replica) = self.replicas.of_mut(get.target.cache)
            && let Read { value: Some(value), version: Some(version), .. } = read
        {
            replica.supply(get.key(), value, *version);
            self.shed_overflow(now, get.target.cache);
        }
    }

    pub(super) fn on_page(&mut self, now: Duration, asked: &Operation, attempt: u64, reply: &Reply) {
        let is_first = matches!(asked.command, Command::Feed(FeedOp::StartReplica { .. }));
        let stage = if is_first { Stage::Asked } else { Stage::Filling };
        let is_awaited = |replica: &&mut Replica| (replica.attempt, replica.stage) == (attempt, stage);
        let Some(replica) = self.replicas.of_mut(asked.cache.0).filter(is_awaited) else { return };
        let taken = match reply {
            Ok(Output::ReplicaPage(taken)) => taken,
            Err(Refusal::Failed(Fault::Full)) => return replica.empty(Stage::TooLarge(now + LATER)),
            _ => return replica.empty(Stage::Due(now + SOON)),
        };
        if is_first {
            replica.start(taken.serial, &taken.pending_keys);
        }
        taken.page.entries.iter().for_each(|entry| _ = replica.set(entry, true));
        if taken.page.next.is_none() && !replica.overflows() {
            (replica.stage, replica.was_too_large) = (Stage::Whole, false);
        }
        if !self.shed_overflow(now, asked.cache.0)
            && let Some(ScanPosition { shard, after }) = &taken.page.next
        {
            let from = ScanPosition { shard: *shard, after: after.as_deref().map(Bytes::copy_from_slice) };
            let next = Operation::new(asked.cache, FeedOp::FillReplica { from });
            self.enqueue(now, Call::new(now, next, Caller::Fill(attempt)));
        }
    }

    pub(super) fn on_replica_news(&mut self, now: Duration, recall: &Recall) {
        let target = recall.target.unwrap_or_default();
        let concerned = self.replicas.all.iter_mut().filter(|it| it.cache == target.cache || target == Target::ALL);
        let lacking = concerned.fold(None, |lacking, replica| lacking.or(replica.follow(recall)));
        // Without room for this, the first read fetches it.
        if !self.shed_overflow(now, target.cache)
            && let Some(key) = lacking.filter(|_| self.queue.bytes() < self.capacity / 2)
        {
            let get = KeyOp::Get { is_quiet: true, keep_below: 0, with_lifetimes: false };
            let get = Operation::on_key(CacheId(target.cache), Bytes::copy_from_slice(key), get);
            // The replica has its own memory.
            let get = Operation { reply_room: u32::MAX, ..get.with_access(Access::Unlocked) };
            self.enqueue(now, Call::new(now, get, Caller::Replica));
        }
    }

    /// Returns whether the replica had outgrown its memory.
    fn shed_overflow(&mut self, now: Duration, cache: u64) -> bool {
        let Some(replica) = self.replicas.of_mut(cache).filter(|replica| replica.overflows()) else { return false };
        replica.empty(Stage::TooLarge(now + LATER));
        self.enqueue(now, Call::new(now, Operation::new(CacheId(cache), FeedOp::DropReplica), Caller::Replica));
        true
    }
}
