//! Up to three stripes with their sidecars: faults and moves, then healing, then a look at every copy.

mod ambushes;
mod backed;
mod bank;
mod coverage;
mod faults;
mod invariants;
mod levels;
mod setup;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, MutexGuard};

use fastrand::Rng;
use terrace_proto::internal::{Stripe, Topology};

use self::{ambushes::Ambush, faults::end, levels::Shortage};
use super::{
    Coverage,
    app::{App, KEYS, Scene},
    arbiter::Arbiter,
    backed::Ledger,
    bank::Books,
    check::check,
    disk::Disk,
    history::{CACHES, Cache, History, Kind, Loss},
    invariants::{Digests, HotKey, Monitor},
    member::Member,
    network::{MS, Network, Time},
    sidecar::Sidecar,
};

const SECOND: Time = 1000 * MS;
const SIDECARS: usize = 3;

/// Its process, or when the next one starts and its volume.
type Pod = Result<Member, (Time, Option<Disk>)>;

pub struct World<'a> {
    rng: Rng,
    network: Network,
    arbiter: Arbiter,
    history: History,
    books: Arc<Mutex<Books>>,
    ledger: Arc<Mutex<Ledger>>,
    /// The first record, for its caches.
    layout: Arc<Topology>,
    coverage: &'a mut Coverage,
    /// Those of every stripe that there may be.
    members: Vec<Vec<String>>,
    /// The stripe of each pod.
    stripes: Vec<u32>,
    pods: Vec<Pod>,
    sidecars: Vec<Sidecar>,
    shortages: Vec<Shortage>,
    /// The last epoch before an arbiter first dropped the feature level.
    level_known_in: u64,
    has_resharded: bool,
    /// The members that the deadly call has killed.
    crashes: u32,
    hot_keys: Arc<[HotKey]>,
    digests: Digests,
    /// How many have been compared with a stripe's.
    leased_answers: u64,
}

impl<'a> World<'a> {
    pub fn run(seed: u64, coverage: &'a mut Coverage) {
        let mut world = Self::new(Rng::with_seed(seed), coverage);
        let (rarity, reads, may_load) = (world.rng.u32(40..300), 2 << world.rng.u32(..4), world.rng.u32(..4) == 0);
        let (bank_rarity, clerk_rarity) = (world.rng.u32(4..24), world.rng.u32(2..8));
        let reshards = world.rng.bool();
        world.history.asks_lifetimes = world.rng.bool();
        // A sidecar that is cut off stops reading once a write of its own holds its later calls back.
        let reader = (world.rng.u32(..4) == 0).then_some(0);
        Ambush::of(seed).into_iter().for_each(|ambush| world.spring(ambush));
        let end = world.network.now + 12 * SECOND;
        while world.network.now < end {
            if reshards && world.rng.u32(..400) == 0 {
                world.reshard();
            }
            if world.rng.u32(..rarity) == 0 {
                world.fault();
            }
            if world.rng.u32(..400) == 0 {
                world.change_catalog();
            }
            if world.rng.u32(..1000) == 0 {
                world.set_clock();
            }
            let sidecar = world.rng.usize(..=SIDECARS);
            if Some(sidecar) == reader {
                world.with_app(sidecar, App::read);
            } else if sidecar < SIDECARS {
                world.with_app(sidecar, |app, scene| app.act(scene, reads, may_load));
            }
            if world.rng.u32(..bank_rarity) == 0 {
                world.bank();
            }
            if world.rng.u32(..clerk_rarity) == 0 {
                world.clerk();
            }
            world.step();
        }
        world.heal();
        world.check_every_copy();
        world.check_bank();
        world.check_backed();
        check(&world.history, world.lease());
        world.check_min_mirrors();
        world.count();
    }

    fn lease(&self) -> Time {
        self.arbiter.record().durations().lease_ms * MS
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().expect("a panic ends the run")
    }

    fn stripe(&self) -> &Stripe {
        &self.arbiter.record().stripes[0]
    }

    fn with_app(&mut self, sidecar: usize, act: impl FnOnce(&mut App, &mut Scene)) {
        let surroundings = (&mut self.rng, &mut self.history, self.arbiter.record());
        self.sidecars[sidecar].with_app(surroundings, self.network.now, act);
    }

