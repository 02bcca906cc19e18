//! Shrinks the near caches while the container, or the sidecar itself, is close to its memory limit.

use std::{
    path::Path,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Instant,
};

use terrace_runtime::pressure::{Cgroup, Governor, INTERVAL, Reading};
use tokio::time::sleep;

use super::{Cluster, Shared, View};

pub struct Governors {
    most: u64,
    /// Of the container and of the sidecar, each with the limit that it has last set.
    both: [(Governor, Option<u64>); 2],
}

impl Governors {
    pub fn new(most: u64) -> Self {
        Self { most, both: Default::default() }
    }
}

impl View {
    fn near_bytes(&self) -> u64 {
        let values = self.topology.caches.iter().filter_map(|cache| self.dispatcher.backing.values(cache.id));
        let (values, state) = (values.map(|usage| usage.bytes).sum::<u64>(), self.sessions.state.lock());
        let of = |cache: u64| state.router.sessions.iter().map(move |session| session.near_usage(cache).bytes);
        values + self.topology.caches.iter().flat_map(|cache| of(cache.id)).sum::<u64>()
    }
}

impl Shared {
    /// Returns what the near caches took.
    fn govern(&self, governor: usize, reading: Reading) -> u64 {
        let Some(held) = self.view().map(|view| view.near_bytes()) else { return 0 };
        let Governors { most, both } = &mut *self.governors.lock();
        both[governor].1 = both[governor].0.limit(Instant::now(), reading, held);
        // A near cache that changes its size starts empty, so the size changes only in powers of two.
        let limits = both.iter().filter_map(|(_, limit)| Some(limit.as_ref()?.checked_ilog2().map_or(0, |it| 1 << it)));
        let limit = limits.fold(*most, u64::min);
        let before = self.near_limit.swap(limit, Relaxed);
        if limit < before {
            tracing::warn!(limit, "the container is close to its memory limit; shrinking the near caches");
        }
        if limit != before {
            // Under the lock, so that it cannot undo a newer topology.
            self.view.borrow().iter().for_each(|view| view.configure(limit));
        }
        held
    }
}

impl Cluster {
    /// Follows a reading of the sidecar's own memory. Returns what the near caches took.
    pub(crate) fn fit_near_caches(&self, reading: Reading) -> u64 {
        self.shared.govern(1, reading)
    }
}

/// For a sidecar that shares its cgroup, as one inside an app does.
pub async fn watch(shared: Arc<Shared>) {
    let Some(cgroup) = Cgroup::find(Path::new("/")).filter(|_| !shared.memory.covers_container()) else { return };
    loop {
        sleep(INTERVAL).await;
        cgroup.read().into_iter().for_each(|reading| _ = shared.govern(0, reading));
    }
}
