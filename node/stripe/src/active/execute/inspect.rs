//! Describes one key to a person.

use std::time::Duration;

use bytes::Bytes;
use terrace_model::Lifetimes;
use terrace_proto::{
    internal::{LockEntry, Mode},
    v1::{Absence, InspectResponse, InspectedEntry, InspectedLock, inspect_response::State},
};
use terrace_store::{Entry, NEVER};

use super::{Call, Executor};

impl Executor<'_> {
    pub(super) fn inspect(&mut self, call: &Call, key: &Bytes) -> Box<InspectResponse> {
        self.expire_if_over(call.cache, key);
        let state = match self.replica.store.peek(call.cache, key) {
            Some(entry) => State::Entry(self.inspect_entry(call, entry)),
            None => State::Absence(self.explain_absence(call, key)),
        };
        Box::new(InspectResponse {
            stripe: self.config.stripe,
            state: Some(state),
            lock: self.inspect_lock(call),
            soft_locked: self.replica.branches.holders(call.target).next().is_some(),
        })
    }

    fn inspect_entry(&self, call: &Call, entry: Entry) -> InspectedEntry {
        let (expiry, limit) = (entry.expiry(), |ms| Duration::from_millis(ms).try_into().ok().filter(|_| ms > 0));
        let Lifetimes { to_live_ms, to_idle_ms } = self.lifetimes(expiry);
        InspectedEntry {
            value_bytes: entry.value_len() as u64,
            version: entry.version(),
            time_to_live: limit(to_live_ms),
            time_to_idle: limit(to_idle_ms),
            expires_in: limit(if expiry.at < NEVER { expiry.at - self.time } else { 0 }),
            groups: self.replica.groups.of(call.cache.0, entry.key()),
            on_disk: entry.is_stub(),
        }
    }

    fn explain_absence(&self, call: &Call, key: &[u8]) -> Absence {
        let (departures, settings) = (&self.replica.departures, self.replica.cache(call.cache.0));
        let ago = |now: u64, then: u64| Duration::from_millis(now.saturating_sub(then)).try_into().ok();
        let mut own = self.transitions.iter().rev().filter(|it| it.stripe == self.config.stripe);
        let loss = own.find(|it| settings.is_some_and(|cache| it.has_lost(cache)));
        let has_come_back = self.stripe.recovery_epoch > self.stripe.generation_epoch;
        let is_spared = has_come_back && settings.is_some_and(|cache| cache.is_synced());
        let (cause, time) = departures.of(call.cache.0, key, !is_spared).unzip();
        Absence {
            cause: cause.unwrap_or_default().into(),
            ago: time.and_then(|time| ago(self.time, time)),
            cleared_ago: departures.cleared(call.cache.0).and_then(|time| ago(self.time, time)),
            lost_ago: loss.and_then(|loss| ago(self.config.started_unix_ms + self.now.0 / 1000, loss.unix_ms)),
        }
    }

    fn inspect_lock(&self, call: &Call) -> Option<InspectedLock> {
        let (held, waiting): (Vec<&LockEntry>, Vec<_>) =
            self.replica.locks.on(call.target).partition(|it| it.token != 0);
        (held.len() + waiting.len() > 0).then(|| InspectedLock {
            write: held.iter().any(|it| it.mode() == Mode::Write),
            holders: held.len() as u32,
            waiters: waiting.len() as u32,
            fencing_token: held.iter().map(|it| it.token).max().unwrap_or(0),
            held_here: held.iter().any(|it| it.session == call.session),
        })
    }
}
