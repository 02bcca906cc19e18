//! A sidecar's session with one stripe, and its stream.

use std::time::Duration;

use fastrand::Rng;
use terrace_proto::{
    PROTOCOLS,
    internal::{Attach, Topology, to_sidecar},
};
use terrace_sidecar::session::Session;

use super::{
    app::Ticket,
    arbiter::cluster,
    network::{Clock, End, Host, MS, Message, Network, Time},
};

pub struct Link {
    pub session: Session<Ticket>,
    host: Host,
    stripe: u32,
    id: u64,
    clock: Clock,
    /// With the epoch that it was opened for, and when it last showed life.
    stream: Option<(End, u64, Time)>,
    pub redial_at: Time,
}

pub fn learn(known: &mut Topology, heard: Option<&Topology>) {
    if let Some(newer) = heard.filter(|heard| heard.revision > known.revision) {
        *known = newer.clone();
    }
}

impl Link {
    pub fn new(host: Host, stripe: u32, id: u64, clock: Clock, record: &Topology) -> Self {
        let mut session = Session::new(1 << 20, id);
        session.configure(record.caches.clone(), Duration::from_millis(record.durations().lease_ms));
        Self { session, host, stripe, id, clock, stream: None, redial_at: 0 }
    }

    pub fn stream(&self) -> Option<End> {
        self.stream.map(|(end, ..)| end)
    }

    pub fn receive(&mut self, rng: &mut Rng, network: &mut Network, topology: &mut Topology) {
        let now = self.clock.read(network.now);
        if self.session.next_tick() <= now {
            self.session.tick(now);
        }
        let stripe = topology.stripe(self.stripe);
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
                let (protocols, cluster_uid) = (Some(PROTOCOLS), cluster().uid);
                let attach =
                    Attach { protocols, cluster_uid, stripe: self.stripe, session: self.id, epoch, attempt: 0 };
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
                to_sidecar::Message::Topology(heard) => learn(topology, Some(&heard)),
                to_sidecar::Message::Refusal(refusal) => learn(topology, refusal.topology.as_ref()),
            }
        }
    }

    pub fn send(&mut self, rng: &mut Rng, network: &mut Network) {
        while let Some(end) = self.stream().filter(|&end| self.session.may_send() && network.has_room(end))
            && let Some(message) = self.session.poll()
        {
            network.send(rng, end, Message::FromSidecar(message));
        }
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
