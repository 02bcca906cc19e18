//! What an active keeps, beside the replicated state, to order calls with near copies, locks and
//! transactions. None of it is logged: the next active starts from the worst case.

mod contention;
mod holders;
mod leases;
mod lock_timers;
mod waits;

use std::collections::BTreeSet;

use terrace_proto::{
    SlotSet,
    internal::{Target, notice::News},
};

use self::{contention::Contention, leases::Leases, lock_timers::LockTimers, waits::Waits};
use crate::{Instant, replica::Replica};

const MOST_AWAITING_DISK: usize = 16_384;

/// Each for one session, and yet to be queued on its link.
pub type Notices = Vec<(u64, News)>;

/// Slots that are about to leave. Nobody gets a copy of their entries.
pub struct Parting {
    pub slots: SlotSet,
    /// No transaction begins on them, and no batch goes to a writer.
    pub holds_back: bool,
}

pub struct Guards {
    pub leases: Leases,
    pub waits: Waits,
    pub locks: LockTimers,
    pub contention: Contention,
    /// The caches whose write-behind queue has deferred writes.
    pub backlogged: BTreeSet<u64>,
    /// The caches of which it has granted copies that know their lifetimes.
    pub copies_have_lifetimes: BTreeSet<u64>,
    pub parting: Option<Parting>,
    /// The log position of the latest new expiry. It keeps its entry's version, so that does not show it committed.
    pub last_expiry_set: u64,
    /// The work of the searches since the last tick.
    pub searched: usize,
    /// By target and session. These are no waits, which would keep sidecars from getting copies.
    awaiting_disk: BTreeSet<(Target, u64)>,
}

impl Guards {
    /// No earlier active, which may have been this member, granted or renewed anything after `fenced_until`.
    pub fn inherit(replica: &Replica, fenced_until: Instant, first_serial: u64) -> Self {
        Self {
            leases: Leases::inherit(&replica.sessions, fenced_until, first_serial),
            waits: Waits::default(),
            backlogged: BTreeSet::new(),
            copies_have_lifetimes: BTreeSet::new(),
            parting: None,
            last_expiry_set: 0,
            searched: 0,
            awaiting_disk: BTreeSet::new(),
            contention: Contention::default(),
            locks: LockTimers::inherit(&replica.locks, fenced_until),
        }
    }

    pub fn end_parting(&mut self, now: Instant) {
        if self.parting.take().is_some_and(|parting| parting.holds_back) {
            self.waits.call(now, Target::ALL, |_| true);
        }
    }

    pub fn await_disk(&mut self, target: Target, session: u64) {
        let has_room = self.awaiting_disk.len() < MOST_AWAITING_DISK;
        self.awaiting_disk.insert((if has_room { target } else { Target::ALL }, session));
    }

    pub fn call_those_awaiting_disk(&mut self) {
        let awaiting = std::mem::take(&mut self.awaiting_disk).into_iter();
        self.waits.notices.extend(awaiting.map(|(target, session)| (session, News::Retry(target))));
    }

    pub fn has_notices(&self) -> bool {
        !(self.leases.notices().is_empty() && self.waits.notices.is_empty() && self.locks.notices.is_empty())
    }

    pub fn take_notices(&mut self) -> impl Iterator<Item = (u64, News)> {
        self.leases.take_notices().chain(self.waits.notices.drain(..)).chain(self.locks.notices.drain(..))
    }
}
