//! Changes to entries, with all that follows from them for groups, journals, key leases and queues.

use std::collections::BTreeSet;

use bytes::Bytes;
use terrace_proto::{
    SlotSet,
    internal::{CacheSettings, ClearSlots, Policy, PutEntry, Removal, RemoveEntry, Target, TouchEntry},
    v1::{absence::Cause, watch_event::Kind},
};
use terrace_store::{CacheId, Entry, Eviction, Rules};

use super::{Replica, expiry_of, put_entry};

/// What the active has to pass on, after it has applied records.
#[derive(Default)]
pub struct SideEffects {
    /// Those who wait on these may find something new.
    pub woken: Vec<Target>,
    /// The keys of Replicated caches that have changed, each with whether its value has.
    pub changed: Vec<(u64, Bytes, bool)>,
}

fn rules_of(cache: &CacheSettings) -> Rules {
    let eviction = match cache.policy() {
        Policy::S3Fifo => Eviction::S3Fifo,
        Policy::Lru => Eviction::Lru,
        Policy::Lfu => Eviction::Lfu,
        Policy::Fifo => Eviction::Fifo,
    };
    Rules { evictable: cache.evictable, overflows: cache.overflows, eviction }
}

impl Replica {
    /// The put that makes an equal entry. None while its value is being fetched.
    pub fn describe(&self, cache: CacheId, entry: Entry) -> Option<PutEntry> {
        let value = self.value(cache, entry)?;
        let (key, groups) = (Bytes::copy_from_slice(entry.key()), self.groups.of(cache.0, entry.key()));
        Some(PutEntry { groups, ..put_entry(cache, key, value, entry.version(), entry.expiry()) })
    }

    pub(super) fn put(&mut self, put: &PutEntry) {
        let (cache, before) = (CacheId(put.cache), self.store.used());
        if self.cache(put.cache).is_none() {
            return;
        }
        let used_before = self.caches.any_overflows().then(|| self.used());
        if self.journals.follow(put.cache) && !put.moved {
            let old = self.store.peek(cache, &put.key);
            // A new expiry keeps the version, as does an equal put in an Invalidation cache, and is no news.
            if old.is_none_or(|old| old.version() != put.version) {
                let kind = if old.is_some() { Kind::Updated } else { Kind::Created };
                self.add_event(put.cache, kind, &put.key, Some(put));
            }
        }
        self.keep_entry(put.cache, &put.key, Some(put));
        self.longest_value = self.longest_value.max(put.value.len());
        self.largest.note(put.cache, &put.key, put.value.len());
        self.store.put(cache, &put.key, &put.value, put.version, expiry_of(put));
        // The active may have freed a cleared cache sooner, and counted on the room.
        while self.store.used() > before && self.store.reclaim(4) {}
        self.groups.set(put.cache, &put.key, put.value.len(), &put.groups);
        if put.behind {
            self.queues.add(put.cache, &put.key, Some(&put.value), put.version);
            self.keep_queued(put.cache, &put.key);
        }
        used_before.into_iter().for_each(|before| self.relieve(before));
        self.overtake(put.cache, &put.key);
        if !put.moved {
            self.note_change(put.cache, &put.key, true);
        }
    }

    pub(super) fn remove(&mut self, remove: &RemoveEntry) {
        let RemoveEntry { cache, key, behind, .. } = remove;
        let is_news = remove.cause() != Removal::Moved;
        if self.journals.follow(*cache) && is_news && self.store.peek(CacheId(*cache), key).is_some() {
            let kind = match remove.cause() {
                Removal::Asked => Kind::Removed,
                Removal::Expired => Kind::Expired,
                Removal::Evicted | Removal::Moved => Kind::Evicted,
            };
            self.add_event(*cache, kind, key, None);
        }
        self.keep_entry(*cache, key, None);
        if self.store.remove(CacheId(*cache), key) {
            self.groups.remove(*cache, key);
            match remove.cause() {
                Removal::Asked => self.departures.note(*cache, key, Cause::Removed),
                Removal::Expired => self.departures.note(*cache, key, Cause::Expired),
                Removal::Evicted => self.departures.note(*cache, key, Cause::Evicted),
                Removal::Moved => {}
            }
            if is_news {
                self.note_change(*cache, key, true);
            }
        }
        if *behind != 0 && self.cache(*cache).is_some() {
            self.queues.add(*cache, key, None, *behind);
            self.keep_queued(*cache, key);
        }
        if remove.cause() == Removal::Asked {
            self.overtake(*cache, key);
        }
    }

