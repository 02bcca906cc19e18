//! One run of a sidecar's process, with its app.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use fastrand::Rng;
use futures::FutureExt;
use terrace_proto::internal::Topology;
use terrace_sidecar::{
    backing::{Backends, Backing, Backlog, Registration, Role},
    session::{Failure, Full, Router},
    transactions::Transactions,
};

use super::{
    app::{App, Scene, Ticket},
    backed::{Cache, Clerk, Ledger},
    bank::{Books, Teller},
    history::History,
    link::Link,
    network::{Clock, Host, MS, Network, Time},
    tasks::{Sent, Surroundings, Tasks},
};

/// What follows the topology.
pub struct Routing {
    pub router: Router<Ticket>,
    backing: Arc<Backing>,
    surroundings: Arc<Surroundings>,
}

impl Routing {
    pub fn learn(&mut self, now: Duration, heard: Option<&Topology>) {
        if let Some(newer) = heard.filter(|heard| heard.revision > self.router.topology().revision) {
            self.router.follow(now, Arc::new(newer.clone()));
            self.configure();
            self.router.settle(0, || now);
        }
    }

    fn configure(&mut self) {
        let topology = self.router.topology().clone();
        self.surroundings.set_topology(topology.clone());
        self.router.configure(&topology.caches);
        self.backing.configure(topology.caches.clone(), Duration::from_millis(topology.durations().lease_ms));
    }
}

pub struct Sidecar {
    pub links: Vec<Link>,
    pub routing: Routing,
    host: Host,
    pub app: App,
    pub clerk: Clerk,
    _registrations: Vec<Registration>,
    tasks: Tasks,
    transactions: Arc<Transactions>,
    clock: Clock,
    /// How far its time of day is ahead.
    skew: Time,
    pub paused_until: Time,
}

impl Sidecar {
    pub fn start(rng: &mut Rng, now: Time, host: Host, record: &Arc<Topology>, ledger: Arc<Mutex<Ledger>>) -> Self {
        let (id, clock) = (rng.u64(..), Clock::start(rng, now));
        let (tasks, backends) = (Tasks::new(record.clone()), Arc::new(Backends::default()));
        let backing = Backing::new(tasks.surroundings.clone(), backends.clone(), id);
        let router = Router::new(record.clone(), 3 << 20, id);
        let mut routing = Routing { router, backing: backing.clone(), surroundings: tasks.surroundings.clone() };
        routing.configure();
        let clerk = Clerk {
            id,
            backing: backing.clone(),
            backlog: Arc::new(Backlog::new(0)),
            stripes: tasks.surroundings.clone(),
            ledger,
            record: record.clone(),
        };
        clerk.stripes.spawn(clerk.clone().keep_watch(rng.bool()).boxed());
        let roles = [Cache::Through, Cache::Behind].into_iter().flat_map(|it| [(it, Role::Loader), (it, Role::Writer)]);
        let register =
            |(cache, role): (Cache, _)| backends.register(&cache.name(), role, clerk.database(cache, rng.fork()));
        Self {
            _registrations: roles.map(register).collect(),
            clerk,
            links: Vec::new(),
            routing,
            host,
            app: App::new(id),
            transactions: Transactions::new(backing),
            tasks,
            clock,
            skew: rng.u64(..2000 * MS),
            paused_until: 0,
        }
    }

    pub fn learn(&mut self, now: Time, topology: Option<&Topology>) {
        if now >= self.paused_until {
            self.routing.learn(self.clock.read(now), topology);
        }
    }

    pub fn with_app(
        &mut self,
        (rng, history, record): (&mut Rng, &mut History, &Topology),
        now: Time,
        act: impl FnOnce(&mut App, &mut Scene),
    ) {
        if now >= self.paused_until {
            let mut scene = Scene { rng, router: &mut self.routing.router, history, record, clock: self.clock, now };
            act(&mut self.app, &mut scene);
            self.app.listen(&mut scene);
        }
    }

    pub fn teller(&self, now: Time, books: Arc<Mutex<Books>>, record: Arc<Topology>) -> Teller {
        let (transactions, stripes) = (self.transactions.clone(), self.tasks.surroundings.clone());
        Teller {
            transactions,
            stripes,
            books,
            record,
            epoch: self.routing.router.topology().last_epoch,
            unix_us: now + self.skew + 1,
        }
    }

    pub fn leave(&mut self, now: Time) {
        self.routing.router.sessions.iter_mut().for_each(|session| session.leave(self.clock.read(now)));
    }

    pub fn step(&mut self, rng: &mut Rng, network: &mut Network) {
        if network.now < self.paused_until {
            return;
        }
        for stripe in self.links.len()..self.routing.router.sessions.len() {
            self.links.push(Link::new(self.host, stripe as u32, self.clerk.id, self.clock));
        }
        self.links.iter_mut().for_each(|link| link.receive(rng, network, &mut self.routing));
        let (now, router) = (self.clock.read(network.now), &mut self.routing.router);
        for (stripe, session) in (0..).zip(&mut router.sessions) {
            session.chores.drain(..).for_each(|branch| self.transactions.do_chore(stripe, branch));
            for answer in session.answers.extract_if(.., |(ticket, _)| matches!(ticket, Ticket::Task(_))) {
                if let (Ticket::Task(answerer), result) = answer {
                    let _ = answerer.send(result);
                }
            }
        }
        for Sent { stripe, operation, limit, answerer } in self.tasks.run(now) {
            match router.submit(now, stripe, operation, limit, Ticket::Task(answerer)) {
                Ok(stripe) => _ = router.settle(stripe, || now),
                Err(Full(_, ticket)) => router.sessions[0].answers.push((ticket, Err(Failure::NotApplied))),
            }
        }
        self.links.iter_mut().for_each(|link| link.send(rng, network, &mut self.routing));
    }

    pub fn redial(&mut self, rng: &mut Rng, network: &mut Network) {
        self.links.iter_mut().for_each(|link| link.redial_at = 0);
        self.step(rng, network);
    }

    pub fn hang_up(&mut self, rng: &mut Rng, network: &mut Network) {
        self.links.iter_mut().for_each(|link| link.hang_up(rng, network, &mut self.routing));
    }
}
