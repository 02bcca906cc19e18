//! The entry that was created first goes first.

use super::{Handle, Order, Policy};

pub struct Fifo;

impl Policy for Fifo {
    fn used(&mut self, _: &mut Order, _: Handle) {}
}
