//! All that a sidecar does with one stripe, as a state machine without I/O or a clock. A [`Router`] has one for each.

mod call;
mod dialer;
mod failovers;
mod filling;
mod lanes;
mod link;
mod locks;
mod min_mirrors;
mod moves;
mod near;
mod nonstop;
mod pacing;
mod queue;
mod replica;
mod router;
#[cfg(test)]
mod tests;
mod usage;
mod waiting;

use std::{collections::BTreeMap, time::Duration};

use crate::{Journey, Wait};
use bytes::Bytes;
use terrace_model::{Access, CacheId, CacheOp, Class, Command, KeyCommand, KeyOp, LeaseOp, NO_CACHE, Operation, Read};
use terrace_mutant::Mutant;
use terrace_proto::{
    CacheList, SlotSet,
    internal::{Branch, CacheSettings, Target},
    limits::{KIB, MESSAGE_BYTES, MIB},
};

pub use self::{
    call::Failure,
    dialer::{Dial, Dialer},
    link::{LinkError, take_topology},
    locks::{LockEvent, WantedLock},
    near::{Hit, NearUsage},
    pacing::{Admission, Pacing, ReplyRoom},
    router::Router,
    usage::Usage,
};
use self::{
    call::{Call, Caller},
    filling::Replicas,
    link::Link,
    locks::Locks,
    moves::Leftovers,
    near::Near,
    nonstop::Dropped,
    queue::Queue,
    waiting::Waiting,
};
use crate::Answer;

/// How often the session wants a tick while the stripe owes it an answer.
const WATCH: Duration = Duration::from_millis(100);
/// A longer gap between ticks means that this process did not run, and says nothing about the stripe.
const OWN_PAUSE: Duration = Duration::from_millis(500);
const BACKING_UP: Duration = Duration::from_millis(20);
const SMALL_CALL: usize = 16 * KIB;
/// While the stripe answers, larger calls wait outside a queue of this size, so that small ones are not far behind.
const BULK_AHEAD: usize = 4 * MIB;
/// How long a stopping sidecar tries to give its leases back.
const FAREWELL: Duration = Duration::from_secs(1);

/// The part of a time, measured on the stripe's clock, that has certainly not passed there. The rest is for drift.
fn trusted(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds.min(u32::MAX.into())) * 9 / 10
}

/// The queue has no room. Here is the call back.
pub struct Full<T>(pub Box<Operation>, pub T);

#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub near_hits: u64,
    /// The part of those that replicas gave, misses included.
    pub replica_hits: u64,
    pub near_misses: u64,
    pub remote_hits: u64,
    pub remote_misses: u64,
    pub recalls: u64,
}

/// `T` stands for a caller. Times count from the session's start.
pub struct Session<T> {
    /// For the owner to take, after any call of a method.
    pub answers: Vec<(T, Result<Answer, Failure>)>,
    pub lock_events: Vec<(u64, LockEvent)>,
    pub unresolved: Vec<Branch>,
    pub counters: Counters,
    pub usage: Usage,
    pub pacing: Pacing<T>,
    link: Link,
    queue: Queue<T>,
    waiting: Waiting<T>,
    near: Near,
    replicas: Replicas,
    locks: Locks,
    dropped: Dropped,
    /// The stripe's, and the epoch since which it has had them.
    slots: SlotSet,
    slots_epoch: u64,
    leftovers: Leftovers<T>,
    /// The caches in bulk-load mode, and when to tell the stripe so again.
    loading: BTreeMap<u64, Duration>,
    caches: CacheList,
    /// How many the stripe has in sync.
    mirrors: usize,
    lease: Duration,
    capacity: usize,
    secret: u64,
    attempts: u64,
    /// The generation, and the version at which it opened this session.
    opened: Option<(u64, u64)>,
    /// No call is due earlier.
    next_deadline: Duration,
    /// When the stripe last showed life, or last had nothing to answer.
    heard: Duration,
    awake_at: Duration,
    leaving: bool,
}

