use xxhash_rust::xxh3::xxh3_64;

pub const SLOTS: u32 = 4096;

/// XXH3-64 with seed 0. Stored data depends on it: it never changes.
pub fn key_hash(key: &[u8]) -> u64 {
    xxh3_64(key)
}

/// The unit in which keys are given to stripes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(u32);

impl Slot {
    pub fn of(key: &[u8]) -> Self {
        Self((key_hash(key) % u64::from(SLOTS)) as u32)
    }

    pub fn number(self) -> u32 {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hash_is_xxh3_with_seed_zero() {
        assert_eq!(key_hash(b""), 0x2d06_8005_38d3_94c2);
        assert_eq!(key_hash(b"abc"), 0x78af_5f94_892f_3950);
        assert_eq!(Slot::of(b"abc").number(), 0x950);
    }
}
