//! Gives each call to the session of its slot, and keeps the calls on a key in order while the slot changes hands.
//!
//! After a move, the calls that a session still has for the slots are redirected. Each comes back from its stripe with
//! its old result or as moved. Until all have, those that came back wait here, and so do later calls on their keys.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use terrace_model::{CacheOp, Operation, Read, Refusal};
use terrace_proto::{
    Slot, SlotSet,
    internal::{CacheSettings, Target, Topology},
    key_hash,
};

use super::{
    Full, Hit, Session, WantedLock,
    call::{Call, Caller},
};

pub struct Router<T> {
    /// By stripe. That of a removed stripe stays, for one that may be added again.
    pub sessions: Vec<Session<T>>,
    topology: Arc<Topology>,
    capacity: usize,
    secret: u64,
    last_lock_id: u64,
    /// The targets of the redirected calls, and of the calls that wait here. Empty when all is settled.
    unsettled: BTreeSet<Target>,
    returned: VecDeque<Call<T>>,
    held: VecDeque<Call<T>>,
    bytes: usize,
    next_deadline: Duration,
}

impl<T> Router<T> {
    /// `capacity` is the memory for waiting calls. `secret` seeds hash tables.
    pub fn new(topology: Arc<Topology>, capacity: usize, secret: u64) -> Self {
        let mut router = Self {
            sessions: Vec::new(),
            topology: topology.clone(),
            capacity,
            secret,
            last_lock_id: 0,
            unsettled: BTreeSet::new(),
            returned: VecDeque::new(),
            held: VecDeque::new(),
            bytes: 0,
            next_deadline: Duration::MAX,
        };
        router.follow(Duration::ZERO, topology);
        router
    }

    pub fn topology(&self) -> &Arc<Topology> {
        &self.topology
    }

    /// Each cache's `near_bytes` is for all stripes together.
    pub fn configure(&mut self, caches: &[CacheSettings]) {
        // Shares that changed with every move would empty the near caches of stripes that have no part in it.
        let stripes = self.topology.stripes.len();
        let share =
            |cache: &CacheSettings| CacheSettings { near_bytes: cache.near_bytes / stripes as u64, ..cache.clone() };
        let lease = Duration::from_millis(self.topology.durations().lease_ms);
        for session in &mut self.sessions {
            session.configure(caches.iter().map(share).collect(), lease);
            session.capacity = self.capacity / stripes;
        }
    }

    /// Takes a newer topology. It must come before anything that a stripe says under it. [`Self::configure`] follows.
    pub fn follow(&mut self, now: Duration, topology: Arc<Topology>) {
        while self.sessions.len() < topology.stripes.len() {
            let mut session = Session::new(self.capacity, self.secret);
            (session.awake_at, session.heard) = (now, now);
            session.caches = topology.caches.clone().into();
            self.sessions.push(session);
        }
        let loading: BTreeSet<_> = self.sessions.iter().flat_map(|session| session.loading.keys().copied()).collect();
        let mut lock_entries = Vec::new();
        for (index, session) in (0..).zip(&mut self.sessions) {
            let (slots, epoch) = (topology.slots_of(index), topology.stripe(index).map_or(0, |it| it.slots_epoch));
            if let Some((old, new)) = self.topology.stripe(index).zip(topology.stripe(index)) {
                session.follow_active(now, old, new);
            }
            session.mirrors = topology.stripe(index).map_or(0, |stripe| stripe.mirrors.len());
            if (slots, epoch) != (session.slots, session.slots_epoch) {
                // Nobody has waited for a stripe without slots, however long it took to start.
                if session.slots.is_empty() {
                    (session.awake_at, session.heard) = (now, now);
                }
                session.set_slots(now, slots, epoch);
                session.loading = loading.iter().filter(|_| !slots.is_empty()).map(|&cache| (cache, now)).collect();
                lock_entries.extend(session.foreign_locks());
                self.unsettled.extend(session.redirected_calls().map(|call| call.target));
            }
            if topology.stripe(index).is_none() {
                session.on_closed(now);
                session.dissolve(now);
            }
        }
        self.topology = topology;
        for (id, lock_entry) in lock_entries {
            let owner = self.topology.stripe_of(Slot::of(&lock_entry.lock.key));
            self.sessions[owner as usize].adopt_lock(now, id, lock_entry);
        }
        self.collect();
    }

