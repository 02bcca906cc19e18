//! The entry that was used least often goes first, and of those the one that has gone unused for the longest.
//!
//! There is a queue for each power of two of the count. Counts fade, or yesterday's favourites would stay for ever.

use super::{Handle, Order, Policy};

const LEVELS: usize = 8;
const MOST_USES: u8 = (1 << (LEVELS - 1)) - 1;
/// One count is halved for this many evictions.
const FADE_EVERY: usize = 8;

#[derive(Default)]
pub struct Lfu {
    evictions: usize,
}

fn place(order: &mut Order, entry: Handle, count: u8) {
    order.set_count(entry, count);
    order.move_to_back((u8::BITS - count.leading_zeros()) as usize, entry);
}

impl Policy for Lfu {
    fn queues(&self) -> usize {
        LEVELS
    }

    fn used(&mut self, order: &mut Order, entry: Handle) {
        place(order, entry, (order.count(entry) + 1).min(MOST_USES));
    }

    fn victim(&mut self, order: &mut Order) -> Option<Handle> {
        self.evictions += 1;
        let level = 1 + self.evictions / FADE_EVERY % (LEVELS - 1);
        if let Some(idle) = order.queues.front(level).filter(|_| self.evictions.is_multiple_of(FADE_EVERY)) {
            place(order, idle, order.count(idle) / 2);
        }
        (0..LEVELS).find_map(|level| order.queues.front(level))
    }
}
