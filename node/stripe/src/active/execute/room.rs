//! Expiry and eviction.

use bytes::Bytes;
use terrace_model::{CacheId, Fault};
use terrace_proto::internal::{Removal, Target, record::Effect};
use terrace_store::Store;

use super::{Call, Executor};

/// The pages that one call searches for expired entries, at most.
const SWEEP_PAGES: usize = 32;
/// It starts no further page after removing so many.
const SWEPT: usize = 256;
const EVICTIONS_PER_TICK: usize = 8192;

impl Executor<'_> {
    /// An entry that anyone has seen as expired is removed through the log. The next active's clock may be a
    /// little behind, and would bring it back.
    pub(super) fn expire(&mut self, cache: CacheId, key: Bytes) {
        self.counters.expirations += 1;
        self.calls.count(cache.0, |usage| usage.expirations += 1);
        self.replica.record_effect(self.removal(cache, key, Removal::Expired));
    }

    pub(super) fn expire_if_over(&mut self, cache: CacheId, key: &Bytes) {
        if self.replica.store.peek(cache, key).is_some_and(|entry| entry.expiry().is_over(self.time)) {
            self.expire(cache, key.clone());
        }
    }

    /// Removes a bounded number of expired entries. True if it has stopped at that number.
    pub(super) fn sweep(&mut self) -> bool {
        let (mut due, mut removed) = (Vec::new(), 0);
        for _ in 0..SWEEP_PAGES {
            let more =
                self.replica.store.expired(self.time, |cache, key| due.push((cache, Bytes::copy_from_slice(key))));
            removed += due.len();
            self.replica.store.warm(due.iter().map(|(cache, key)| (*cache, &key[..])));
            due.drain(..).for_each(|(cache, key)| self.expire(cache, key));
            if !more || removed >= SWEPT {
                break;
            }
        }
        removed >= SWEPT
    }

    /// Evicts a bounded number of entries, if `memory` or a quota was lowered.
    pub(super) fn shrink(&mut self) {
        let with_quota = self.replica.caches.iter().filter(|cache| cache.quota_bytes > 0 || cache.quota_entries > 0);
        for cache in with_quota.map(|cache| CacheId(cache.id)).collect::<Vec<_>>() {
            for _ in 0..EVICTIONS_PER_TICK {
                if !self.is_over_quota(cache) || !self.evict_counted(cache) {
                    break;
                }
            }
        }
        for _ in 0..EVICTIONS_PER_TICK {
            if self.has_room(0) || !self.evict() {
                break;
            }
        }
    }

    /// Frees some memory. False if there is none to free.
    fn evict(&mut self) -> bool {
        if self.replica.reclaim(16) || (self.replica.store.prefers_spilling() && self.replica.spill()) {
            return true;
        }
        let Some((cache, victim)) = self.replica.store.victim() else { return false };
        let key = Bytes::copy_from_slice(victim.key());
        self.evict_key(cache, key);
        true
    }

    pub(super) fn evict_from(&mut self, cache: CacheId) -> bool {
        let victim = self.is_evictable(cache).then(|| self.replica.store.victim_in(cache)).flatten();
        victim.map(|victim| Bytes::copy_from_slice(victim.key())).map(|key| self.evict_key(cache, key)).is_some()
    }

    pub(super) fn evict_key(&mut self, cache: CacheId, key: Bytes) {
        self.counters.evictions += 1;
        self.calls.count(cache.0, |usage| usage.evictions += 1);
        self.recall_evicted(Target::key(cache.0, &key));
        self.replica.record_effect(self.removal(cache, key, Removal::Evicted));
    }

    /// Evicts what a sidecar has dropped writes of.
    pub(super) fn evict_dropped(&mut self, call: &Call, key: Bytes) {
        let is_there = self.replica.store.peek(call.cache, &key).is_some();
        if (is_there || self.replica.key_leases.get(call.target).is_some()) && self.is_evictable(call.cache) {
            self.invalidate_entry(call.cache.0, key, 0);
        }
    }

    pub(super) fn evict_all_dropped(&mut self, call: &Call) {
        if self.is_evictable(call.cache) {
            self.evict_all(call.cache.0);
        }
    }

    pub(super) fn is_evictable(&self, cache: CacheId) -> bool {
        self.replica.cache(cache.0).is_some_and(|settings| settings.evictable)
    }

    pub(super) fn evict_all(&mut self, cache: u64) {
        self.recall_evicted(Target::cache(cache));
        self.replica.record_effect(Effect::ClearCache(cache));
        for key in self.replica.key_leases.within(Target::cache(cache)).map(|(key, _)| key).collect::<Vec<_>>() {
            self.invalidate_key_lease(key, 0);
        }
    }

    pub(super) fn has_room(&self, bytes: usize) -> bool {
        self.replica.used() + bytes <= self.budget
    }

    pub(super) fn make_room(&mut self, cost: impl Fn(&Store) -> usize) -> Result<(), Fault> {
        let budget = self.budget;
        // After `memory` is lowered, the excess goes tick by tick. A put only has to make room for itself.
        let limit = budget.max(self.replica.used());
        let cost = |this: &Self| cost(&this.replica.store);
        // Checked first, so that a put that cannot fit does not empty the other caches.
        let can_fit = |this: &Self| {
            let (cost, replica) = (cost(this), &this.replica);
            let excess = (replica.used() + cost).saturating_sub(budget);
            cost == 0 || replica.store.can_free(excess) || replica.pinned() + cost <= budget
        };
        for _ in 0..SWEEP_PAGES {
            if can_fit(self) || !self.sweep() {
                break;
            }
        }
        let mut fits = can_fit(self);
        while fits && self.replica.used() + cost(self) > limit {
            fits = self.evict();
        }
        self.counters.full += u64::from(!fits);
        fits.then_some(()).ok_or(Fault::Full)
    }
}
