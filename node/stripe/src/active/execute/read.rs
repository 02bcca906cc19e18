use bytes::Bytes;
use terrace_proto::{
    internal::{Outcome, ScanPage, Scanned, ScannedEntry, TouchEntry, Verdict, record::Effect},
    limits::{BATCH_CALLS, MESSAGE_TARGET},
};
use terrace_store::{CacheId, Cursor, Expiry};

use super::{Executor, Request};
use crate::replica::value_of;

/// How often a sidecar reports near hits on an entry, at most.
const TOUCH_INTERVAL_MS: u64 = 1000;

impl Executor<'_> {
    pub(super) fn get(&mut self, request: &Request, barrier: &mut Option<u64>) -> Result<Outcome, Verdict> {
        let (Request { operation, .. }, cache) = (request, request.cache());
        self.check_locks(request)?;
        let store = &mut self.replica.store;
        let entry = if operation.quiet { store.peek(cache, &operation.key) } else { store.get(cache, &operation.key) };
        let Some(entry) = entry.filter(|entry| !entry.expiry().is_over(self.time)) else {
            if entry.is_some() {
                self.expire(cache, operation.key.clone());
            }
            self.check_absence(request)?;
            self.calls.count(cache.0, |calls| &mut calls.misses);
            return Err(Verdict::Miss);
        };
        let mut outcome = Outcome { value: value_of(entry), ..Outcome::new(Verdict::Done, entry.version()) };
        let mut expiry = entry.expiry();
        if !operation.quiet {
            expiry.at = self.prolong(request, expiry, self.time);
        }
        self.calls.count(cache.0, |calls| &mut calls.hits);

        // A copy ends before its entry does, so expiry needs no recall. One of an idling entry ends well before,
        // which leaves time to report the last hit.
        let life = (expiry.at - self.time).min(if expiry.idle > 0 { expiry.idle / 2 } else { u64::MAX });
        if life > 0 && outcome.value.len() < operation.keep_below as usize && self.lend(request) {
            let evictable = self.replica.cache(cache.0).is_some_and(|settings| settings.evictable);
            outcome.keep_ms = life.try_into().unwrap_or(u32::MAX);
            outcome.touch_ms = if evictable || expiry.idle > 0 { touch_interval(expiry) as u32 } else { 0 };
        }
        // A hit on a committed entry need not wait for the writes of other keys.
        // But a copy counts on the entry's prolonging, and on a lock staying released after a promotion.
        *barrier = match outcome.keep_ms {
            _ if outcome.number > self.committed_version => None,
            0 => Some(0),
            _ => (expiry.idle == 0).then_some(self.guards.locks.last_release),
        };
        Ok(outcome)
    }

    pub(super) fn contains(&mut self, request: &Request) -> Result<Outcome, Verdict> {
        self.check_locks(request)?;
        Ok(Outcome::new(Verdict::Done, self.live_version(request)?.ok_or(Verdict::Miss)?))
    }

    /// A report stands for the hits until the next one, too.
    pub(super) fn touch(&mut self, request: &Request) {
        let expiry = self.replica.store.get(request.cache(), &request.operation.key).map(|entry| entry.expiry());
        if let Some(expiry) = expiry.filter(|expiry| !expiry.is_over(self.time)) {
            self.prolong(request, expiry, self.time + touch_interval(expiry));
        }
    }

    /// Returns when the entry expires, after a read at `time`.
    fn prolong(&mut self, request: &Request, expiry: Expiry, time: u64) -> u64 {
        let Some(expires_at) = expiry.after_read(time) else { return expiry.at };
        let touch = TouchEntry { cache: request.target.cache, key: request.operation.key.clone(), expires_at };
        self.replica.record_effect(Effect::Touch(touch));
        expires_at
    }

    /// The version of the request's key, if it has an entry.
    pub(super) fn live_version(&mut self, request: &Request) -> Result<Option<u64>, Verdict> {
        match self.replica.store.peek(request.cache(), &request.operation.key) {
            Some(entry) if !entry.expiry().is_over(self.time) => return Ok(Some(entry.version())),
            Some(_) => self.expire(request.cache(), request.operation.key.clone()),
            None => {}
        }
        self.check_absence(request).map(|()| None)
    }

    pub(super) fn scan(&mut self, cache: CacheId, after: &[u8], page: &ScanPage) -> Outcome {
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
}

fn touch_interval(expiry: Expiry) -> u64 {
    if expiry.idle == 0 { TOUCH_INTERVAL_MS } else { (expiry.idle / 16).clamp(1, TOUCH_INTERVAL_MS) }
}
