const WRITE_BITS: u32 = 40;

/// The term of one active. Epochs come from one counter for the whole cluster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch(pub u64);

impl Epoch {
    /// Keeps versions below 2^63, for languages and databases without unsigned numbers.
    pub const LAST: Self = Self((1 << (63 - WRITE_BITS)) - 1);
}

/// Issues entry versions: the epoch in the high bits, a count of its writes in the low ones.
pub struct Versions {
    last: u64,
    end: u64,
}

impl Versions {
    pub fn new(epoch: Epoch) -> Self {
        let last = epoch.0 << WRITE_BITS;
        Self { last, end: last | ((1 << WRITE_BITS) - 1) }
    }

    /// Below all of this epoch's, and above all earlier ones.
    pub fn first(&self) -> u64 {
        self.end >> WRITE_BITS << WRITE_BITS
    }

    pub fn last(&self) -> u64 {
        self.last
    }

    pub fn draw(&mut self) -> u64 {
        assert!(self.last < self.end);
        self.last += 1;
        self.last
    }

    /// True once half are used, which leaves days to get a new epoch.
    pub fn run_low(&self) -> bool {
        self.end - self.last < 1 << (WRITE_BITS - 1)
    }

    /// True a little early, because one step can draw a version for each lock.
    pub fn are_spent(&self) -> bool {
        self.end - self.last < 1 << 28
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_epochs_versions_end_below_the_next_ones() {
        let mut versions = Versions::new(Epoch(3));
        assert!(!versions.run_low());
        versions.last = versions.end - 1;
        assert!(versions.run_low());
        assert!(versions.draw() < Versions::new(Epoch(4)).draw());
        assert!(versions.are_spent());
        assert_eq!(Versions::new(Epoch::LAST).end, i64::MAX as u64);
    }
}
