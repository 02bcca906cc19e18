//! What a session does when its stripe gains or loses slots.

use std::{collections::BTreeSet, time::Duration};

use crate::Wait;
use terrace_model::{CacheOp, Refusal};
use terrace_proto::{SlotSet, internal::Target};

use super::{
    Session,
    call::{Call, Caller, Failure},
    nonstop::Dropped,
};

/// What is for another session now.
pub struct Leftovers<T> {
    /// Calls that the stripe has not carried out, in their order.
    pub calls: Vec<Call<T>>,
    pub dropped: Dropped,
}

impl<T> Default for Leftovers<T> {
    fn default() -> Self {
        Self { calls: Vec::new(), dropped: Dropped::default() }
    }
}

impl<T> Session<T> {
    /// The stripe has a new epoch too, so its stream is over.
    ///
    /// Calls for slots that have left still go to the stripe, which alone knows whether it has applied one.
    pub(super) fn set_slots(&mut self, now: Duration, slots: SlotSet, epoch: u64) {
        self.on_closed(now);
        (self.slots, self.slots_epoch, self.near.lease_until) = (slots, epoch, Duration::ZERO);
        self.near.forget(Target::ALL);
        self.replicas.forget();
        while let Some(clean_up) = self.dropped.next_clean_up() {
            self.leftovers.dropped.add_again(&clean_up);
        }
        let has_left = |call: &Call<T>| call.slot().is_some_and(|slot| !slots.has(slot));
        let is_moot = |call: &Call<T>| matches!(call.caller, Caller::Lock(_)) || call.is_touch();
        self.queue.extract(|call| (has_left(call) && is_moot(call)).then_some(Caller::Nobody));

        // A clear has the old slots, so it is redirected too. What came before or after it must stay so.
        let calls = self.queue.iter().chain(self.waiting.iter());
        let cleared: BTreeSet<_> = calls.filter(|call| call.is_plain_clear()).map(|call| call.target.cache).collect();
        for call in self.queue.iter_mut().chain(self.waiting.iter_mut()) {
            call.has_seen_move = true;
            let follows_clear = call.keeps_order && cleared.contains(&call.target.cache);
            if call.pinned.is_none() && (has_left(call) || follows_clear) {
                (call.is_redirected, call.operation.is_redirected) = (true, true);
            }
        }
    }

    pub(super) fn redirected_calls(&self) -> impl Iterator<Item = &Call<T>> {
        self.queue.iter().chain(self.waiting.iter()).filter(|call| call.is_live_and_redirected())
    }

    /// Takes a clear that has yet to reach these slots.
    pub(super) fn send_rest_on(&mut self, mut clear: Call<T>, rest: Box<SlotSet>) {
        clear.operation.command = CacheOp::Clear { slots: Some(rest) }.into();
        clear.is_half_done = true;
        self.report();
        self.send_on(clear);
    }

    /// Takes a call that was answered as moved.
    pub(super) fn send_on(&mut self, mut call: Call<T>) {
        call.journey.add(Wait::Move);
        (call.is_redirected, call.operation.is_redirected, call.operation.is_resumed) = (false, false, false);
        (call.failure, call.pending) = (Failure::NotApplied, None);
        call.operation.own_bytes();
        self.leftovers.calls.push(call);
    }

    /// The stripe was removed, and answers nothing any more.
    pub(super) fn dissolve(&mut self, now: Duration) {
        let queued = self.queue.extract(|_| Some(Caller::Nobody));
        let mut calls = self.waiting.resume(Target::ALL);
        calls.extend(queued.into_iter().chain(self.waiting.extract(|_| true)));
        for call in calls {
            match call.caller {
                Caller::App(_) if call.failure == Failure::OutcomeUnknown => self.fail(now, call),
                _ if call.is_redirected => self.send_on(call),
                Caller::App(caller) => self.answers.push((caller, Ok(Err(Refusal::Moved).into()))),
                _ => {}
            }
        }
    }
}
