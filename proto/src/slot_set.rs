use std::{
    array,
    ops::{BitAnd, BitOr, Range, Sub},
};

use bytes::Bytes;

use crate::{SHARDS, SLOTS_PER_SHARD, Slot};

const WORDS: usize = SHARDS as usize / 64;

/// Some of the slots, in whole shards.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SlotSet([u64; WORDS]);

impl SlotSet {
    pub const ALL: Self = Self([u64::MAX; WORDS]);

    pub fn of(slots: Range<u32>) -> Self {
        (slots.start / SLOTS_PER_SHARD..(slots.end / SLOTS_PER_SHARD).min(SHARDS)).collect()
    }

    pub fn has_shard(&self, shard: u32) -> bool {
        self.0.get(shard as usize / 64).is_some_and(|word| word >> (shard % 64) & 1 == 1)
    }

    pub fn has(&self, slot: Slot) -> bool {
        self.has_shard(slot.shard())
    }

    pub fn has_key(&self, key: &[u8]) -> bool {
        self.has(Slot::of(key))
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// In slots.
    pub fn len(&self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum::<u32>() * SLOTS_PER_SHARD
    }

    pub fn shards(self) -> impl DoubleEndedIterator<Item = u32> {
        (0..SHARDS).filter(move |&shard| self.has_shard(shard))
    }

    /// The first unbroken run of its shards at or after `shard`.
    pub fn run_from(&self, shard: u32) -> Option<Range<u32>> {
        let start = (shard..SHARDS).find(|&it| self.has_shard(it))?;
        Some(start..(start..SHARDS).find(|&it| !self.has_shard(it)).unwrap_or(SHARDS))
    }

    pub fn encode(&self) -> Bytes {
        self.0.iter().flat_map(|word| word.to_le_bytes()).collect()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (words, []) = bytes.as_chunks() else { return None };
        Some(Self(<[[u8; 8]; WORDS]>::try_from(words).ok()?.map(u64::from_le_bytes)))
    }

    fn combine(self, other: Self, with: impl Fn(u64, u64) -> u64) -> Self {
        Self(array::from_fn(|word| with(self.0[word], other.0[word])))
    }
}

/// From shards.
impl FromIterator<u32> for SlotSet {
    fn from_iter<I: IntoIterator<Item = u32>>(shards: I) -> Self {
        let mut set = Self::default();
        shards.into_iter().for_each(|shard| set.0[shard as usize / 64] |= 1 << (shard % 64));
        set
    }
}

impl BitAnd for SlotSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        self.combine(other, |own, other| own & other)
    }
}

impl BitOr for SlotSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.combine(other, |own, other| own | other)
    }
}

impl Sub for SlotSet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, |own, other| own & !other)
    }
}
