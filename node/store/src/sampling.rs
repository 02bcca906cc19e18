//! Finds the keys that are used most, at a cost that does not grow with the load.

use std::cmp::Reverse;

/// How much of a key is kept.
pub const KEY_START: usize = 256;
/// After so many samples, it takes half as many.
const SAMPLES_PER_STEP: u32 = 64;

/// Takes every event at first, and ever fewer until it is restarted. A million events give about 900 samples.
pub struct Sampler {
    /// Events until the next sample, of how many.
    countdown: u32,
    gap: u32,
    taken: u32,
    random: u32,
}

impl Default for Sampler {
    fn default() -> Self {
        Self { countdown: 1, gap: 1, taken: 0, random: 1 }
    }
}

impl Sampler {
    /// If this event is a sample, how many events it stands for.
    #[inline]
    pub fn sample(&mut self) -> Option<u64> {
        self.countdown -= 1;
        (self.countdown == 0).then(|| self.draw())
    }

    /// The gaps vary, so that a cycle of keys cannot fall in step with them.
    #[cold]
    fn draw(&mut self) -> u64 {
        let weight = self.gap;
        self.taken = self.taken.saturating_add(1);
        self.random = self.random.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let mean = 1 << (self.taken / SAMPLES_PER_STEP).min(20);
        self.gap = 1 + (self.random >> 8) % (2 * mean - 1);
        self.countdown = self.gap;
        weight.into()
    }

    pub fn restart(&mut self) {
        *self = Self { random: self.random, ..Self::default() };
    }
}

/// A cache's id, and a key's hash.
pub type KeyId = (u64, u64);

struct Counter {
    id: KeyId,
    key: Box<[u8]>,
    /// With `inherited`, which it has from the key that it displaced.
    count: u64,
    inherited: u64,
}

/// The space-saving algorithm: a key with more than one part in `capacity` of the total is sure to be among them.
pub struct TopKeys {
    counters: Vec<Counter>,
    capacity: usize,
}

impl TopKeys {
    pub fn new(capacity: usize) -> Self {
        Self { counters: Vec::new(), capacity }
    }

    pub fn add(&mut self, id: KeyId, key: &[u8], count: u64) {
        if let Some(counter) = self.counters.iter_mut().find(|counter| counter.id == id) {
            counter.count = counter.count.saturating_add(count);
            return;
        }
        let is_full = self.counters.len() >= self.capacity;
        let lowest = (0..self.counters.len()).min_by_key(|&place| self.counters[place].count).filter(|_| is_full);
        let inherited = lowest.map_or(0, |place| self.counters.swap_remove(place).count);
        let key = key[..key.len().min(KEY_START)].into();
        self.counters.push(Counter { id, key, count: count.saturating_add(inherited), inherited });
    }

    /// Highest first. Each count is what the key has had at least.
    pub fn ranked(&self) -> Vec<(KeyId, &[u8], u64)> {
        let mut ranked: Vec<_> = self.counters.iter().map(|it| (it.id, &*it.key, it.count - it.inherited)).collect();
        ranked.sort_by_key(|&(id, _, count)| (Reverse(count), id));
        ranked
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn top_of(events: u64, key: impl Fn(u64) -> u64) -> (Vec<(u64, u64)>, usize) {
        let (mut sampler, mut top, mut samples) = (Sampler::default(), TopKeys::new(64), 0);
        for (event, weight) in (0..events).filter_map(|event| Some((event, sampler.sample()?))) {
            top.add((1, key(event)), &[0; 1000], weight);
            samples += 1;
        }
        assert!(top.ranked().iter().all(|(_, key, _)| key.len() == KEY_START));
        (top.ranked().into_iter().map(|((_, key), _, count)| (key, count)).collect(), samples)
    }

    #[test]
    fn a_few_events_are_counted_exactly() {
        assert_eq!(top_of(60, |event| u64::from(event % 3 == 0)), (vec![(0, 40), (1, 20)], 60));
    }

    #[test]
    fn a_hot_key_stands_out_of_a_million_though_it_comes_in_step() {
        let (ranked, samples) = top_of(1_000_000, |event| if event % 4 == 1 { 1 } else { event + 2 });
        assert!(ranked.len() == 64 && samples < 1000, "{samples}");
        assert!(ranked[0].0 == 1 && (180_000..320_000).contains(&ranked[0].1) && ranked[1].1 < 40_000, "{ranked:?}");
    }
}
