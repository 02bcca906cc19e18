//! Gives one session a simulated stream. The sidecar's own code decides whom to dial, and what a message means.

use fastrand::Rng;
use terrace_sidecar_core::session::{Dial, Dialer, LinkError, take_topology};

use super::{
    invariants::Window,
    network::{Clock, End, Host, MS, Message, Network, Time},
    sidecar::Routing,
};

pub struct Link {
    host: Host,
    stripe: u32,
    clock: Clock,
    dialer: Dialer,
    /// The latest attempt.
    dial: Option<Dial>,
    /// With when it last showed life.
    stream: Option<(End, Time)>,
    window: Window,
    pub redial_at: Time,
}

impl Link {
    pub fn new(host: Host, stripe: u32, id: u64, clock: Clock) -> Self {
        let (dialer, window) = (Dialer::new(stripe, id), Window::default());
        Self { host, stripe, clock, dialer, dial: None, stream: None, window, redial_at: 0 }
    }

    pub fn stream(&self) -> Option<End> {
        self.stream.map(|(end, _)| end)
    }

    /// Stands for HTTP/2 pings, which a live active answers however stuck its state machine is.
    fn is_dead(&self, network: &Network) -> bool {
        let Some(((_, heard), dial)) = self.stream.zip(self.dial.as_ref()) else { return false };
        network.now - heard > 3000 * MS && dial.active.iter().all(|it| !network.listeners.contains_key(&it.address))
    }

    fn connect(&mut self, rng: &mut Rng, network: &mut Network, routing: &mut Routing) {
        if self.dial.take_if(|dial| dial.is_superseded(routing.router.topology())).is_some() {
            self.hang_up(rng, network, routing);
            self.dialer.on_superseded();
            self.redial_at = 0;
        } else if self.is_dead(network) {
            self.hang_up(rng, network, routing);
        }
        if self.stream.is_some() || network.now < self.redial_at {
            return;
        }
        self.dial = self.dialer.dial(routing.router.topology());
        let Some(Dial { active, attach }) = &self.dial else { return };
        let Some(active) = active else { return self.hang_up(rng, network, routing) };
        self.stream = Some((network.dial(rng, self.host, &active.address, true), network.now));
        self.window = Window::default();
        routing.router.sessions[self.stripe as usize].on_opened(self.clock.read(network.now), attach.clone());
    }

    pub fn receive(&mut self, rng: &mut Rng, network: &mut Network, routing: &mut Routing) {
        let now = self.clock.read(network.now);
        let session = &mut routing.router.sessions[self.stripe as usize];
        if session.next_tick() <= now {
            session.tick(now);
        }
        self.connect(rng, network, routing);
        routing.router.settle(self.stripe, || now);
        while let Some((end, heard)) = &mut self.stream
            && let Some(message) = network.receive(*end)
        {
            *heard = network.now;
            let Message::ToSidecar(mut message) = message else { return self.hang_up(rng, network, routing) };
            self.window.check(&message);
            routing.learn(now, take_topology(&mut message).as_ref());
            let taken = routing.router.sessions[self.stripe as usize].on_message(now, message);
            routing.router.settle(self.stripe, || now);
            match taken {
                Ok(()) => continue,
                Err(LinkError::Refused(_)) => {}
                // A move ends the session's link, whatever its stream still brings.
                Err(LinkError::OutOfOrder) if routing.router.topology().slots_epoch > 0 => {}
                Err(error) => panic!("{error}"),
            }
            return self.hang_up(rng, network, routing);
        }
    }

    pub fn send(&mut self, rng: &mut Rng, network: &mut Network, routing: &mut Routing) {
        let session = &mut routing.router.sessions[self.stripe as usize];
        while let Some(end) = self.stream().filter(|&end| session.may_send() && network.has_room(end))
            && let Some(message) = session.poll()
        {
            self.window.on_sent(&message);
            network.send(rng, end, Message::FromSidecar(message));
        }
    }

    /// What it has sent on the stream may still arrive, even after the next stream's messages.
    pub fn hang_up(&mut self, rng: &mut Rng, network: &mut Network, routing: &mut Routing) {
        self.stream.take().into_iter().for_each(|(end, _)| network.close(rng, end));
        let session = &mut routing.router.sessions[self.stripe as usize];
        self.redial_at = network.now + self.dialer.on_failed(session.is_attached()).as_micros() as Time;
        session.on_closed(self.clock.read(network.now));
    }
}
