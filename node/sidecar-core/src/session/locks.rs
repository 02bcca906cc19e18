//! The locks that a sidecar holds or waits for on one stripe.
//!
//! One operation makes a lock entry, renews it and tells how it stands, so it can be repeated on any link.

use std::{collections::BTreeMap, time::Duration};

use bytes::Bytes;
use terrace_model::{
    AcquireLock, CacheId, Class, Command, Fault, FencingToken, LockMode, LockOp, LockState, LockStatus, Operation,
    Output, Refusal, Reply,
};
use terrace_proto::{internal::Target, key_hash};

use super::{
    Session,
    call::{Call, Caller},
    trusted,
};

const MOST_LOCKS: usize = 16_384;

/// Every event but the first two is a lock entry's last.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LockEvent {
    Acquired { token: u64, until: Duration },
    Renewed { token: u64, until: Duration },
    NotAcquired,
    Released,
    Lost,
    Refused(Fault),
    Unavailable,
}

pub struct WantedLock {
    pub cache: CacheId,
    pub key: Bytes,
    pub mode: LockMode,
    /// Zero is no other caller's owner.
    pub owner: u64,
    pub lease_ms: u64,
}

impl WantedLock {
    fn acquire(&self, id: u64, is_held: bool) -> Operation {
        let Self { mode, owner, lease_ms, .. } = *self;
        let op = LockOp::Acquire(AcquireLock { id, mode, owner, lease_ms, is_held });
        Operation::new(self.cache, Command::Lock { key: self.key.clone(), op })
    }

    fn release(self, id: u64) -> Operation {
        Operation::new(self.cache, Command::Lock { key: self.key, op: LockOp::Release { id } })
    }
}

/// Waiting → Held. A lock entry in either stage is forgotten as soon as its release is queued.
#[derive(Clone, Copy)]
enum Stage {
    Waiting {
        /// The end of the wait for other owners.
        limit: Duration,
        /// The end of the wait for a lock that is free, while copies are recalled.
        last_limit: Duration,
        contended: bool,
        renew_at: Duration,
    },
    Held {
        until: Duration,
    },
}

pub struct LockEntry {
    pub lock: WantedLock,
    stage: Stage,
    asking: bool,
}

impl LockEntry {
    fn is_held(&self) -> bool {
        matches!(self.stage, Stage::Held { .. })
    }

    /// When it is given up, and when it is renewed.
    fn times(&self) -> (Duration, Duration) {
        match self.stage {
            Stage::Held { until } => (until, Duration::MAX),
            // Without an answer, it is the operation that times out.
            Stage::Waiting { contended: false, .. } if self.asking => (Duration::MAX, Duration::MAX),
            Stage::Waiting { limit, last_limit, contended, renew_at } => {
                (if contended { limit } else { last_limit }, if self.asking { Duration::MAX } else { renew_at })
            }
        }
    }
}

pub struct Locks {
    entries: BTreeMap<u64, LockEntry>,
    /// No lock entry needs attention earlier.
    pub due: Duration,
}

impl Locks {
    pub fn new() -> Self {
        Self { entries: BTreeMap::new(), due: Duration::MAX }
    }

    /// Whether this sidecar has the lock of a key, or for a cache that of any of its keys.
    pub fn holds(&self, target: Target) -> bool {
        let mut held = self.entries.values().filter(|it| it.is_held() && it.lock.cache.0 == target.cache);
        held.any(|it| target.hash.is_none_or(|hash| hash == key_hash(&it.lock.key)))
    }
}

impl<T> Session<T> {
    /// `id` names the lock entry's events.
    pub(super) fn acquire(&mut self, now: Duration, id: u64, lock: WantedLock, wait: Duration) {
        self.note_time(now);
        let timeout = self.timeout(lock.cache, Class::Control);
        if self.locks.entries.len() >= MOST_LOCKS {
            self.lock_events.push((id, LockEvent::Refused(Fault::TooManyLocks)));
        } else if self.silence(now) >= timeout {
            self.lock_events.push((id, LockEvent::Unavailable));
        } else {
            let (limit, last_limit) = (now.saturating_add(wait), now.saturating_add(wait.max(timeout)));
            let stage = Stage::Waiting { limit, last_limit, contended: false, renew_at: now };
            self.locks.entries.insert(id, LockEntry { lock, stage, asking: false });
            self.request_lock(now, id);
        }
    }

    pub(super) fn has_lock(&self, id: u64) -> bool {
        self.locks.entries.contains_key(&id)
    }

    /// Takes out the lock entries whose slots have left. Their requests must have been taken out of the queue.
    pub(super) fn foreign_locks(&mut self) -> Vec<(u64, LockEntry)> {
        self.locks.entries.extract_if(.., |_, entry| !self.slots.has_key(&entry.lock.key)).collect()
    }

    pub(super) fn adopt_lock(&mut self, now: Duration, id: u64, entry: LockEntry) {
        self.note_time(now);
        let asks = entry.asking || !entry.is_held();
        self.locks.entries.insert(id, LockEntry { asking: false, ..entry });
        self.locks.due = now;
        if asks {
            self.request_lock(now, id);
        }
    }

    pub(super) fn keep_alive(&mut self, now: Duration, id: u64) {
        self.note_time(now);
        if self.locks.entries.get(&id).is_some_and(LockEntry::is_held) {
            self.request_lock(now, id);
        }
    }

