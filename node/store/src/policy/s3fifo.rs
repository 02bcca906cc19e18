//! S3-FIFO (Yang and others, SOSP 2023).
//!
//! New keys enter a small queue, and leave the cache from there unless they were used again meanwhile. The rest
//! circle in a main queue for as long as they keep being used. A key that returns soon after leaving the small
//! queue goes straight to the main one.

use super::{Handle, Order, Policy};

const SMALL: usize = 0;
const MAIN: usize = 1;
const MOST_HITS: u8 = 3;
/// Bounds the pause when nearly every entry has been used since it was last looked at.
const MOST_STEPS: usize = 1024;

#[derive(Default)]
pub struct S3Fifo {
    /// Fingerprints of keys evicted from the small queue. A newer one overwrites an older, which approximates a
    /// queue at two bytes a key. Empty until the first eviction.
    ghosts: Vec<u16>,
}

impl Policy for S3Fifo {
    fn queues(&self) -> usize {
        2
    }

    fn admit(&mut self, order: &mut Order, entry: Handle) {
        let returning = self.ghost(order.hash(entry)).is_some_and(|(ghost, fingerprint)| *ghost == fingerprint);
        order.push(if returning { MAIN } else { SMALL }, entry);
    }

    fn used(&mut self, order: &mut Order, entry: Handle) {
        order.set_count(entry, (order.count(entry) + 1).min(MOST_HITS));
    }

    fn victim(&mut self, order: &mut Order) -> Option<Handle> {
        let mut steps = 0;
        loop {
            let small_is_over_its_share = order.queues.bytes(SMALL) * 9 >= order.queues.bytes(MAIN);
            let queue = if small_is_over_its_share { SMALL } else { MAIN };
            let entry = order.queues.front(queue)?;
            let hits = order.count(entry);
            if hits == 0 || steps == MOST_STEPS {
                if queue == SMALL {
                    self.remember(order.hash(entry), order.entries);
                }
                return Some(entry);
            }
            order.set_count(entry, if queue == SMALL { 0 } else { hits - 1 });
            order.move_to_back(MAIN, entry);
            steps += 1;
        }
    }

    fn bytes(&self) -> usize {
        size_of_val(self.ghosts.as_slice())
    }
}

impl S3Fifo {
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
