//! Walks a cache in an order that no write disturbs: by shard, then by key.

use std::{cmp::Reverse, collections::BinaryHeap};

use crate::{
    CacheId, Entry, Store, chunk,
    keyspace::{SHARDS, shard_of},
};

/// A place in a cache. It means the same on every store.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cursor {
    pub shard: u32,
    /// None at the start of the shard.
    pub after: Option<Vec<u8>>,
}

impl Cursor {
    pub fn after(key: &[u8]) -> Self {
        Self { shard: shard_of(key) as u32, after: Some(key.to_vec()) }
    }
}

impl Store {
    /// Offers the entries after `from` to `take`, until it declines one. Returns the cursor at which that entry
    /// comes next, or None at the end.
    pub fn scan(&self, cache: CacheId, from: &Cursor, take: impl FnMut(Entry<'_>) -> bool) -> Option<Cursor> {
        self.scan_until(cache, from, SHARDS, take)
    }

    /// The same, but it ends before the shard `end`.
    pub fn scan_until(
        &self,
        cache: CacheId,
        from: &Cursor,
        end: usize,
        mut take: impl FnMut(Entry<'_>) -> bool,
    ) -> Option<Cursor> {
        let space = self.keyspace(cache)?;
        let mut after = from.after.as_deref();
        for shard in from.shard as usize..end.min(SHARDS) {
            if space.shard_len(shard) == 0 {
                after = None;
                continue;
            }
            self.arena.warm_keys(space.shard(shard));
            let keyed = space.shard(shard).map(|handle| (chunk::key(self.arena.chunk(handle)), handle));
            // A heap, because a page often takes only a few of a shard's entries.
            let mut rest: BinaryHeap<_> = keyed.filter(|&(key, _)| Some(key) > after).map(Reverse).collect();
            while let Some(Reverse((key, handle))) = rest.pop() {
                if !take(Entry::at(&self.arena, handle)) {
                    return Some(Cursor { shard: shard as u32, after: after.map(Vec::from) });
                }
                after = Some(key);
            }
            after = None;
        }
        None
    }

    /// In no order.
    pub fn shard(&self, cache: CacheId, shard: usize) -> impl Iterator<Item = Entry<'_>> {
        let handles = self.keyspace(cache).into_iter().flat_map(move |space| space.shard(shard));
        handles.map(|handle| Entry::at(&self.arena, handle))
    }

    /// In no particular order.
    pub fn entries(&self, cache: CacheId) -> impl Iterator<Item = Entry<'_>> {
        let handles = self.keyspace(cache).into_iter().flat_map(|space| space.queues.all(&self.arena));
        handles.map(|handle| Entry::at(&self.arena, handle))
    }
}
