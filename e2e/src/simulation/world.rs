//! One stripe with its sidecars: faults, then healing, then a look at every copy.

use fastrand::Rng;
use terrace_proto::{
    Plan,
    internal::{Behavior, CacheSettings, Durations, Stripe, Verdict, operation::Kind},
};
use terrace_stripe::arbiter::replace_active;

use super::{
    Coverage,
    app::{App, KEYS, Scene},
    arbiter::Arbiter,
    check::check,
    history::{Answer, Cache, History, NEVER},
    member::Member,
    network::{MS, Network, Time},
    sidecar::Sidecar,
};

const SECOND: Time = 1000 * MS;
const SIDECARS: usize = 3;
const CACHES: [Cache; 4] = [Cache::Strong, Cache::Eventual, Cache::Volatile, Cache::Loose];

pub struct World<'a> {
    rng: Rng,
    network: Network,
    arbiter: Arbiter,
    history: History,
    coverage: &'a mut Coverage,
    /// A pod's process, or when the next one starts.
    pods: Vec<Result<Member, Time>>,
    sidecars: Vec<Sidecar>,
}

impl<'a> World<'a> {
    pub fn run(seed: u64, coverage: &'a mut Coverage) {
        let mut world = Self::new(Rng::with_seed(seed), coverage);
        let (rarity, reads, may_load) = (world.rng.u32(40..300), 2 << world.rng.u32(..4), world.rng.u32(..4) == 0);
        while world.network.now < 12 * SECOND {
            if world.rng.u32(..rarity) == 0 {
                world.fault();
            }
            let sidecar = world.rng.usize(..=SIDECARS);
            if sidecar < SIDECARS {
                world.with_app(sidecar, |app, scene| app.act(scene, reads, may_load));
            }
            world.step();
        }
        world.heal();
        world.check_every_copy();
        check(&world.history, world.lease());
        world.count();
    }

    fn new(mut rng: Rng, coverage: &'a mut Coverage) -> Self {
        let count = rng.usize(2..=4);
        // Without near caches no write waits for a sidecar, which would hide a mistake in the members' own leases.
        let (timeout_ms, near_bytes) = (rng.u64(1500..4000), if rng.u32(..5) == 0 { 0 } else { 64 << 10 });
        let cache = |cache: Cache| {
            let behaviors =
                [Behavior::Exception, Behavior::LocalReadsAndExceptionOnWrite, Behavior::Noop, Behavior::LocalReads];
            CacheSettings {
                name: format!("{cache:?}"),
                strong: cache.is_strong(),
                evictable: !cache.keeps_entries(),
                near_bytes,
                behavior: behaviors[rng.usize(..if cache.keeps_entries() { 2 } else { 4 })].into(),
                read_timeout_ms: timeout_ms,
                write_timeout_ms: timeout_ms,
                ..CacheSettings::default()
            }
        };
        let plan = Plan {
            members: vec![(0..count).map(|host| format!("m{host}")).collect()],
            caches: CACHES.map(cache).into(),
            // Small, so that entries are evicted, and the log and the table of holders fill up.
            memory: rng.u64(64..256) << 10,
            durations: Durations {
                lease_ms: rng.u64(500..2000),
                lock_lease_ms: rng.u64(1000..6000),
                connect_timeout_ms: 0,
            },
        };
        let arbiter = Arbiter::new(plan);
        Self {
            pods: (0..count).map(|_| Err(rng.u64(..SECOND))).collect(),
            sidecars: (count..count + SIDECARS)
                .map(|host| Sidecar::start(&mut rng, 0, host, arbiter.record()))
                .collect(),
            arbiter,
            history: History::default(),
            network: Network::default(),
            coverage,
            rng,
        }
    }

    fn lease(&self) -> Time {
        self.arbiter.record().durations().lease_ms * MS
    }

    fn stripe(&self) -> &Stripe {
        &self.arbiter.record().stripes[0]
    }

    fn with_app(&mut self, sidecar: usize, act: impl FnOnce(&mut App, &mut Scene)) {
        let surroundings = (&mut self.rng, &mut self.history, self.arbiter.record());
        self.sidecars[sidecar].with_app(surroundings, self.network.now, act);
    }

