//! The calls that the stripe has deferred, and those that must stay behind them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use terrace_model::CacheOp;
use terrace_proto::internal::Target;

use super::{
    call::{Call, Failure},
    lanes::Lanes,
};

pub struct Waiting<T> {
    /// A key with a write here has none of its later calls in the queue.
    parked: BTreeMap<Target, VecDeque<Call<T>>>,
    /// Those keys, with what their write waits for.
    led: BTreeMap<Target, Failure>,
    /// A clear that is deferred would be passed by every key. So it goes alone, once the cache's earlier writes
    /// are answered, and the cache's later calls stay here until it is.
    behind_clear: BTreeMap<u64, VecDeque<Call<T>>>,
    /// The keys on which a read has lately joined a write that waits for disks or mirrors.
    holding_up_reads: BTreeSet<Target>,
    /// Those on which a call has lately joined a write that waits for room.
    holding_up_for_room: BTreeSet<Target>,
    /// They do not count towards `bytes`.
    pub lanes: Lanes<T>,
    bytes: usize,
}

impl<T> Waiting<T> {
    pub fn new() -> Self {
        Self {
            parked: BTreeMap::new(),
            led: BTreeMap::new(),
            behind_clear: BTreeMap::new(),
            holding_up_reads: BTreeSet::new(),
            holding_up_for_room: BTreeSet::new(),
            lanes: Lanes::new(),
            bytes: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn iter(&self) -> impl Iterator<Item = &Call<T>> {
        self.parked.values().chain(self.behind_clear.values()).flatten().chain(self.lanes.calls())
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Call<T>> {
        self.parked.values_mut().chain(self.behind_clear.values_mut()).flatten().chain(self.lanes.calls_mut())
    }

    /// Whether any new call may have to wait here.
    pub fn holds_any_back(&self) -> bool {
        !(self.led.is_empty() && self.behind_clear.is_empty())
    }

    /// Whether a new call has to wait here.
    pub fn holds_back(&self, call: &Call<T>) -> bool {
        self.is_behind_clear(call) || self.is_led(call)
    }

    fn is_behind_clear(&self, call: &Call<T>) -> bool {
        let is_ordered =
            call.keeps_order || matches!(call.operation.cache_op(), Some(CacheOp::Size | CacheOp::Scan(_)));
        call.is_plain_clear() || (is_ordered && self.behind_clear.contains_key(&call.target.cache))
    }

    fn leader(&self, call: &Call<T>) -> Option<Failure> {
        self.led.get(&call.target).copied().filter(|_| call.keeps_order)
    }

    pub fn hold_back(&mut self, mut call: Call<T>) {
        if self.is_behind_clear(&call) {
            call.operation.own_bytes();
            self.bytes += call.weight();
            self.behind_clear.entry(call.target.cache).or_default().push_back(call);
        } else {
            self.follow(call);
        }
    }

    pub fn is_led(&self, call: &Call<T>) -> bool {
        self.leader(call).is_some()
    }

    /// Parks a call behind the write that its key has here.
    pub fn follow(&mut self, mut call: Call<T>) {
        call.failure = self.leader(&call).unwrap_or(Failure::NotApplied);
        self.park(call);
    }

    pub fn park(&mut self, mut call: Call<T>) {
        if !std::mem::replace(&mut call.operation.is_resumed, true) {
            call.operation.own_bytes();
        }
        self.bytes += call.weight();
        if self.leader(&call) == Some(Failure::NoRoom) {
            self.holding_up_for_room.insert(call.target);
        }
        if call.leads() {
            self.led.insert(call.target, call.failure);
        } else if self.leader(&call) == Some(Failure::AwaitsDisk) {
            self.holding_up_reads.insert(call.target);
        }
        self.parked.entry(call.target).or_default().push_back(call);
    }

    /// The targets whose writes wait for disks or mirrors, and have a read behind them or behind a later clear.
    pub fn take_holding_up_reads(&mut self) -> BTreeSet<Target> {
        let mut targets = std::mem::take(&mut self.holding_up_reads);
        for (&cache, _) in self.behind_clear.iter().filter(|(_, calls)| calls.iter().any(|it| !it.is_write())) {
            let led = self.led.range(Target::cache(cache).span());
            targets.extend(led.filter(|&(_, &failure)| failure == Failure::AwaitsDisk).map(|(&target, _)| target));
        }
        targets
    }

    /// The calls that a notice is about. One for a cache is about its clear.
    pub fn resume(&mut self, target: Target) -> Vec<Call<T>> {
        let span = if target == Target::ALL { target.span() } else { target..=target };
        self.led.extract_if(span.clone(), |_, _| true).for_each(drop);
        let parked: Vec<_> = self.parked.extract_if(span, |_, _| true).flat_map(|(_, calls)| calls).collect();
        let mut calls = if target == Target::ALL { self.lanes.take_all() } else { Vec::new() };
        calls.extend(self.leave(parked));
        calls
    }

    /// A target whose write waits for room, and has a later clear or another caller's call behind it.
    pub fn next_in_the_way(&mut self, caller: impl Fn(&Call<T>) -> u64) -> Option<Target> {
        while let Some(target) = self.holding_up_for_room.pop_first() {
            let mut calls = self.parked.get(&target).into_iter().flatten().skip_while(|call| !call.leads());
            if calls.next().is_some_and(|write| calls.any(|later| caller(later) != caller(write))) {
                return Some(target);
            }
        }
        let mut led = self.behind_clear.keys().flat_map(|&cache| self.led.range(Target::cache(cache).span()));
        led.find(|&(_, &failure)| failure == Failure::NoRoom).map(|(&target, _)| target)
    }

    /// The first write of a target, if it waits for room.
    pub fn paced_write(&mut self, target: Target) -> Option<&mut Call<T>> {
        self.parked.get_mut(&target)?.iter_mut().find(|call| call.leads()).filter(|write| write.lacks_room())
    }

    /// Its target has to be resumed next.
    pub fn take_first_write(&mut self, target: Target) -> Option<Call<T>> {
        let calls = self.parked.get_mut(&target)?;
        calls.remove(calls.iter().position(Call::leads)?).inspect(|call| self.bytes -= call.weight())
    }

    /// The calls that may go on from behind a clear. `is_writing` tells whether the queue has a write of a cache.
    /// A clear that would meet a lock comes back as failed: waiting for that would hold up the whole cache.
    pub fn pass_clears(&mut self, is_writing: impl Fn(u64) -> bool) -> Vec<Call<T>> {
        let mut passed = Vec::new();
        self.behind_clear.retain(|&cache, calls| {
            let led = || self.led.range(Target::cache(cache).span());
            if led().any(|(_, &failure)| failure == Failure::Locked) {
                calls
                    .iter_mut()
                    .filter(|call| call.operation.is_clear())
                    .for_each(|call| call.failure = Failure::Locked);
                passed.extend(calls.drain(..));
                return false;
            }
            if led().next().is_some() || is_writing(cache) {
                return true;
            }
            let before_clear = calls.iter().position(|call| call.operation.is_clear());
            passed.extend(calls.drain(..before_clear.map_or(calls.len(), |count| count.max(1))));
            before_clear.is_some()
        });
        self.leave(passed)
    }

    pub fn extract(&mut self, choose: impl Fn(&Call<T>) -> bool) -> Vec<Call<T>> {
        let mut taken = Vec::new();
        for calls in self.parked.values_mut().chain(self.behind_clear.values_mut()) {
            if calls.iter().any(&choose) {
                let (chosen, rest): (VecDeque<_>, _) = calls.drain(..).partition(&choose);
                *calls = rest;
                taken.extend(chosen);
            }
        }
        self.parked.retain(|_, calls| !calls.is_empty());
        self.led.retain(|target, _| self.parked.get(target).is_some_and(|calls| calls.iter().any(Call::leads)));
        let mut taken = self.leave(taken);
        taken.extend(self.lanes.extract(choose));
        taken
    }

    fn leave(&mut self, calls: Vec<Call<T>>) -> Vec<Call<T>> {
        self.bytes -= calls.iter().map(Call::weight).sum::<usize>();
        calls
    }
}
