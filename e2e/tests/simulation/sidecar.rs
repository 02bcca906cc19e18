//! A sidecar's session with the stripe.

use std::time::Duration;

use fastrand::Rng;
use terrace_proto::internal::{Attach, Operation, PROTOCOL, Topology, to_sidecar};
use terrace_sidecar::session::Session;

use crate::{
    arbiter::cluster,
    history::{History, Ticket},
    network::{End, Host, MS, Message, Network, Time},
};

pub struct Sidecar {
    host: Host,
    pub session: Session<Ticket>,
    topology: Topology,
    /// With the epoch that it was opened for, and when it last showed life.
    stream: Option<(End, u64, Time)>,
    redial_at: Time,
}

impl Sidecar {
    pub fn new(host: Host) -> Self {
        Self { host, session: Session::default(), topology: Topology::default(), stream: None, redial_at: 0 }
    }

    pub fn learn(&mut self, topology: Option<&Topology>) {
        if let Some(newer) = topology.filter(|topology| topology.revision > self.topology.revision) {
            self.topology = newer.clone();
        }
    }

    pub fn submit(&mut self, now: Time, timeout: Time, (operation, ticket): (Operation, Ticket)) {
        self.session.submit(Duration::from_micros(now), operation, Duration::from_micros(now + timeout), ticket);
    }

    pub fn step(&mut self, rng: &mut Rng, network: &mut Network, history: &mut History) {
        let now = Duration::from_micros(network.now);
        if self.session.next_deadline().is_some_and(|deadline| deadline <= now) {
            self.session.expire(now, |ticket, failure| history.finish(ticket, Err(failure)));
        }
        let stripe = self.topology.stripes.first().cloned().unwrap_or_default();
        match (self.stream, stripe.active) {
            // The timeout stands for HTTP/2 pings, which a live active answers however stuck its state machine is.
            (Some((end, epoch, heard)), Some(active)) => {
                let is_dead = network.now - heard > 3000 * MS && !network.listeners.contains_key(&active.address);
                if epoch != stripe.epoch || is_dead {
                    self.hang_up(rng, network, end);
                }
            }
            (None, Some(active)) if network.now >= self.redial_at => {
                self.stream = Some((network.dial(rng, self.host, &active.address, true), stripe.epoch, network.now));
                let (cluster_uid, session) = (cluster().uid, self.host as u64);
                self.session.on_opened(Attach {
                    protocol: PROTOCOL,
                    cluster_uid,
                    stripe: 0,
                    session,
                    epoch: stripe.epoch,
                });
            }
            _ => {}
        }
        while let Some((end, _, heard)) = &mut self.stream
            && let Some(message) = network.receive(*end)
        {
            *heard = network.now;
            let end = *end;
            let Message::ToSidecar(message) = message else { return self.hang_up(rng, network, end) };
            match message.message.unwrap() {
                to_sidecar::Message::Attached(attached) => {
                    self.session.on_attached(now, &attached, |_, _| panic!("the stripe forgot a session")).unwrap();
                }
                to_sidecar::Message::Outcomes(batch) => {
                    let answer =
                        |ticket, result: Result<_, _>| history.finish(ticket, Ok(result.expect("a remembered result")));
                    self.session.on_outcomes(now, batch.outcomes, answer).unwrap();
                }
                to_sidecar::Message::Topology(topology) => self.learn(Some(&topology)),
                to_sidecar::Message::Refusal(refusal) => self.learn(refusal.topology.as_ref()),
            }
        }
        while let Some((end, ..)) = self.stream.filter(|&(end, ..)| network.has_room(end))
            && let Some(message) = self.session.poll()
        {
            network.send(rng, end, Message::FromSidecar(message));
        }
    }

    fn hang_up(&mut self, rng: &mut Rng, network: &mut Network, end: End) {
        network.close(rng, end);
        self.session.on_closed();
        (self.stream, self.redial_at) = (None, network.now + rng.u64(..100 * MS));
    }
}
