//! One operation on its way to a stripe.

use std::time::Duration;

use crate::Journey;
use terrace_model::{Class, KeyOp, LeaseOp, NO_CACHE, Operation, WaitOn};
use terrace_proto::{Slot, internal::Target};

pub use crate::error::Failure;

/// Who waits for an outcome.
pub enum Caller<T> {
    App(T),
    Lease,
    Lock(u64),
    Release(u64),
    /// The session itself, which only needs it to arrive.
    Internal,
    /// A page of this attempt to fill a replica.
    Fill(u64),
    /// Another call of a replica.
    Replica,
    /// The call has timed out, and only keeps the place of its outcome.
    Nobody,
    /// The same, but it was behind a write that was deferred, and its outcome says nothing new.
    Pulled,
}

pub struct Call<T> {
    pub operation: Operation,
    pub caller: Caller<T>,
    pub class: Class,
    pub target: Target,
    pub keeps_order: bool,
    /// Rises along the queue.
    pub sequence: u64,
    /// No later than it was first sent. Leases count from here.
    pub submitted: Duration,
    pub deadline: Duration,
    /// It also fails once the stripe has been silent for this long.
    pub patience: Duration,
    /// What it has come to, if it fails now.
    pub failure: Failure,
    /// The ticket with which it was told that there is nothing for it yet. Its caller gets that once there may be.
    pub pending: Option<u64>,
    /// The size of its reply, if the stripe has had no room for that.
    pub reply_bytes: u32,
    /// The stripe that its caller has named. Without one it follows its slot.
    pub pinned: Option<u32>,
    /// It is not known yet whether this stripe has, or had, the last word on it.
    pub is_redirected: bool,
    /// Its stripe has gained or lost slots since it was made.
    pub has_seen_move: bool,
    /// A clear that has taken effect in some slots.
    pub is_half_done: bool,
    /// It has gone to the current active, which has not answered it.
    pub is_unanswered: bool,
    /// The actives that have failed while it was unanswered.
    pub lost_actives: u8,
    pub journey: Journey,
}

impl<T> Call<T> {
    /// One that never times out.
    pub fn new(now: Duration, operation: Operation, caller: Caller<T>) -> Self {
        Self {
            class: operation.command.class(),
            target: operation.target(),
            keeps_order: operation.command.keeps_order(),
            operation,
            caller,
            sequence: 0,
            submitted: now,
            deadline: Duration::MAX,
            patience: Duration::MAX,
            failure: Failure::NotApplied,
            pending: None,
            reply_bytes: 0,
            pinned: None,
            is_redirected: false,
            has_seen_move: false,
            is_half_done: false,
            is_unanswered: false,
            lost_actives: 0,
            journey: Journey::default(),
        }
    }

    pub fn is_live(&self) -> bool {
        !matches!(self.caller, Caller::Nobody | Caller::Pulled)
    }

    /// None if it is about a whole stripe.
    pub fn slot(&self) -> Option<Slot> {
        self.operation.slot_with(self.target)
    }

    pub fn is_live_and_redirected(&self) -> bool {
        self.is_redirected && self.is_live()
    }

    pub fn is_write(&self) -> bool {
        self.class == Class::Write
    }

    pub fn is_get(&self) -> bool {
        matches!(self.operation.key_op(), Some(KeyOp::Get { .. }))
    }

    pub fn is_touch(&self) -> bool {
        matches!(self.operation.key_op(), Some(KeyOp::Touch))
    }

    /// Empty if it is not about one key.
    pub fn key(&self) -> &[u8] {
        self.operation.key().map_or(&[], |key| key)
    }

    /// Whether later calls on its key stay behind it.
    pub fn leads(&self) -> bool {
        self.keeps_order && self.is_write()
    }

    /// Whether its reply is known to be large, and has no memory set aside.
    pub fn lacks_room(&self) -> bool {
        self.reply_bytes > 0 && self.operation.reply_room == 0
    }

    /// Whether its reply may be large, and the stripe will send it all the same.
    pub fn is_unpaced(&self) -> bool {
        let returns_previous = || self.operation.key_op().and_then(KeyOp::terms).is_some_and(|it| it.returns_previous);
        self.is_write() && self.operation.access().is_fenced() && returns_previous()
    }

    pub fn is_plain_clear(&self) -> bool {
        self.keeps_order && self.operation.is_clear()
    }

    pub fn weight(&self) -> usize {
        size_of::<Self>() - size_of::<Operation>() + self.operation.weight()
    }

    pub fn due(&self, silent_since: Option<Duration>) -> Duration {
        self.deadline.min(silent_since.map_or(Duration::MAX, |since| since.saturating_add(self.patience)))
    }

    /// Leaves a shell in its place, whose operation means nothing.
    pub fn take(&mut self, shell: Caller<T>) -> Self {
        let operation = std::mem::replace(&mut self.operation, Operation::new(NO_CACHE, LeaseOp::End));
        Self { operation, caller: std::mem::replace(&mut self.caller, shell), ..*self }
    }

    pub fn defer(&mut self, cause: WaitOn) {
        self.journey.add(cause.into());
        self.failure = match cause {
            WaitOn::Lock => Failure::Locked,
            WaitOn::Queue => Failure::Backlogged,
            WaitOn::Room { .. } => Failure::NoRoom,
            WaitOn::Disk => Failure::AwaitsDisk,
            WaitOn::Recall | WaitOn::News { .. } => Failure::Recalling,
        };
    }
}
