use xxhash_rust::xxh3::xxh3_64;

pub const SLOTS: u32 = 4096;
/// Slots move, and are scanned, in runs of this many.
pub const SLOTS_PER_SHARD: u32 = 4;
pub const SHARDS: u32 = SLOTS / SLOTS_PER_SHARD;

/// XXH3-64 with seed 0. Stored data depends on it: it never changes.
pub fn key_hash(key: &[u8]) -> u64 {
    xxh3_64(key)
}

/// The unit in which keys are given to stripes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(u32);

impl Slot {
    pub fn of(key: &[u8]) -> Self {
        Self::of_hash(key_hash(key))
    }

    pub fn of_hash(hash: u64) -> Self {
        Self((hash % u64::from(SLOTS)) as u32)
    }

    pub fn first_in(shard: u32) -> Self {
        Self(shard % SHARDS * SLOTS_PER_SHARD)
    }

    pub fn shard(self) -> u32 {
        self.0 / SLOTS_PER_SHARD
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
