//! The part of the record that follows from the spec.

use terrace_proto::{
    Plan, RECORD_FORMAT, SLOTS,
    internal::{CacheSettings, ClusterId, SlotRange, Stripe, Topology},
};

/// For a shorter lease to reach the members, and for their clocks to differ from the arbiter's.
const SPREADING_MS: u64 = 300_000;

/// The first record of a cluster that has never had a member.
pub fn create(cluster: ClusterId, plan: &Plan, unix_ms: u64) -> Topology {
    let stripes = plan.members.len() as u32;
    let blank = Topology {
        format: RECORD_FORMAT,
        cluster: Some(cluster),
        revision: unix_ms,
        created_unix_ms: unix_ms,
        slots: (0..stripes).map(|stripe| SlotRange { end: SLOTS * (stripe + 1) / stripes, stripe }).collect(),
        stripes: (0..stripes).map(|_| Stripe { version: unix_ms, ..Stripe::default() }).collect(),
        ..Topology::default()
    };
    apply_plan(&blank, plan, unix_ms).unwrap_or(blank)
}

/// The record with the plan's settings, or None if it has them.
pub fn apply_plan(record: &Topology, plan: &Plan, unix_ms: u64) -> Option<Topology> {
    let mut next =
        Topology { memory: plan.memory, durations: Some(plan.durations), caches: Vec::new(), ..record.clone() };
    next.allowed_namespaces.clone_from(&plan.allowed_namespaces);
    next.failed_writes = plan.failed_writes;
    let (old, new) = (record.durations(), plan.durations);
    if new.lease_ms < old.lease_ms || new.lock_lease_ms < old.lock_lease_ms {
        let former = record.longest_durations(unix_ms);
        next.former_durations = Some(former);
        next.former_until_unix_ms = unix_ms + former.lease_ms.max(former.lock_lease_ms) + SPREADING_MS;
    }
    for (stripe, members) in next.stripes.iter_mut().zip(&plan.members) {
        stripe.wanted.clone_from(members);
    }
    for cache in &plan.caches {
        // One that has changed in these ways was removed and added again, while nobody looked.
        let nature = |cache: &CacheSettings| (cache.is_transactional(), cache.holds_hashes());
        let known = record.cache(&cache.name).filter(|known| nature(known) == nature(cache));
        // Revisions are never used twice, so they serve as ids.
        let id = known.map(|known| known.id).unwrap_or_else(|| {
            next.revision += 1;
            next.revision
        });
        next.caches.push(CacheSettings { id, ..cache.clone() });
    }
    (next != *record).then(|| Topology { revision: next.revision + 1, ..next })
}
