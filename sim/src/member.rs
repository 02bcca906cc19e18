//! One run of a member's process.

use std::collections::BTreeMap;

use fastrand::Rng;
use terrace_proto::internal::{self, FromSidecar, ToMirror, ToSidecar, from_sidecar, to_mirror, to_sidecar};
use terrace_stripe::{Action, Config, Instant, LinkId, Node, Timing};

use super::{
    app::DEADLY_VALUE,
    arbiter::{Arbiter, cluster},
    disk::Disk,
    invariants::Monitor,
    network::{Clock, End, Host, MS, Message, Network, Time},
};

#[derive(Clone, Copy, PartialEq)]
enum Peer {
    Sidecar,
    Mirror,
    Active,
}

struct Link {
    end: End,
    peer: Peer,
    /// It is polled only while this is set, so a missing wake-up shows.
    awake: bool,
    may_read: bool,
}

pub struct Member {
    pub node: Node,
    pub me: internal::Member,
    pub disk: Disk,
    pub host: Host,
    links: BTreeMap<LinkId, Link>,
    /// That of the links in the last step. It is kept for its memory.
    order: Vec<LinkId>,
    clock: Clock,
    monitor: Monitor,
    next_tick: Time,
    pub next_report: Time,
    pub paused_until: Time,
    /// Until then the arbiter's answers do not reach it.
    pub deaf_until: Time,
    pub stalled_disk_until: Time,
    pub leaving: bool,
    pub exited: bool,
    pub has_crashed: bool,
}

impl Member {
    pub fn start(
        rng: &mut Rng,
        network: &mut Network,
        host: Host,
        stripe: u32,
        disk: Option<Disk>,
        level: u32,
        monitor: Monitor,
    ) -> Self {
        let (name, incarnation) = (format!("m{host}"), rng.u64(..));
        // A restarted container has its pod's address again.
        let address = if rng.bool() { name.clone() } else { format!("{name}-{incarnation}") };
        network.listeners.insert(address.clone(), (host, Vec::new()));
        let me = internal::Member {
            pod_uid: name.clone(),
            name,
            incarnation,
            address,
            memory: 1 << 30,
            machine: String::new(),
            volume: disk.as_ref().map_or(0, |_| host as u64 + 1),
            copy: disk.as_ref().map_or(0, |_| incarnation),
            newest_level: level,
        };
        let config = Config {
            cluster: cluster(),
            stripe,
            member: me.clone(),
            secret: rng.u64(..),
            started_unix_ms: if disk.is_some() {
                (1 << 40) + network.now / MS + rng.u64(..2000)
            } else {
                rng.u64(..1 << 40)
            },
        };
        Self {
            node: Node::new(config),
            me,
            disk: disk.unwrap_or_default(),
            host,
            links: BTreeMap::new(),
            order: Vec::new(),
            clock: Clock::start(rng, network.now),
            monitor,
            next_tick: 0,
            next_report: 0,
            paused_until: 0,
            deaf_until: 0,
            stalled_disk_until: 0,
            leaving: false,
            exited: false,
            has_crashed: false,
        }
    }

    pub fn clock(&self, now: Time) -> Instant {
        Instant(self.clock.read(now).as_micros() as u64)
    }

    pub fn leave(&mut self, now: Time) {
        self.leaving = true;
        self.node.leave(self.clock(now));
    }

    pub fn any_stream(&self, rng: &mut Rng) -> Option<End> {
        rng.choice(self.links.values().map(|link| link.end))
    }

    /// A dead process's streams are closed. Those of a dead machine just fall silent.
    pub fn die(mut self, rng: &mut Rng, network: &mut Network, silently: bool) -> Option<Disk> {
        let backlog = network
            .listeners
            .remove(&self.me.address)
            .expect("it exists while the member runs")
            .1
            .into_iter()
            .map(|(end, _)| end);
        for end in self.links.values().map(|link| link.end).chain(backlog).filter(|_| !silently) {
            network.close(rng, end);
        }
        self.disk.crash(rng, network.now);
        (self.me.volume != 0).then_some(self.disk)
    }

