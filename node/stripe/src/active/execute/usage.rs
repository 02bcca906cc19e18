//! The figures on how the caches are used: what the active counts, and what sidecars report.

use bytes::Bytes;
use terrace_model::NO_CACHE;
use terrace_proto::{
    internal::UsageReport,
    limits::HOT_KEYS,
    v1::{HotKey, HotKeysResponse, LargeKey},
};
use terrace_store::sampling::KEY_START;

use super::{Call, Executor, Use};

impl Executor<'_> {
    #[inline]
    pub(super) fn count_get(&mut self, call: &Call, key: &[u8], is_hit: bool) {
        self.calls.count(call.cache.0, |usage| {
            let [own, of_apps] = if is_hit {
                [&mut usage.hits, &mut usage.app_hits]
            } else {
                [&mut usage.misses, &mut usage.app_misses]
            };
            *own += 1;
            *of_apps = of_apps.saturating_add(u64::from(!call.reports_usage));
        });
        if let Some(count) = self.hot_keys.reads.sample() {
            self.hot_keys.add(Use::Read, call.target, key, count);
        }
    }

    pub(super) fn take_report(&mut self, report: &UsageReport) {
        report.caches.iter().for_each(|cache| self.calls.add_report(cache));
        for hot in report.near_hits.iter().take(HOT_KEYS) {
            self.hot_keys.add(Use::Read, hot.target.unwrap_or_default(), &hot.key, hot.count);
        }
    }

    pub(super) fn list_hot_keys(&mut self, call: &Call) -> Box<HotKeysResponse> {
        self.guards.searched += super::scan::MOST_WORK;
        let is_wanted = |cache: u64| call.cache == NO_CACHE || call.cache.0 == cache;
        let name = |cache: u64| Some(self.replica.cache(cache).filter(|_| is_wanted(cache))?.name.clone());
        let start = |key: &[u8]| Bytes::copy_from_slice(&key[..key.len().min(KEY_START)]);
        let most = |used| {
            let hot = |(cache, key, per_second)| Some(HotKey { cache: name(cache)?, key: start(key), per_second });
            let mut keys: Vec<_> = self.hot_keys.rates(self.now, used).filter_map(hot).collect();
            keys.sort_by(|one, other| other.per_second.total_cmp(&one.per_second));
            keys.truncate(HOT_KEYS);
            keys
        };
        let largest = self.replica.largest_entries(is_wanted).into_iter().filter(|(_, _, key)| self.slots.has_key(key));
        let large =
            |(length, cache, key)| Some(LargeKey { cache: name(cache)?, key: start(key), value_bytes: length as u64 });
        Box::new(HotKeysResponse {
            most_read: most(Use::Read),
            most_written: most(Use::Write),
            most_invalidated: most(Use::Invalidation),
            largest: largest.filter_map(large).collect(),
        })
    }
}