    /// Without `stripe`, the operation goes where its slot is. `limit` shortens the cache's timeout. Returns the stripe
    /// whose session has something new.
    pub fn submit(
        &mut self,
        now: Duration,
        stripe: Option<u32>,
        operation: Operation,
        limit: Duration,
        caller: T,
    ) -> Result<u32, Full<T>> {
        let call = Call { pinned: stripe, ..self.sessions[0].call(now, operation, limit, caller) };
        if !self.must_wait(&call) {
            return self.admit(now, call, false);
        }
        if self.bytes >= self.capacity / 2
            && let Caller::App(caller) = call.caller
        {
            return Err(Full(Box::new(call.operation), caller));
        }
        self.hold(call);
        Ok(0)
    }

    /// A shortcut for a plain get: its near copy. Without one it must be submitted.
    #[inline]
    pub fn near_hit(&mut self, now: Duration, cache: u64, key: &[u8]) -> Option<Hit<'_>> {
        let hash = self.unsettled.is_empty().then(|| key_hash(key))?;
        self.sessions[self.topology.stripe_of(Slot::of_hash(hash)) as usize].near_hit(now, cache, hash, key)
    }

    /// What a get would be answered now without asking a stripe. It changes nothing.
    pub fn leased_answer(&self, now: Duration, target: Target, key: &[u8]) -> Option<Read> {
        let session = &self.sessions[self.topology.stripe_of(Slot::of_hash(target.hash())) as usize];
        session
            .leased_copy(now, target, key, true)
            .map(|(copy, _)| Read { lifetimes: session.near.lifetimes(now, target), ..copy })
    }

    fn stripe_for(&self, call: &Call<T>) -> u32 {
        call.pinned.or_else(|| call.slot().map(|slot| self.topology.stripe_of(slot))).unwrap_or(0)
    }

    /// A clear whose slots are not those of one stripe goes from stripe to stripe, as a redirected call.
    fn wanders(&self, call: &Call<T>) -> bool {
        let has_other_slots = |slots: SlotSet| slots != self.sessions[self.stripe_for(call) as usize].slots;
        call.pinned.is_none() && call.operation.cleared_slots().is_some_and(has_other_slots)
    }

    fn must_wait(&self, call: &Call<T>) -> bool {
        let meets_unsettled = || {
            self.unsettled.contains(&Target::cache(call.target.cache))
                || self.unsettled.range(call.target.span()).next().is_some()
        };
        let is_ordered = call.pinned.is_none() || call.operation.command == CacheOp::Size.into();
        (!self.unsettled.is_empty() && is_ordered && meets_unsettled()) || self.wanders(call)
    }

    fn hold(&mut self, mut call: Call<T>) {
        call.operation.own_bytes();
        self.note(&call);
        self.held.push_back(call);
    }

    fn note(&mut self, call: &Call<T>) {
        self.unsettled.insert(call.target);
        self.bytes += call.weight();
        self.next_deadline = self.next_deadline.min(call.deadline);
    }

    fn admit(&mut self, now: Duration, call: Call<T>, has_room: bool) -> Result<u32, Full<T>> {
        let stripe = self.stripe_for(&call);
        match call.caller {
            Caller::App(caller) if self.topology.stripe(stripe).is_none() => {
                self.sessions[0].answers.push((caller, Ok(Err(Refusal::Moved).into())));
                return Ok(0);
            }
            Caller::App(_) => self.sessions[stripe as usize].submit(now, call, has_room)?,
            _ => self.sessions[stripe as usize].submit_internal(now, call),
        }
        Ok(stripe)
    }

    /// Takes over what the sessions have left.
    fn collect(&mut self) {
        for index in 0..self.sessions.len() {
            for call in std::mem::take(&mut self.sessions[index].leftovers.calls) {
                self.note(&call);
                self.returned.push_back(call);
            }
            while let Some(clean_up) = self.sessions[index].leftovers.dropped.next_clean_up() {
                for stripe in clean_up.owner(&self.topology).map_or_else(|| self.topology.serving(), |it| vec![it]) {
                    self.sessions[stripe as usize]
                        .note_dropped(clean_up.target(), clean_up.key().map_or(&[], |key| key));
                }
            }
        }
    }

    pub fn is_idle(&self) -> bool {
        self.unsettled.is_empty() && self.sessions.iter().all(Session::is_idle)
    }

    /// When [`Self::settle`] is due, whatever else happens.
    pub fn next_tick(&self) -> Duration {
        self.next_deadline
    }

    /// Must follow whatever happens to a stripe's session. Returns whether other sessions may have something new.
    pub fn settle(&mut self, stripe: u32, now: impl FnOnce() -> Duration) -> bool {
        let leftovers = &self.sessions[stripe as usize].leftovers;
        if self.unsettled.is_empty() && leftovers.calls.is_empty() && leftovers.dropped.is_empty() {
            return false;
        }
        let now = now();
        self.collect();
        self.expire(now);
        let mut has_redirected = self.sessions.iter().any(|session| session.redirected_calls().next().is_some());
        if !has_redirected {
            self.returned.append(&mut self.held);
            std::mem::swap(&mut self.returned, &mut self.held);
        }
        while !has_redirected && let Some(mut call) = self.held.pop_front() {
            self.bytes -= call.weight();
            call.is_redirected = self.wanders(&call);
            has_redirected = call.is_redirected;
            let _ = self.admit(now, call, true);
            has_redirected =
                has_redirected && self.sessions.iter().any(|session| session.redirected_calls().next().is_some());
        }
        if !has_redirected {
            (self.unsettled, self.next_deadline) = (BTreeSet::new(), Duration::MAX);
        }
        self.collect();
        true
    }

    fn expire(&mut self, now: Duration) {
        if now < self.next_deadline {
            return;
        }
        self.next_deadline = Duration::MAX;
        self.fail_if(now, |call| call.deadline <= now);
        self.collect();
        let waiting = self.returned.iter().chain(&self.held);
        self.next_deadline = waiting.map(|call| call.deadline).min().unwrap_or(Duration::MAX);
    }

    fn fail_if(&mut self, now: Duration, fails: impl Fn(&Call<T>) -> bool) {
        let mut failed = Vec::new();
        for calls in [&mut self.returned, &mut self.held] {
            let (due, rest): (VecDeque<_>, _) = calls.drain(..).partition(&fails);
            *calls = rest;
            failed.extend(due);
        }
        for call in failed {
            self.bytes -= call.weight();
            let stripe = (self.stripe_for(&call) as usize).min(self.sessions.len() - 1);
            self.sessions[stripe].fail(now, Call { is_redirected: true, ..call });
        }
    }

    /// Fails all calls and ends all locks. The cluster is gone.
    pub fn retire(&mut self, now: Duration) {
        self.fail_if(now, |_| true);
        self.sessions.iter_mut().for_each(|session| session.retire(now));
    }
}

/// Locks. Each method returns the stripe whose session has something new.
impl<T> Router<T> {
    /// Also returns the id of the lock entry's events.
    pub fn acquire(&mut self, now: Duration, lock: WantedLock, wait: Duration) -> (u32, u64) {
        self.last_lock_id += 1;
        let stripe = self.topology.stripe_of(Slot::of(&lock.key));
        self.sessions[stripe as usize].acquire(now, self.last_lock_id, lock, wait);
        (stripe, self.last_lock_id)
    }

    pub fn keep_alive(&mut self, now: Duration, id: u64) -> u32 {
        let stripe = self.holder(id);
        self.sessions[stripe].keep_alive(now, id);
        stripe as u32
    }

    pub fn release(&mut self, now: Duration, id: u64) -> u32 {
        let stripe = self.holder(id);
        match self.sessions[stripe].release(now, id) {
            // Behind the holder's own writes.
            Some(call) if self.must_wait(&call) => self.hold(call),
            Some(call) => self.sessions[stripe].submit_internal(now, call),
            None => {}
        }
        stripe as u32
    }

    fn holder(&self, id: u64) -> usize {
        self.sessions.iter().position(|session| session.has_lock(id)).unwrap_or(0)
    }
}
