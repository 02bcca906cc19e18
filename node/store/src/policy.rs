//! S3-FIFO (Yang and others, SOSP 2023).
//!
//! New keys enter a small queue, and leave the cache from there unless they were used again meanwhile. The rest
//! circle in a main queue for as long as they keep being used. A key that returns soon after leaving the small
//! queue goes straight to the main one.

use crate::{
    arena::{Arena, Handle},
    chunk::{self, HITS},
    keyspace::KeyHasher,
    queues::Queues,
};

const SMALL: usize = 0;
const MAIN: usize = 1;
const MOST_HITS: u64 = 3;
/// Bounds the pause when nearly every entry has been used since it was last looked at.
const MOST_STEPS: usize = 1024;

#[derive(Default)]
pub struct S3Fifo {
    /// Fingerprints of keys evicted from the small queue. A newer one overwrites an older, which approximates a
    /// queue at two bytes a key. Empty until the first eviction.
    ghosts: Vec<u16>,
}

impl S3Fifo {
    pub fn bytes(&self) -> usize {
        size_of_val(self.ghosts.as_slice())
    }

    pub fn admit(&mut self, queues: &mut Queues, arena: &mut Arena, handle: Handle, hash: u64) {
        let returning = self.ghost(hash).is_some_and(|(ghost, fingerprint)| *ghost == fingerprint);
        HITS.set(arena.chunk_mut(handle), 0);
        queues.push_back(arena, if returning { MAIN } else { SMALL }, handle);
    }

    pub fn used(&self, arena: &mut Arena, handle: Handle) {
        let chunk = arena.chunk_mut(handle);
        HITS.set(chunk, (HITS.get(chunk) + 1).min(MOST_HITS));
    }

    /// The entry to evict next, out of `len`.
    pub fn victim(&mut self, queues: &mut Queues, arena: &mut Arena, hasher: &KeyHasher, len: usize) -> Option<Handle> {
        let mut steps = 0;
        loop {
            let small_is_over_its_share = queues.bytes(SMALL) * 10 >= queues.total_bytes();
            let queue = if small_is_over_its_share { SMALL } else { MAIN };
            let handle = queues.front(queue)?;
            let hits = HITS.get(arena.chunk(handle));
            if hits == 0 || steps == MOST_STEPS {
                if queue == SMALL {
                    self.remember(hasher.hash(chunk::key(arena.chunk(handle))), len);
                }
                return Some(handle);
            }
            HITS.set(arena.chunk_mut(handle), if queue == SMALL { 0 } else { hits - 1 });
            queues.unlink(arena, handle);
            queues.push_back(arena, MAIN, handle);
            steps += 1;
        }
    }

    fn remember(&mut self, hash: u64, len: usize) {
        if !(len / 2..=len * 2).contains(&self.ghosts.len()) || self.ghosts.is_empty() {
            self.ghosts = vec![0; len];
        }
        if let Some((ghost, fingerprint)) = self.ghost(hash) {
            *ghost = fingerprint;
        }
    }

    fn ghost(&mut self, hash: u64) -> Option<(&mut u16, u16)> {
        let place = (hash as usize).checked_rem(self.ghosts.len())?;
        Some((&mut self.ghosts[place], (hash >> 48) as u16 | 1))
    }
}
