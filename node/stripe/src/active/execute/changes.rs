//! The second half of admission: recalls the copies of what a handler is about to change, and finds room for it in the
//! write-behind queue, the quota, the disk and memory.

use bytes::Bytes;
use terrace_model::{Fault, NewEntry, Previous, Refusal, Version, Writer};
use terrace_mutant::Mutant;
use terrace_proto::{
    SlotSet,
    internal::{Branch, ClearSlots, PutEntry, Removal, RemoveEntry, record::Effect},
};
use terrace_store::{Expiry, Store};

use super::{Call, Executor, branches::MOST_BRANCHES, intents::Found};
use crate::replica::{BRANCH_BYTES, INTENT_BYTES, QUEUED_BYTES, group_bytes, put_entry, value_bytes};

/// A previous value that is no longer than this is kept for a retry even on a full stripe, as the reply itself is.
const SMALL_VALUE: usize = 64;

/// The effect of a write that may go into the log.
pub struct Change(Effect);

impl Change {
    pub fn into_effect(self) -> Effect {
        self.0
    }
}

/// What a put takes over from the entry that it finds.
#[derive(Clone, Copy, PartialEq)]
pub enum Keeps {
    Nothing,
    ExpiryAndGroups,
    VersionAndGroups,
}

pub struct WantedPut {
    pub key: Bytes,
    pub entry: NewEntry,
    pub keeps: Keeps,
    pub writer: Writer,
    /// What its reply takes until the sidecar has it.
    pub reply_bytes: usize,
}

pub fn reply_bytes(previous: &Option<Box<Previous>>) -> usize {
    previous.as_ref().map(|previous| previous.value.len()).filter(|&len| len > SMALL_VALUE).map_or(0, value_bytes)
}

