//! Brings many entries into the processor's cache.
//!
//! A lookup is three reads of memory, each of which needs the one before. Taken a step at a time over many keys,
//! the waits overlap.

use std::hint::black_box;

use crate::{
    CacheId, Store,
    arena::{Arena, Handle},
};

const AT_ONCE: usize = 32;
const CACHE_LINE: usize = 64;
/// The processor sees the rest of a longer entry coming.
const LINES: usize = 3;

impl Arena {
    /// Ahead of reading all their keys.
    pub fn warm_keys(&self, handles: impl Iterator<Item = Handle>) {
        let chunks = handles.map(|handle| self.chunk(handle));
        black_box(chunks.fold(0, |sum, chunk| sum ^ chunk[0] ^ chunk[(CACHE_LINE - 1).min(chunk.len() - 1)]));
    }
}

impl Store {
    /// Makes the calls on these keys that follow quicker, and changes nothing.
    pub fn warm<'a>(&self, keys: impl IntoIterator<Item = (CacheId, &'a [u8])>) {
        let mut probes = keys.into_iter().filter_map(|(cache, key)| self.keyspace(cache)?.probe(&self.hasher, key));
        loop {
            let probes: [_; AT_ONCE] = std::array::from_fn(|_| probes.next());
            if probes[1].is_none() {
                return;
            }
            let mut handles = [None; AT_ONCE];
            for (handle, (table, hash)) in handles.iter_mut().zip(probes.iter().map_while(|probe| *probe)) {
                *handle = table.iter_hash(hash).next().copied();
            }
            let chunks = handles.into_iter().flatten().map(|handle| self.arena.chunk(handle));
            black_box(chunks.fold(0, |sum, chunk| {
                (0..LINES).fold(sum, |sum, line| sum ^ chunk[(line * CACHE_LINE).min(chunk.len() - 1)])
            }));
        }
    }
}