    pub(super) fn touch(&mut self, touch: &TouchEntry) {
        self.store.set_expires_at(CacheId(touch.cache), &touch.key, touch.expires_at);
        self.keep_touch(touch);
        self.note_change(touch.cache, &touch.key, false);
    }

    /// Its replicas have been recalled.
    pub(super) fn clear(&mut self, cache: u64) {
        self.track_clear(CacheId(cache));
        self.store.clear(CacheId(cache));
        self.keep_clear(cache);
        // A snapshot, and a restart from disk, begin with clears of their own.
        if self.whole.is_some() {
            self.departures.note_clear(cache);
        }
        self.groups.discard(|other| other == cache);
        if self.journals.follow(cache) {
            self.add_event(cache, Kind::Cleared, &[], None);
        }
        self.overtake_loads(cache, SlotSet::ALL);
    }

    pub(super) fn clear_slots(&mut self, clear: &ClearSlots) {
        let slots = SlotSet::decode(&clear.slots).unwrap_or_default();
        for shard in slots.shards() {
            let entries = self.store.shard(CacheId(clear.cache), shard as usize);
            // Sorted, because watchers must get the same events from every member.
            let keys: BTreeSet<_> = entries.map(|entry| Bytes::copy_from_slice(entry.key())).collect();
            for key in keys {
                self.remove(&RemoveEntry::new(clear.cache, key.clone(), clear.cause()));
                if clear.cause() == Removal::Asked {
                    self.departures.note(clear.cache, &key, Cause::Cleared);
                }
            }
        }
        if clear.cause() == Removal::Asked {
            self.overtake_loads(clear.cache, slots);
        }
    }

    fn overtake_loads(&mut self, cache: u64, slots: SlotSet) {
        let loads = self
            .key_leases
            .within(Target::cache(cache))
            .filter(|(_, key_lease)| !key_lease.writes && slots.has_key(&key_lease.key));
        loads.map(|(key, _)| key).collect::<Vec<_>>().into_iter().for_each(|key| self.drop_key_lease(key));
    }

    pub(super) fn set_caches(&mut self, caches: Vec<CacheSettings>) {
        self.store.set_caches(&caches.iter().map(|it| (CacheId(it.id), rules_of(it))).collect::<Vec<_>>());
        self.caches = caches.into();
        let is_gone = |id| self.caches.by_id(id).is_none();
        self.groups.discard(is_gone);
        self.queues.discard(is_gone);
        self.departures.retain_caches(|cache| !is_gone(cache));
        self.keep_caches();
    }

    pub(super) fn drop_key_lease(&mut self, key: Target) {
        if let Some(key_lease) = self.key_leases.remove(key) {
            self.side_effects.woken.push(key);
            if key_lease.writes {
                self.keep_key_lease(key_lease.cache, &key_lease.key);
            }
        }
    }

    /// A write ends its own lease, or else the load that it has overtaken.
    fn overtake(&mut self, cache: u64, key: &[u8]) {
        if !self.key_leases.is_empty() {
            self.drop_key_lease(Target::key(cache, key));
        }
    }

    fn note_change(&mut self, cache: u64, key: &Bytes, of_value: bool) {
        if let Some(tracker) = &mut self.tracker {
            tracker.note(cache, key, self.store.peek(CacheId(cache), key).map_or(0, |entry| entry.value_len()));
        }
        if self.cache(cache).is_some_and(CacheSettings::is_replicated) {
            self.side_effects.changed.push((cache, key.clone(), of_value));
        }
    }
}
