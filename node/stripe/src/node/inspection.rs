//! A look inside a node that changes nothing. The simulation checks its invariants with it.

use terrace_proto::{SlotSet, internal::Target};
use terrace_store::{CacheId, Expiry};

use super::{Node, Role};
use crate::{Digest, Instant, active::Active};

#[derive(Clone, Copy)]
pub struct Inspection<'a> {
    node: &'a Node,
    now: Instant,
}

impl Node {
    /// `now` may be later than the node's last event, as it is for a process that is paused.
    pub fn inspect(&self, now: Instant) -> Inspection<'_> {
        Inspection { node: self, now }
    }
}

impl Inspection<'_> {
    fn active(&self) -> Option<&Active> {
        match &self.node.role {
            Role::Active(active) => Some(active),
            Role::Mirror(_) => None,
        }
    }

    /// The epoch in which it took its role.
    pub fn role_epoch(&self) -> u64 {
        match &self.node.role {
            Role::Active(active) => active.epoch,
            Role::Mirror(mirror) => mirror.epoch,
        }
    }

    /// Its stripe's, in the newest record that it has.
    pub fn record_epoch(&self) -> u64 {
        self.node.cx.stripe.epoch
    }

    /// The slots for which it would carry out a call that arrived now.
    pub fn served_slots(&self) -> SlotSet {
        let may_serve = self.active().is_some_and(|active| active.may_serve_at(&self.node.cx, self.now));
        if may_serve { self.node.cx.slots } else { SlotSet::default() }
    }

    /// On an active, the log position that it takes every mirror in sync to hold.
    pub fn commit(&self) -> Option<u64> {
        self.active().map(|active| active.commit)
    }

    /// The last log position that it holds, if it has a whole copy of its stripe.
    pub fn log_end(&self) -> Option<u64> {
        let Node { cx, replica, .. } = self.node;
        (replica.whole == Some(cx.stripe.generation)).then(|| replica.log.end())
    }

    /// The log position whose state it shows exactly. An active that has begun the next batch has none.
    pub fn position(&self) -> Option<u64> {
        let (end, replica) = (self.log_end()?, &self.node.replica);
        match self.active() {
            Some(_) => (replica.log.head() == end).then_some(end),
            None => Some(replica.applied),
        }
    }

    pub fn digest(&self) -> Digest {
        self.node.replica.digest()
    }

    /// That of a stored entry, which may have expired.
    pub fn version(&self, cache: u64, key: &[u8]) -> Option<u64> {
        self.node.replica.store.peek(CacheId(cache), key).map(|entry| entry.version())
    }

    pub fn expiry(&self, cache: u64, key: &[u8]) -> Option<Expiry> {
        self.node.replica.store.peek(CacheId(cache), key).map(|entry| entry.expiry())
    }

    pub fn live_version(&self, cache: u64, key: &[u8]) -> Option<u64> {
        let replica = &self.node.replica;
        let entry = replica.store.peek(CacheId(cache), key);
        entry.filter(|entry| !entry.expiry().is_over(replica.time(self.now))).map(|entry| entry.version())
    }

    /// Whether it knows that some sidecar may still show an entry that has been recalled.
    pub fn is_recalling(&self, cache: u64, key: &[u8]) -> bool {
        self.active().is_some_and(|active| active.guards.leases.is_recalling(Target::key(cache, key)))
    }

    /// The bytes and the entries that count against the cache's quota.
    pub fn quota_used(&self, cache: u64) -> [u64; 2] {
        self.node.replica.quota_used(CacheId(cache))
    }
}
