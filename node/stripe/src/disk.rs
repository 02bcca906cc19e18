//! How a member's disk stands. `persistence` moves it on.

use std::sync::Arc;

use bytes::Bytes;
use terrace_proto::{
    internal::{DiskLabel, Member, Topology},
    limits::MIB,
};
use terrace_store::disk::{Fault, Job};

use crate::{
    Instant,
    replica::{EventId, Replica},
};

/// Opening → Idle → Loading → Loaded → Writing. Idle and Loaded → Writing, with a wipe. Any of them → Idle.
pub enum Stage {
    /// The member has no volume.
    Absent,
    Opening,
    /// With the label, if the copy that it tells of is of use.
    Idle(Option<DiskLabel>),
    Loading {
        label: DiskLabel,
        from: Bytes,
    },
    Loaded(DiskLabel),
    Writing {
        copy: u64,
    },
}

pub struct Running {
    pub job: Arc<Job>,
    /// None while it waits to be tried again.
    pub since: Option<Instant>,
    /// The member has turned to something else.
    pub is_moot: bool,
    pub bytes: usize,
    pub sync_from: Option<u64>,
    pub makes_whole: bool,
    pub reads: Vec<(u64, Bytes)>,
    pub events: Vec<EventId>,
}

pub struct Disk {
    pub stage: Stage,
    pub running: Option<Running>,
    pub fault: Option<(Instant, Fault)>,
    pub retry_at: Instant,
    /// The record that an earlier process left on it.
    pub remembered: Option<Topology>,
    pub wipe_due: bool,
    pub written_revision: u64,
    /// The label on it says that its copy is whole.
    pub is_whole: bool,
    pub has_unsynced: bool,
    pub write_at: Instant,
    pub sync_at: Instant,
}

impl Disk {
    pub fn new(member: &Member) -> Self {
        Self {
            stage: if member.volume == 0 { Stage::Absent } else { Stage::Opening },
            running: None,
            fault: None,
            retry_at: Instant::default(),
            remembered: None,
            wipe_due: false,
            written_revision: 0,
            is_whole: false,
            has_unsynced: false,
            write_at: Instant::default(),
            sync_at: Instant::default(),
        }
    }

    pub fn is_opening(&self) -> bool {
        matches!(self.stage, Stage::Opening)
    }

    pub fn trouble(&self) -> Option<&Fault> {
        self.fault.as_ref().map(|(_, fault)| fault)
    }

    /// Since when the member should leave the stripe to others.
    pub fn unfit_since(&self) -> Option<Instant> {
        self.fault.as_ref().map(|&(since, _)| since)
    }

    pub fn takes_no_writes(&self) -> bool {
        matches!(self.trouble(), Some(Fault::Failing(_))) || self.running.as_ref().is_some_and(|it| it.since.is_none())
    }

    pub fn has_whole_copy(&self) -> bool {
        self.is_whole || matches!(self.stage, Stage::Absent)
    }

    pub fn is_backpressured(&self, replica: &Replica, memory: usize) -> bool {
        replica.rows.bytes + self.running.as_ref().map_or(0, |it| it.bytes) >= (memory / 2).min(8 * MIB)
    }

    /// Up to here the disk has all that it must, of what the replica has applied.
    pub fn synced(&self, replica: &Replica) -> u64 {
        let running = self.running.as_ref().filter(|it| !it.is_moot).and_then(|it| it.sync_from);
        running.or(replica.rows.sync_from).map_or(u64::MAX, |first| first.saturating_sub(1))
    }

    /// Whether the process may end without a loss.
    pub fn is_at_rest(&self, replica: &Replica) -> bool {
        let is_behind = self.running.is_some() || self.has_unsynced || !replica.rows.writes.is_empty();
        !(matches!(self.stage, Stage::Writing { .. }) && is_behind) || self.takes_no_writes()
    }

    /// A new and empty replica is about to be filled.
    pub fn start_over(&mut self, me: &Member, replica: &mut Replica) {
        if !matches!(self.stage, Stage::Absent) {
            self.enter(Stage::Writing { copy: me.copy });
            (self.wipe_due, replica.rows.is_on) = (true, true);
        }
    }

    pub fn enter(&mut self, stage: Stage) {
        self.running.take_if(|running| running.since.is_none());
        self.running.iter_mut().for_each(|running| running.is_moot = true);
        (self.stage, self.written_revision, self.is_whole) = (stage, 0, false);
    }

    pub fn note(&mut self, now: Instant, fault: Fault) {
        if self.trouble() != Some(&fault) {
            tracing::error!(%fault, "this member has trouble");
        }
        // Damage does not pass.
        if !matches!(self.trouble(), Some(Fault::Damaged(_))) {
            self.fault = Some((self.unfit_since().unwrap_or(now), fault));
        }
    }

    /// The record has made this member the active, with what it has read. Returns the stripe time.
    pub fn recover(&mut self, unix_ms: u64, replica: &mut Replica) -> Option<u64> {
        let Stage::Loaded(label) = &self.stage else { return None };
        let (copy, time) = (label.copy, label.stripe_time_ms + unix_ms.saturating_sub(label.unix_ms));
        let is_persistent = |cache: u64| replica.cache(cache).is_some_and(|it| it.is_persistent());
        replica.rows.spaces = label.spaces.clone().into_iter().filter(|&(cache, _)| is_persistent(cache)).collect();
        (replica.rows.last_space, replica.rows.is_on) = (label.last_space, true);
        replica.keep_caches();
        self.enter(Stage::Writing { copy });
        self.is_whole = true;
        Some(time)
    }
}