impl<T> Session<T> {
    /// `capacity` is the memory for waiting calls. `secret` seeds hash tables.
    pub fn new(capacity: usize, secret: u64) -> Self {
        Self {
            answers: Vec::new(),
            lock_events: Vec::new(),
            unresolved: Vec::new(),
            counters: Counters::default(),
            usage: Usage::default(),
            pacing: Pacing::new(),
            link: Link::Down,
            queue: Queue::new(),
            waiting: Waiting::new(),
            near: Near::default(),
            replicas: Replicas::default(),
            locks: Locks::new(),
            dropped: Dropped::default(),
            slots: SlotSet::default(),
            slots_epoch: 0,
            leftovers: Leftovers::default(),
            loading: BTreeMap::new(),
            caches: CacheList::default(),
            mirrors: 0,
            lease: Duration::ZERO,
            capacity,
            secret,
            attempts: 0,
            opened: None,
            next_deadline: Duration::MAX,
            heard: Duration::ZERO,
            awake_at: Duration::ZERO,
            leaving: false,
        }
    }

    /// Each cache's `near_bytes` is this stripe's share.
    fn configure(&mut self, caches: Vec<CacheSettings>, lease: Duration) {
        let caches = CacheList::from(caches);
        self.near.configure(&caches, self.secret);
        self.replicas.configure(&caches, self.secret);
        self.loading.retain(|&id, _| caches.by_id(id).is_some());
        self.end_locks(self.awake_at, |id, _| caches.by_id(id).is_none());
        (self.caches, self.lease) = (caches, lease);
    }

    fn cache(&self, id: u64) -> Option<&CacheSettings> {
        self.caches.by_id(id)
    }

    pub fn timeout(&self, cache: CacheId, class: Class) -> Duration {
        self.cache(cache.0).map_or(Duration::from_secs(5), |cache| class.timeout(cache))
    }

    pub fn is_attached(&self) -> bool {
        matches!(self.link, Link::Up { .. })
    }

    /// Whether nothing is under way that a stopping sidecar should wait for.
    pub fn is_idle(&self) -> bool {
        let matters = |call: &Call<T>| match call.caller {
            Caller::App(_) => {
                let follows_feed = call.class == Class::LongPoll && matches!(call.operation.command, Command::Feed(_));
                call.pending.is_none() && !follows_feed
            }
            Caller::Release(_) => true,
            Caller::Internal => self.is_attached() && !call.is_touch(),
            _ => false,
        };
        !self.queue.iter().chain(self.waiting.iter()).any(matters) && (self.dropped.is_empty() || !self.is_attached())
    }

    pub fn is_loading(&self, cache: u64) -> bool {
        self.loading.contains_key(&cache)
    }

    pub fn near_usage(&self, cache: u64) -> NearUsage {
        self.replicas.of(cache).map_or_else(|| self.near.usage(cache), |replica| replica.usage())
    }

    fn silent_since(&self) -> Option<Duration> {
        (!self.is_attached() || !self.queue.is_empty()).then_some(self.heard)
    }

    /// For how long the stripe has been unreachable, or has left calls unanswered.
    pub fn silence(&self, now: Duration) -> Duration {
        self.silent_since().map_or(Duration::ZERO, |since| now.saturating_sub(since))
    }

    fn note_time(&mut self, now: Duration) {
        let gap = now.saturating_sub(self.awake_at);
        self.awake_at += gap;
        if self.silent_since().is_none() {
            self.heard = self.awake_at;
        } else if gap > OWN_PAUSE {
            self.heard = now.min(self.heard + gap);
        }
    }

    /// `limit` shortens the cache's timeout.
    fn call(&self, now: Duration, operation: Operation, limit: Duration, caller: T) -> Call<T> {
        let mut call = Call::new(now, operation, Caller::App(caller));
        call.patience = self.timeout(call.operation.cache, call.class);
        call.deadline = now + call.patience.min(limit);
        call
    }

