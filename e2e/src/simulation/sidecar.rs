//! One run of a sidecar's process, with its app. Its tellers and clerks use all stripes, and the rest of it the first.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use fastrand::Rng;
use futures::FutureExt;
use terrace_proto::internal::Topology;
use terrace_sidecar::{
    backing::{Backends, Backing, Backlog, Registration, Role},
    session::{Failure, Full},
    transactions::Transactions,
};

use super::{
    app::{App, Scene, Ticket},
    backed::{Cache, Clerk, Ledger},
    bank::{Books, Teller},
    history::History,
    link::{Link, learn},
    network::{Clock, Host, MS, Network, Time},
    tasks::{Sent, Tasks},
};

pub struct Sidecar {
    pub links: Vec<Link>,
    pub app: App,
    pub clerk: Clerk,
    _registrations: Vec<Registration>,
    tasks: Tasks,
    transactions: Arc<Transactions>,
    clock: Clock,
    /// How far its time of day is ahead.
    skew: Time,
    topology: Topology,
    pub paused_until: Time,
}

impl Sidecar {
    pub fn start(rng: &mut Rng, now: Time, host: Host, record: &Arc<Topology>, ledger: Arc<Mutex<Ledger>>) -> Self {
        let (id, clock, stripes) = (rng.u64(..), Clock::start(rng, now), record.stripes.len() as u32);
        let (tasks, backends) = (Tasks::new(stripes), Arc::new(Backends::default()));
        let backing = Backing::new(tasks.surroundings.clone(), backends.clone(), id);
        backing.configure(record.caches.clone(), Duration::from_millis(record.durations().lease_ms));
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
            links: (0..stripes).map(|stripe| Link::new(host, stripe, id, clock, record)).collect(),
            app: App::new(id),
            transactions: Transactions::new(backing),
            tasks,
            clock,
            skew: rng.u64(..2000 * MS),
            topology: Topology::default(),
            paused_until: 0,
        }
    }

    pub fn learn(&mut self, topology: Option<&Topology>) {
        learn(&mut self.topology, topology);
    }

    pub fn with_app(
        &mut self,
        (rng, history, record): (&mut Rng, &mut History, &Topology),
        now: Time,
        act: impl FnOnce(&mut App, &mut Scene),
    ) {
        if now >= self.paused_until {
            let mut scene = Scene { rng, session: &mut self.links[0].session, history, record, clock: self.clock, now };
            act(&mut self.app, &mut scene);
            self.app.listen(&mut scene);
        }
    }

    pub fn teller(&self, now: Time, books: Arc<Mutex<Books>>, record: Arc<Topology>) -> Teller {
        let (transactions, stripes) = (self.transactions.clone(), self.tasks.surroundings.clone());
        Teller { transactions, stripes, books, record, epoch: self.topology.last_epoch, unix_us: now + self.skew + 1 }
    }

    pub fn leave(&mut self, now: Time) {
        self.links.iter_mut().for_each(|link| link.session.leave(self.clock.read(now)));
    }

    pub fn step(&mut self, rng: &mut Rng, network: &mut Network) {
        if network.now < self.paused_until {
            return;
        }
        for (stripe, link) in (0..).zip(&mut self.links) {
            link.receive(rng, network, &mut self.topology);
            link.session.chores.drain(..).for_each(|branch| self.transactions.do_chore(stripe, branch));
            for answer in link.session.answers.extract_if(.., |(ticket, _)| matches!(ticket, Ticket::Task(_))) {
                if let (Ticket::Task(answerer), result) = answer {
                    let _ = answerer.send(result);
                }
            }
        }
        let now = self.clock.read(network.now);
        for Sent { stripe, operation, limit, answerer } in self.tasks.run(now) {
            let session = &mut self.links[stripe as usize].session;
            if let Err(Full(_, ticket)) = session.submit(now, operation, limit, Ticket::Task(answerer)) {
                session.answers.push((ticket, Err(Failure::NotApplied)));
            }
        }
        self.links.iter_mut().for_each(|link| link.send(rng, network));
    }

    pub fn redial(&mut self, rng: &mut Rng, network: &mut Network) {
        self.links.iter_mut().for_each(|link| link.redial_at = 0);
        self.step(rng, network);
    }

    pub fn hang_up(&mut self, rng: &mut Rng, network: &mut Network) {
        self.links.iter_mut().for_each(|link| link.hang_up(rng, network));
    }
}
