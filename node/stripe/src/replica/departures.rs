//! What became of the entries that are gone, for as long as that fits a fixed table.
//!
//! Every member notes what it applies, so a promoted mirror knows as much. But a snapshot leaves it out.

use std::collections::BTreeMap;

use terrace_proto::{key_hash, v1::absence::Cause};

/// 512 KiB, once anything has gone.
const PLACES: usize = 1 << 15;

#[derive(Clone, Copy, Default)]
struct Departure {
    /// Stands for the cache and the key.
    tag: u64,
    /// Stripe time, and in the lowest byte the cause. Zero in a place that was never used.
    packed: u64,
}

impl Departure {
    fn time(self) -> u64 {
        self.packed >> 8
    }

    fn cause(self) -> Cause {
        Cause::try_from(i32::from(self.packed as u8)).unwrap_or_default()
    }
}

#[derive(Default)]
pub struct Departures {
    /// The stripe time of what is being applied.
    pub now: u64,
    /// A key has one place, and takes it from whichever key had it.
    places: Vec<Departure>,
    /// When each cache was last cleared.
    cleared: BTreeMap<u64, u64>,
    /// When the stripe lost its data, if this member has seen all since.
    lost: Option<u64>,
}

fn tag_of(cache: u64, key: &[u8]) -> u64 {
    key_hash(key) ^ cache.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// Not by the low bits, which are the slot's.
fn place_of(tag: u64) -> usize {
    (tag >> 32) as usize % PLACES
}

impl Departures {
    pub fn after_loss(now: u64) -> Self {
        Self { now, lost: Some(now), ..Self::default() }
    }

    pub fn note(&mut self, cache: u64, key: &[u8], cause: Cause) {
        let tag = tag_of(cache, key);
        self.places.resize(PLACES, Departure::default());
        self.places[place_of(tag)] = Departure { tag, packed: self.now << 8 | cause as u64 };
    }

    pub fn note_clear(&mut self, cache: u64) {
        self.cleared.insert(cache, self.now);
    }

    pub fn cleared(&self, cache: u64) -> Option<u64> {
        self.cleared.get(&cache).copied()
    }

    pub fn retain_caches(&mut self, exists: impl Fn(u64) -> bool) {
        self.cleared.retain(|&cache, _| exists(cache));
    }

    /// Why a key has no entry, and since when. `may_be_lost` is false if the cache was on a disk that came back.
    pub fn of(&self, cache: u64, key: &[u8], may_be_lost: bool) -> Option<(Cause, u64)> {
        let lost = self.lost.filter(|_| may_be_lost).map(|time| (Cause::Lost, time));
        let of_all = self.cleared(cache).map(|time| (Cause::Cleared, time)).or(lost);
        let tag = tag_of(cache, key);
        let last = self.places.get(place_of(tag)).copied().unwrap_or_default();
        match of_all {
            Some((_, time)) if last.packed == 0 || last.time() < time => of_all,
            // Another key's departure may have replaced a later one of this key.
            _ => (last.packed != 0 && last.tag == tag).then(|| (last.cause(), last.time())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_tells_the_latest_cause_or_none_but_never_a_wrong_one() {
        let mut gone = Departures::after_loss(10);
        assert_eq!([true, false].map(|may_be_lost| gone.of(1, b"key", may_be_lost)), [Some((Cause::Lost, 10)), None]);
        gone.now = 20;
        gone.note(1, b"key", Cause::Evicted);
        assert_eq!(
            [1, 2].map(|cache| gone.of(cache, b"key", true)),
            [Some((Cause::Evicted, 20)), Some((Cause::Lost, 10))]
        );
        gone.now = 30;
        gone.note_clear(1);
        assert_eq!(gone.of(1, b"key", true), Some((Cause::Cleared, 30)));
        gone.now = 40;
        gone.note(1, b"key", Cause::Expired);
        (0..20 * PLACES).for_each(|other| gone.note(1, &other.to_le_bytes(), Cause::Removed));
        assert_eq!(gone.of(1, b"key", true), None);
    }
}
