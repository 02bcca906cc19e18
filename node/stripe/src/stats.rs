/// What a node has done since it started.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub hits: u64,
    pub misses: u64,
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
    /// Each cache's name and usage.
    pub caches: Vec<(String, terrace_store::Usage)>,
    pub counters: Counters,
}
