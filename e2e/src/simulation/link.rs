//! A sidecar's stream to one stripe.

use fastrand::Rng;
use terrace_proto::{
    PROTOCOLS,
    internal::{Attach, Refusal, to_sidecar},
};

use super::{
    arbiter::cluster,
    network::{Clock, End, Host, MS, Message, Network, Time},
    sidecar::Routing,
};

pub struct Link {
    host: Host,
    stripe: u32,
    id: u64,
    clock: Clock,
    /// With the epoch that it was opened for, and when it last showed life.
    stream: Option<(End, u64, Time)>,
    pub redial_at: Time,
}

impl Link {
    pub fn new(host: Host, stripe: u32, id: u64, clock: Clock) -> Self {
        Self { host, stripe, id, clock, stream: None, redial_at: 0 }
    }

    pub fn stream(&self) -> Option<End> {
        self.stream.map(|(end, ..)| end)
    }

    pub fn receive(&mut self, rng: &mut Rng, network: &mut Network, routing: &mut Routing) {
        let (now, index, topology) =
            (self.clock.read(network.now), self.stripe as usize, routing.router.topology().clone());
        let session = &mut routing.router.sessions[index];
        if session.next_tick() <= now {
            session.tick(now);
        }
        let stripe = topology.stripe(self.stripe);
        match (self.stream, stripe.and_then(|stripe| Some((stripe.epoch, stripe.active.as_ref()?)))) {
            // The timeout stands for HTTP/2 pings, which a live active answers however stuck its state machine is.
            (Some((_, dialled, heard)), Some((epoch, active))) => {
                let is_dead = network.now - heard > 3000 * MS && !network.listeners.contains_key(&active.address);
                if dialled != epoch || is_dead {
                    self.hang_up(rng, network, routing);
                }
            }
            (Some(_), None) if stripe.is_none() => self.hang_up(rng, network, routing),
            (None, Some((epoch, active))) if network.now >= self.redial_at => {
                self.stream = Some((network.dial(rng, self.host, &active.address, true), epoch, network.now));
                let (protocols, cluster_uid) = (Some(PROTOCOLS), cluster().uid);
                let attach =
                    Attach { protocols, cluster_uid, stripe: self.stripe, session: self.id, epoch, attempt: 0 };
                session.on_opened(now, attach);
            }
            _ => {}
        }
        routing.router.settle(self.stripe, || now);
        while let Some((end, _, heard)) = &mut self.stream
            && let Some(message) = network.receive(*end)
        {
            *heard = network.now;
            let Message::ToSidecar(message) = message else { return self.hang_up(rng, network, routing) };
            // A move ends the session's link, whatever its stream still brings.
            let in_turn = match message.message.expect("a known message") {
                to_sidecar::Message::Attached(attached) => {
                    routing.learn(now, attached.topology.as_ref());
                    routing.router.sessions[index].on_attached(now, &attached)
                }
                to_sidecar::Message::Outcomes(batch) => routing.router.sessions[index].on_outcomes(now, batch),
                to_sidecar::Message::Topology(heard)
                | to_sidecar::Message::Refusal(Refusal { topology: Some(heard), .. }) => {
                    routing.learn(now, Some(&heard));
                    Ok(())
                }
                to_sidecar::Message::Refusal(_) => Ok(()),
            };
            routing.router.settle(self.stripe, || now);
            if in_turn.is_err() {
                assert!(routing.router.topology().slots_epoch > 0, "a message came out of turn");
                return self.hang_up(rng, network, routing);
            }
        }
    }

    pub fn send(&mut self, rng: &mut Rng, network: &mut Network, routing: &mut Routing) {
        let session = &mut routing.router.sessions[self.stripe as usize];
        while let Some(end) = self.stream().filter(|&end| session.may_send() && network.has_room(end))
            && let Some(message) = session.poll()
        {
            network.send(rng, end, Message::FromSidecar(message));
        }
    }

    /// What it has sent on the stream may still arrive, even after the next stream's messages.
    pub fn hang_up(&mut self, rng: &mut Rng, network: &mut Network, routing: &mut Routing) {
        if let Some((end, ..)) = self.stream.take() {
            network.close(rng, end);
            routing.router.sessions[self.stripe as usize].on_closed(self.clock.read(network.now));
            self.redial_at = network.now + rng.u64(..100 * MS);
        }
    }
}
