//! Tells the stripe what it cannot see for itself: near hits, and how long the app's calls take.

use std::time::Duration;

use bytes::Bytes;
use terrace_model::{NO_CACHE, Operation, UsageOp};
use terrace_proto::{
    internal::{CacheReport, KeyCount, Target, UsageReport},
    latency,
};
use terrace_store::sampling::{Sampler, TopKeys};

use super::{
    Session,
    call::{Call, Caller},
};

const INTERVAL: Duration = Duration::from_secs(1);
const COUNTERS: usize = 64;
const REPORTED_KEYS: usize = 32;

/// Since the last report.
pub struct Usage {
    /// Sorted by cache.
    caches: Vec<CacheReport>,
    sampler: Sampler,
    near_hits: TopKeys,
    report_at: Duration,
}

impl Default for Usage {
    fn default() -> Self {
        Self {
            caches: Vec::new(),
            sampler: Sampler::default(),
            near_hits: TopKeys::new(COUNTERS),
            report_at: Duration::ZERO,
        }
    }
}

impl Usage {
    #[inline]
    fn of(&mut self, cache: u64) -> &mut CacheReport {
        let place = self.caches.binary_search_by_key(&cache, |it| it.cache).unwrap_or_else(|place| {
            let latency_counts = vec![0; latency::BUCKETS];
            self.caches.insert(place, CacheReport { cache, latency_counts, ..CacheReport::default() });
            place
        });
        &mut self.caches[place]
    }

    /// A get as the app has seen it.
    #[inline]
    pub fn count_get(&mut self, cache: u64, is_hit: bool) {
        let report = self.of(cache);
        if is_hit { report.hits += 1 } else { report.misses += 1 }
    }

    /// For the owner, which has the clock. It must be told of every answer that it takes.
    pub fn count_answers(&mut self, cache: u64, count: u64, after: Duration) {
        let (report, micros) = (self.of(cache), after.as_micros() as u64);
        report.latency_counts[latency::bucket(micros)] += count;
        report.latency_sum_micros += count * micros;
    }

    #[inline]
    pub(super) fn count_near_get(&mut self, cache: u64, hash: u64, key: &[u8]) -> &mut CacheReport {
        if let Some(count) = self.sampler.sample() {
            self.near_hits.add((cache, hash), key, count);
        }
        let report = self.of(cache);
        report.near_gets += 1;
        report
    }

    /// All of the above, for a hit that has taken no time.
    #[inline]
    pub fn count_shortcut(&mut self, cache: u64, hash: u64, key: &[u8]) {
        let report = self.count_near_get(cache, hash, key);
        report.hits += 1;
        report.latency_counts[0] += 1;
    }

    pub fn take_report(&mut self) -> UsageReport {
        let top = std::mem::replace(&mut self.near_hits, TopKeys::new(COUNTERS));
        let counted = |((cache, hash), key, count)| KeyCount {
            target: Some(Target { cache, hash: Some(hash) }),
            key: Bytes::copy_from_slice(key),
            count,
        };
        self.sampler.restart();
        let near_hits = top.ranked().into_iter().take(REPORTED_KEYS).map(counted).collect();
        UsageReport { caches: std::mem::take(&mut self.caches), near_hits }
    }
}

impl<T> Session<T> {
    /// In an Invalidation cache a hit also needs the value, which the session knows nothing of.
    pub(super) fn count_get(&mut self, cache: u64, is_hit: bool) {
        if self.cache(cache).is_some_and(|cache| !cache.holds_hashes()) {
            self.usage.count_get(cache, is_hit);
        }
    }

    /// Only while the stripe answers, so that reports do not pile up.
    pub(super) fn next_report(&self) -> Option<Duration> {
        let may_report = self.is_attached() && self.silence(self.awake_at) < INTERVAL;
        (may_report && !self.usage.caches.is_empty()).then_some(self.usage.report_at)
    }

    pub(super) fn report_usage(&mut self, now: Duration) {
        self.usage.report_at = now + INTERVAL;
        let report = Operation::new(NO_CACHE, UsageOp::Report(Box::new(self.usage.take_report())));
        self.enqueue(now, Call { deadline: now + INTERVAL, ..Call::new(now, report, Caller::Internal) });
    }
}
