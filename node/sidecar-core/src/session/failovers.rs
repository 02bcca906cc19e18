//! Keeps a call that kills the active which runs it from taking every member in turn.
//!
//! One failover proves nothing, and every call has to outlast it. A call that was in flight in two is given up, so a
//! stripe with two mirrors keeps its last copy, and one with fewer is not killed again as soon as it has restarted.

use std::{mem::take, time::Duration};

use terrace_mutant::Mutant;
use terrace_proto::internal::Stripe;

use super::{
    Session,
    call::{Call, Caller},
};

const MOST_LOST_ACTIVES: u8 = 2;

impl<T> Call<T> {
    pub fn is_suspect(&self) -> bool {
        self.lost_actives >= MOST_LOST_ACTIVES && !Mutant::ReplaysDeadlyCall.is_planted()
    }
}

impl<T> Session<T> {
    pub(super) fn follow_active(&mut self, now: Duration, old: &Stripe, new: &Stripe) {
        if old.active.as_ref().is_none_or(|active| new.has_active(active)) {
            return;
        }
        for call in self.queue.iter_mut() {
            call.lost_actives += u8::from(take(&mut call.is_unanswered) && !new.handed_over);
        }
        let suspects = self.queue.extract(|call| (call.is_live() && call.is_suspect()).then_some(Caller::Nobody));
        if !suspects.is_empty() {
            tracing::warn!(calls = suspects.len(), "gave up the calls that two actives have failed to answer");
        }
        suspects.into_iter().for_each(|call| self.fail(now, call));
    }
}