    fn step(&mut self) {
        self.tend_levels();
        let (level, level_known_in) = (self.draw_level(), self.level_known_in);
        let Self { rng, network, arbiter, history, books, ledger, pods, stripes, sidecars, coverage, .. } = self;
        network.now += rng.u64(1..10 * MS);
        if arbiter.record().is_resharding() && rng.u32(..50) == 0 {
            arbiter.follow_plan(network.now);
        }
        // A rebuilt record may go back behind changes that no member had heard of.
        let is_rebuilding = arbiter.lost;
        arbiter.step(rng, network.now, |before, after| {
            *coverage.entry("moves of slots").or_default() += u64::from(after.slots_epoch > before.slots_epoch);
            if !is_rebuilding {
                levels::check_joiners(before, after, level_known_in);
            }
            let changes = (0..).zip(before.stripes.iter().zip(&after.stripes));
            let record = before;
            for (index, (before, _)) in changes.filter(|(_, (old, new))| old.active.is_some() && new.active.is_none()) {
                // One that never heard of its generation, because the record was lost first, has nothing.
                let mut in_sync = pods.iter().flatten().filter(|it| before.has_in_sync(&it.me) && it.node.in_sync());
                let survivor = in_sync.find(|member| !member.leaving);
                assert!(survivor.is_none(), "the stripe was given up while a member in sync ran: {before:?}");
                let has_disks = !after.stripes[index as usize].disks.is_empty();
                let is_kept = |&cache: &Cache| has_disks && record.caches[cache as usize].is_synced();
                let (slots, kept) = (record.slots_of(index), CACHES.into_iter().filter(is_kept).collect());
                history.losses.push(Loss { at: network.now, epoch: after.last_epoch + 1, slots, kept });
                if has_disks {
                    *coverage.entry("restarts from disk").or_default() += 1;
                } else {
                    books.lock().expect("a panic ends the run").note_loss();
                    ledger.lock().expect("a panic ends the run").has_lost = true;
                }
            }
        });

        for (host, pod) in pods.iter_mut().enumerate() {
            let is_removed = arbiter.record().stripe(stripes[host]).is_none() && !arbiter.lost;
            match pod {
                Err(_) if is_removed => {}
                Ok(_) if is_removed && rng.u32(..100) == 0 => {
                    *coverage.entry("members of removed stripes").or_default() += 1;
                    end(rng, network, pod, false, coverage);
                }
                Ok(member) if member.has_crashed => {
                    self.crashes += 1;
                    assert!(self.crashes <= 2, "one call has killed three actives");
                    *coverage.entry("deadly calls").or_default() += 1;
                    end(rng, network, pod, false, coverage);
                }
                Ok(member) if member.exited => end(rng, network, pod, false, coverage),
                Ok(member) => member.step(rng, network, arbiter),
                Err((at, disk)) if *at <= network.now => {
                    let monitor = Monitor::new(self.hot_keys.clone());
                    *pod = Ok(Member::start(rng, network, host, stripes[host], disk.take(), level, monitor))
                }
                Err(_) => {}
            }
        }
        for sidecar in sidecars {
            // Seldom, so that some sidecars stay with an old active.
            if let Some(Ok(member)) = pods.get(rng.usize(..pods.len() * 30)) {
                sidecar.learn(network.now, member.node.topology());
            }
            sidecar.step(rng, network);
            sidecar.with_app((rng, history, arbiter.record()), network.now, |_, _| {});
        }
        self.check_invariants();
    }

    fn describe(&self) -> String {
        let member = |it: &Member| {
            let (stats, report) = (it.node.stats(), it.node.report());
            let entries: Vec<_> = stats.caches.iter().map(|cache| cache.entries).collect();
            let (name, troubles) = (&it.me.name, [report.move_trouble, report.disk_trouble]);
            format!("\n{name}: epoch {}, {entries:?}, {:?}, {troubles:?}", stats.epoch, stats.branches)
        };
        let (Topology { stripes, moving, .. }, members) =
            (self.arbiter.record(), self.pods.iter().flatten().map(member));
        format!("{stripes:?}\n{moving:?}{}", members.collect::<String>())
    }

    fn run_until(&mut self, what: &str, done: impl Fn(&Self) -> bool) {
        let deadline = self.network.now + 60 * SECOND;
        while !done(self) {
            assert!(self.network.now < deadline, "after healing, it never happened that {what}: {}", self.describe());
            self.step();
            (0..SIDECARS).for_each(|sidecar| self.with_app(sidecar, App::release_held));
        }
    }

    fn run_for(&mut self, time: Time) {
        let end = self.network.now + time;
        self.run_until("time passed", |world| world.network.now > end);
    }