    /// Forgets a lock entry, and returns the call that ends it on its stripe.
    pub(super) fn release(&mut self, now: Duration, id: u64) -> Option<Call<T>> {
        let entry = self.locks.entries.remove(&id)?;
        let patience = self.timeout(entry.lock.cache, Class::Control);
        Some(Call { deadline: now + patience, patience, ..Call::new(now, entry.lock.release(id), Caller::Release(id)) })
    }

    pub(super) fn request_lock(&mut self, now: Duration, id: u64) {
        let Some(entry) = self.locks.entries.get_mut(&id).filter(|entry| !entry.asking) else { return };
        entry.asking = true;
        let (stage, mut call) =
            (entry.stage, Call::new(now, entry.lock.acquire(id, entry.is_held()), Caller::Lock(id)));
        match stage {
            Stage::Held { until } => {
                call.deadline = until;
                self.enqueue_renewal(now, call);
            }
            Stage::Waiting { .. } => {
                call.patience = self.timeout(call.operation.cache, call.class);
                call.deadline = now + call.patience;
                self.enqueue(now, call);
            }
        }
    }

    /// Ends a lock entry without the app's asking.
    fn give_up(&mut self, now: Duration, id: u64, event: LockEvent) {
        if let Some(entry) = self.locks.entries.remove(&id) {
            self.lock_events.push((id, event));
            self.enqueue(now, Call::new(now, entry.lock.release(id), Caller::Internal));
        }
    }

    /// `asked` is when the request was made.
    pub(super) fn on_lock_reply(&mut self, now: Duration, id: u64, asked: Duration, reply: &Reply) {
        let Some(entry) = self.locks.entries.get_mut(&id) else { return };
        entry.asking = false;
        let LockStatus { state, lease_ms } = match *reply {
            Ok(Output::Lock(status)) => status,
            _ if entry.is_held() => return self.give_up(now, id, LockEvent::Lost),
            Err(Refusal::Failed(fault)) => return self.give_up(now, id, LockEvent::Refused(fault)),
            _ => return self.give_up(now, id, LockEvent::NotAcquired),
        };
        let lease = trusted(lease_ms.into());
        match (&mut entry.stage, state) {
            (Stage::Held { until }, LockState::Held(FencingToken(token))) if now < *until => {
                *until = (asked + lease).max(*until);
                self.lock_events.push((id, LockEvent::Renewed { token, until: *until }));
            }
            (Stage::Held { .. }, _) => return self.give_up(now, id, LockEvent::Lost),
            (Stage::Waiting { .. }, LockState::Held(FencingToken(token))) if now < asked + lease / 2 => {
                entry.stage = Stage::Held { until: asked + lease };
                self.lock_events.push((id, LockEvent::Acquired { token, until: asked + lease }));
            }
            // A lock whose answer took so long is renewed before the app hears of it.
            (Stage::Waiting { contended, renew_at, .. }, _) => {
                (*contended, *renew_at) = (state == LockState::Contended, asked + lease / 3);
            }
        }
        self.tend_lock(now, id);
    }

    pub(super) fn on_lock_failed(&mut self, now: Duration, id: u64) {
        let is_held = self.locks.entries.get(&id).is_some_and(LockEntry::is_held);
        self.give_up(now, id, if is_held { LockEvent::Lost } else { LockEvent::Unavailable });
    }

    /// The app need not wait any longer, but the stripe should still hear of it.
    pub(super) fn on_release_failed(&mut self, now: Duration, id: u64, release: Call<T>) {
        self.lock_events.push((id, LockEvent::Released));
        let internal = Call::new(now, release.operation, Caller::Internal);
        if release.is_redirected { self.send_on(internal) } else { self.enqueue(now, internal) }
    }

    pub(super) fn on_granted(&mut self, now: Duration, id: u64) {
        if let Some(LockEntry { stage: Stage::Waiting { contended, .. }, .. }) = self.locks.entries.get_mut(&id) {
            *contended = false;
            self.request_lock(now, id);
        }
    }

    /// Notices may have been lost with the last link.
    pub(super) fn request_locks_again(&mut self, now: Duration) {
        let waiting = self.locks.entries.iter().filter(|(_, entry)| !entry.is_held()).map(|(&id, _)| id);
        waiting.collect::<Vec<_>>().into_iter().for_each(|id| self.request_lock(now, id));
    }

    /// `ends` gets a lock entry's cache, and whether it is held.
    pub(super) fn end_locks(&mut self, now: Duration, ends: impl Fn(u64, bool) -> bool) {
        let ended = self.locks.entries.iter().filter(|(_, it)| ends(it.lock.cache.0, it.is_held())).map(|(&id, _)| id);
        ended.collect::<Vec<_>>().into_iter().for_each(|id| self.on_lock_failed(now, id));
    }

    pub(super) fn tend_locks(&mut self, now: Duration) {
        if now >= self.locks.due {
            self.locks.due = Duration::MAX;
            let ids: Vec<_> = self.locks.entries.keys().copied().collect();
            ids.into_iter().for_each(|id| self.tend_lock(now, id));
        }
    }

    fn tend_lock(&mut self, now: Duration, id: u64) {
        let Some(entry) = self.locks.entries.get(&id) else { return };
        let (end, renew_at) = entry.times();
        if now >= end {
            return self.give_up(now, id, if entry.is_held() { LockEvent::Lost } else { LockEvent::NotAcquired });
        }
        if now >= renew_at {
            self.request_lock(now, id);
        }
        self.locks.due = self.locks.due.min(end).min(if now < renew_at { renew_at } else { Duration::MAX });
    }
}
