//! Who may have a copy of which key, in a table of fixed size.

use terrace_proto::internal::Target;

const WAYS: usize = 8;

/// A cache, a key's hash, and a bit for each group of sidecars. Without a bit the place is free.
type Place = [u64; 3];

#[derive(Default)]
pub struct Holders {
    /// Sets of `WAYS` places. Empty until a key is noted.
    places: Vec<Place>,
    /// The [`bit_of`] each cache of which a key was ever noted. Writes to the others need not look.
    caches: u64,
    turn: usize,
}

impl Holders {
    fn places_for(bytes: usize) -> usize {
        (bytes / size_of::<Place>() / WAYS).max(1) * WAYS
    }

    pub fn has_other_size(&self, bytes: usize) -> bool {
        !self.places.is_empty() && self.places.len() != Self::places_for(bytes)
    }

    /// Returns the key, with its holders, that had to give way.
    pub fn note(&mut self, key: Target, holder: u64, bytes: usize) -> Option<(Target, u64)> {
        if self.places.is_empty() {
            self.places = vec![[0; 3]; Self::places_for(bytes)];
        }
        self.caches |= bit_of(key.cache);
        self.turn = (self.turn + 1) % WAYS;
        let (turn, set) = (self.turn, self.set(key));
        if let Some([.., holders]) = set.iter_mut().find(|place| is_of(place, key)) {
            *holders |= holder;
            return None;
        }
        let way = set.iter().position(|&[.., holders]| holders == 0).unwrap_or(turn);
        let [cache, hash, holders] = std::mem::replace(&mut set[way], [key.cache, key.hash(), holder]);
        (holders != 0).then_some((Target { cache, hash: Some(hash) }, holders))
    }

    /// Forgets a key, and returns its holders.
    pub fn take(&mut self, key: Target) -> u64 {
        if self.caches & bit_of(key.cache) == 0 {
            return 0;
        }
        self.set(key).iter_mut().find(|place| is_of(place, key)).map_or(0, |place| std::mem::take(place)[2])
    }

    fn set(&mut self, key: Target) -> &mut [Place] {
        // The high bits, because the low ones chose the stripe.
        let mixed = key.hash() ^ key.cache.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let set = ((u128::from(mixed) * (self.places.len() / WAYS) as u128) >> 64) as usize;
        &mut self.places[set * WAYS..][..WAYS]
    }
}

fn bit_of(cache: u64) -> u64 {
    1 << (cache % 64)
}

fn is_of(&[cache, hash, holders]: &Place, key: Target) -> bool {
    holders != 0 && hash == key.hash() && cache == key.cache
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn every_holder_is_either_remembered_or_handed_back() {
        let (mut holders, mut expected) = (Holders::default(), BTreeMap::<_, u64>::new());
        let mut displaced = 0;
        for number in 0..2000_u64 {
            let (key, holder) = (Target::key(1 + number % 2, &(number % 333).to_le_bytes()), 1 << (number % 5));
            *expected.entry(key).or_default() |= holder;
            if let Some((other, its_holders)) = holders.note(key, holder, 4096) {
                assert_eq!(expected.remove(&other), Some(its_holders));
                displaced += 1;
            }
        }
        assert!(displaced > 0 && size_of_val(holders.places.as_slice()) <= 4096);
        for (key, its_holders) in expected {
            assert_eq!((holders.take(key), holders.take(key)), (its_holders, 0));
        }
    }
}