    fn step(&mut self) {
        let Self { rng, network, arbiter, history, pods, sidecars, coverage } = self;
        network.now += rng.u64(1..10 * MS);
        arbiter.step(rng, network.now, |before, after| {
            let (before, stripe) = (&before.stripes[0], &after.stripes[0]);
            if before.active.is_some() && stripe.active.is_none() {
                // One that never heard of its generation, because the record was lost first, has nothing.
                let mut in_sync = pods.iter().flatten().filter(|it| before.has_in_sync(&it.me) && it.node.in_sync());
                let survivor = in_sync.find(|member| !member.leaving);
                assert!(survivor.is_none(), "the stripe was given up while a member in sync ran: {before:?}");
                history.losses.push((network.now, after.last_epoch + 1));
            }
        });

        for (host, pod) in pods.iter_mut().enumerate() {
            match pod {
                Ok(member) if member.exited => end(rng, network, pod, false, coverage),
                Ok(member) => member.step(rng, network, arbiter),
                Err(at) if *at <= network.now => *pod = Ok(Member::start(rng, network, host)),
                Err(_) => {}
            }
        }
        for sidecar in sidecars {
            // Seldom, so that some sidecars stay with an old active.
            if let Some(Ok(member)) = pods.get(rng.usize(..pods.len() * 30)) {
                sidecar.learn(member.node.topology());
            }
            sidecar.step(rng, network);
            sidecar.with_app((rng, history, arbiter.record()), network.now, |_, _| {});
        }
    }

    fn fault(&mut self) {
        let stripe = self.stripe().clone();
        let Self { rng, network, arbiter, pods, sidecars, coverage, .. } = self;
        let (now, members, hosts) = (network.now, pods.len(), pods.len() + SIDECARS);
        let until = now + if rng.bool() { rng.u64(..400 * MS) } else { rng.u64(..3 * SECOND) };
        let all_run =
            stripe.in_sync().all(|it| pods.iter().flatten().any(|member| member.me.is(it) && !member.leaving));
        let active = pods.iter().position(|pod| pod.as_ref().is_ok_and(|member| stripe.has_active(&member.me)));
        let host = active.filter(|_| rng.bool()).unwrap_or_else(|| rng.usize(..members));
        let Ok(member) = &mut pods[host] else { return };
        let place = rng.usize(..SIDECARS);
        let sidecar = &mut sidecars[place];
        // A rebuilt record cannot know what only a member that died meanwhile knew.
        let may_end = !arbiter.lost;
        match rng.u32(..31) {
            0..3 if may_end => {
                let silently = rng.bool();
                end(rng, network, &mut pods[host], silently, coverage);
            }
            3..5 if may_end => {
                member.leaving = true;
                member.node.leave(member.clock(now));
            }
            5..8 => member.paused_until = until,
            8..10 => _ = network.blocked.insert((host, rng.usize(..hosts)), until),
            10..12 => _ = network.blocked.insert((rng.usize(..hosts), host), until),
            12..14 => {
                network.blocked.extend((0..members).flat_map(|other| [((host, other), until), ((other, host), until)]))
            }
            14..17 => member.any_stream(rng).into_iter().for_each(|end| network.reset(rng, end)),
            17 => arbiter.away_until = until,
            18 if all_run && !arbiter.lost && stripe.active.is_some() => arbiter.lose_record(),
            19..21 => sidecar.paused_until = until,
            21..24 => {
                let own = members + place;
                network.blocked.extend((0..members).flat_map(|other| [((own, other), until), ((other, own), until)]));
            }
            24 => {
                if rng.bool() {
                    sidecar.leave(now);
                    sidecar.step(rng, network);
                }
                sidecar.hang_up(rng, network);
                count_sidecar(sidecar, coverage);
                *sidecar = Sidecar::start(rng, now, members + place, arbiter.record());
            }
            // It gives up on a stream whose messages arrive later, a new one's greeting among them.
            25..27 => {
                sidecar.hang_up(rng, network);
                sidecar.redial(rng, network);
                sidecar.stream().into_iter().for_each(|end| network.delay(end, until));
                sidecar.hang_up(rng, network);
            }
            // A sidecar sleeps through the loss of every copy.
            27 if may_end => {
                sidecar.paused_until = now + rng.u64(..5 * SECOND);
                pods.iter_mut().for_each(|pod| end(rng, network, pod, false, coverage));
            }
            _ => {
                member.deaf_until = until;
                let Some((active, mirror)) = stripe.active.as_ref().zip(rng.choice(&stripe.mirrors)) else { return };
                arbiter.edit(|record| replace_active(record, 0, active, mirror, 0).ok());
            }
        }
    }

    fn run_until(&mut self, what: &str, done: impl Fn(&Self) -> bool) {
        let deadline = self.network.now + 60 * SECOND;
        while !done(self) {
            assert!(self.network.now < deadline, "after healing, it never happened that {what}: {:#?}", self.stripe());
            self.step();
            (0..SIDECARS).for_each(|sidecar| self.with_app(sidecar, App::release_held));
        }
    }

