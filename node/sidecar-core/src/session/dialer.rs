//! Which member a session connects to, when it gives that member up, and how long it waits between attempts.

use std::time::Duration;

use terrace_proto::{
    PROTOCOLS,
    internal::{Attach, Member, Topology},
};

const FIRST_BACKOFF: Duration = Duration::from_millis(10);
const LONGEST_BACKOFF: Duration = Duration::from_millis(500);

/// Call [`Self::dial`] for each attempt. When its stream ends, or it has no active, wait for as long as
/// [`Self::on_failed`] says. A topology that supersedes the attempt ends the stream or the wait at once.
pub struct Dialer {
    stripe: u32,
    session: u64,
    backoff: Duration,
}

/// One attempt to reach a stripe's active.
pub struct Dial {
    pub active: Option<Member>,
    pub attach: Attach,
}

impl Dialer {
    pub fn new(stripe: u32, session: u64) -> Self {
        Self { stripe, session, backoff: FIRST_BACKOFF }
    }

    /// None while the topology has no such stripe.
    pub fn dial(&self, topology: &Topology) -> Option<Dial> {
        let recorded = topology.stripe(self.stripe)?;
        let attach = Attach {
            protocols: Some(PROTOCOLS),
            cluster_uid: topology.uid().into(),
            stripe: self.stripe,
            session: self.session,
            epoch: recorded.epoch,
            attempt: 0,
            reports_usage: true,
        };
        Some(Dial { active: recorded.active.clone(), attach })
    }

    /// Returns how long to wait before the next attempt.
    pub fn on_failed(&mut self, was_attached: bool) -> Duration {
        let wait = if was_attached { FIRST_BACKOFF } else { self.backoff };
        self.backoff = LONGEST_BACKOFF.min(wait * 2);
        wait
    }

    pub fn on_superseded(&mut self) {
        self.backoff = FIRST_BACKOFF;
    }
}

impl Dial {
    pub fn is_superseded(&self, topology: &Topology) -> bool {
        topology.stripe(self.attach.stripe).is_none_or(|stripe| stripe.epoch != self.attach.epoch)
    }
}
