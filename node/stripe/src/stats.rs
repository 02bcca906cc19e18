use std::time::Duration;

use terrace_proto::{
    internal::CacheSettings,
    v1::{CacheUsage, Usage},
};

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
    /// Operations turned away until sidecars had dropped their copies.
    pub waits_for_recall: u64,
    /// Operations turned away until a lock was released.
    pub waits_for_lock: u64,
    pub locks_granted: u64,
    /// Locks whose lease ran out.
    pub locks_expired: u64,
    /// Copies of the stripe that this node began to receive.
    pub copies: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Stats {
    pub active: bool,
    pub in_sync: bool,
    pub epoch: u64,
    pub sidecars: usize,
    pub leases: usize,
    pub locks_held: usize,
    pub locks_waiting: usize,
    pub used_bytes: usize,
    pub budget_bytes: usize,
    pub log_bytes: usize,
    /// The age of the oldest write that is not committed.
    pub replication_lag: Duration,
    pub caches: Vec<CacheUsage>,
    pub counters: Counters,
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
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Calls {
    pub hits: u64,
    pub misses: u64,
    pub writes: u64,
}

/// By the id of each cache in the record.
#[derive(Default)]
pub struct CallsByCache(Vec<(u64, Calls)>);

impl CallsByCache {
    pub fn follow(&mut self, caches: &[CacheSettings]) {
        self.0 = caches.iter().map(|cache| (cache.id, self.of(cache.id))).collect();
    }

    pub fn of(&self, cache: u64) -> Calls {
        self.0.iter().find(|(id, _)| *id == cache).map(|&(_, calls)| calls).unwrap_or_default()
    }

    pub fn count(&mut self, cache: u64, which: impl FnOnce(&mut Calls) -> &mut u64) {
        if let Some((_, calls)) = self.0.iter_mut().find(|(id, _)| *id == cache) {
            *which(calls) += 1;
        }
    }
}
