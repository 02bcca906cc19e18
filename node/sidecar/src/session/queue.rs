//! The calls that are sent, and answered, in order.
//!
//! After a broken link the unanswered ones are sent again, in the same order and with the same sequence numbers, by
//! which the stripe recognises a write.

use std::collections::VecDeque;

use terrace_proto::{
    internal::{Operation, Outcome, operation::Kind},
    limits::{MESSAGE_TARGET, SESSION_WINDOW},
};

use super::call::{Call, Caller, Failure};

pub struct Queue<T> {
    calls: VecDeque<Call<T>>,
    /// Answered, but not to be shown until the stripe's disks have caught up. They count as unanswered if the link breaks.
    held: VecDeque<(Call<T>, Outcome)>,
    /// How many of `calls` went out on this link.
    sent: usize,
    last_sequence: u64,
    bytes: usize,
}

impl<T> Queue<T> {
    pub fn new() -> Self {
        Self { calls: VecDeque::new(), held: VecDeque::new(), sent: 0, last_sequence: 0, bytes: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.calls.is_empty()
    }

    pub fn has_unsent(&self) -> bool {
        self.sent < self.calls.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn iter(&self) -> impl Iterator<Item = &Call<T>> {
        self.held.iter().map(|(call, _)| call).chain(&self.calls)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Call<T>> {
        self.calls.iter_mut()
    }

    pub fn last_sequence(&self) -> u64 {
        self.last_sequence
    }

    /// No lower sequence will be sent again.
    pub fn floor(&self) -> u64 {
        self.held.front().map_or_else(|| self.heard_below(), |(call, _)| call.sequence)
    }

    pub fn heard_below(&self) -> u64 {
        self.calls.front().map_or(self.last_sequence + 1, |call| call.sequence)
    }

    /// How many more calls may be sent before an answer.
    pub fn window(&self) -> usize {
        SESSION_WINDOW.saturating_sub(self.sent)
    }

    pub fn push(&mut self, mut call: Call<T>) {
        self.last_sequence += 1;
        call.sequence = self.last_sequence;
        call.operation.sequence = if call.kind.is_write() { call.sequence } else { 0 };
        self.bytes += call.weight();
        self.calls.push_back(call);
    }

    /// Puts a call that is no write before all that are unsent.
    pub fn push_next(&mut self, mut call: Call<T>) {
        call.sequence = self.calls.get(self.sent).map_or(self.last_sequence + 1, |next| next.sequence);
        self.bytes += call.weight();
        self.calls.insert(self.sent, call);
    }

    /// As many unsent operations as fit a message.
    pub fn next_batch(&mut self) -> Vec<Operation> {
        // The stripe keeps only so many results, and a held write may need its own again.
        let unsent = self.sent..self.calls.len().min(SESSION_WINDOW.saturating_sub(self.held.len())).max(self.sent);
        let (mut operations, mut bytes) = (Vec::with_capacity(unsent.len().min(1024)), 0);
        for call in self.calls.range_mut(unsent) {
            let leaves_doubt = call.kind.is_write() || call.kind.is_on_branch() && call.kind != Kind::Inquire;
            call.failure = if leaves_doubt { Failure::OutcomeUnknown } else { Failure::NotApplied };
            operations.push(call.operation.clone());
            bytes += call.operation.weight();
            if bytes >= MESSAGE_TARGET {
                break;
            }
        }
        self.sent += operations.len();
        operations
    }

    /// The call that the next outcome belongs to.
    pub fn pop_sent(&mut self) -> Option<Call<T>> {
        self.sent = self.sent.checked_sub(1)?;
        self.calls.pop_front().inspect(|call| self.bytes -= call.weight())
    }

    pub fn hold(&mut self, call: Call<T>, outcome: Outcome) {
        self.bytes += call.weight() + outcome.value.len();
        self.held.push_back((call, outcome));
    }

    pub fn release(&mut self, synced: u64) -> Vec<(Call<T>, Outcome)> {
        self.take_held(|_, outcome| outcome.held_until <= synced)
    }

    fn take_held(&mut self, choose: impl Fn(&Call<T>, &Outcome) -> bool) -> Vec<(Call<T>, Outcome)> {
        let (taken, rest): (Vec<_>, Vec<_>) = self.held.drain(..).partition(|(call, outcome)| choose(call, outcome));
        self.held = rest.into();
        self.bytes -= taken.iter().map(|(call, outcome)| call.weight() + outcome.value.len()).sum::<usize>();
        taken
    }

    /// Takes calls out. One for which this link will still bring an outcome leaves a shell with that caller.
    pub fn extract(&mut self, choose: impl Fn(&Call<T>) -> Option<Caller<T>>) -> Vec<Call<T>> {
        let (mut taken, mut place) = (Vec::new(), 0);
        self.calls.retain_mut(|call| {
            place += 1;
            let Some(shell) = choose(call) else { return true };
            self.bytes -= call.weight();
            taken.extend(Some(call.take(shell)).filter(Call::is_live));
            self.bytes += if place <= self.sent { call.weight() } else { 0 };
            place <= self.sent
        });
        taken
    }

    pub fn extract_held(&mut self, choose: impl Fn(&Call<T>) -> bool) -> Vec<Call<T>> {
        self.take_held(|call, _| choose(call)).into_iter().map(|(call, _)| call).collect()
    }

    /// Everything counts as unsent again. Returns the calls that `ends_with_link` chooses.
    pub fn rewind(&mut self, ends_with_link: impl Fn(&Call<T>) -> bool) -> Vec<Call<T>> {
        self.sent = 0;
        for (call, outcome) in self.held.drain(..).rev() {
            self.bytes -= outcome.value.len();
            self.calls.push_front(call);
        }
        self.extract(|call| (!call.is_live() || ends_with_link(call)).then_some(Caller::Nobody))
    }
}
