//! What keeps one sidecar's operations on a key in order.

use std::collections::BTreeMap;

use terrace_model::WaitOn;
use terrace_proto::internal::{Attach, Target};

use super::pacing::Pacing;

/// Where operations come from.
#[derive(Default)]
pub struct Sender {
    pub session: u64,
    /// It counts its app's gets itself.
    pub reports_usage: bool,
    pub pacing: Pacing,
    low_watermark: u64,
    /// The writes that were deferred, each with its sequence, unless the sidecar knew of that when it sent the current
    /// batch.
    deferred: BTreeMap<Target, (u64, WaitOn)>,
}

impl Sender {
    pub fn new(attach: &Attach) -> Self {
        Self { session: attach.session, reports_usage: attach.reports_usage, ..Self::default() }
    }

    /// No write with a lower sequence will be sent again.
    pub fn low_watermark(&self) -> u64 {
        self.low_watermark
    }

    pub fn set_low_watermark(&mut self, low_watermark: u64, heard_below: u64) {
        self.low_watermark = low_watermark;
        self.deferred.retain(|_, &mut (sequence, _)| sequence >= heard_below);
    }

    pub(super) fn defer(&mut self, target: Target, sequence: u64, cause: WaitOn) {
        self.deferred.insert(target, (sequence, cause));
    }

    /// What an earlier write of the target waits on.
    pub(super) fn waits_on(&self, target: Target) -> Option<WaitOn> {
        self.deferred.get(&target).map(|&(_, cause)| cause)
    }
}
