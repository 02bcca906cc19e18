//! The replicated state and its log. A node keeps them when its role changes.

mod bookkeeping;
mod branches;
mod departures;
mod entries;
mod entry_table;
mod groups;
mod journals;
mod key_leases;
mod largest;
mod locks;
mod log;
mod old_values;
mod overflow;
mod queues;
mod rows;
mod sessions;
mod snapshot;
mod table;
mod tracker;

use std::{cell::RefCell, ops::Bound};

use bytes::{Buf, Bytes, BytesMut};
use terrace_proto::{
    CacheList,
    internal::{
        CacheSettings, Fences, Intent, PutEntry, Record, Target, TransactionId, intent::Change, record::Effect,
    },
    limits::KEY_BYTES,
    packed::{put_keys, unpack_record},
};
use terrace_store::{CacheId, Entry, Expiry, Store};

pub use self::{
    branches::{BRANCH_BYTES, Branches, Held, INTENT_BYTES, REMEMBERED_BYTES, subject_of},
    departures::Departures,
    entries::SideEffects,
    entry_table::EntryWalk,
    groups::{Groups, group_bytes},
    journals::{Journals, event_bytes},
    key_leases::{KEY_LEASE_BYTES, KeyLeases},
    largest::Largest,
    locks::{LOCK_ENTRY_BYTES, Locks, id_of},
    log::Log,
    old_values::EventId,
    overflow::Fetches,
    queues::{QUEUED_BYTES, Queue, Queues, queued_bytes},
    rows::{ROW_BYTES, Rows, entry_in_row, kind, row_key},
    sessions::{Sessions, value_bytes},
    snapshot::{Progress, Snapshot, add},
    table::{Digest, Moving, Table},
    tracker::Tracker,
};
use crate::Instant;

#[derive(Debug, thiserror::Error)]
pub enum BadBatch {
    #[error("a log record cannot be decoded: {0}")]
    Encoding(#[from] prost::DecodeError),
    #[error("a log record has an effect or an option that this release does not know")]
    Unknown,
    #[error("a log record has a key of {0} bytes")]
    Key(usize),
}

pub struct Replica {
    pub store: Store,
    pub sessions: Sessions,
    pub locks: Locks,
    pub branches: Branches,
    pub groups: Groups,
    pub key_leases: KeyLeases,
    pub queues: Queues,
    pub journals: Journals,
    pub side_effects: SideEffects,
    /// Only on an active, while it gives or takes slots.
    pub tracker: Option<Tracker>,
    pub rows: Rows,
    /// A cell, because those who walk the store ask for values on the way.
    pub fetches: RefCell<Fetches>,
    /// Rises whenever it is worth asking again for a value that was on disk.
    pub fetch_round: u64,
    /// Past this, values leave memory.
    pub budget: usize,
    /// Of all that were ever put here.
    pub longest_value: usize,
    pub departures: Departures,
    pub largest: Largest,
    pub fences: Fences,
    pub caches: CacheList,
    pub log: Log,
    /// On a mirror, the last batch applied. An active applies each record as it logs it.
    pub applied: u64,
    /// The generation of which this is a whole copy.
    pub whole: Option<u64>,
    /// Stripe time less this process's time, in milliseconds.
    clock_offset: i64,
    clock_set: Instant,
}

impl Replica {
    /// An empty state whose log goes on after `position`.
    pub fn new(secret: u64, position: u64) -> Self {
        Self {
            store: Store::new(secret),
            sessions: Sessions::default(),
            locks: Locks::default(),
            branches: Branches::default(),
            groups: Groups::default(),
            key_leases: KeyLeases::default(),
            queues: Queues::default(),
            journals: Journals::default(),
            side_effects: SideEffects::default(),
            tracker: None,
            rows: Rows::default(),
            fetches: RefCell::default(),
            fetch_round: 1,
            budget: usize::MAX,
            longest_value: 0,
            departures: Departures::default(),
            largest: Largest::default(),
            fences: Fences::default(),
            caches: CacheList::default(),
            log: Log::after(position),
            applied: position,
            whole: None,
            clock_offset: i64::MIN,
            clock_set: Instant::default(),
        }
    }

    /// The clock that expiry times refer to. It is the active's, handed on from member to member, so that
    /// machines need not agree on the time of day.
    pub fn time(&self, now: Instant) -> u64 {
        (now.0 / 1000).saturating_add_signed(self.clock_offset)
    }

