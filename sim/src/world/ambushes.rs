//! Faults aimed at moments that chance seldom finds. Most runs open with one, on a cluster that has settled.

use terrace_arbiter::rules::replace_active;
use terrace_proto::{Slot, internal::Topology, v1::TransactionOutcome};

use super::{Pod, SECOND, SIDECARS, World, faults::end};
use crate::{
    app::{COLD_KEYS, COUNTER, DEADLY_VALUE, key_bytes},
    disk::Disk,
    history::{Cache, Kind, Verdict},
    network::{MS, Time},
};

/// The sidecar that misses what happens, and one that goes on.
const VICTIM: usize = 0;
const RIVAL: usize = 1;

#[derive(Clone, Copy, PartialEq)]
pub enum Ambush {
    /// The active changes while a reader with a lease is cut off.
    Promotion,
    /// Entries are evicted while such a reader is cut off.
    Eviction,
    /// A stripe loses every copy while the holder of a lock is paused.
    LostLock,
    /// The mirrors die silently just before a write that `min_mirrors` guards.
    LostMirrors,
    /// A sidecar commits after one whose clock is an hour ahead.
    FastClock,
    /// A put kills every active that receives it.
    DeadlyCall,
    /// Two mirrors are promoted in turn, and the second never follows the first.
    TwoPromotions,
    /// The mirrors die while writes that `min_mirrors` guards wait for their disks.
    StalledDisks,
    /// A member of an older release asks to join, while an arbiter of that release has dropped the feature level.
    OlderJoiner,
    /// A transaction's clear reaches a stripe that has just handed on its last slots.
    RetiredStripe,
    /// A running active is replaced by a mirror that is dead, and has lost its volume.
    DeadSuccessor,
}

impl Ambush {
    /// A seed that has `min_mirrors` leaves 3 when divided by 4.
    pub fn of(seed: u64) -> Option<Self> {
        match seed % 16 {
            0 => Some(Self::Promotion),
            1 | 9 => Some(Self::Eviction),
            2 | 10 => Some(Self::LostLock),
            3 | 11 => Some(Self::LostMirrors),
            4 | 12 => Some(Self::FastClock),
            5 => Some(Self::DeadlyCall),
            6 => Some(Self::TwoPromotions),
            7 => Some(Self::StalledDisks),
            13 => Some(Self::RetiredStripe),
            14 => Some(Self::DeadSuccessor),
            15 => Some(Self::OlderJoiner),
            _ => None,
        }
    }
}

