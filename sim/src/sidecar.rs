//! One run of a sidecar's process, with its app.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use fastrand::Rng;
use futures::FutureExt;
use terrace_model::Read;
use terrace_proto::internal::{Target, Topology};
use terrace_sidecar_core::{
    Budget,
    backing::{Backends, Backlog, Registration, Role},
    dispatch::Dispatcher,
    session::{Admission, Failure, Full, ReplyRoom, Router},
};

use super::{
    app::{App, Scene, Ticket},
    backed::{self, Cache, Clerk, Ledger},
    bank::{Books, Teller},
    history::History,
    link::Link,
    network::{Clock, Host, MS, Network, Time},
    tasks::{Sent, Surroundings, Tasks},
};

/// What follows the topology.
pub struct Routing {
    pub router: Router<Ticket>,
    dispatcher: Dispatcher,
    near_limit: u64,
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
        self.dispatcher.configure(&topology, self.near_limit, |caches| self.router.configure(caches));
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
    clock: Clock,
    /// How far its time of day is ahead.
    pub skew: Time,
    pub paused_until: Time,
}

impl Sidecar {
    pub fn start(rng: &mut Rng, now: Time, host: Host, record: &Arc<Topology>, ledger: Arc<Mutex<Ledger>>) -> Self {
        let (id, clock) = (rng.u64(..), Clock::start(rng, now));
        let (tasks, backends) = (Tasks::new(record.clone()), Arc::new(Backends::default()));
        let backlog = Arc::new(Backlog::new(0, Budget::LARGEST));
        let dispatcher = Dispatcher::new(tasks.surroundings.clone(), backends.clone(), backlog, Budget::LARGEST, id);
        let mut routing = Routing {
            router: Router::new(record.clone(), 3 << 20, id),
            dispatcher: dispatcher.clone(),
            near_limit: if rng.u32(..4) == 0 { 256 << 10 } else { u64::MAX },
            surroundings: tasks.surroundings.clone(),
        };
        routing.configure();
        let clerk = Clerk { id, dispatcher, stripes: tasks.surroundings.clone(), ledger, unix_us: 0 };
        clerk.stripes.spawn(clerk.clone().keep_watch(rng.bool()).boxed());
        let roles = backed::CACHES.into_iter().filter(|cache| cache.has_database());
        let roles = roles.flat_map(|cache| [(cache, Role::Loader), (cache, Role::Writer)]);
        let register =
            |(cache, role): (Cache, _)| backends.register(&cache.name(), role, clerk.database(cache, rng.fork()));
        Self {
            _registrations: roles.map(register).collect(),
            clerk,
            links: Vec::new(),
            routing,
            host,
            app: App::new(id),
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
        let (transactions, stripes) = (self.routing.dispatcher.transactions.clone(), self.tasks.surroundings.clone());
        Teller {
            transactions,
            stripes,
            books,
            record,
            epoch: self.routing.router.topology().last_epoch,
            unix_us: self.unix_us(now),
        }
    }

    pub fn clerk(&self, now: Time) -> Clerk {
        Clerk { unix_us: self.unix_us(now), ..self.clerk.clone() }
    }

    fn unix_us(&self, now: Time) -> u64 {
        now + self.skew + 1
    }

    /// A paused sidecar counts too, since it may wake at any moment.
    pub fn leased_answer(&self, now: Time, target: Target, key: &[u8]) -> Option<Read> {
        self.routing.router.leased_answer(self.clock.read(now), target, key)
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
        let now = self.clock.read(network.now);
        let Routing { router, dispatcher, .. } = &mut self.routing;
        for (stripe, session) in (0..).zip(&mut router.sessions) {
            session.unresolved.drain(..).for_each(|branch| dispatcher.transactions.take_over(stripe, branch));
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
        self.pace(rng, now);
        self.links.iter_mut().for_each(|link| link.send(rng, network, &mut self.routing));
    }

    /// Some sidecars have no room even for the smallest value, and some are of a release without pacing.
    fn pace(&mut self, rng: &mut Rng, now: Duration) {
        let room = |small_bytes, window_bytes| Some(ReplyRoom { small_bytes, window_bytes });
        let room = [None, room(1024, 1 << 20), room(0, 64), room(0, 0)][self.clerk.id as usize % 4];
        for stripe in 0..self.routing.router.sessions.len() {
            let session = &mut self.routing.router.sessions[stripe];
            session.pacing.room = room;
            session.pacing.identify = |ticket| if let Ticket::Call(number) = ticket { *number as u64 % 3 } else { 0 };
            if session.awaits_room() {
                session.pace(now, 1 << 20, |_, _| if rng.u32(..4) == 0 { Admission::Later } else { Admission::Now });
                self.routing.router.settle(stripe as u32, || now);
            }
        }
    }

    pub fn redial(&mut self, rng: &mut Rng, network: &mut Network) {
        self.links.iter_mut().for_each(|link| link.redial_at = 0);
        self.step(rng, network);
    }

    pub fn hang_up(&mut self, rng: &mut Rng, network: &mut Network) {
        self.links.iter_mut().for_each(|link| link.hang_up(rng, network, &mut self.routing));
    }
}
