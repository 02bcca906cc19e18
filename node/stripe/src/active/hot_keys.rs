//! The keys that are read, written and invalidated most. The active keeps them for itself.

use std::{collections::BTreeMap, time::Duration};

use terrace_proto::internal::Target;
use terrace_store::sampling::{Sampler, TopKeys};

use crate::Instant;

const COUNTERS: usize = 256;
/// A rate is over the current window and the one before.
const WINDOW: Duration = Duration::from_secs(30);
const RESTART: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub enum Use {
    Read,
    Write,
    Invalidation,
}

struct Window {
    since: Instant,
    by_use: [TopKeys; 3],
}

impl Window {
    fn new(since: Instant) -> Self {
        Self { since, by_use: [(); 3].map(|()| TopKeys::new(COUNTERS)) }
    }
}

pub struct HotKeys {
    pub reads: Sampler,
    pub writes: Sampler,
    restarted: Instant,
    previous: Window,
    current: Window,
}

impl HotKeys {
    pub fn new(now: Instant) -> Self {
        let (reads, writes) = Default::default();
        Self { reads, writes, restarted: now, previous: Window::new(now), current: Window::new(now) }
    }

    /// True once a second.
    pub fn tick(&mut self, now: Instant) -> bool {
        if now - self.current.since >= WINDOW {
            self.previous = std::mem::replace(&mut self.current, Window::new(now));
        }
        let is_due = now - self.restarted >= RESTART;
        if is_due {
            self.restarted = now;
            self.reads.restart();
            self.writes.restart();
        }
        is_due
    }

    pub fn add(&mut self, used: Use, target: Target, key: &[u8], count: u64) {
        self.current.by_use[used as usize].add((target.cache, target.hash()), key, count);
    }

    /// Each key with its cache and its rate, in no order.
    pub fn rates(&self, now: Instant, used: Use) -> impl Iterator<Item = (u64, &[u8], f64)> {
        let seconds = (now - self.previous.since).max(RESTART).as_secs_f64();
        let mut rates = BTreeMap::new();
        for (id, key, count) in
            [&self.previous, &self.current].into_iter().flat_map(|it| it.by_use[used as usize].ranked())
        {
            rates.entry(id).or_insert((id.0, key, 0.0)).2 += count as f64 / seconds;
        }
        rates.into_values()
    }
}
