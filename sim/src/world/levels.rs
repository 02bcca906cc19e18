//! Runs whose caches have `min_mirrors`, and so need feature level 1, while older builds come and go.

use terrace_proto::{FEATURE_LEVEL, SlotSet, internal::Topology};

use super::{Pod, World, faults::end};
use crate::{history::Verdict, invariants::Monitor, member::Member, network::Time};

/// A time in which the stripes of these slots had one running member at most.
pub struct Shortage {
    slots: SlotSet,
    from: Time,
    until: Time,
}

impl World<'_> {
    fn has_min_mirrors(&self) -> bool {
        self.arbiter.plan.feature_level > 0
    }

    /// Notes who is short of members, and now and then brings an older member or arbiter.
    pub(super) fn tend_levels(&mut self) {
        if !self.has_min_mirrors() {
            return;
        }
        let (record, now) = (self.arbiter.record(), self.network.now);
        let running = |stripe| self.pods.iter().flatten().filter(|it| it.node.config().stripe == stripe).count();
        let short = (0..record.stripes.len() as u32).filter(|&stripe| running(stripe) < 2);
        let slots = short.fold(SlotSet::default(), |all, stripe| all | record.slots_of(stripe));
        match self.shortages.last_mut() {
            Some(last) if last.slots == slots => last.until = now,
            _ => self.shortages.push(Shortage { slots, from: now, until: now }),
        }

        // Members that have never seen the level cannot keep it.
        let all_know = self.pods.iter().flatten().all(|it| it.node.feature_level() > 0 || it.me.newest_level == 0);
        let have_actives = record.stripes.iter().all(|stripe| stripe.active.is_some()) && !record.is_resharding();
        if !self.network.calm && all_know && have_actives && self.rng.u32(..300) == 0 {
            let until = now + self.rng.u64(..3 * super::SECOND);
            self.roll_arbiter_back(until);
        }
        let Self { rng, network, pods, coverage, arbiter, .. } = self;
        for pod in pods.iter_mut().filter(|pod| is_older(pod)) {
            if !arbiter.lost && rng.u32(..300) == 0 {
                *coverage.entry("older members").or_default() += 1;
                end(rng, network, pod, false, coverage);
            }
        }
    }

    pub(super) fn roll_arbiter_back(&mut self, until: Time) {
        if self.level_known_in == 0 {
            self.level_known_in = self.arbiter.record().last_epoch;
        }
        self.arbiter.roll_back(until);
        *self.coverage.entry("older arbiters").or_default() += 1;
    }

    pub(super) fn replace_with_older(&mut self, host: usize) {
        let Self { rng, network, pods, stripes, coverage, hot_keys, .. } = self;
        end(rng, network, &mut pods[host], false, coverage);
        let disk = pods[host].as_mut().err().and_then(|(_, disk)| disk.take());
        pods[host] = Ok(Member::start(rng, network, host, stripes[host], disk, 0, Monitor::new(hot_keys.clone())));
    }

    /// The level of the next member to start.
    pub(super) fn draw_level(&mut self) -> u32 {
        let is_older = self.has_min_mirrors() && !self.network.calm && self.rng.u32(..4) == 0;
        if is_older { 0 } else { FEATURE_LEVEL }
    }

    /// A write that began and was acknowledged within one shortage cannot have reached a mirror.
    pub(super) fn check_min_mirrors(&self) {
        let writes = self.history.calls.iter().filter(|it| it.kind.is_write() && it.verdict() == Some(Verdict::Done));
        for call in writes.filter(|call| self.layout.caches[call.cache as usize].min_mirrors > 0) {
            let covers = |it: &Shortage| it.from < call.started.0 && call.ended.0 < it.until && call.reaches(it.slots);
            assert!(!self.shortages.iter().any(covers), "a write was acknowledged without a mirror: {call:?}");
        }
    }
}

fn is_older(pod: &Pod) -> bool {
    pod.as_ref().is_ok_and(|member| member.me.newest_level == 0)
}

/// No member below the level gets in while the arbiter knows the level, or the active has led since it did.
pub fn check_joiners(before: &Topology, after: &Topology, level_known_in: u64) {
    for (old, new) in before.stripes.iter().zip(&after.stripes) {
        let is_kept = before.feature_level > 0
            || (old.active.is_some() && old.generation_epoch.max(old.recovery_epoch) <= level_known_in);
        let joiner = new.in_sync().find(|member| member.newest_level == 0 && !old.has_in_sync(member));
        assert!(!is_kept || joiner.is_none(), "a member below the feature level has joined: {joiner:?}");
    }
}