    /// A call that `has_room` has been counted elsewhere.
    fn submit(&mut self, now: Duration, mut call: Call<T>, has_room: bool) -> Result<(), Full<T>> {
        self.note_time(now);
        let patience = call.patience;
        let is_held_back = self.waiting.holds_back(&call);
        if let Some(copy) = (!is_held_back).then(|| self.read_near(now, &call)).flatten() {
            if let Caller::App(caller) = call.caller {
                self.answers.push((caller, Ok(Answer { journey: Journey::NEAR, ..Answer::of(copy) })));
            }
            return Ok(());
        }
        if let Some(CacheOp::EndBulkLoad) = call.operation.cache_op() {
            self.loading.remove(&call.target.cache);
        }
        if self.silence(now) >= patience {
            // The earlier calls first, so that none of their writes lands after the clean-up for this one.
            self.expire(now);
            self.fail(now, call);
            return Ok(());
        }
        // Calls that wait for a lock must not keep out its holder, nor one large call all the small ones.
        let bytes = self.queue.bytes()
            + match self.waiting.bytes() {
                _ if !call.keeps_order => 0,
                waiting if !is_held_back && call.weight() < SMALL_CALL => waiting.saturating_sub(MESSAGE_BYTES),
                waiting => waiting,
            };
        let is_full = bytes + call.weight() > self.capacity && bytes > self.capacity / 8;
        let is_bulk = (call.weight() >= SMALL_CALL && self.queue.unanswered_bytes() >= BULK_AHEAD)
            || (call.is_unpaced() && self.has_most_unpaced());
        let is_in_the_way = is_bulk && self.silence(now) < OWN_PAUSE;
        if !has_room
            && (is_full || is_in_the_way)
            && let Caller::App(caller) = call.caller
        {
            return Err(Full(Box::new(call.operation), caller));
        }

        match &mut call.operation.command {
            Command::Key(KeyCommand { op: KeyOp::Get { keep_below, .. }, .. }) if !self.leaving => {
                *keep_below = self.near.keep_below(call.target.cache);
                if *keep_below > 0 || self.replicas.of(call.target.cache).is_some() {
                    self.counters.near_misses += 1;
                    self.renew_lease(now);
                }
            }
            Command::Cache { op: CacheOp::StartBulkLoad, .. } => {
                self.loading.insert(call.target.cache, now + self.lease / 4);
            }
            _ => {}
        }
        if is_held_back {
            self.next_deadline = self.next_deadline.min(call.due(Some(self.heard)));
            let may_pass = call.is_plain_clear() || (!call.is_write() && self.lacks_mirrors(call.target.cache));
            call.journey.add(Wait::EarlierCall);
            self.waiting.hold_back(call);
            if may_pass {
                self.pass_clears(now);
            }
        } else {
            if self.silence(now) >= BACKING_UP {
                call.operation.own_bytes();
            }
            self.enqueue(now, call);
        }
        Ok(())
    }