    pub fn step(&mut self, rng: &mut Rng, network: &mut Network, arbiter: &mut Arbiter) {
        if network.now < self.paused_until {
            return;
        }
        let now = self.clock(network.now);
        for (end, is_sidecar) in
            network.listeners.get_mut(&self.me.address).expect("it exists while the member runs").1.drain(..)
        {
            let peer = if is_sidecar { Peer::Sidecar } else { Peer::Mirror };
            self.links.insert(self.node.accept(), Link { end, peer, awake: true, may_read: true });
        }
        if network.now >= self.next_tick {
            self.next_tick = network.now + Timing::TICK.as_micros() as Time;
            self.node.tick(now);
        }
        if let Some((_, job)) = self.disk.job.take_if(|(at, _)| self.stalled_disk_until.max(*at) <= network.now) {
            self.node.on_disk(now, self.disk.run(rng, network.now, &job));
        }
        if network.now >= self.next_report {
            self.next_report = network.now + rng.u64(..1000 * MS);
            arbiter.send(rng, network.now, &self.node.report());
        }
        let mut ids = std::mem::take(&mut self.order);
        ids.clear();
        ids.extend(self.links.keys());
        rng.shuffle(&mut ids);
        for &id in &ids {
            self.act(rng, network, arbiter);
            if self.links.get(&id).is_none_or(|link| !link.awake && !network.has_arrived(link.end)) {
                continue;
            }
            while let Some(message) =
                self.links.get(&id).filter(|it| it.may_read).and_then(|it| network.receive(it.end))
            {
                self.deliver(now, id, message);
                self.act(rng, network, arbiter);
            }
            while let Some(link) = self.links.get_mut(&id).filter(|link| link.awake && network.has_room(link.end)) {
                let message = match link.peer {
                    Peer::Sidecar => self.node.poll_to_sidecar(now, id).map(Message::ToSidecar),
                    Peer::Mirror => self.node.poll_to_mirror(now, id).map(Message::ToMirror),
                    Peer::Active => self.node.poll_to_active(id).map(Message::FromMirror),
                };
                match &message {
                    Some(Message::ToSidecar(reply)) => self.monitor.on_send_to_sidecar(self.node.inspect(now), reply),
                    Some(Message::ToMirror(log)) => self.monitor.on_send_to_mirror(self.node.inspect(now), log),
                    _ => {}
                }
                link.awake = message.map(|message| network.send(rng, link.end, message)).is_some();
                self.act(rng, network, arbiter);
            }
        }
        self.order = ids;
        // Last, so that a member that wakes from a pause acts on its old record first.
        let answers = arbiter.answers_for(network.now, self.me.incarnation);
        for answer in answers.into_iter().filter(|_| network.now >= self.deaf_until) {
            self.node.on_answer(now, answer);
        }
        self.act(rng, network, arbiter);
    }

    fn deliver(&mut self, now: Instant, id: LinkId, message: Message) {
        match message {
            Message::FromSidecar(FromSidecar { message: Some(from_sidecar::Message::Operations(batch)) })
                if batch.operations.iter().any(|operation| operation.value == DEADLY_VALUE) =>
            {
                self.links.get_mut(&id).expect("it exists while the member runs").may_read = false;
                self.has_crashed = true;
            }
            Message::FromSidecar(message) => {
                self.links.get_mut(&id).expect("it exists while the member runs").may_read = false;
                self.node.on_sidecar_message(now, id, message);
            }
            Message::FromMirror(message) => self.node.on_mirror_message(now, id, message),
            Message::ToMirror(message) => self.node.on_active_message(now, id, message),
            Message::Closed { refused } => {
                self.links.remove(&id);
                self.node.on_closed(now, id, refused);
            }
            Message::ToSidecar(_) => unreachable!(),
        }
    }

    fn act(&mut self, rng: &mut Rng, network: &mut Network, arbiter: &mut Arbiter) {
        while let Some(action) = self.node.poll_action() {
            match action {
                Action::Dial { link, address } => {
                    let end = network.dial(rng, self.host, &address, false);
                    self.links.insert(link, Link { end, peer: Peer::Active, awake: true, may_read: true });
                }
                Action::Wake(link) => _ = self.links.entry(link).and_modify(|link| link.awake = true),
                Action::Resume(link) => _ = self.links.entry(link).and_modify(|link| link.may_read = true),
                Action::Close { link, refusal } => {
                    let Some(link) = self.links.remove(&link) else { continue };
                    let farewell = refusal.map(|refusal| match link.peer {
                        Peer::Sidecar => {
                            Message::ToSidecar(ToSidecar { message: Some(to_sidecar::Message::Refusal(*refusal)) })
                        }
                        _ => Message::ToMirror(ToMirror { message: Some(to_mirror::Message::Refusal(*refusal)) }),
                    });
                    farewell.into_iter().for_each(|farewell| network.send(rng, link.end, farewell));
                    network.close(rng, link.end);
                }
                Action::Probe(member) if !network.listeners.contains_key(&member.address) => {
                    self.node.on_unreachable(self.clock(network.now), &member);
                }
                Action::Probe(_) => {}
                Action::Ask(request) => arbiter.send(rng, network.now, &request),
                Action::Disk(job) => {
                    let longest = if !network.calm && rng.u32(..100) == 0 { 600 * MS } else { 10 * MS };
                    let time = rng.u64(..longest);
                    assert!(self.disk.job.replace((network.now + time, job)).is_none(), "two jobs at once");
                }
                Action::Exit => self.exited = true,
            }
        }
    }
}