impl Executor<'_> {
    pub(super) fn admit_put(&mut self, call: &Call, put: WantedPut) -> Result<(Change, Version), Refusal> {
        let WantedPut { key, entry: NewEntry { value, lifetime, mut groups }, keeps, writer, reply_bytes } = put;
        let (cache, time) = (call.cache, self.time);
        let settings = self.replica.cache(cache.0).ok_or(Fault::UnknownCache)?;
        let time_to_live = lifetime.to_live_ms.unwrap_or(settings.time_to_live_ms);
        let time_to_idle = lifetime.to_idle_ms.unwrap_or(settings.time_to_idle_ms);
        let mut expiry = Expiry::new(time, time_to_live, time_to_idle);
        let holds_hashes = settings.holds_hashes();
        // So that a watcher hears of the expiry.
        if holds_hashes || self.replica.journals.follow(cache.0) {
            self.expire_if_over(cache, &key);
        }
        match keeps {
            Keeps::Nothing => {}
            Keeps::ExpiryAndGroups => {
                if let Some(old) = self.find(call, &key)?.map(Found::expiry) {
                    expiry = Expiry { at: old.after_read(time).unwrap_or(old.at), ..old };
                    groups = self.groups_of(call, &key)?;
                }
            }
            Keeps::VersionAndGroups => groups = self.groups_of(call, &key)?,
        }
        let may_keep_version = holds_hashes || keeps == Keeps::VersionAndGroups;
        let equal = (may_keep_version.then(|| self.replica.store.peek(cache, &key)).flatten())
            .filter(|&old| !old.is_stub() && Found::Stored(old).has_value(&value))
            .map(|old| (old.version(), old.expiry()));
        let queue_growth = self.admit_to_queue(call, &key, value.len(), writer)?;
        // Copies of an equal value stay, unless they would outlive the entry or tell its old lifetimes. An earlier
        // active's copies may tell them too, and are being recalled.
        let tells_lifetimes = || {
            (self.guards.copies_have_lifetimes.contains(&cache.0) || self.guards.leases.is_recalling(call.target))
                && !Mutant::KeepsOldLifetimes.is_planted()
        };
        let is_shorter = |old: Expiry| expiry.at < old.at && !Mutant::ShortensLifeWithoutRecall.is_planted();
        if equal.is_none_or(|(_, old)| is_shorter(old) || (expiry != old && tells_lifetimes())) {
            self.recall_copies(call)?;
        }

        self.fit_quota(cache, &key, value.len(), &groups)?;
        self.fit_disk(cache, &key, value.len())?;
        let behind = writer == Writer::Behind;
        let in_groups = group_bytes(&key, &groups);
        let extra = reply_bytes + queue_growth + in_groups;
        let replaced_groups = |this: &Self| group_bytes(&key, &this.replica.groups.of(cache.0, &key)).min(in_groups);
        if call.transaction().is_some() {
            // The queued write that it would replace may be gone by the commit.
            let extra = extra - queue_growth + if behind { QUEUED_BYTES + key.len() + value.len() } else { 0 };
            let growth = self.replica.store.growth(cache, &key, &value, expiry) + queue_growth + in_groups;
            self.make_room_in_branch(INTENT_BYTES + key.len() + value.len() + extra, growth > replaced_groups(self))?;
        } else if !self.has_room(self.replica.store.cost(cache, &key, &value, expiry) + extra) {
            let replaced = replaced_groups(self);
            // Making room may evict the old entry, and its groups with it.
            let groups_freed = |store: &Store| if store.peek(cache, &key).is_some() { replaced } else { 0 };
            self.make_room(|store| store.growth(cache, &key, &value, expiry) + extra - groups_freed(store))?;
        }
        // Making room may have evicted it.
        let kept = equal.filter(|_| self.replica.store.peek(cache, &key).is_some());
        let version = kept.map_or_else(|| self.versions.draw(), |(version, _)| version);
        let put = PutEntry { groups, behind, ..put_entry(cache, key, value, version, expiry) };
        Ok((Change(Effect::Put(put)), Version(version)))
    }

    pub(super) fn admit_remove(
        &mut self,
        call: &Call,
        key: Bytes,
        writer: Writer,
        has_entry: bool,
    ) -> Result<Change, Refusal> {
        let growth = self.admit_to_queue(call, &key, 0, writer)?;
        let has_backlog = self.replica.queues.of(call.cache.0).is_some_and(|queue| queue.len() > 0);
        if growth > 0 && !self.has_room(growth) && self.make_room(|_| growth).is_err() && has_backlog {
            return Err(self.backlog(call.cache.0));
        }
        if has_entry || call.transaction().is_some() {
            self.recall_copies(call)?;
        }
        let behind = if writer == Writer::Behind { self.versions.draw() } else { 0 };
        Ok(Change(Effect::Remove(RemoveEntry { behind, ..RemoveEntry::new(call.cache.0, key, Removal::Asked) })))
    }

    /// Without slots it is a transaction's. Also returns those of the slots that are left for a further step.
    pub(super) fn admit_clear(&mut self, call: &Call, slots: Option<SlotSet>) -> Result<(Change, SlotSet), Refusal> {
        let cache = call.cache.0;
        let Some(asked) = slots else {
            self.recall_copies(call)?;
            return Ok((Change(Effect::ClearCache(cache)), SlotSet::default()));
        };
        self.recall_all_copies(call)?;
        // The slots come from a sidecar's slot map, which may be older than this stripe's.
        let own = asked & *self.slots;
        if own == *self.slots {
            return Ok((Change(Effect::ClearCache(cache)), asked - own));
        }
        let step = self.step_through(cache, own);
        let clear = ClearSlots { cache, slots: step.encode(), cause: Removal::Asked.into() };
        Ok((Change(Effect::ClearSlots(clear)), asked - step))
    }

    pub(super) fn admit_branch(&mut self, branch: Branch) -> Result<Change, Refusal> {
        if self.replica.branches.len() >= MOST_BRANCHES {
            return Err(Fault::TooManyLocks.into());
        }
        self.make_room_in_branch(BRANCH_BYTES, false)?;
        Ok(Change(Effect::SetBranch(Box::new(branch))))
    }
}