    /// What [`Self::submit`] would answer to a plain get, if that takes nothing but a near copy.
    #[inline]
    fn near_hit(&mut self, now: Duration, cache: u64, hash: u64, key: &[u8]) -> Option<Hit<'_>> {
        let may_show = now < self.near.lease_until && !self.waiting.holds_any_back();
        let hit = may_show.then(|| self.near.hit(now, cache, hash, key))??;
        self.counters.near_hits += 1;
        self.usage.count_shortcut(cache, hash, key);
        Some(hit)
    }

    /// What the lease allows it to answer for a key. Also returns whether the stripe is to be told of the hit.
    fn leased_copy(&self, now: Duration, target: Target, key: &[u8], quiet: bool) -> Option<(Read, bool)> {
        match self.replicas.of(target.cache) {
            _ if now >= self.near.lease_until && !Mutant::OutlivesLease.is_planted() => None,
            // This sidecar's own writes reach a replica only as pushes.
            Some(replica) if !replica.is_live() || self.near.may_be_written(target, self.queue.low_watermark()) => None,
            Some(_) => self.replicas.read(now, target, key, quiet),
            None => self.near.read(now, target, key, quiet),
        }
    }

    fn read_near(&mut self, now: Duration, call: &Call<T>) -> Option<Read> {
        // A token is checked on the stripe, and a transaction's own writes are there.
        let Command::Key(KeyCommand { key, op, access: Access::Plain | Access::Unlocked }) = &call.operation.command
        else {
            return None;
        };
        // The slot of a call that names its stripe may have left, and a replica would take the key for absent.
        let has_left = call.pinned.is_some() && call.slot().is_some_and(|slot| !self.slots.has(slot));
        if has_left && !Mutant::ReadsReplicaOfOtherSlots.is_planted() {
            return None;
        }
        let (is_quiet, lifetimes) = match *op {
            // A copy knows them only if the get that brought it has asked too.
            KeyOp::Get { is_quiet, with_lifetimes: true, .. } => {
                (is_quiet, Some(self.near.lifetimes(now, call.target)?))
            }
            KeyOp::Get { is_quiet, .. } => (is_quiet, None),
            KeyOp::Contains => (true, None),
            _ => return None,
        };
        let (mut copy, report) = self.leased_copy(now, call.target, key, is_quiet)?;
        copy.lifetimes = lifetimes;
        if call.is_get() {
            self.usage.count_near_get(call.target.cache, call.target.hash(), key);
            self.count_get(call.target.cache, copy.value.is_some());
            self.counters.near_hits += 1;
            self.counters.replica_hits += u64::from(self.replicas.of(call.target.cache).is_some());
        }
        if report && self.queue.bytes() < self.capacity / 2 {
            let touch = Operation::on_key(call.operation.cache, Bytes::copy_from_slice(key), KeyOp::Touch);
            self.enqueue(now, Call { deadline: call.deadline, ..Call::new(now, touch, Caller::Internal) });
        }
        Some(copy)
    }

    fn enqueue(&mut self, now: Duration, call: Call<T>) {
        if call.is_write() {
            self.near.overwrite(call.target, self.queue.last_sequence());
        }
        self.watch(now, &call);
        self.queue.push(call);
    }

    fn submit_internal(&mut self, now: Duration, call: Call<T>) {
        self.note_time(now);
        self.enqueue(now, call);
    }

    /// A lease must not run out behind a backlog.
    fn enqueue_renewal(&mut self, now: Duration, call: Call<T>) {
        self.watch(now, &call);
        self.queue.push_next(call);
    }

    fn watch(&mut self, now: Duration, call: &Call<T>) {
        if self.silent_since().is_none() {
            self.heard = self.heard.max(now);
        }
        self.next_deadline = self.next_deadline.min(call.due(Some(self.heard)));
    }

    fn resume(&mut self, now: Duration, target: Target) {
        for call in self.waiting.resume(target) {
            // One that is about to time out would do so on the way. A write would then be in doubt, and a read of a
            // locked key would be taken for one that the stripe has not answered.
            let is_late = (call.is_write() || call.failure == Failure::Locked)
                && call.deadline.saturating_sub(now) < call.deadline.saturating_sub(call.submitted) / 20;
            if is_late || call.pending.is_some() {
                self.fail(now, call);
            } else if call.lacks_room() && !call.is_write() {
                self.await_room(now, Call { failure: Failure::NoRoom, ..call });
            } else {
                self.enqueue(now, call);
            }
        }
    }

    fn pass_clears(&mut self, now: Duration) {
        self.let_reads_pass(now);
        let is_writing = |cache| self.queue.iter().any(|it| it.target.cache == cache && it.leads() && it.is_live());
        for call in self.waiting.pass_clears(is_writing) {
            match call.failure {
                Failure::Locked => self.fail(now, call),
                _ if self.waiting.is_led(&call) => self.waiting.follow(call),
                _ => self.enqueue(now, call),
            }
        }
    }

    /// The lease is renewed only for a get or for copies, so a sidecar that only writes holds up nobody when it dies.
    fn renew_at(&self) -> Option<Duration> {
        self.near.renew_at.filter(|_| self.is_attached() && !self.leaving)
    }

    fn has_copies(&self) -> bool {
        !(self.near.is_empty() && self.replicas.is_empty())
    }

    fn renew_lease(&mut self, now: Duration) {
        if self.renew_at().is_some_and(|at| now >= at) {
            self.near.renew_at = None;
            self.enqueue_renewal(now, Call::new(now, Operation::new(NO_CACHE, LeaseOp::Renew), Caller::Lease));
        }
    }

    /// When [`Self::tick`] is next due.
    pub fn next_tick(&self) -> Duration {
        let watch = self.silent_since().map(|_| self.awake_at + WATCH);
        let renewal = self.renew_at().filter(|_| self.has_copies());
        let timers = watch
            .into_iter()
            .chain(renewal)
            .chain(self.next_fill())
            .chain(self.next_report())
            .chain(self.loading.values().copied());
        timers.fold(self.next_deadline.min(self.locks.due), Duration::min)
    }

    pub fn tick(&mut self, now: Duration) {
        self.note_time(now);
        self.expire(now);
        self.tend_locks(now);
        if self.has_copies() {
            self.renew_lease(now);
        }
        self.start_fills(now);
        if self.next_report().is_some_and(|at| now >= at) {
            self.report_usage(now);
        }
        let due: Vec<_> = self.loading.iter().filter(|&(_, &at)| now >= at).map(|(&cache, _)| cache).collect();
        for cache in due {
            self.loading.insert(cache, now + self.lease / 4);
            if self.silence(now) < self.lease {
                let renewal = Call::new(now, Operation::new(CacheId(cache), CacheOp::StartBulkLoad), Caller::Internal);
                self.enqueue_renewal(now, Call { deadline: now + self.lease, ..renewal });
            }
        }
    }

    /// Fails the calls that are due. They are never sent again.
    fn expire(&mut self, now: Duration) {
        if now < self.next_deadline {
            return;
        }
        let since = self.silent_since();
        let is_due = |call: &Call<T>| call.is_live() && call.due(since) <= now;
        let mut due = self.queue.extract_held(is_due);
        due.extend(self.queue.extract(|call| is_due(call).then_some(Caller::Nobody)));
        due.extend(self.waiting.extract(is_due));
        due.into_iter().for_each(|call| self.fail(now, call));
        self.pass_clears(now);
        // The stripe keeps results until a later batch shows that they have arrived. An idle session says so itself.
        if self.queue.is_empty() {
            self.report();
        }
        let calls = self.queue.iter().chain(self.waiting.iter()).filter(|call| call.is_live());
        self.next_deadline = calls.map(|call| call.due(self.silent_since())).min().unwrap_or(Duration::MAX);
    }

    /// Gives back the lease and leaves bulk-load mode, so that nobody waits for this sidecar once it has stopped.
    /// Held locks stay: their holders may still be at work.
    pub fn leave(&mut self, now: Duration) {
        self.note_time(now);
        (self.leaving, self.near.lease_until) = (true, Duration::ZERO);
        self.end_locks(now, |_, is_held| !is_held);
        if self.next_report().is_some() {
            self.report_usage(now);
        }
        let loads = std::mem::take(&mut self.loading)
            .into_keys()
            .map(|cache| Operation::new(CacheId(cache), CacheOp::EndBulkLoad));
        for operation in loads.chain([Operation::new(NO_CACHE, LeaseOp::End)]) {
            self.enqueue(now, Call { deadline: now + FAREWELL, ..Call::new(now, operation, Caller::Internal) });
        }
    }

    /// Fails all calls and ends all locks. The cluster is gone.
    pub fn retire(&mut self, now: Duration) {
        self.on_closed(now);
        self.near.lease_until = Duration::ZERO;
        self.end_locks(now, |_, _| true);
        let mut calls = self.queue.extract(|_| Some(Caller::Nobody));
        calls.extend(self.waiting.extract(|_| true));
        calls.into_iter().for_each(|call| self.fail(now, call));
    }
}
