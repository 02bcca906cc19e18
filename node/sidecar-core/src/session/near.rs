//! The copies of one stripe's entries, and the lease under which they may be shown.

use std::{cell::Cell, collections::BTreeMap, time::Duration};

use bytes::Bytes;
use foldhash::fast::FixedState;
use quick_cache::{
    Weighter,
    unsync::{Cache, DefaultLifecycle},
};
use terrace_model::{Lifetimes, Read, Version};
use terrace_mutant::Mutant;
use terrace_proto::internal::{CacheSettings, Target};

use super::{call::Call, trusted};

/// What a copy takes beside its key and value: its place, its share of the eviction's history, and allocations.
const OVERHEAD: usize = 208;
const WRITE_BUCKETS: usize = 1024;

struct Copy {
    /// The key, then the value.
    bytes: Bytes,
    key_len: u32,
    touch_ms: u32,
    version: u64,
    expires_us: u64,
    /// A hit from then on is reported.
    touch_at_us: Cell<u64>,
    /// With when they were asked for.
    lifetimes: Option<Box<(Lifetimes, Duration)>>,
}

impl Copy {
    fn is_of(&self, key: &[u8], now_us: u64) -> bool {
        now_us < self.expires_us && self.bytes[..self.key_len as usize] == *key
    }
}

/// A copy that may be shown.
pub struct Hit<'a>(&'a Copy);

impl Hit<'_> {
    pub fn version(&self) -> u64 {
        self.0.version
    }

    #[inline]
    pub fn value(&self) -> &[u8] {
        &self.0.bytes[self.0.key_len as usize..]
    }

    #[inline]
    pub fn share_value(&self) -> Bytes {
        self.0.bytes.slice(self.0.key_len as usize..)
    }
}

#[derive(Clone)]
struct Weight;

impl Weighter<u64, Copy> for Weight {
    fn weight(&self, _: &u64, copy: &Copy) -> u64 {
        (OVERHEAD + copy.bytes.len()) as u64
    }
}

/// By the key's hash, which is how recalls name it.
type Copies = Cache<u64, Copy, Weight, FixedState>;

#[derive(Clone, Copy, Debug, Default)]
pub struct NearUsage {
    pub entries: u64,
    pub bytes: u64,
}

#[derive(Default)]
pub struct Near {
    /// Sorted by id.
    caches: Vec<(u64, Copies)>,
    pub lease_until: Duration,
    /// None while a request is under way.
    pub renew_at: Option<Duration>,
    /// The sequence of the latest write to a key in each bucket, and of the latest clear. The stripe does not recall
    /// a writer's own copy, so a read from before the write must not leave one.
    written: Vec<u64>,
    cleared: u64,
}

fn micros(time: Duration) -> u64 {
    time.as_secs().saturating_mul(1_000_000).saturating_add(time.subsec_micros().into())
}

fn bucket(hash: u64) -> usize {
    (hash >> 32) as usize % WRITE_BUCKETS
}

impl Near {
    pub fn configure(&mut self, caches: &[CacheSettings], secret: u64) {
        let mut old: BTreeMap<_, _> = std::mem::take(&mut self.caches).into_iter().collect();
        for cache in caches.iter().filter(|cache| cache.near_bytes > 0 && !cache.is_replicated()) {
            let new =
                || Cache::with(cache.near_bytes, Weight, FixedState::with_seed(secret), DefaultLifecycle::default());
            let kept = old.remove(&cache.id).filter(|copies| copies.capacity() == cache.near_bytes);
            self.caches.push((cache.id, kept.unwrap_or_else(new)));
        }
        self.caches.sort_by_key(|&(id, _)| id);
    }

    #[inline]
    fn place(&self, cache: u64) -> Option<usize> {
        self.caches.binary_search_by_key(&cache, |&(id, _)| id).ok()
    }

    #[inline]
    fn copies(&self, cache: u64) -> Option<&Copies> {
        Some(&self.caches[self.place(cache)?].1)
    }

    pub fn is_empty(&self) -> bool {
        self.caches.iter().all(|(_, copies)| copies.is_empty())
    }

    pub fn usage(&self, cache: u64) -> NearUsage {
        self.copies(cache)
            .map_or_else(NearUsage::default, |it| NearUsage { entries: it.len() as u64, bytes: it.weight() })
    }

