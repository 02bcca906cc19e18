//! Values that have left memory, and their way back.
//!
//! Every value of a cache that overflows is written to disk anyway. So each member drops values by itself, whenever it
//! needs the room, and nothing of that is logged.

use std::collections::BTreeMap;

use bytes::Bytes;
use terrace_proto::limits::MIB;
use terrace_store::{CacheId, Cursor, Entry};

use super::{ROW_BYTES, Replica, value_of};
use crate::{Instant, Timing};

/// What values may take between the disk and whoever has asked for them. One of any size always may.
const FETCHED_BYTES: usize = 12 * MIB;
const READ_AHEAD_BYTES: usize = MIB;
const SPILLS_PER_TICK: usize = 8192;

/// Wanted → Reading → Read.
enum Stage {
    Wanted,
    Reading,
    Read { value: Bytes, at: Instant },
}

struct Fetch {
    version: u64,
    weight: usize,
    stage: Stage,
}

#[derive(Default)]
pub struct Fetches {
    /// By cache and key.
    all: BTreeMap<(u64, Bytes), Fetch>,
    wanted: Vec<(u64, Bytes)>,
    bytes: usize,
}

impl Fetches {
    pub fn has_wanted(&self) -> bool {
        !self.wanted.is_empty()
    }

    pub fn start_reading(&mut self) -> Vec<(u64, Bytes)> {
        self.wanted.retain(|name| self.all.get_mut(name).map(|fetch| fetch.stage = Stage::Reading).is_some());
        std::mem::take(&mut self.wanted)
    }

    /// `found` is the row's version and value. Returns the version that was wanted, if it was not found.
    pub fn on_read(&mut self, now: Instant, name: &(u64, Bytes), found: Option<(u64, Bytes)>) -> Option<u64> {
        let fetch = self.all.get_mut(name).filter(|fetch| matches!(fetch.stage, Stage::Reading))?;
        match found.filter(|(version, _)| *version == fetch.version) {
            Some((_, value)) => fetch.stage = Stage::Read { value, at: now },
            None => return self.remove(name).map(|fetch| fetch.version),
        }
        None
    }

    /// Drops the values that nobody has come for.
    fn expire(&mut self, now: Instant) {
        let is_left = |fetch: &Fetch| matches!(fetch.stage, Stage::Read { at, .. } if now - at >= Timing::SILENCE);
        self.bytes -= self.all.extract_if(.., |_, fetch| is_left(fetch)).map(|(_, fetch)| fetch.weight).sum::<usize>();
    }

    fn remove(&mut self, name: &(u64, Bytes)) -> Option<Fetch> {
        self.all.remove(name).inspect(|fetch| self.bytes -= fetch.weight)
    }

    fn want(&mut self, cache: CacheId, entry: Entry) {
        let (name, weight) = ((cache.0, Bytes::copy_from_slice(entry.key())), ROW_BYTES + entry.payload());
        if self.all.get(&name).is_some_and(|fetch| fetch.version != entry.version()) {
            self.remove(&name);
        }
        if !self.all.contains_key(&name) && (self.bytes == 0 || self.bytes + weight <= FETCHED_BYTES) {
            self.bytes += weight;
            self.wanted.push(name.clone());
            self.all.insert(name, Fetch { version: entry.version(), weight, stage: Stage::Wanted });
        }
    }

    fn take(&mut self, cache: CacheId, entry: Entry) -> Option<Bytes> {
        let name = (cache.0, Bytes::copy_from_slice(entry.key()));
        if let Some(Fetch { stage: Stage::Read { value, .. }, version, .. }) = self.all.get(&name)
            && *version == entry.version()
        {
            let value = value.clone();
            return self.remove(&name).map(|_| value);
        }
        self.want(cache, entry);
        None
    }
}

impl Replica {
    /// None if it is on disk. It is then fetched, for a later call.
    pub fn value(&self, cache: CacheId, entry: Entry) -> Option<Bytes> {
        if entry.is_stub() { self.fetches.borrow_mut().take(cache, entry) } else { Some(value_of(entry)) }
    }

    /// Fetches the values that a walk from here is about to need.
    pub fn read_ahead(&self, cache: CacheId, from: &Cursor, end: usize) {
        let mut bytes = 0;
        self.store.scan_until(cache, from, end, |entry| {
            if entry.is_stub() {
                self.fetches.borrow_mut().want(cache, entry);
            }
            bytes += ROW_BYTES + entry.payload();
            bytes < READ_AHEAD_BYTES
        });
    }

    /// False if no value can leave memory.
    pub fn spill(&mut self) -> bool {
        let Some((cache, key)) = self.store.next_to_spill().map(|(cache, entry)| (cache, entry.key().to_vec())) else {
            return false;
        };
        self.store.spill(cache, &key);
        true
    }

    /// Makes up for what was just added. A budget that was lowered is met bit by bit.
    pub fn relieve(&mut self, used_before: usize) {
        while self.used() > self.budget.max(used_before) && self.spill() {}
    }

    pub fn tend_overflow(&mut self, now: Instant, budget: usize) {
        (self.budget, self.fetch_round) = (budget, self.fetch_round + 1);
        self.fetches.get_mut().expire(now);
        (0..SPILLS_PER_TICK).take_while(|_| self.used() > budget && self.spill()).for_each(drop);
    }

    /// What the entries take on disk, before the engine's overhead.
    pub fn disk_bytes(&self, counts: impl Fn(bool) -> bool) -> usize {
        let caches = self.caches.iter().filter(|cache| cache.is_on_disk() && counts(cache.evictable));
        caches.map(|cache| self.store.usage(CacheId(cache.id))).map(|it| it.payload + it.entries * ROW_BYTES).sum()
    }
}