    /// A message that was held up shows too early a time. So the clock catches up at once, and falls back only as
    /// fast as drift requires.
    pub fn set_time(&mut self, now: Instant, stripe_time: u64) {
        let offset = (stripe_time as i64).saturating_sub((now.0 / 1000) as i64);
        let drift = (now.0 / 10_000).saturating_sub(self.clock_set.0 / 10_000);
        (self.clock_offset, self.clock_set) = (offset.max(self.clock_offset.saturating_sub_unsigned(drift)), now);
    }

    pub fn used(&self) -> usize {
        let mut bytes = 0;
        self.for_each_table(|table| bytes += table.bytes());
        bytes
    }

    pub fn pinned(&self) -> usize {
        let groups = self.caches.iter().filter(|cache| !cache.evictable).map(|cache| self.groups.bytes_in(cache.id));
        let beside_entries = self.used() - self.store.used() - self.groups.bytes();
        self.store.pinned() + groups.sum::<usize>() + beside_entries
    }

    /// How much of the disk, or of the tightest quota, is taken by what cannot be evicted.
    pub fn pinned_share(&self, disk_budget: u64) -> f64 {
        let share = |used: usize, limit: u64| if limit == 0 { 0.0 } else { used as f64 / limit as f64 };
        let quotas = self.caches.iter().filter(|cache| !cache.evictable).flat_map(|cache| {
            let [bytes, entries] = self.quota_used(CacheId(cache.id));
            [share(bytes as usize, cache.quota_bytes), share(entries as usize, cache.quota_entries)]
        });
        quotas.fold(share(self.disk_bytes(|evictable| !evictable), disk_budget), f64::max)
    }

    /// What counts against a cache's quota: the bytes of keys and values, and the entries.
    pub fn quota_used(&self, cache: CacheId) -> [u64; 2] {
        let (usage, [bytes, entries]) = (self.store.usage(cache), self.groups.bookkeeping(cache.0).size());
        [usage.payload as u64 - bytes, usage.entries as u64 - entries]
    }

    /// Frees some of what cleared caches have left. False if there was nothing to free.
    pub fn reclaim(&mut self, entries: usize) -> bool {
        self.store.reclaim(entries) | self.groups.reclaim(entries)
    }

    pub fn cache(&self, id: u64) -> Option<&CacheSettings> {
        self.caches.by_id(id)
    }

    /// Logs and applies a change that the active has decided on.
    pub fn record(&mut self, record: Record) {
        self.log.push(&record);
        self.rows.position = self.log.head();
        self.apply(record);
    }

    pub fn record_effect(&mut self, effect: Effect) {
        self.record(Record { effect: Some(effect), dedup_record: None });
    }

    /// Applies the log up to `position`, as far as it goes.
    pub fn apply_through(&mut self, position: u64) -> Result<(), BadBatch> {
        while self.applied < position.min(self.log.end()) {
            self.applied += 1;
            self.rows.position = self.applied;
            self.apply_batch(self.log.batch(self.applied).clone())?;
        }
        Ok(())
    }

    pub fn apply_batch(&mut self, mut batch: Bytes) -> Result<(), BadBatch> {
        self.store.warm(put_keys(&batch).map(|(cache, key)| (CacheId(cache), key)));
        while batch.has_remaining() {
            self.apply(decode(&mut batch)?);
            self.side_effects.woken.clear();
            self.side_effects.changed.clear();
        }
        Ok(())
    }

