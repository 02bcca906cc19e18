//! The part of the record that follows from the spec.

use terrace_proto::{
    Plan, RECORD_FORMAT,
    internal::{CacheSettings, ClusterId, SlotRange, Topology},
};

use super::moves::schedule;

/// For a shorter lease to reach the members, and for their clocks to differ from the arbiter's.
const SPREADING_MS: u64 = 300_000;

/// The first record of a cluster that has never had a member.
pub fn create(cluster: ClusterId, plan: &Plan, unix_ms: u64) -> Topology {
    let mut blank = Topology {
        format: RECORD_FORMAT,
        cluster: Some(cluster),
        revision: unix_ms,
        created_unix_ms: unix_ms,
        wanted_stripes: plan.members.len() as u32,
        ..Topology::default()
    };
    for stripe in 0..blank.wanted_stripes {
        let end = blank.slots.last().map_or(0, |range| range.end) + blank.share_of(stripe);
        blank.slots.push(SlotRange { end, stripe });
    }
    apply_plan(&blank, plan, unix_ms).unwrap_or(blank)
}

/// The record with the plan's settings, or None if it has them.
pub fn apply_plan(record: &Topology, plan: &Plan, unix_ms: u64) -> Option<Topology> {
    let mut next =
        Topology { memory: plan.memory, durations: Some(plan.durations), caches: Vec::new(), ..record.clone() };
    next.allowed_namespaces.clone_from(&plan.allowed_namespaces);
    // Volumes do not shrink. One that starts small is being expanded.
    (next.failed_writes, next.disk_budget) = (plan.failed_writes, plan.disk_budget.max(record.disk_budget));
    let (old, new) = (record.durations(), plan.durations);
    if new.lease_ms < old.lease_ms || new.lock_lease_ms < old.lock_lease_ms {
        let former = record.longest_durations(unix_ms);
        next.former_durations = Some(former);
        next.former_until_unix_ms = unix_ms + former.lease_ms.max(former.lock_lease_ms) + SPREADING_MS;
    }
    (next.template, next.most_created) = (plan.template.clone(), plan.most_created);
    for cache in plan.caches_after(record) {
        // One that cannot follow was removed and added again, while nobody looked.
        let known = record.cache(&cache.name).filter(|known| cache.can_follow(known));
        // Revisions are never used twice, so they serve as ids.
        let id = known.map(|known| known.id).unwrap_or_else(|| {
            next.revision += 1;
            next.revision
        });
        next.caches.push(CacheSettings { id, ..cache });
    }
    (next.wanted_stripes, next.move_rate) = (plan.members.len() as u32, plan.move_rate);
    if next.wanted_stripes != record.wanted_stripes {
        next.slots_moved = 0;
    }
    next.revision += 1;
    schedule(&mut next, unix_ms);
    for (stripe, members) in next.stripes.iter_mut().zip(&plan.members) {
        stripe.wanted.clone_from(members);
    }
    let revision = std::mem::replace(&mut next.revision, record.revision);
    (next != *record).then_some(Topology { revision, ..next })
}
