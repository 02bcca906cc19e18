//! One run of a sidecar's process, with its app.

use std::time::Duration;

use fastrand::Rng;
use terrace_proto::{
    PROTOCOLS,
    internal::{Attach, Topology, to_sidecar},
};
use terrace_sidecar::session::Session;

use super::{
    app::{App, Scene, Ticket},
    arbiter::cluster,
    history::History,
    network::{Clock, End, Host, MS, Message, Network, Time},
};

pub struct Sidecar {
    host: Host,
    id: u64,
    pub session: Session<Ticket>,
    pub app: App,
    clock: Clock,
    topology: Topology,
    /// With the epoch that it was opened for, and when it last showed life.
    stream: Option<(End, u64, Time)>,
    redial_at: Time,
    pub paused_until: Time,
}

impl Sidecar {
    pub fn start(rng: &mut Rng, now: Time, host: Host, record: &Topology) -> Self {
        let id = rng.u64(..);
        let mut session = Session::new(1 << 20, id);
        session.configure(record.caches.clone(), Duration::from_millis(record.durations().lease_ms));
        let (app, clock, topology) = (App::new(id), Clock::start(rng, now), Topology::default());
        Self { host, id, session, app, clock, topology, stream: None, redial_at: 0, paused_until: 0 }
    }

    pub fn learn(&mut self, topology: Option<&Topology>) {
        if let Some(newer) = topology.filter(|topology| topology.revision > self.topology.revision) {
            self.topology = newer.clone();
        }
    }

    pub fn stream(&self) -> Option<End> {
        self.stream.map(|(end, ..)| end)
    }

    pub fn with_app(
        &mut self,
        (rng, history, record): (&mut Rng, &mut History, &Topology),
        now: Time,
        act: impl FnOnce(&mut App, &mut Scene),
    ) {
        if now >= self.paused_until {
            let mut scene = Scene { rng, session: &mut self.session, history, record, clock: self.clock, now };
            act(&mut self.app, &mut scene);
            self.app.listen(&mut scene);
        }
    }

    pub fn leave(&mut self, now: Time) {
        self.session.leave(self.clock.read(now));
    }

    pub fn step(&mut self, rng: &mut Rng, network: &mut Network) {
        if network.now < self.paused_until {
            return;
        }
        let now = self.clock.read(network.now);
        if self.session.next_tick() <= now {
            self.session.tick(now);
        }
        let stripe = self.topology.stripes.first();
        match (self.stream, stripe.and_then(|stripe| Some((stripe.epoch, stripe.active.as_ref()?)))) {
            // The timeout stands for HTTP/2 pings, which a live active answers however stuck its state machine is.
            (Some((_, dialled, heard)), Some((epoch, active))) => {
                let is_dead = network.now - heard > 3000 * MS && !network.listeners.contains_key(&active.address);
                if dialled != epoch || is_dead {
                    self.hang_up(rng, network);
                }
            }
            (None, Some((epoch, active))) if network.now >= self.redial_at => {
                self.stream = Some((network.dial(rng, self.host, &active.address, true), epoch, network.now));
                let attach = Attach {
                    protocols: Some(PROTOCOLS),
                    cluster_uid: cluster().uid,
                    session: self.id,
                    epoch,
                    ..Attach::default()
                };
                self.session.on_opened(now, attach);
            }
            _ => {}
        }
        while let Some((end, _, heard)) = &mut self.stream
            && let Some(message) = network.receive(*end)
        {
            *heard = network.now;
            let Message::ToSidecar(message) = message else { return self.hang_up(rng, network) };
            match message.message.expect("a known message") {
                to_sidecar::Message::Attached(attached) => self.session.on_attached(now, &attached).expect("in turn"),
                to_sidecar::Message::Outcomes(batch) => self.session.on_outcomes(now, batch).expect("in turn"),
                to_sidecar::Message::Topology(topology) => self.learn(Some(&topology)),
                to_sidecar::Message::Refusal(refusal) => self.learn(refusal.topology.as_ref()),
            }
        }
        while let Some(end) = self.stream().filter(|&end| self.session.may_send() && network.has_room(end))
            && let Some(message) = self.session.poll()
        {
            network.send(rng, end, Message::FromSidecar(message));
        }
    }

    pub fn redial(&mut self, rng: &mut Rng, network: &mut Network) {
        self.redial_at = 0;
        self.step(rng, network);
    }

    /// What it has sent on the stream may still arrive, even after the next stream's messages.
    pub fn hang_up(&mut self, rng: &mut Rng, network: &mut Network) {
        if let Some((end, ..)) = self.stream.take() {
            network.close(rng, end);
            self.session.on_closed(self.clock.read(network.now));
            self.redial_at = network.now + rng.u64(..100 * MS);
        }
    }
}
