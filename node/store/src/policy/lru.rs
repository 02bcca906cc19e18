//! The entry that has gone unused for the longest goes first.

use super::{Handle, Order, Policy};

pub struct Lru;

impl Policy for Lru {
    fn used(&mut self, order: &mut Order, entry: Handle) {
        order.move_to_back(0, entry);
    }
}