    /// The length from which a value is not kept.
    pub fn keep_below(&self, cache: u64) -> u32 {
        self.copies(cache).map_or(0, |copies| (copies.capacity() / 4).try_into().unwrap_or(u32::MAX))
    }

    /// Pays no heed to the lease. Also returns whether the stripe is to be told of the hit.
    pub fn read(&self, now: Duration, target: Target, key: &[u8], quiet: bool) -> Option<(Read, bool)> {
        let (copies, now) = (self.copies(target.cache)?, micros(now));
        let copy = if quiet { copies.peek(&target.hash?) } else { copies.get(&target.hash?) };
        let copy = copy.filter(|copy| copy.is_of(key, now))?;
        let report = !quiet && copy.touch_ms > 0 && now >= copy.touch_at_us.get();
        if report {
            copy.touch_at_us.set(now + micros(trusted(copy.touch_ms.into())));
        }
        Some((Read::hit(Hit(copy).share_value(), Version(copy.version)), report))
    }

    /// Those of the key's copy, if it knows them.
    pub fn lifetimes(&self, now: Duration, target: Target) -> Option<Box<Lifetimes>> {
        let &(mut lifetimes, asked) = self.copies(target.cache)?.peek(&target.hash?)?.lifetimes.as_deref()?;
        if lifetimes.to_live_ms > 0 {
            let passed = now.saturating_sub(asked).as_millis() as u64;
            lifetimes.to_live_ms = lifetimes.to_live_ms.saturating_sub(passed).max(1);
        }
        Some(Box::new(lifetimes))
    }

    /// The copy, unless there is more to a hit than showing it. Pays no heed to the lease.
    #[inline]
    pub fn hit(&self, now: Duration, cache: u64, hash: u64, key: &[u8]) -> Option<Hit<'_>> {
        let (copy, now) = (self.copies(cache)?.get(&hash)?, micros(now));
        let is_reported = copy.touch_ms > 0 && now >= copy.touch_at_us.get();
        (copy.is_of(key, now) && !is_reported).then_some(Hit(copy))
    }

    fn written(&self, key: Target) -> u64 {
        self.written.get(bucket(key.hash())).copied().unwrap_or(0).max(self.cleared)
    }

    /// Whether a write of the key may be among the calls from `low_watermark` on.
    pub fn may_be_written(&self, key: Target, low_watermark: u64) -> bool {
        self.written(key) + 1 >= low_watermark
    }

    /// Takes in the reply to a get.
    pub fn fill<T>(&mut self, get: &Call<T>, read: &Read) {
        let written = self.written(get.target);
        let Some(place) = self.place(get.target.cache) else { return };
        let (copies, hash) = (&mut self.caches[place].1, get.target.hash());
        copies.remove(&hash);
        if let Read { value: Some(value), version: Some(version), copy: Some(terms), .. } = read
            && (written < get.sequence || Mutant::KeepsOvertakenGet.is_planted())
        {
            let copy = Copy {
                bytes: [get.key(), value].concat().into(),
                key_len: get.key().len() as u32,
                touch_ms: terms.touch_ms,
                version: version.0,
                expires_us: micros(get.submitted + trusted(terms.keep_ms.into())),
                touch_at_us: Cell::new(0),
                lifetimes: read.lifetimes.as_deref().map(|&lifetimes| Box::new((lifetimes, get.submitted))),
            };
            copies.insert(hash, copy);
        }
    }

    /// Drops copies, and cancels the fills of the gets up to `sequence`.
    pub fn overwrite(&mut self, target: Target, sequence: u64) {
        match target.hash {
            Some(hash) => {
                self.written.resize(WRITE_BUCKETS, 0);
                self.written[bucket(hash)] = sequence;
            }
            None => self.cleared = sequence,
        }
        self.forget(target);
    }

    pub fn forget(&mut self, target: Target) {
        let own = self.place(target.cache).map_or(0..0, |place| place..place + 1);
        let places = if target == Target::ALL { 0..self.caches.len() } else { own };
        for (_, copies) in &mut self.caches[places] {
            match target.hash {
                _ if copies.is_empty() => {}
                Some(hash) => _ = copies.remove(&hash),
                None => copies.clear(),
            }
        }
    }
}