    /// Every effect is harmless to a snapshot that is still under way: one that finds nothing to change is
    /// included in a later chunk.
    pub fn apply(&mut self, record: Record) {
        match record.effect {
            Some(Effect::Put(put)) => self.put(&put),
            Some(Effect::Remove(remove)) => self.remove(&remove),
            Some(Effect::Touch(touch)) => self.touch(&touch),
            Some(Effect::ClearCache(cache)) => self.clear(cache),
            Some(Effect::ClearSlots(clear)) => self.clear_slots(&clear),
            Some(Effect::SetCaches(set)) => self.set_caches(set.caches),
            Some(Effect::OpenSession(open)) => self.sessions.open(&open),
            Some(Effect::CloseSession(session)) => self.sessions.close(session),
            Some(Effect::SetAttachment(attachment)) => self.sessions.set_attachment(attachment),
            Some(Effect::KeepValue(value)) => self.sessions.keep_value(value),
            Some(Effect::SetLock(lock_entry)) => self.locks.set(lock_entry),
            Some(Effect::DropLock(id)) => self.locks.remove(id),
            Some(Effect::SetFences(fences)) => {
                self.fences = fences;
                self.keep_fences();
            }
            Some(Effect::SetBranch(branch)) => {
                self.keep_branch(branch.id(), Some(&branch), false);
                if branch.stage().is_outcome() {
                    self.end_intents(branch.id(), branch.stage().is_commit());
                }
                self.branches.set(*branch);
            }
            Some(Effect::Intend(intent)) => {
                self.keep_intent(&intent);
                self.branches.intend(*intent);
            }
            Some(Effect::DropBranch(drop)) => {
                self.keep_branch(drop.id.unwrap_or_default(), None, drop.remember);
                self.end_intents(drop.id.unwrap_or_default(), drop.commit);
                self.branches.remove(drop.id.unwrap_or_default(), drop.remember);
            }
            Some(Effect::ForgetThrough(id)) => {
                self.keep_forgotten(id);
                self.branches.forget_through(id);
            }
            Some(Effect::SetKeyLease(key_lease)) => {
                let (is_over, key) = (key_lease.id == 0, key_lease.key.clone());
                let is_kept = key_lease.writes || self.key_leases.is_writing(Target::key(key_lease.cache, &key));
                let target = self.key_leases.set(key_lease);
                self.side_effects.woken.extend(is_over.then_some(target));
                if is_kept {
                    self.keep_key_lease(target.cache, &key);
                }
            }
            Some(Effect::DropKeyLease(key)) => self.drop_key_lease(key),
            Some(Effect::SetQueued(queued)) => {
                self.longest_value = self.longest_value.max(queued.value.as_ref().map_or(0, |value| value.len()));
                self.queues.set(queued.clone());
                self.keep_queued(queued.cache, &queued.key);
            }
            Some(Effect::Dequeue(done)) => {
                self.queues.dequeue(&done);
                self.keep_queued(done.cache, &done.key);
            }
            Some(Effect::SetDelivery(delivery)) => self.queues.set_delivery(delivery),
            Some(Effect::GiveUp(write)) => {
                let serial = write.serial;
                self.queues.give_up(write);
                self.keep_given_up(serial);
            }
            Some(Effect::ForgetGivenUp(serial)) => {
                self.queues.forget_given_up(serial);
                self.keep_given_up(serial);
            }
            Some(Effect::SetJournal(journal)) => self.journals.set(journal),
            Some(Effect::RestartBacking(_)) => self.restart_backing(),
            Some(Effect::Sync(_)) => self.rows.need_sync(),
            None => {}
        }
        if let Some(dedup_record) = record.dedup_record {
            self.sessions.remember(&dedup_record);
        }
    }

    fn restart_backing(&mut self) {
        let (key_leases, queues) = (std::mem::take(&mut self.key_leases), std::mem::take(&mut self.queues));
        key_leases.within(Target::ALL).for_each(|(_, key_lease)| self.keep_key_lease(key_lease.cache, &key_lease.key));
        queues
            .after(Bound::Unbounded)
            .flat_map(|(_, queue)| queue.iter())
            .for_each(|it| self.keep_queued(it.cache, &it.key));
        queues.given_up().keys().for_each(|&serial| self.keep_given_up(serial));
    }

    fn end_intents(&mut self, id: TransactionId, commit: bool) {
        for change in self.branches.release(id).filter(|_| commit) {
            match change {
                Change::Lock(_) => {}
                Change::Put(put) => self.put(&put),
                Change::Remove(remove) => self.remove(&remove),
                Change::ClearCache(cache) => self.clear(cache),
            }
        }
    }
}

pub fn expiry_of(put: &PutEntry) -> Expiry {
    Expiry { at: put.expires_at, idle: put.time_to_idle_ms, idle_until: put.idle_until }
}

pub fn value_of(entry: Entry) -> Bytes {
    let mut value = BytesMut::with_capacity(entry.value_len());
    entry.value_parts().for_each(|part| value.extend_from_slice(part));
    value.freeze()
}

pub fn put_entry(cache: CacheId, key: Bytes, value: Bytes, version: u64, expiry: Expiry) -> PutEntry {
    PutEntry {
        cache: cache.0,
        key,
        value,
        version,
        expires_at: expiry.at,
        time_to_idle_ms: expiry.idle,
        idle_until: if expiry.idle == 0 { 0 } else { expiry.idle_until },
        ..PutEntry::default()
    }
}

/// Takes the first record off a batch.
pub fn decode(batch: &mut Bytes) -> Result<Record, BadBatch> {
    let record = unpack_record(batch)?;
    if !record.is_known() {
        return Err(BadBatch::Unknown);
    }
    let key = match &record.effect {
        Some(Effect::Put(put)) => put.key.len(),
        Some(Effect::Intend(intent)) if let Intent { change: Some(Change::Put(put)), .. } = &**intent => put.key.len(),
        _ => 0,
    };
    if key > KEY_BYTES { Err(BadBatch::Key(key)) } else { Ok(record) }
}