    fn is_settled(&self) -> bool {
        let stripes = &self.arbiter.record().stripes;
        // A member of an older release is killed sooner or later.
        let is_in_sync = |it: &Member| {
            stripes.iter().any(|of| of.has_in_sync(&it.me))
                && it.node.in_sync()
                && !it.leaving
                && it.me.newest_level > 0
        };
        let is_idle = |sidecar: &Sidecar| {
            let router = &sidecar.routing.router;
            let is_attached = |stripe: usize| router.sessions.get(stripe).is_some_and(|session| session.is_attached());
            router.is_idle() && (0..stripes.len()).all(is_attached) && !sidecar.app.has_locks()
        };
        let contents = |member: &Member| {
            let stats = member.node.stats();
            let entries: Vec<_> = stats.caches.iter().map(|usage| usage.entries).collect();
            (member.node.config().stripe, stats.locks_held, stats.locks_waiting, entries, stats.branches.soft_locks)
        };
        let is_as_wanted = |(pod, &stripe): (&Result<_, _>, &u32)| match stripes.get(stripe as usize) {
            Some(_) => pod.as_ref().is_ok_and(is_in_sync),
            None => pod.is_err(),
        };
        self.pods.iter().zip(&self.stripes).all(is_as_wanted)
            && !self.arbiter.record().is_resharding()
            && !self.arbiter.lost
            && stripes.iter().all(|stripe| stripe.successor.is_empty())
            && self.sidecars.iter().all(is_idle)
            && self
                .pods
                .iter()
                .flatten()
                .map(contents)
                .collect::<Vec<_>>()
                .windows(2)
                .all(|it| (it[0].0 != it[1].0 || it[0] == it[1]) && (it[0].1, it[0].2) == (0, 0))
    }

    fn heal(&mut self) {
        self.network.calm = true;
        self.ledger().is_healed = true;
        self.run_for(5 * SECOND);
        for (sidecar, cache) in (0..SIDECARS).flat_map(|sidecar| CACHES.map(|cache| (sidecar, cache))) {
            self.with_app(sidecar, |app, scene| app.switch_load(scene, cache, false));
        }
        if self.arbiter.record().is_resharding() {
            // A prepared branch holds a move up, and so does a stripe that is full.
            (self.arbiter.plan.memory, self.arbiter.plan.disk_budget) = (2 << 20, 8 << 20);
            self.heal_bank();
        }
        self.run_until("all members were in sync and alike", Self::is_settled);
        self.heal_bank();
        if self.history.load.is_some() {
            // That of a sidecar which died ends with its lease, and the last promotion started that again.
            self.run_for(3 * self.lease());
            self.history.load = self.history.load.map(|(from, _)| (from, self.network.now));
        }
    }

    /// Has the active leave twice, and uses every key and lock on each successor.
    fn check_every_copy(&mut self) {
        for _ in 0..2 {
            let (now, stripe, all) = (self.network.now, self.stripe().clone(), &self.arbiter.record().stripes);
            for active in self.pods.iter_mut().flatten().filter(|member| all.iter().any(|it| it.has_active(&member.me)))
            {
                active.leave(now);
            }
            self.run_until("the active was replaced", Self::is_settled);
            assert_eq!(self.stripe().generation, stripe.generation);
            let keys = || CACHES.into_iter().flat_map(|cache| (0..KEYS).map(move |key| (cache, Some(key))));
            for ((cache, key), sidecar) in keys().flat_map(|key| (0..SIDECARS).map(move |sidecar| (key, sidecar))) {
                self.with_app(sidecar, |app, scene| app.call(scene, Kind::Get, cache, key));
            }
            self.run_until("every key was read", Self::is_settled);
        }

        // Nothing now waits for a lease to run out, so a wake-up that was lost shows.
        self.run_for(self.lease());
        let (started, calls, holds) = (self.network.now, self.history.calls.len(), self.history.holds.len());
        for sidecar in 0..SIDECARS {
            self.with_app(sidecar, |app, scene| {
                app.lock_for_writing(scene, 0);
                (0..KEYS - 1).for_each(|key| app.call(scene, Kind::Put, Cache::Strong, Some(key)));
            });
        }
        self.run_until("every write was answered", Self::is_settled);
        assert_eq!(self.history.holds.len(), holds + SIDECARS, "a lock could not be taken after healing");
        for call in &self.history.calls[calls..] {
            let is_prompt = call.ended.0 - started < 450 * MS;
            assert!(is_prompt && (call.verdict().is_some() || call.hurried), "a call stalled after healing: {call:?}");
        }
    }
}
