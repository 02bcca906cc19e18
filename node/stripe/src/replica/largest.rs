//! The entries with the longest values.

use std::cmp::Reverse;

use terrace_proto::limits::HOT_KEYS;
use terrace_store::CacheId;

use super::Replica;

/// How many entries one question looks at, beside those that were noted.
const SEARCHED: usize = 20_000;

/// The longest values that were put. Some may be gone by now.
#[derive(Default)]
pub struct Largest {
    /// Longest first.
    noted: Vec<(usize, u64, Box<[u8]>)>,
}

impl Largest {
    #[inline]
    pub fn note(&mut self, cache: u64, key: &[u8], length: usize) {
        if self.noted.get(HOT_KEYS - 1).is_none_or(|last| length > last.0) {
            self.insert(cache, key, length);
        }
    }

    fn insert(&mut self, cache: u64, key: &[u8], length: usize) {
        let known = self.noted.iter().position(|it| it.1 == cache && *it.2 == *key);
        if known.is_none_or(|place| self.noted[place].0 != length) {
            let key = known.map_or_else(|| key.into(), |place| self.noted.remove(place).2);
            self.noted.insert(self.noted.partition_point(|it| it.0 >= length), (length, cache, key));
            self.noted.truncate(HOT_KEYS);
        }
    }
}

impl Replica {
    /// Makes way for others, where a noted value is gone.
    pub fn prune_largest(&mut self) {
        let Self { largest, store, .. } = self;
        largest.noted.retain(|(length, cache, key)| {
            store.peek(CacheId(*cache), key).is_some_and(|it| it.value_len() == *length)
        });
    }

    /// Each with its value's length and its cache, longest first. It is exact in a stripe with few entries.
    pub fn largest_entries(&self, is_wanted: impl Fn(u64) -> bool) -> Vec<(usize, u64, &[u8])> {
        let caches: Vec<_> = self.caches.iter().map(|cache| cache.id).filter(|&cache| is_wanted(cache)).collect();
        let searched = caches.iter().flat_map(|&cache| {
            self.store.entries(CacheId(cache)).take(SEARCHED / caches.len()).map(move |entry| (cache, entry))
        });
        let noted = self.largest.noted.iter().filter(|(_, cache, _)| is_wanted(*cache));
        let noted = noted.filter_map(|(_, cache, key)| Some((*cache, self.store.peek(CacheId(*cache), key)?)));
        let mut all: Vec<_> =
            searched.chain(noted).map(|(cache, entry)| (Reverse(entry.value_len()), cache, entry.key())).collect();
        if all.len() > 2 * HOT_KEYS {
            all.select_nth_unstable(2 * HOT_KEYS);
            all.truncate(2 * HOT_KEYS);
        }
        all.sort_unstable();
        all.dedup();
        all.into_iter().take(HOT_KEYS).map(|(Reverse(length), cache, key)| (length, cache, key)).collect()
    }
}
