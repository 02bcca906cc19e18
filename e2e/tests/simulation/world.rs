//! One stripe with its sidecars: faults, then healing, then a look at every copy.

use fastrand::Rng;
use terrace_proto::{Plan, internal::CacheSettings};
use terrace_stripe::arbiter::replace_active;

use crate::{
    arbiter::Arbiter,
    history::{History, KEYS},
    member::Member,
    network::{MS, Network, Time},
    sidecar::Sidecar,
};

const SECOND: Time = 1000 * MS;
const SIDECARS: usize = 3;

pub struct World {
    rng: Rng,
    network: Network,
    pub arbiter: Arbiter,
    pub history: History,
    /// A pod's process, or when the next one starts.
    pods: Vec<Result<Member, Time>>,
    sidecars: Vec<Sidecar>,
}

impl World {
    pub fn run(seed: u64) -> Self {
        let mut world = Self::new(Rng::with_seed(seed));
        while world.network.now < 20 * SECOND {
            if world.rng.u32(..150) == 0 {
                world.fault();
            }
            world.call();
            world.step();
        }
        world.check_every_copy();
        world
    }

    fn new(mut rng: Rng) -> Self {
        let count = rng.usize(2..=4);
        let cache = |name: &str, evictable| CacheSettings { name: name.into(), evictable, ..CacheSettings::default() };
        let plan = Plan {
            members: vec![(0..count).map(|host| format!("m{host}")).collect()],
            // Small, so that entries are evicted and the log fills up.
            memory: 3 << 19,
            caches: vec![cache("checked", false), cache("churn", true)],
        };
        Self {
            pods: (0..count).map(|_| Err(rng.u64(..SECOND))).collect(),
            sidecars: (count..count + SIDECARS).map(Sidecar::new).collect(),
            arbiter: Arbiter::new(plan),
            history: History::default(),
            network: Network::default(),
            rng,
        }
    }

    fn call(&mut self) {
        let Self { rng, network, history, arbiter, sidecars, .. } = self;
        if rng.bool() {
            let timeout = if rng.u32(..5) == 0 { rng.u64(..300 * MS) } else { 5 * SECOND };
            sidecars[rng.usize(..SIDECARS)].submit(network.now, timeout, history.any_call(rng, arbiter.record()));
        }
    }

    fn step(&mut self) {
        let Self { rng, network, arbiter, history, pods, sidecars } = self;
        network.now += rng.u64(1..10 * MS);
        let before = arbiter.record().stripes[0].clone();
        arbiter.step(rng, network.now);
        if arbiter.record().stripes[0].generation > before.generation || arbiter.record().stripes[0].active.is_none() {
            let survivor = pods.iter().flatten().find(|member| before.has_active(&member.me) && !member.leaving);
            assert!(survivor.is_none(), "the stripe was given up while its active ran");
        }
        history.follow(arbiter.record());

        for (host, pod) in pods.iter_mut().enumerate() {
            match pod {
                Ok(member) if member.exited => end(rng, network, pod, false),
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
            sidecar.step(rng, network, history);
        }
    }

    fn fault(&mut self) {
        let Self { rng, network, arbiter, pods, .. } = self;
        let (now, hosts) = (network.now, pods.len() + SIDECARS);
        let until = now + if rng.bool() { rng.u64(..400 * MS) } else { rng.u64(..3 * SECOND) };
        let stripe = arbiter.record().stripes[0].clone();
        let all_run =
            stripe.in_sync().all(|it| pods.iter().flatten().any(|member| member.me.is(it) && !member.leaving));
        let active = pods.iter().position(|pod| pod.as_ref().is_ok_and(|member| stripe.has_active(&member.me)));
        let host = active.filter(|_| rng.bool()).unwrap_or_else(|| rng.usize(..pods.len()));
        let members = pods.len();
        let Ok(member) = &mut pods[host] else { return };
        // A rebuilt record cannot know what only a member that died meanwhile knew.
        let may_end = !arbiter.lost;
        match rng.u32(..20) {
            0..3 if may_end => {
                let silently = rng.bool();
                end(rng, network, &mut pods[host], silently);
            }
            3..5 if may_end => {
                member.leaving = true;
                member.node.leave(member.clock(now));
            }
            5..8 => member.paused_until = until,
            8..10 => _ = network.blocked.insert((host, rng.usize(..hosts)), until),
            10 => _ = network.blocked.insert((rng.usize(..hosts), host), until),
            11..13 => {
                network.blocked.extend((0..members).flat_map(|other| [((host, other), until), ((other, host), until)]))
            }
            13..16 => member.any_stream(rng).into_iter().for_each(|end| network.reset(rng, end)),
            16 => arbiter.away_until = until,
            17 if all_run && !arbiter.lost && stripe.active.is_some() => arbiter.lose_record(),
            _ => {
                let Some((active, mirror)) = stripe.active.as_ref().zip(rng.choice(&stripe.mirrors)) else { return };
                arbiter.edit(|record| replace_active(record, 0, active, mirror, 0).ok());
            }
        }
    }

    fn run_until(&mut self, what: &str, done: impl Fn(&Self) -> bool) {
        let deadline = self.network.now + 60 * SECOND;
        while !done(self) {
            assert!(
                self.network.now < deadline,
                "after healing, it never happened that {what}: {:#?}",
                self.arbiter.record().stripes
            );
            self.step();
        }
    }

    fn is_settled(&self) -> bool {
        let stripe = &self.arbiter.record().stripes[0];
        let is_in_sync = |member: &Member| stripe.has_in_sync(&member.me) && member.node.in_sync() && !member.leaving;
        let usages = self.pods.iter().flatten().map(|member| member.node.stats().caches);
        let entries: Vec<Vec<_>> =
            usages.map(|caches| caches.iter().map(|(_, usage)| usage.entries).collect()).collect();
        self.pods.iter().all(|pod| pod.as_ref().is_ok_and(is_in_sync))
            && !self.arbiter.lost
            && self.sidecars.iter().all(|sidecar| sidecar.session.is_idle() && sidecar.session.is_attached())
            && entries.iter().all(|counts| *counts == entries[0])
    }

    /// Has the active leave twice, and reads every key from each successor.
    fn check_every_copy(&mut self) {
        let healed = self.network.now + 3 * SECOND;
        self.run_until("the last fault ended", |world| world.network.now > healed);
        for _ in 0..2 {
            self.run_until("all members were in sync and alike", Self::is_settled);
            let (now, generation) = (self.network.now, self.arbiter.record().stripes[0].generation);
            let stripe = &self.arbiter.record().stripes[0];
            let active = self.pods.iter_mut().flatten().find(|member| stripe.has_active(&member.me)).unwrap();
            active.leaving = true;
            active.node.leave(active.clock(now));
            self.run_until("the active was replaced", Self::is_settled);
            assert_eq!(self.arbiter.record().stripes[0].generation, generation);

            let failures = self.history.failures;
            for key in 0..KEYS {
                let get = self.history.get(self.arbiter.record(), key);
                self.sidecars[usize::from(key) % SIDECARS].submit(self.network.now, 30 * SECOND, get);
            }
            self.run_until("every key was read", Self::is_settled);
            assert_eq!(self.history.failures, failures, "a call failed after healing");
        }
    }
}

fn end(rng: &mut Rng, network: &mut Network, pod: &mut Result<Member, Time>, silently: bool) {
    if let Ok(member) = std::mem::replace(pod, Err(network.now + rng.u64(..2 * SECOND))) {
        member.die(rng, network, silently);
    }
}
