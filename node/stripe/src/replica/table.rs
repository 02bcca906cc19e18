//! What every part of the replicated state must be able to do, and the list of those parts.
//!
//! Applying a record is not in the trait. One effect may change several tables, as a put does, so `Replica::apply` is
//! one exhaustive match. Each of its arms also notes the disk rows that the effect changes.

use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;
use prost::Message;
use terrace_proto::{
    CacheList, SlotSet,
    internal::{Fences, SetCaches, record::Effect},
};

use super::{Replica, entry_table::Entries, rows::kind, snapshot::Walk};

pub trait Table {
    fn name(&self) -> &'static str;

    /// What it takes of the stripe's memory.
    fn bytes(&self) -> usize;

    /// The same on all members at one log position.
    fn digest(&self) -> u64;

    /// What a joining mirror must have before it applies any batch.
    fn preamble(&self) -> Option<Effect> {
        None
    }

    /// The walks that bring a joining mirror the rest.
    fn snapshot(&self) -> Vec<Walk>;

    /// What goes to another stripe with these slots, once this one has stopped serving.
    fn export(&self, moving: Moving) -> Vec<Effect>;

    /// What removes all that belongs to other slots than these.
    fn retain(&self, own: &SlotSet) -> Vec<Effect>;

    /// The kinds of its rows on disk.
    fn row_kinds(&self) -> &'static [u8];
}

#[derive(Clone, Copy)]
pub struct Moving<'a> {
    pub slots: &'a SlotSet,
    /// The stripe is left without slots.
    pub are_last: bool,
}

impl Replica {
    /// In the order of a snapshot.
    #[inline]
    pub fn for_each_table(&self, mut visit: impl FnMut(&dyn Table)) {
        // Every field is named, so that a new one has to be either a table or left out.
        let Self {
            caches,
            fences,
            sessions,
            locks,
            branches,
            key_leases,
            queues,
            journals,
            // These two are `Entries`.
            store: _,
            groups: _,
            // Each member has these for itself.
            side_effects: _,
            tracker: _,
            rows: _,
            fetches: _,
            fetch_round: _,
            budget: _,
            longest_value: _,
            departures: _,
            largest: _,
            log: _,
            applied: _,
            whole: _,
            clock_offset: _,
            clock_set: _,
        } = self;
        visit(caches);
        visit(fences);
        visit(sessions);
        visit(locks);
        visit(branches);
        // After the intents, because a commit makes entries of those that the receiver must have by then.
        visit(&Entries(self));
        // After the entries, whose puts would end leases, queue writes and make events.
        visit(key_leases);
        visit(queues);
        visit(journals);
    }

    /// All that `effects` gives for each table.
    pub fn collect<T, I: IntoIterator<Item = T>>(&self, effects: impl Fn(&dyn Table) -> I) -> Vec<T> {
        let mut all = Vec::new();
        self.for_each_table(|table| all.extend(effects(table)));
        all
    }

    /// Reads the whole state.
    pub fn digest(&self) -> Digest {
        Digest(self.collect(|table| [(table.name(), table.digest())]))
    }
}

/// A fingerprint of the replicated state. It has a hash for each table, so that a difference says where it is.
#[derive(Clone, Debug, PartialEq)]
pub struct Digest(Vec<(&'static str, u64)>);

impl Digest {
    pub fn differing_tables(&self, other: &Self) -> Vec<&'static str> {
        self.0.iter().zip(&other.0).filter(|(own, other)| own != other).map(|(&(table, _), _)| table).collect()
    }
}

/// The same in any order.
pub fn hash_all(items: impl IntoIterator<Item: Hash>) -> u64 {
    items.into_iter().map(|item| FixedState::default().hash_one(item)).fold(0, u64::wrapping_add)
}

pub fn hash_messages<'a>(messages: impl IntoIterator<Item = &'a (impl Message + 'a)>) -> u64 {
    let mut bytes = Vec::new();
    hash_all(messages.into_iter().map(|message| {
        bytes.clear();
        message.encode_raw(&mut bytes);
        FixedState::default().hash_one(&bytes)
    }))
}

impl Table for CacheList {
    fn name(&self) -> &'static str {
        "caches"
    }

    fn bytes(&self) -> usize {
        0
    }

    fn digest(&self) -> u64 {
        hash_all(self.iter())
    }

    fn preamble(&self) -> Option<Effect> {
        Some(Effect::SetCaches(SetCaches { caches: self.to_vec() }))
    }

    fn snapshot(&self) -> Vec<Walk> {
        Vec::new()
    }

    /// Every stripe takes them from the topology record.
    fn export(&self, _: Moving) -> Vec<Effect> {
        Vec::new()
    }

    fn retain(&self, _: &SlotSet) -> Vec<Effect> {
        Vec::new()
    }

    fn row_kinds(&self) -> &'static [u8] {
        &[kind::CACHES]
    }
}

impl Table for Fences {
    fn name(&self) -> &'static str {
        "fences"
    }

    fn bytes(&self) -> usize {
        0
    }

    fn digest(&self) -> u64 {
        hash_all([self])
    }

    fn preamble(&self) -> Option<Effect> {
        Some(Effect::SetFences(*self))
    }

    fn snapshot(&self) -> Vec<Walk> {
        Vec::new()
    }

    /// They go with the outcomes of transactions, to say which of those may be missing.
    fn export(&self, moving: Moving) -> Vec<Effect> {
        self.preamble().filter(|_| moving.are_last).into_iter().collect()
    }

    fn retain(&self, _: &SlotSet) -> Vec<Effect> {
        Vec::new()
    }

    fn row_kinds(&self) -> &'static [u8] {
        &[kind::FENCES]
    }
}
