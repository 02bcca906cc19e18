//! The writes that wait for a cache's writer, and those that were given up.

use std::{collections::BTreeMap, ops::Bound};

use bytes::Bytes;
use terrace_proto::internal::{Delivery, GivenUp, Queued};

/// Beside a key, and a value or a reason.
pub const QUEUED_BYTES: usize = 320;

/// It has the latest write of each key, at the place of the first.
#[derive(Default)]
pub struct Queue {
    by_key: BTreeMap<Bytes, Queued>,
    by_place: BTreeMap<u64, Bytes>,
    pub bytes: usize,
    pub delivery: Delivery,
}

pub fn queued_bytes(queued: &Queued) -> usize {
    QUEUED_BYTES + queued.key.len() + queued.value.as_ref().map_or(0, Bytes::len)
}

fn given_up_bytes(write: &GivenUp) -> usize {
    QUEUED_BYTES + write.key.len() + write.reason.len()
}

impl Queue {
    pub fn len(&self) -> usize {
        self.by_key.len()
    }

    pub fn get(&self, key: &[u8]) -> Option<&Queued> {
        self.by_key.get(key)
    }

    /// Oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Queued> {
        self.by_place.values().filter_map(|key| self.by_key.get(key))
    }

    pub fn first_after(&self, after: Bound<Bytes>) -> Option<&Queued> {
        self.by_key.range((after, Bound::Unbounded)).next().map(|(_, queued)| queued)
    }

    fn take(&mut self, key: &[u8]) -> Option<Queued> {
        let queued = self.by_key.remove(key)?;
        self.by_place.remove(&queued.place);
        self.bytes -= queued_bytes(&queued);
        Some(queued)
    }

    fn insert(&mut self, queued: Queued) {
        self.bytes += queued_bytes(&queued);
        self.by_place.insert(queued.place, queued.key.clone());
        self.by_key.insert(queued.key.clone(), queued);
    }
}

#[derive(Default)]
pub struct Queues {
    caches: BTreeMap<u64, Queue>,
    /// By serial.
    given_up: BTreeMap<u64, GivenUp>,
    pub given_up_bytes: usize,
}

impl Queues {
    pub fn bytes(&self) -> usize {
        self.caches.values().map(|queue| queue.bytes).sum::<usize>() + self.given_up_bytes
    }

    pub fn of(&self, cache: u64) -> Option<&Queue> {
        self.caches.get(&cache)
    }

    pub fn get(&self, cache: u64, key: &[u8]) -> Option<&Queued> {
        self.of(cache)?.get(key)
    }

    pub fn after(&self, after: Bound<u64>) -> impl Iterator<Item = (u64, &Queue)> {
        self.caches.range((after, Bound::Unbounded)).map(|(&cache, queue)| (cache, queue))
    }

    pub fn add(&mut self, cache: u64, key: &Bytes, value: Option<&Bytes>, version: u64) {
        let place = self.get(cache, key).map_or(version, |earlier| earlier.place);
        self.set(Queued { cache, key: key.clone(), value: value.cloned(), version, place });
    }

    pub fn set(&mut self, mut queued: Queued) {
        // A slice would keep its whole batch in memory.
        queued.value.iter_mut().chain([&mut queued.key]).for_each(|bytes| *bytes = Bytes::copy_from_slice(bytes));
        let queue = self.caches.entry(queued.cache).or_default();
        queue.take(&queued.key);
        queue.insert(queued);
    }

    /// A key that was written again goes to the back, so that a busy one cannot hold up the rest.
    pub fn dequeue(&mut self, done: &Queued) {
        let Some(queue) = self.caches.get_mut(&done.cache) else { return };
        if let Some(later) = queue.take(&done.key).filter(|queued| queued.version != done.version) {
            queue.insert(Queued { place: later.version, ..later });
        }
    }

    pub fn set_delivery(&mut self, delivery: Delivery) {
        self.caches.entry(delivery.cache).or_default().delivery = delivery;
    }

    pub fn discard(&mut self, is_gone: impl Fn(u64) -> bool) {
        self.caches.retain(|&cache, _| !is_gone(cache));
    }

    pub fn given_up(&self) -> &BTreeMap<u64, GivenUp> {
        &self.given_up
    }

    pub fn give_up(&mut self, mut write: GivenUp) {
        write.key = Bytes::copy_from_slice(&write.key);
        self.given_up_bytes += given_up_bytes(&write);
        self.given_up_bytes -= self.given_up.insert(write.serial, write).as_ref().map_or(0, given_up_bytes);
    }

    pub fn forget_given_up(&mut self, serial: u64) {
        self.given_up_bytes -= self.given_up.remove(&serial).as_ref().map_or(0, given_up_bytes);
    }
}