    fn run_for(&mut self, time: Time) {
        let end = self.network.now + time;
        self.run_until("time passed", |world| world.network.now > end);
    }

    fn is_settled(&self) -> bool {
        let stripe = self.stripe();
        let is_in_sync = |member: &Member| stripe.has_in_sync(&member.me) && member.node.in_sync() && !member.leaving;
        let is_idle = |it: &Sidecar| it.session.is_idle() && it.session.is_attached() && !it.app.has_locks();
        let contents = |member: &Member| {
            let stats = member.node.stats();
            (
                stats.caches.iter().map(|(_, usage)| usage.entries).collect::<Vec<_>>(),
                stats.locks_held,
                stats.locks_waiting,
            )
        };
        self.pods.iter().all(|pod| pod.as_ref().is_ok_and(is_in_sync))
            && !self.arbiter.lost
            && self.sidecars.iter().all(is_idle)
            && self
                .pods
                .iter()
                .flatten()
                .map(contents)
                .collect::<Vec<_>>()
                .windows(2)
                .all(|it| it[0] == it[1] && it[0].1 == 0)
    }

    fn heal(&mut self) {
        self.network.calm = true;
        self.run_for(5 * SECOND);
        for (sidecar, cache) in (0..SIDECARS).flat_map(|sidecar| CACHES.map(|cache| (sidecar, cache))) {
            self.with_app(sidecar, |app, scene| app.switch_load(scene, cache, false));
        }
        self.run_until("all members were in sync and alike", Self::is_settled);
        if self.history.load.is_some() {
            // That of a sidecar which died ends with its lease, and the last promotion started that again.
            self.run_for(3 * self.lease());
            self.history.load = self.history.load.map(|(from, _)| (from, self.network.now));
        }
    }

    /// Has the active leave twice, and uses every key and lock on each successor.
    fn check_every_copy(&mut self) {
        for _ in 0..2 {
            let (now, stripe) = (self.network.now, self.stripe().clone());
            for active in self.pods.iter_mut().flatten().filter(|member| stripe.has_active(&member.me)) {
                active.leaving = true;
                active.node.leave(active.clock(now));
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

    fn count(self) {
        let Self { history, coverage, .. } = self;
        self.pods.iter().flatten().for_each(|member| count_member(member, coverage));
        self.sidecars.iter().for_each(|sidecar| count_sidecar(sidecar, coverage));
        let calls = |holds: &dyn Fn(Answer) -> bool| {
            history.calls.iter().filter(|it| it.ended != NEVER && holds(it.answer)).count()
        };
        let with = |wanted| calls(&|answer| matches!(answer, Answer::Given { verdict, .. } if verdict == wanted));
        let counts = [
            ("answers checked", calls(&|answer| matches!(answer, Answer::Given { .. }))),
            ("degraded answers", calls(&|answer| answer == Answer::Degraded)),
            ("failed calls", calls(&|answer| matches!(answer, Answer::Failed(_)))),
            ("failed conditions", with(Verdict::ConditionFailed)),
            ("refused tokens", with(Verdict::LockLost)),
            ("locks acquired", history.holds.len()),
            ("generations lost", history.losses.len()),
            ("bulk loads", history.load.iter().count()),
            ("promotions", self.arbiter.record().stripes[0].promotions as usize),
        ];
        add(coverage, counts.map(|(what, count)| (what, count as u64)));
    }
}

fn add<const N: usize>(coverage: &mut Coverage, counts: [(&'static str, u64); N]) {
    counts.into_iter().for_each(|(what, count)| *coverage.entry(what).or_default() += count);
}

fn count_member(member: &Member, coverage: &mut Coverage) {
    let counters = member.node.stats().counters;
    let counts = [
        ("retries answered from a result", counters.retries),
        ("evictions", counters.evictions),
        ("expirations", counters.expirations),
        ("waits for a recall", counters.waits_for_recall),
        ("waits for a lock", counters.waits_for_lock),
        ("locks expired", counters.locks_expired),
    ];
    add(coverage, counts);
}

fn count_sidecar(sidecar: &Sidecar, coverage: &mut Coverage) {
    let counters = sidecar.session.counters;
    add(coverage, [("near hits", counters.near_hits), ("recalls", counters.recalls)]);
}

fn end(rng: &mut Rng, network: &mut Network, pod: &mut Result<Member, Time>, silently: bool, coverage: &mut Coverage) {
    if let Ok(member) = std::mem::replace(pod, Err(network.now + rng.u64(..2 * SECOND))) {
        count_member(&member, coverage);
        member.die(rng, network, silently);
    }
}
