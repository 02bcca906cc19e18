//! The handlers of the reads of one key.

use bytes::Bytes;
use terrace_model::{CopyTerms, Lifetimes, LogPosition, Read, Refusal, Version};
use terrace_mutant::Mutant;
use terrace_proto::internal::{TouchEntry, record::Effect};
use terrace_store::{Expiry, NEVER};

use super::{
    Call, Executor,
    commands::{Barrier, Handled},
    intents::Found,
};
use crate::replica::value_of;

/// How often a sidecar reports near hits on an entry, at most.
const TOUCH_INTERVAL_MS: u64 = 1000;

#[derive(Default)]
pub struct WantedRead {
    pub is_quiet: bool,
    pub keep_below: u32,
    pub with_lifetimes: bool,
}

impl Executor<'_> {
    pub(super) fn get(&mut self, call: &Call, key: &Bytes, wanted: WantedRead) -> Result<Handled, Refusal> {
        let (cache, WantedRead { is_quiet, keep_below, with_lifetimes }) = (call.cache, wanted);
        if let Some(own) = self.own_entry(call, key)? {
            let hit = |own: Found| Read {
                lifetimes: with_lifetimes.then(|| Box::new(self.lifetimes(own.expiry()))),
                ..Read::hit(own.value(), own.version())
            };
            return Ok(Handled::with(own.map_or(Read::without_entry(None), hit)));
        }
        let store = &mut self.replica.store;
        let entry = if is_quiet { store.peek(cache, key) } else { store.get(cache, key) };
        let Some(entry) = entry.filter(|entry| !entry.expiry().is_over(self.time)) else {
            if entry.is_some() {
                self.expire(cache, key.clone());
            }
            self.check_absence(call)?;
            self.count_get(call, key, false);
            return Ok(Handled::with(Read::default()));
        };
        let (value, version, mut expiry) = (value_of(entry), Version(entry.version()), entry.expiry());
        if !is_quiet {
            expiry.at = self.prolong(call, key, expiry, self.time);
        }
        self.count_get(call, key, true);

        let copy = (value.len() < keep_below as usize).then(|| self.grant_copy(call, expiry)).flatten();
        let barrier = self.barrier_of_hit(call, version, copy.map(|_| expiry));
        let lifetimes = with_lifetimes.then(|| Box::new(self.lifetimes(expiry)));
        if with_lifetimes && copy.is_some() {
            self.guards.copies_have_lifetimes.insert(cache.0);
        }
        Ok(Handled { barrier, ..Handled::with(Read { copy, lifetimes, ..Read::hit(value, version) }) })
    }

    pub(super) fn lifetimes(&self, expiry: Expiry) -> Lifetimes {
        let end = if expiry.idle == 0 { expiry.at } else { expiry.idle_until };
        Lifetimes { to_live_ms: if end < NEVER { end.saturating_sub(self.time) } else { 0 }, to_idle_ms: expiry.idle }
    }

    fn grant_copy(&mut self, call: &Call, expiry: Expiry) -> Option<CopyTerms> {
        // A copy ends before its entry does, so expiry needs no recall. One of an idling entry ends well before,
        // which leaves time to report the last hit.
        let life = (expiry.at - self.time).min(if expiry.idle > 0 { expiry.idle / 2 } else { u64::MAX });
        if life == 0 || !self.track_reader(call) {
            return None;
        }
        let touch_ms = if self.is_evictable(call.cache) || expiry.idle > 0 { touch_interval(expiry) as u32 } else { 0 };
        Some(CopyTerms { keep_ms: life.try_into().unwrap_or(u32::MAX), touch_ms })
    }

    /// A hit on a committed entry need not wait for the writes of other keys. `copied` is the entry's expiry, if the
    /// sidecar keeps the value.
    fn barrier_of_hit(&self, call: &Call, version: Version, copied: Option<Expiry>) -> Barrier {
        // A transaction's write has its version long before the record that commits it, as an equal hash has.
        let has_early_versions =
            self.replica.cache(call.cache.0).is_some_and(|it| it.is_transactional() || it.holds_hashes());
        let last_expiry_set = self.guards.last_expiry_set;
        match copied {
            _ if has_early_versions && !Mutant::ReadsUncommittedTransaction.is_planted() => Barrier::WholeLog,
            _ if version.0 > self.committed_version && !Mutant::ReadsUncommittedWrite.is_planted() => Barrier::WholeLog,
            None => Barrier::UpTo(LogPosition(last_expiry_set)),
            // A copy counts on the entry's prolonging, and on a lock staying released after a promotion.
            Some(expiry) if expiry.idle > 0 => Barrier::WholeLog,
            Some(_) => Barrier::UpTo(LogPosition(self.guards.locks.last_release.max(last_expiry_set))),
        }
    }

    pub(super) fn contains(&mut self, call: &Call, key: &Bytes) -> Result<Read, Refusal> {
        Ok(Read { version: self.find(call, key)?.map(Found::version), ..Read::default() })
    }

    /// A report stands for the hits until the next one, too.
    pub(super) fn touch(&mut self, call: &Call, key: &Bytes) {
        let expiry = self.replica.store.get(call.cache, key).map(|entry| entry.expiry());
        if let Some(expiry) = expiry.filter(|expiry| !expiry.is_over(self.time)) {
            self.prolong(call, key, expiry, self.time + touch_interval(expiry));
        }
    }

    /// Returns when the entry expires, after a read at `time`.
    fn prolong(&mut self, call: &Call, key: &Bytes, expiry: Expiry, time: u64) -> u64 {
        let Some(expires_at) = expiry.after_read(time) else { return expiry.at };
        self.replica.record_effect(Effect::Touch(TouchEntry { cache: call.cache.0, key: key.clone(), expires_at }));
        expires_at
    }

    /// The entry of a key, as the call's transaction sees it.
    pub(super) fn find(&mut self, call: &Call, key: &Bytes) -> Result<Option<Found<'_>>, Refusal> {
        if self.own_entry(call, key)?.is_some() {
            return self.own_entry(call, key).map(Option::flatten);
        }
        self.expire_if_over(call.cache, key);
        match self.replica.store.peek(call.cache, key) {
            Some(entry) => Ok(Some(Found::Stored(entry))),
            None => self.check_absence(call).map(|()| None),
        }
    }
}

pub fn touch_interval(expiry: Expiry) -> u64 {
    if expiry.idle == 0 { TOUCH_INTERVAL_MS } else { (expiry.idle / 16).clamp(1, TOUCH_INTERVAL_MS) }
}
