//! What an active keeps, beside the replicated state, to order calls with near copies, locks and
//! transactions. None of it is logged: the next active starts from the worst case.

mod contention;
mod holders;
mod leases;
mod lock_timers;
mod waits;

use std::collections::BTreeSet;

use terrace_proto::internal::notice::News;

use self::{contention::Contention, leases::Leases, lock_timers::LockTimers, waits::Waits};
use crate::{Instant, replica::Replica};

/// Each for one session, and yet to be queued on its link.
pub type Notices = Vec<(u64, News)>;

pub struct Guards {
    pub leases: Leases,
    pub waits: Waits,
    pub locks: LockTimers,
    pub contention: Contention,
    /// The caches whose write-behind queue has turned writes away.
    pub backlogged: BTreeSet<u64>,
}

impl Guards {
    /// No earlier active, which may have been this member, granted or renewed anything after `fenced_until`.
    pub fn inherit(replica: &Replica, fenced_until: Instant, first_serial: u64) -> Self {
        Self {
            leases: Leases::inherit(&replica.sessions, fenced_until, first_serial),
            waits: Waits::default(),
            backlogged: BTreeSet::new(),
            contention: Contention::default(),
            locks: LockTimers::inherit(&replica.claims, fenced_until),
        }
    }

    pub fn has_notices(&self) -> bool {
        !(self.leases.notices().is_empty() && self.waits.notices.is_empty() && self.locks.notices.is_empty())
    }

    pub fn take_notices(&mut self) -> impl Iterator<Item = (u64, News)> {
        self.leases.take_notices().chain(self.waits.notices.drain(..)).chain(self.locks.notices.drain(..))
    }
}
