//! Asks for large replies only as fast as their callers take them. So they neither fill the sidecar's memory, nor
//! make the link long for small calls and leases.

use std::{collections::VecDeque, time::Duration};

use terrace_proto::{
    internal::{self, Target},
    limits::MESSAGE_BYTES,
};

use super::{
    Session,
    call::{Call, Caller},
    lanes::Waiter,
};

/// How many writes whose replies the stripe cannot hold back may be unanswered.
const MOST_UNPACED: usize = 8;

/// What the session's owner has room for.
#[derive(Clone, Copy)]
pub struct ReplyRoom {
    /// A reply of up to this size needs none.
    pub small_bytes: u32,
    /// For the larger replies on their way whose size was not known when they were asked for.
    pub window_bytes: u32,
}

/// Whether a caller may get a reply of a known size.
pub enum Admission {
    Now,
    Later,
    /// It has gone.
    Never,
}

pub struct Pacing<T> {
    /// The owner keeps it current. None takes replies of any size.
    pub room: Option<ReplyRoom>,
    /// Tells callers apart, so that they can take turns.
    pub identify: fn(&T) -> u64,
    /// Gives back the memory that was set aside for a caller's reply.
    pub release: fn(&mut T),
    /// The outcomes on this link.
    pub(super) heard: u64,
    /// The admitted calls that are unanswered: their sequences, and the sizes of their replies.
    expected: VecDeque<(u64, usize)>,
    expected_bytes: usize,
}

impl<T> Pacing<T> {
    pub(super) fn new() -> Self {
        Self { room: None, identify: |_| 0, release: |_| {}, heard: 0, expected: VecDeque::new(), expected_bytes: 0 }
    }

    pub(super) fn terms(&self) -> Option<internal::Pacing> {
        let ReplyRoom { small_bytes, window_bytes } = self.room?;
        Some(internal::Pacing { heard: self.heard, small_bytes, window_bytes })
    }

    fn caller_of(&self, call: &Call<T>) -> u64 {
        if let Caller::App(caller) = &call.caller { (self.identify)(caller) } else { 0 }
    }

    fn take_room_from(&self, call: &mut Call<T>) {
        if let (1.., Caller::App(caller)) = (std::mem::take(&mut call.operation.reply_room), &mut call.caller) {
            (self.release)(caller);
        }
    }

    /// `sequence` is that of the last call that was queued for it.
    fn expect(&mut self, sequence: u64, bytes: usize) {
        self.expected.push_back((sequence, bytes));
        self.expected_bytes += bytes;
    }
}

/// Asks `admit` about a call, and returns the size of its reply too. Without a call, those behind it may go on.
fn ask<T>(call: Option<&mut Call<T>>, admit: impl FnOnce(&mut T, usize) -> Admission) -> (Admission, usize) {
    let Some(Call { caller: Caller::App(caller), operation, reply_bytes, .. }) = call else {
        return (Admission::Now, 0);
    };
    let admission = admit(caller, *reply_bytes as usize);
    if let Admission::Now = admission {
        // The value may grow meanwhile.
        operation.reply_room = reply_bytes.saturating_add(*reply_bytes / 4);
    }
    (admission, *reply_bytes as usize)
}

impl<T> Session<T> {
    /// Whether [`Self::pace`] has anything to do.
    pub fn awaits_room(&self) -> bool {
        self.waiting.lanes.count() > 0
    }

    pub(super) fn has_most_unpaced(&self) -> bool {
        self.queue.iter().filter(|call| call.is_unpaced()).nth(MOST_UNPACED - 1).is_some()
    }

    /// Keeps a deferred call until a notice comes. A read gives its room up meanwhile, and asks for it again before it is
    /// sent. A write keeps it, or it could go back and forth between the two waits for ever.
    pub(super) fn park(&mut self, mut call: Call<T>) {
        if !call.is_write() {
            self.pacing.take_room_from(&mut call);
        }
        self.waiting.park(call);
    }

    /// Takes a call whose `reply_bytes` need room.
    pub(super) fn await_room(&mut self, now: Duration, mut call: Call<T>) {
        self.pacing.take_room_from(&mut call);
        let (caller, reply_bytes) = (self.pacing.caller_of(&call), call.reply_bytes);
        let waiter = if call.leads() {
            let target = call.target;
            self.waiting.park(call);
            Waiter::Write(target)
        } else {
            call.operation.own_bytes();
            Waiter::Call(Box::new(call))
        };
        self.waiting.lanes.push(caller, reply_bytes, waiter);
        // A transaction's write waits here with its value.
        while let Some(call) = self.waiting.lanes.pop_excess(self.capacity / 2 + MESSAGE_BYTES) {
            self.fail(now, call);
        }
    }

    /// Sends the calls again that `admit` lets go, until their replies take `most_bytes`. It must follow every message,
    /// and whatever may change the mind of `admit`.
    pub fn pace(&mut self, now: Duration, most_bytes: usize, mut admit: impl FnMut(&mut T, usize) -> Admission) {
        let unanswered = self.queue.heard_below();
        while let Some((_, bytes)) = self.pacing.expected.pop_front_if(|(sequence, _)| *sequence < unanswered) {
            self.pacing.expected_bytes -= bytes;
        }
        // One caller's slow reading must not keep others from a key. So such a write goes at once, or fails.
        while self.pacing.expected_bytes < most_bytes
            && let Some(target) = self.waiting.next_in_the_way(|call| self.pacing.caller_of(call))
        {
            let (admission, bytes) = ask(self.waiting.paced_write(target), &mut admit);
            self.end_wait(now, target, matches!(admission, Admission::Now).then_some(bytes));
        }
        let mut refusals = 0;
        while refusals < self.waiting.lanes.count()
            && self.pacing.expected_bytes < most_bytes
            && let Some((lane, mut waiter)) = self.waiting.lanes.pop_next()
        {
            let call = match &mut waiter {
                Waiter::Call(call) => Some(&mut **call),
                Waiter::Write(target) => self.waiting.paced_write(*target),
            };
            match (ask(call, &mut admit), waiter) {
                ((Admission::Later, _), waiter) => {
                    self.waiting.lanes.put_back(lane, waiter);
                    refusals += 1;
                    continue;
                }
                ((Admission::Never, _), Waiter::Call(call)) => self.fail(now, *call),
                ((Admission::Never, _), Waiter::Write(target)) => self.end_wait(now, target, None),
                ((Admission::Now, bytes), Waiter::Write(target)) => self.end_wait(now, target, Some(bytes)),
                ((Admission::Now, bytes), Waiter::Call(call)) => {
                    self.enqueue(now, *call);
                    self.pacing.expect(self.queue.last_sequence(), bytes);
                }
            }
            refusals = 0;
        }
        self.pass_clears(now);
    }

    /// Sends the calls on a key on. Without room for its reply, the first write fails.
    fn end_wait(&mut self, now: Duration, target: Target, room: Option<usize>) {
        if room.is_none() {
            self.waiting.take_first_write(target).into_iter().for_each(|call| self.fail(now, call));
        }
        self.resume(now, target);
        room.into_iter().for_each(|bytes| self.pacing.expect(self.queue.last_sequence(), bytes));
    }
}
