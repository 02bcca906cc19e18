//! Carries out operations on the active's state.
//!
//! A write is applied at once, so that later decisions build on it. Nothing shows before it is committed, because
//! every outcome is held back until the log is committed as far as the state that it saw.

use bytes::Bytes;
use terrace_proto::{
    internal::{
        Condition, Operation, Outcome, Receipt, Record, RemoveEntry, ScanPage, Scanned, ScannedEntry, TouchEntry,
        Verdict, operation::Kind, record::Effect,
    },
    limits::{BATCH_CALLS, KEY_BYTES, KIB, MESSAGE_TARGET, VALUE_BYTES},
};
use terrace_store::{CacheId, Cursor, Expiry};

use crate::{
    Counters,
    replica::{Replica, put, value_of},
    version::Versions,
};

/// The pages that one call searches for expired entries, at most.
const SWEEP_PAGES: usize = 32;

pub struct Executor<'a> {
    pub replica: &'a mut Replica,
    pub versions: &'a mut Versions,
    pub counters: &'a mut Counters,
    /// Stripe time.
    pub time: u64,
    /// The bytes that entries and sessions may take.
    pub budget: usize,
}

impl Executor<'_> {
    /// Whether the operation may have a large outcome.
    pub fn is_bulky(&self, operation: &Operation) -> bool {
        let entry = || self.replica.store.peek(CacheId(operation.cache), &operation.key);
        match operation.kind() {
            Kind::Get => entry().is_some_and(|entry| entry.value_len() > 16 * KIB),
            kind => kind == Kind::Scan,
        }
    }

    pub fn execute(&mut self, session: u64, floor: u64, operation: Operation) -> Outcome {
        let sequence = operation.sequence;
        if !operation.kind().is_write() {
            return self.read(&operation);
        }
        if let Some(outcome) = self.replica.sessions.replay(session, sequence) {
            self.counters.retries += 1;
            return outcome;
        }
        // A refusal is logged too. Otherwise its retry could succeed after the session's later writes.
        let (verdict, version, effect) = match self.write(operation) {
            Ok((version, effect)) => (Verdict::Done, version, Some(effect)),
            Err(verdict) => (verdict, 0, None),
        };
        self.counters.writes += u64::from(effect.is_some());
        let receipt = Receipt { session, sequence, floor, verdict: verdict.into(), version };
        self.replica.record(Record { effect, receipt: Some(receipt) });
        Outcome::new(verdict, version)
    }

    fn read(&mut self, operation: &Operation) -> Outcome {
        let cache = CacheId(operation.cache);
        if !self.replica.caches.iter().any(|settings| settings.id == cache.0) {
            return Outcome::new(Verdict::UnknownCache, 0);
        }
        match (operation.kind(), &operation.page) {
            (Kind::Get, _) => self.get(cache, &operation.key),
            (Kind::Contains, _) => match self.live_version(cache, &operation.key) {
                Some(version) => Outcome::new(Verdict::Done, version),
                None => Outcome::new(Verdict::Miss, 0),
            },
            (Kind::Size, _) => Outcome::new(Verdict::Done, self.replica.store.usage(cache).entries as u64),
            (Kind::Scan, Some(page)) => self.scan(cache, &operation.key, page),
            _ => Outcome::new(Verdict::Invalid, 0),
        }
    }

    fn get(&mut self, cache: CacheId, key: &Bytes) -> Outcome {
        let entry = self.replica.store.get(cache, key);
        let Some(entry) = entry.filter(|entry| !entry.expiry().is_over(self.time)) else {
            if entry.is_some() {
                self.expire(cache, key.clone());
            }
            self.counters.misses += 1;
            return Outcome::new(Verdict::Miss, 0);
        };
        let outcome = Outcome { value: value_of(entry), ..Outcome::new(Verdict::Done, entry.version()) };
        if let Some(expires_at) = entry.expiry().after_read(self.time) {
            self.replica.record_effect(Effect::Touch(TouchEntry { cache: cache.0, key: key.clone(), expires_at }));
        }
        self.counters.hits += 1;
        outcome
    }

    fn scan(&mut self, cache: CacheId, after: &[u8], page: &ScanPage) -> Outcome {
        let from = Cursor { shard: page.shard, after: page.resumes.then(|| after.to_vec()) };
        let limit = (page.limit as usize).clamp(1, BATCH_CALLS);
        let (mut entries, mut expired, mut bytes) = (Vec::new(), Vec::new(), 0);
        let next = self.replica.store.scan(cache, &from, |entry| {
            if entries.len() >= limit || bytes >= MESSAGE_TARGET {
                return false;
            }
            let key = Bytes::copy_from_slice(entry.key());
            bytes += key.len() + 24;
            if entry.expiry().is_over(self.time) {
                expired.push(key);
            } else {
                let value = if page.keys_only { Bytes::new() } else { value_of(entry) };
                bytes += value.len();
                entries.push(ScannedEntry { key, value, version: entry.version() });
            }
            true
        });
        expired.into_iter().for_each(|key| self.expire(cache, key));
        let (next_shard, next_after) = next.map(|cursor| (cursor.shard, cursor.after.map(Bytes::from))).unzip();
        let scanned = Scanned { entries, next_shard, next_after: next_after.flatten() };
        Outcome { scanned: Some(Box::new(scanned)), ..Outcome::default() }
    }

    fn write(&mut self, operation: Operation) -> Result<(u64, Effect), Verdict> {
        let cache = CacheId(operation.cache);
        let settings = self.replica.caches.iter().find(|settings| settings.id == cache.0);
        let settings = settings.ok_or(Verdict::UnknownCache)?;
        if operation.key.len() > KEY_BYTES || operation.value.len() > VALUE_BYTES {
            return Err(Verdict::Invalid);
        }
        match operation.kind() {
            Kind::Put => {
                let time_to_live = operation.time_to_live_ms.unwrap_or(settings.time_to_live_ms);
                let time_to_idle = operation.time_to_idle_ms.unwrap_or(settings.time_to_idle_ms);
                let expiry = Expiry::new(self.time, time_to_live, time_to_idle);
                if operation.condition() != Condition::Unspecified {
                    check_condition(&operation, self.live_version(cache, &operation.key))?;
                }
                self.make_room(cache, &operation, expiry)?;
                let version = self.versions.draw();
                Ok((version, put(cache, operation.key, operation.value, version, expiry)))
            }
            Kind::Remove => {
                let version = self.live_version(cache, &operation.key);
                check_condition(&operation, version)?;
                version.ok_or(Verdict::Miss)?;
                Ok((0, Effect::Remove(RemoveEntry { cache: cache.0, key: operation.key })))
            }
            Kind::Clear => Ok((0, Effect::ClearCache(cache.0))),
            _ => Err(Verdict::Invalid),
        }
    }

    fn live_version(&mut self, cache: CacheId, key: &Bytes) -> Option<u64> {
        let entry = self.replica.store.peek(cache, key)?;
        if entry.expiry().is_over(self.time) {
            self.expire(cache, key.clone());
            return None;
        }
        Some(entry.version())
    }

    /// An entry that anyone has seen as expired is removed through the log. The next active's clock may be a
    /// little behind, and would bring it back.
    fn expire(&mut self, cache: CacheId, key: Bytes) {
        self.counters.expirations += 1;
        self.replica.record_effect(Effect::Remove(RemoveEntry { cache: cache.0, key }));
    }

    /// Removes a bounded number of expired entries.
    pub fn sweep(&mut self) {
        let mut due = Vec::new();
        for _ in 0..SWEEP_PAGES {
            let more =
                self.replica.store.expired(self.time, |cache, key| due.push((cache, Bytes::copy_from_slice(key))));
            due.drain(..).for_each(|(cache, key)| self.expire(cache, key));
            if !more {
                break;
            }
        }
    }

    /// Frees some memory. False if there is none to free.
    pub fn evict(&mut self) -> bool {
        if self.replica.store.reclaim(16) {
            return true;
        }
        let Some((cache, victim)) = self.replica.store.victim() else { return false };
        let key = Bytes::copy_from_slice(victim.key());
        self.counters.evictions += 1;
        self.replica.record_effect(Effect::Remove(RemoveEntry { cache: cache.0, key }));
        true
    }

    fn make_room(&mut self, cache: CacheId, put: &Operation, expiry: Expiry) -> Result<(), Verdict> {
        let Operation { key, value, .. } = put;
        if self.replica.used() + self.replica.store.cost(cache, key, value, expiry) <= self.budget {
            return Ok(());
        }
        // After `memory` is lowered, the excess goes tick by tick. A put only has to make room for itself.
        let limit = self.budget.max(self.replica.used());
        let cost = |this: &Self| this.replica.store.net_cost(cache, key, value, expiry);
        // Checked first, so that a put that cannot fit does not empty the other caches.
        let can_fit = |this: &Self| cost(this) == 0 || this.replica.pinned() + cost(this) <= this.budget;
        if !can_fit(self) {
            self.sweep();
        }
        let mut fits = can_fit(self);
        while fits && self.replica.used() + cost(self) > limit {
            fits = self.evict();
        }
        self.counters.full += u64::from(!fits);
        fits.then_some(()).ok_or(Verdict::Full)
    }
}

fn check_condition(operation: &Operation, version: Option<u64>) -> Result<(), Verdict> {
    let holds = match operation.condition() {
        Condition::Unspecified => true,
        Condition::Absent => version.is_none(),
        Condition::Present => version.is_some(),
        Condition::Version => version == Some(operation.expected),
    };
    holds.then_some(()).ok_or(Verdict::ConditionFailed)
}
