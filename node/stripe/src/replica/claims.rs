//! The locks that are held or waited for.
//!
//! A lock is named by its key's hash. Two keys with one hash share a lock, which costs a wait and breaks nothing.

use std::{collections::BTreeMap, ops::Bound};

use terrace_proto::internal::{Claim, ClaimId, Mode, Target};

/// What a claim takes in both maps.
pub const CLAIM_BYTES: usize = 320;

#[derive(Default)]
pub struct Claims {
    /// By target and ticket.
    queues: BTreeMap<(Target, u64), Claim>,
    places: BTreeMap<ClaimId, (Target, u64)>,
}

pub fn id_of(claim: &Claim) -> ClaimId {
    ClaimId { session: claim.session, bid: claim.bid }
}

impl Claims {
    pub fn bytes(&self) -> usize {
        self.places.len() * CLAIM_BYTES
    }

    pub fn get(&self, id: ClaimId) -> Option<&Claim> {
        self.queues.get(self.places.get(&id)?)
    }

    /// The claims on exactly this target, oldest first.
    pub fn on(&self, target: Target) -> impl Iterator<Item = &Claim> {
        self.queues.range((target, 0)..=(target, u64::MAX)).map(|(_, claim)| claim)
    }

    /// The claims on this target and on all that it includes.
    pub fn within(&self, target: Target) -> impl Iterator<Item = &Claim> {
        let (first, last) = target.span().into_inner();
        self.queues.range((first, 0)..=(last, u64::MAX)).map(|(_, claim)| claim)
    }

    /// The locks that are held on this target and on all that it includes.
    pub fn held(&self, target: Target) -> impl Iterator<Item = &Claim> {
        self.within(target).filter(|claim| claim.token != 0 && claim.mode() != Mode::Load)
    }

    pub fn first_after(&self, after: Bound<ClaimId>) -> Option<&Claim> {
        self.queues.get(self.places.range((after, Bound::Unbounded)).next()?.1)
    }

    pub fn set(&mut self, claim: Claim) {
        self.remove(id_of(&claim));
        let place = (claim.target.unwrap_or_default(), claim.ticket);
        self.places.insert(id_of(&claim), place);
        self.queues.insert(place, claim);
    }

    pub fn remove(&mut self, id: ClaimId) {
        if let Some(place) = self.places.remove(&id) {
            self.queues.remove(&place);
        }
    }
}
