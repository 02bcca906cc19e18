//! What a stripe does with entries, locks and queued writes whose slots it does not have, or not yet.

use bytes::{Buf, Bytes};
use terrace_model::Operation;
use terrace_proto::{
    Slot, SlotSet,
    internal::{Branch, ClearSlots, Fences, Removal, RemoveEntry, Target, TransactionId, record::Effect},
};
use terrace_store::{CacheId, NEVER, Store};

use super::{Call, Executor};
use crate::replica::{decode, expiry_of, group_bytes, queued_bytes};

/// One step that clears slots takes no further shard once it has this many entries.
const ENTRIES_PER_STEP: usize = 8192;

/// Why a stripe cannot take what comes with slots.
#[derive(Debug, thiserror::Error)]
pub enum Misfit {
    #[error("it is full of entries that it may not evict")]
    Full,
    #[error("it has a transaction to finish first")]
    Busy,
    #[error("it was sent a malformed chunk")]
    Malformed,
}

/// Whether a target is a key in these slots, or a whole cache.
pub fn reaches(target: Target, slots: &SlotSet) -> bool {
    target.hash.is_none_or(|hash| slots.has(Slot::of_hash(hash)))
}

impl Executor<'_> {
    pub(super) fn has_moved(&self, call: &Call, operation: &Operation) -> bool {
        operation.is_redirected || operation.slot_with(call.target).is_some_and(|slot| !self.slots.has(slot))
    }

    /// Watchers and replicas hear nothing of an entry that is not this stripe's.
    pub(super) fn removal(&self, cache: CacheId, key: Bytes, cause: Removal) -> Effect {
        let cause = if self.slots.has_key(&key) { cause } else { Removal::Moved };
        Effect::Remove(RemoveEntry::new(cache.0, key, cause))
    }

    /// As many of the slots as one step clears.
    pub(super) fn step_through(&self, cache: u64, slots: SlotSet) -> SlotSet {
        let mut entries = 0;
        let has_room = |&shard: &u32| {
            let before = entries;
            entries += self.replica.store.entries_in(CacheId(cache), [shard as usize]);
            before < ENTRIES_PER_STEP
        };
        slots.shards().take_while(has_room).collect()
    }

    pub fn entries_in(&self, cache: CacheId, slots: SlotSet) -> usize {
        self.replica.store.entries_in(cache, slots.shards().map(|shard| shard as usize))
    }

    /// Removes some of the entries in these slots. False if there were none.
    pub fn purge(&mut self, slots: SlotSet) -> bool {
        let mut caches = self.replica.caches.iter().map(|cache| cache.id);
        let Some(cache) = caches.find(|&cache| self.entries_in(CacheId(cache), slots) > 0) else { return false };
        let slots = self.step_through(cache, slots).encode();
        self.replica.record_effect(Effect::ClearSlots(ClearSlots { cache, slots, cause: Removal::Moved.into() }));
        true
    }

    /// Drops all but the entries of what has left with its slot, or has come with one that never did.
    pub fn drop_foreign_state(&mut self) {
        let effects = self.replica.collect(|table| table.retain(self.slots));
        effects.into_iter().for_each(|effect| self.replica.record_effect(effect));
    }

    /// While slots are about to leave, only transactions that already hold them up may lock further keys in them.
    pub(super) fn is_held_for_move(&self, id: TransactionId, target: Target) -> bool {
        self.guards.parting.as_ref().is_some_and(|parting| {
            let holds_up =
                || self.replica.branches.get(id).is_some_and(|it| it.locks().any(|it| reaches(it, &parting.slots)));
            parting.holds_back && reaches(target, &parting.slots) && !holds_up()
        })
    }

    fn is_undecided(&self, id: TransactionId) -> bool {
        self.replica.branches.get(id).is_some_and(|held| !held.branch.stage().is_outcome())
    }

    /// Logs the records of a chunk. `shift` turns the source's times into this stripe's.
    pub fn unpack(&mut self, mut records: Bytes, slots: SlotSet, shift: i64) -> Result<(), Misfit> {
        let shifted = |time: u64| {
            if time == 0 || time >= NEVER { time } else { time.saturating_add_signed(shift).clamp(1, NEVER) }
        };
        while records.has_remaining() {
            let effect = match decode(&mut records).ok().and_then(|record| record.effect).ok_or(Misfit::Malformed)? {
                Effect::Put(mut put) if slots.has_key(&put.key) => {
                    (put.expires_at, put.idle_until, put.moved) =
                        (shifted(put.expires_at), shifted(put.idle_until), true);
                    let (cache, groups) = (CacheId(put.cache), group_bytes(&put.key, &put.groups));
                    let cost = |store: &Store| store.net_cost(cache, &put.key, &put.value, expiry_of(&put)) + groups;
                    match self.fit_disk(cache, &put.key, put.value.len()).and_then(|()| self.make_room(cost)) {
                        Ok(()) => Effect::Put(put),
                        Err(_) if self.replica.cache(cache.0).is_some_and(|it| it.evictable) => {
                            self.removal(cache, put.key, Removal::Moved)
                        }
                        Err(_) => return Err(Misfit::Full),
                    }
                }
                Effect::Remove(remove) if slots.has_key(&remove.key) => {
                    self.removal(CacheId(remove.cache), remove.key, Removal::Moved)
                }
                Effect::ClearSlots(clear) if clear.slots == slots.encode() && clear.cause() == Removal::Moved => {
                    Effect::ClearSlots(clear)
                }
                Effect::SetQueued(queued) => {
                    self.make_room(|_| queued_bytes(&queued)).map_err(|_| Misfit::Full)?;
                    Effect::SetQueued(queued)
                }
                Effect::SetKeyLease(mut key_lease) => {
                    key_lease.until = shifted(key_lease.until);
                    Effect::SetKeyLease(key_lease)
                }
                // It has been here before. A snapshot or a disk cannot hold an outcome in both forms.
                Effect::SetBranch(branch) if self.replica.branches.remembered().contains(&branch.id()) => continue,
                Effect::SetBranch(branch) if !self.is_undecided(branch.id()) => Effect::SetBranch(Box::new(Branch {
                    since: shifted(branch.since),
                    until: shifted(branch.until),
                    ..*branch
                })),
                Effect::DropBranch(drop) if !self.is_undecided(drop.id.unwrap_or_default()) => Effect::DropBranch(drop),
                Effect::SetBranch(_) | Effect::DropBranch(_) => return Err(Misfit::Busy),
                Effect::ForgetThrough(id) => Effect::ForgetThrough(id.max(self.replica.branches.forgotten)),
                Effect::SetFences(theirs) => {
                    let own = self.replica.fences;
                    Effect::SetFences(Fences { lost_epoch: own.lost_epoch.max(theirs.lost_epoch), ..own })
                }
                effect @ (Effect::SetLock(_) | Effect::GiveUp(_)) => effect,
                _ => return Err(Misfit::Malformed),
            };
            self.replica.record_effect(effect);
        }
        Ok(())
    }
}
