//! Packs what belongs to the slots that are moving.

use std::{collections::VecDeque, ops::Bound};

use bytes::Bytes;
use terrace_proto::{
    SlotSet,
    internal::{ClearSlots, DropBranch, Removal, RemoveEntry, Target, record::Effect},
    limits::MESSAGE_TARGET,
};
use terrace_store::{CacheId, Cursor};

use crate::{
    active::execute::reaches,
    replica::{Replica, add},
};

/// Walks the entries of a run of slots.
pub struct Packer {
    start: u32,
    end: u32,
    cursor: Cursor,
    /// Those still to walk, the current one last.
    caches: Vec<CacheId>,
}

impl Packer {
    pub fn new(replica: &Replica, slots: SlotSet) -> Self {
        let run = slots.run_from(0).unwrap_or_default();
        let caches = replica.caches.iter().map(|cache| CacheId(cache.id)).collect();
        Self { start: run.start, end: run.end, cursor: Cursor { shard: run.start, after: None }, caches }
    }

    pub fn is_done(&self) -> bool {
        self.caches.is_empty()
    }

    /// Returns whether it has met a value on disk.
    pub fn pack(&mut self, replica: &Replica, parcel: &mut Vec<u8>) -> bool {
        while parcel.len() < MESSAGE_TARGET
            && let Some(&cache) = self.caches.last()
        {
            match replica.pack_entries(cache, &self.cursor, self.end as usize, parcel) {
                Some(rest) => {
                    self.cursor = rest;
                    return parcel.len() < MESSAGE_TARGET;
                }
                None => {
                    self.caches.pop();
                    self.cursor = Cursor { shard: self.start, after: None };
                }
            }
        }
        false
    }
}

/// Entries that have changed since the move began, as they are now. It leaves half of the parcel to the rest. Returns
/// whether it has met a value on disk.
pub fn pack_changes(replica: &mut Replica, parcel: &mut Vec<u8>) -> bool {
    while let Some((slots, cache)) = replica.tracker.as_mut().and_then(|tracker| tracker.pop_cleared()) {
        add(parcel, Effect::ClearSlots(ClearSlots { cache, slots: slots.encode(), cause: Removal::Moved.into() }));
    }
    while parcel.len() < MESSAGE_TARGET / 2
        && let Some((cache, key)) = replica.tracker.as_ref().and_then(|tracker| tracker.first())
    {
        let effect = match replica.store.peek(CacheId(cache), &key).map(|entry| replica.describe(CacheId(cache), entry))
        {
            Some(Some(put)) => Effect::Put(put),
            Some(None) => return true,
            None => Effect::Remove(RemoveEntry::new(cache, key, Removal::Moved)),
        };
        add(parcel, effect);
        replica.tracker.iter_mut().for_each(|tracker| tracker.pop_first());
    }
    false
}

/// All but the entries. With a stripe's last slots go the outcomes of its transactions. There is at least one piece.
pub fn pack_rest(replica: &Replica, slots: SlotSet, is_last: bool) -> VecDeque<Bytes> {
    let is_moving = |target: Target| target.hash.is_some() && reaches(target, &slots);
    let claims = replica.claims.within(Target::ALL).filter(|claim| claim.target.is_some_and(is_moving));
    let turns = replica.turns.within(Target::ALL).filter(|&(key, _)| is_moving(key));
    let queued = replica.queues.after(Bound::Unbounded).flat_map(|(_, queue)| queue.iter());
    let given_up = replica.queues.given_up().values().filter(|write| slots.has_key(&write.key));
    let remembered = replica.branches.remembered().iter();
    let outcomes = [Effect::SetFences(replica.fences), Effect::ForgetThrough(replica.branches.forgotten)]
        .into_iter()
        .chain(remembered.map(|&id| Effect::DropBranch(DropBranch { id: Some(id), commit: false, remember: true })))
        .chain(
            replica
                .branches
                .iter()
                .filter(|it| it.stage().is_outcome())
                .map(|it| Effect::SetBranch(Box::new(it.clone()))),
        );
    let effects = (claims.map(|claim| Effect::SetClaim(*claim)))
        .chain(turns.map(|(_, turn)| Effect::SetTurn(turn.clone())))
        .chain(queued.filter(|queued| slots.has_key(&queued.key)).map(|queued| Effect::SetQueued(queued.clone())))
        .chain(given_up.map(|write| Effect::GiveUp(write.clone())))
        .chain(outcomes.take_while(|_| is_last));

    let (mut pieces, mut piece) = (VecDeque::new(), Vec::new());
    for effect in effects {
        if piece.len() >= MESSAGE_TARGET {
            pieces.push_back(std::mem::take(&mut piece).into());
        }
        add(&mut piece, effect);
    }
    pieces.push_back(piece.into());
    pieces
}
