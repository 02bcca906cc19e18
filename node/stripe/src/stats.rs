use std::{collections::BTreeMap, time::Duration};

use terrace_proto::{
    internal::{CacheReport, CacheSettings, Stage},
    latency,
    v1::{CacheUsage, Usage},
};

use crate::replica::Branches;

/// What a node has done since it started.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub writes: u64,
    /// Writes refused because nothing could be evicted.
    pub full: u64,
    /// Retries answered from a remembered result.
    pub retries: u64,
    pub evictions: u64,
    pub expirations: u64,
    /// Operations deferred until sidecars had dropped their copies.
    pub waits_for_recall: u64,
    /// Operations deferred until a lock was released.
    pub waits_for_lock: u64,
    /// Writes deferred until their write-behind queue had room.
    pub waits_for_queue: u64,
    /// Operations deferred until a value was read, or the disks had caught up.
    pub waits_for_disk: u64,
    /// Operations deferred while a cache had too few mirrors.
    pub waits_for_mirrors: u64,
    /// Values that were brought back into memory.
    pub disk_reads: u64,
    /// Entries that were dropped because the only disk could not read them.
    pub unreadable: u64,
    /// Times a caller was told to load a key.
    pub loads: u64,
    /// Loads and writes through that their sidecar did not end in time.
    pub key_leases_expired: u64,
    pub writes_delivered: u64,
    pub writes_given_up: u64,
    pub batches_failed: u64,
    pub locks_granted: u64,
    /// Locks whose lease ran out.
    pub locks_expired: u64,
    /// Transactions that were committed with this stripe as their coordinator.
    pub commits: u64,
    /// Branches that their sidecar did not end in time.
    pub transaction_timeouts: u64,
    /// Transactions that the loss of a stripe has cut in two, or may have.
    pub heuristic_outcomes: u64,
    /// Copies of the stripe that this node began to receive.
    pub copies: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Stats {
    pub active: bool,
    /// Why an active does not serve.
    pub stopped: Option<&'static str>,
    pub in_sync: bool,
    pub epoch: u64,
    pub sidecars: usize,
    pub leases: usize,
    pub locks_held: usize,
    pub locks_waiting: usize,
    pub branches: BranchStats,
    pub used_bytes: usize,
    pub budget_bytes: usize,
    pub log_bytes: usize,
    pub disk_bytes: usize,
    pub disk_budget_bytes: usize,
    pub disk_has_trouble: bool,
    pub slots: u32,
    /// The age of the oldest write that is not committed.
    pub replication_lag: Duration,
    pub caches: Vec<CacheUsage>,
    /// Of each cache with a writer.
    pub queues: Vec<QueueStats>,
    pub counters: Counters,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct QueueStats {
    pub cache: String,
    pub writes: usize,
    pub bytes: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct BranchStats {
    pub open: usize,
    pub prepared: usize,
    /// Outcomes that some participant has yet to apply.
    pub unsettled: usize,
    /// Outcomes that wait to be forgotten.
    pub heuristic: usize,
    pub soft_locks: usize,
    pub oldest_prepared: Duration,
}

impl BranchStats {
    pub(crate) fn of(branches: &Branches, time: u64) -> Self {
        let prepared = || branches.iter().filter(|branch| branch.stage() == Stage::Prepared);
        Self {
            open: branches.iter().filter(|branch| branch.stage() == Stage::Open).count(),
            prepared: prepared().count(),
            unsettled: branches.iter().filter(|it| it.stage().is_outcome() && !it.participants.is_empty()).count(),
            heuristic: branches.iter().filter(|branch| branch.heuristic).count(),
            soft_locks: branches.soft_locks(),
            oldest_prepared: Duration::from_millis(
                prepared().map(|it| time.saturating_sub(it.since)).max().unwrap_or(0),
            ),
        }
    }
}

impl From<Stats> for Usage {
    fn from(stats: Stats) -> Self {
        Self {
            used_bytes: stats.used_bytes as u64,
            budget_bytes: stats.budget_bytes as u64,
            sidecars: stats.sidecars as u64,
            locks_held: stats.locks_held as u64,
            evictions: stats.counters.evictions,
            replication_lag_micros: stats.replication_lag.as_micros() as u64,
            caches: stats.caches,
            stopped: stats.stopped.unwrap_or_default().into(),
        }
    }
}

/// The counts of each cache in the record, by its id.
#[derive(Default)]
pub struct CallsByCache(BTreeMap<u64, CacheUsage>);

impl CallsByCache {
    pub fn follow(&mut self, caches: &[CacheSettings]) {
        self.0 = caches.iter().map(|cache| (cache.id, self.0.remove(&cache.id).unwrap_or_default())).collect();
    }

    pub fn of(&self, cache: u64) -> CacheUsage {
        self.0.get(&cache).cloned().unwrap_or_default()
    }

    pub fn count(&mut self, cache: u64, add: impl FnOnce(&mut CacheUsage)) {
        if let Some(usage) = self.0.get_mut(&cache) {
            add(usage);
        }
    }

    pub fn add_report(&mut self, report: &CacheReport) {
        self.count(report.cache, |usage| {
            usage.app_hits = usage.app_hits.saturating_add(report.hits);
            usage.app_misses = usage.app_misses.saturating_add(report.misses);
            usage.near_gets = usage.near_gets.saturating_add(report.near_gets);
            usage.latency_sum_micros = usage.latency_sum_micros.saturating_add(report.latency_sum_micros);
            latency::add(&mut usage.latency_counts, &report.latency_counts);
        });
    }
}