impl World<'_> {
    pub(super) fn spring(&mut self, ambush: Ambush) {
        self.network.calm = true;
        self.run_until("the cluster had started", Self::is_settled);
        let stripe = self.arbiter.record().stripe_of(Slot::of(&key_bytes(0)));
        match ambush {
            Ambush::Promotion => {
                self.cut_off_a_reader(Cache::Strong);
                let (now, active) = (self.network.now, self.active_of(stripe));
                self.pods[active].iter_mut().for_each(|member| member.leave(now));
                self.repeat(2 * SECOND, |world| world.call_every_key(RIVAL, Kind::Put, Cache::Strong));
            }
            Ambush::Eviction => {
                self.cut_off_a_reader(Cache::Volatile);
                self.with_app(RIVAL, |app, scene| (0..COUNTER).for_each(|key| app.evict(scene, Cache::Volatile, key)));
                self.repeat(SECOND, |world| {
                    (0..SIDECARS).for_each(|sidecar| world.call_every_key(sidecar, Kind::Get, Cache::Volatile))
                });
            }
            Ambush::LostLock => {
                self.with_app(VICTIM, |app, scene| app.lock_for_writing(scene, 0));
                self.wait(100 * MS);
                self.sidecars[VICTIM].paused_until = self.network.now + 7 * SECOND;
                self.end_members(stripe, None, false);
                self.repeat(7 * SECOND, |world| {
                    world.with_app(RIVAL, |app, scene| {
                        if !app.has_locks() {
                            app.lock_for_writing(scene, 0);
                        }
                    })
                });
            }
            Ambush::LostMirrors => {
                self.end_mirrors(stripe);
                self.wait(20 * MS);
                self.call_every_key(RIVAL, Kind::Put, Cache::Strong);
                (0..SIDECARS)
                    .for_each(|it| self.with_app(it, |app, scene| app.call(scene, Kind::Clear, Cache::Eventual, None)));
                self.wait(3 * SECOND);
            }
            Ambush::FastClock => self.commit_behind_a_fast_clock(),
            Ambush::DeadlyCall => {
                self.put_on_first_stripe(DEADLY_VALUE);
                self.run_until("the deadly call had failed", |world| world.sidecars[VICTIM].routing.router.is_idle());
            }
            Ambush::TwoPromotions => self.promote_two_strangers(),
            Ambush::RetiredStripe => self.clear_on_a_retired_stripe(),
            Ambush::DeadSuccessor => self.promote_a_dead_mirror(stripe),
            Ambush::StalledDisks => self.lose_mirrors_with_stalled_disks(stripe),
            Ambush::OlderJoiner => {
                let (active, now) = (self.active_of(stripe), self.network.now);
                self.roll_arbiter_back(now + 2 * SECOND);
                self.wait(SECOND);
                let is_mirror = |&host: &usize| self.stripes[host] == stripe && host != active;
                self.replace_with_older((0..self.pods.len()).find(is_mirror).expect("a stripe has two members"));
                self.wait(SECOND);
            }
        }
        self.network.calm = false;
    }

    /// Its place among the pods.
    fn active_of(&self, stripe: u32) -> usize {
        let stripe = &self.arbiter.record().stripes[stripe as usize];
        let leads = |pod: &Pod| pod.as_ref().is_ok_and(|member| stripe.has_active(&member.me));
        self.pods.iter().position(leads).expect("the cluster has settled")
    }

    fn end_members(&mut self, stripe: u32, except: Option<usize>, silently: bool) {
        for host in (0..self.pods.len()).filter(|&host| self.stripes[host] == stripe && Some(host) != except) {
            end(&mut self.rng, &mut self.network, &mut self.pods[host], silently, self.coverage);
        }
    }

    /// The first stripe is the one with the most members.
    fn put_on_first_stripe(&mut self, value: &'static [u8]) {
        let is_on_first = |&key: &u16| self.arbiter.record().stripe_of(Slot::of(&key_bytes(key))) == 0;
        let key = (COLD_KEYS..).find(is_on_first).expect("the stripe has slots");
        self.with_app(VICTIM, |app, scene| app.put_unchecked(scene, key, value));
    }

    /// Only the second gets the old active's last batch. The third mirror gets the first's batch in its place.
    fn promote_two_strangers(&mut self) {
        let (old, until) = (self.active_of(0), self.network.now + SECOND);
        let [first, second, third] = [1, 2, 3].map(|step| (old + step) % 4);
        self.network.blocked.extend([(old, first), (old, third), (second, first)].map(|way| (way, until)));
        self.put_on_first_stripe(b"late");
        self.wait(50 * MS);
        for host in [first, second] {
            let mirror = self.pods[host].as_ref().ok().map(|member| &member.me);
            self.arbiter.edit(|record| replace_active(record, 0, record.stripes[0].active.as_ref()?, mirror?, 0).ok());
            self.pods.iter_mut().flatten().for_each(|member| member.next_report = 0);
            self.wait(200 * MS);
        }
    }

    fn promote_a_dead_mirror(&mut self, stripe: u32) {
        self.call_every_key(RIVAL, Kind::Put, Cache::Strong);
        self.wait(300 * MS);
        self.end_mirrors(stripe);
        self.pods.iter_mut().filter_map(|pod| pod.as_mut().err()).for_each(|(_, disk)| *disk = Some(Disk::default()));
        self.arbiter.edit(|record| {
            let members = &record.stripes[stripe as usize];
            replace_active(record, stripe, members.active.as_ref()?, members.mirrors.first()?, 0).ok()
        });
        self.run_until("the stripe had recovered", Self::is_settled);
        let generation = self.arbiter.record().stripes[stripe as usize].generation;
        let is_persistent = self.layout.caches.iter().any(|cache| cache.is_persistent());
        assert!(generation == 1 || !is_persistent, "the stripe started empty, though its last active had a disk");
    }

    fn clear_on_a_retired_stripe(&mut self) {
        self.arbiter.plan.members.truncate(1);
        self.has_resharded = true;
        self.arbiter.follow_plan(self.network.now);
        let is_last = |record: &Topology| record.moving.is_some_and(|it| it.slots() == record.slots_of(1));
        self.run_until("the last move had begun", |world| is_last(world.arbiter.record()));
        self.cut_off_the_victim(60 * SECOND);
        self.run_until("the second stripe had no slots", |world| world.arbiter.record().serving() == [0]);
        let commit = self.start(VICTIM, |teller, _| teller.clear());
        self.wait(20 * MS);
        self.network.blocked.clear();
        let Ok(id) = self.finish(commit) else { return };
        self.run_until("the second stripe was removed", Self::is_settled);
        assert_eq!(self.outcome(RIVAL, id), Ok(TransactionOutcome::Committed), "an outcome went with its stripe");
    }

    /// Silently, and for three seconds.
    fn end_mirrors(&mut self, stripe: u32) {
        self.end_members(stripe, Some(self.active_of(stripe)), true);
        let back_at = self.network.now + 3 * SECOND;
        self.pods.iter_mut().filter_map(|pod| pod.as_mut().err()).for_each(|(at, _)| *at = back_at);
    }

    fn lose_mirrors_with_stalled_disks(&mut self, stripe: u32) {
        let (active, first, now) = (self.active_of(stripe), self.history.calls.len(), self.network.now);
        let mirrors = (0..self.pods.len()).filter(|&host| self.stripes[host] == stripe && host != active);
        for host in mirrors {
            self.pods[host].iter_mut().for_each(|mirror| mirror.stalled_disk_until = now + SECOND);
        }
        for cache in [Cache::Strong, Cache::Eventual]
            .into_iter()
            .filter(|&it| self.layout.caches[it as usize].is_synced())
            .collect::<Vec<_>>()
        {
            self.with_app(RIVAL, |app, scene| app.call(scene, Kind::Put, cache, Some(0)));
        }
        self.wait(100 * MS);
        self.end_mirrors(stripe);
        self.wait(3 * SECOND - 100 * MS);
        let acknowledged = self.history.calls[first..].iter().find(|put| put.verdict() == Some(Verdict::Done));
        assert!(acknowledged.is_none(), "a write was acknowledged that no mirror's disk has: {acknowledged:?}");
    }

    fn cut_off_a_reader(&mut self, cache: Cache) {
        for (sidecar, kind) in [(RIVAL, Kind::Put), (VICTIM, Kind::Get), (VICTIM, Kind::Get)] {
            self.call_every_key(sidecar, kind, cache);
            self.wait(100 * MS);
        }
        self.cut_off_the_victim(2 * SECOND);
    }

    fn cut_off_the_victim(&mut self, time: Time) {
        let (members, until) = (self.pods.len(), self.network.now + time);
        let ways = (0..members).flat_map(|member| [(members + VICTIM, member), (member, members + VICTIM)]);
        self.network.blocked.extend(ways.map(|way| (way, until)));
    }

    fn call_every_key(&mut self, sidecar: usize, kind: Kind, cache: Cache) {
        self.with_app(sidecar, |app, scene| (0..COUNTER).for_each(|key| app.call(scene, kind, cache, Some(key))));
    }

    fn repeat(&mut self, time: Time, act: impl Fn(&mut Self)) {
        for _ in 0..time / (200 * MS) {
            act(self);
            self.wait(200 * MS);
        }
    }

    /// Unlike `run_for`, it leaves the apps their locks.
    fn wait(&mut self, time: Time) {
        let end = self.network.now + time;
        while self.network.now < end {
            self.step();
        }
    }
}
