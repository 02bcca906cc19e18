//! Keeps a cache within its own limits, so that it cannot push out the others.

use terrace_proto::internal::Verdict;
use terrace_store::CacheId;

use super::Executor;

/// Bytes of keys and values, and entries.
type Size = [u64; 2];

fn exceeds(size: Size, limit: Size) -> bool {
    size[0] > limit[0] || size[1] > limit[1]
}

impl Executor<'_> {
    fn quota(&self, cache: CacheId) -> Option<Size> {
        let limits = self.replica.cache(cache.0).map(|it| [it.quota_bytes, it.quota_entries])?;
        (limits != [0, 0]).then(|| limits.map(|limit| if limit == 0 { u64::MAX } else { limit }))
    }

    fn size_of(&self, cache: CacheId) -> Size {
        let usage = self.replica.store.usage(cache);
        [usage.payload as u64, usage.entries as u64]
    }

    pub(super) fn is_over_quota(&self, cache: CacheId) -> bool {
        self.quota(cache).is_some_and(|quota| exceeds(self.size_of(cache), quota))
    }

    pub(super) fn fit_quota(&mut self, cache: CacheId, key: &[u8], value_len: usize) -> Result<(), Verdict> {
        let Some(quota) = self.quota(cache) else { return Ok(()) };
        let (payload, before) = ((key.len() + value_len) as u64, self.size_of(cache));
        // After a quota is lowered, the excess goes tick by tick. A put only has to make room for itself.
        let limit = [quota[0].max(before[0]), quota[1].max(before[1])];
        let after = |this: &Self| {
            let ([bytes, entries], old) = (this.size_of(cache), this.replica.store.peek(cache, key));
            [bytes + payload - old.map_or(0, |old| old.payload() as u64), entries + u64::from(old.is_none())]
        };
        while exceeds(after(self), limit) {
            if payload > quota[0] || !self.evict_from(cache) {
                self.counters.full += 1;
                return Err(Verdict::OverQuota);
            }
        }
        Ok(())
    }
}
