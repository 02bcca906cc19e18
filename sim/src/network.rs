//! Streams that keep their order, as TCP does, and are delayed, blocked one way, or broken.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use bytes::Bytes;
use fastrand::Rng;
use terrace_proto::{
    internal::{FromMirror, FromSidecar, ToMirror, ToSidecar},
    packed::Quick,
};

/// Microseconds of true time.
pub type Time = u64;
pub const MS: Time = 1000;

/// A process's monotonic clock.
#[derive(Clone, Copy)]
pub struct Clock {
    started: Time,
    /// Its speed.
    percent: u64,
}

impl Clock {
    pub fn start(rng: &mut Rng, now: Time) -> Self {
        Self { started: now, percent: rng.u64(96..=104) }
    }

    pub fn read(self, now: Time) -> Duration {
        Duration::from_micros((now - self.started) * self.percent / 100)
    }

    /// The true time of a reading.
    pub fn when(self, reading: Duration) -> Time {
        self.started + reading.as_micros() as Time * 100 / self.percent
    }
}

/// A member's or a sidecar's machine.
pub type Host = usize;

/// One end of a stream. The other is `end ^ 1`.
pub type End = usize;

#[allow(clippy::large_enum_variant)]
pub enum Message {
    FromSidecar(FromSidecar),
    ToSidecar(ToSidecar),
    FromMirror(FromMirror),
    ToMirror(ToMirror),
    Closed { refused: bool },
}

/// A message on its way, as the production codecs write it.
enum Packet {
    Bytes(Bytes, fn(Bytes) -> Message),
    Closed { refused: bool },
}

impl Packet {
    fn of(message: Message) -> Self {
        fn read<M: Quick>(bytes: Bytes) -> M {
            M::unpack(bytes).expect("a message can be read as it was written")
        }
        match message {
            Message::FromSidecar(message) => Self::Bytes(message.pack(), |it| Message::FromSidecar(read(it))),
            Message::ToSidecar(message) => Self::Bytes(message.pack(), |it| Message::ToSidecar(read(it))),
            Message::FromMirror(message) => Self::Bytes(message.pack(), |it| Message::FromMirror(read(it))),
            Message::ToMirror(message) => Self::Bytes(message.pack(), |it| Message::ToMirror(read(it))),
            Message::Closed { refused } => Self::Closed { refused },
        }
    }

    fn into_message(self) -> Message {
        match self {
            Self::Bytes(bytes, read) => read(bytes),
            Self::Closed { refused } => Message::Closed { refused },
        }
    }
}

struct Socket {
    host: Host,
    inbox: VecDeque<(Time, Packet)>,
    /// What is sent to it is lost.
    severed: bool,
}

#[derive(Default)]
pub struct Network {
    pub now: Time,
    /// No message is held up for long.
    pub calm: bool,
    sockets: Vec<Socket>,
    /// Until when nothing passes from one host to another.
    pub blocked: BTreeMap<(Host, Host), Time>,
    /// Who listens at each address, and the streams that it has yet to accept: true for a sidecar's.
    pub listeners: BTreeMap<String, (Host, Vec<(End, bool)>)>,
}

impl Network {
    pub fn is_open(&self, from: Host, to: Host) -> bool {
        self.blocked.get(&(from, to)).is_none_or(|&until| until <= self.now)
    }

    pub fn dial(&mut self, rng: &mut Rng, from: Host, address: &str, as_sidecar: bool) -> End {
        let end = self.sockets.len();
        let listener = self.listeners.get_mut(address).map(|(host, backlog)| {
            backlog.push((end + 1, as_sidecar));
            *host
        });
        self.sockets.extend([from, listener.unwrap_or(from)].map(|host| Socket {
            host,
            inbox: VecDeque::new(),
            severed: false,
        }));
        if listener.is_none() {
            self.send(rng, end + 1, Message::Closed { refused: true });
        }
        end
    }

    /// Stands for flow control.
    pub fn has_room(&self, end: End) -> bool {
        self.sockets[end ^ 1].inbox.len() < 4
    }

    pub fn send(&mut self, rng: &mut Rng, from: End, message: Message) {
        let delay = if !self.calm && rng.u32(..200) == 0 { rng.u64(..400 * MS) } else { rng.u64(..3 * MS) };
        let peer = &mut self.sockets[from ^ 1];
        if !peer.severed {
            peer.inbox.push_back((self.now + delay, Packet::of(message)));
        }
    }

    pub fn has_arrived(&self, end: End) -> bool {
        self.sockets[end].inbox.front().is_some_and(|(at, _)| *at <= self.now)
            && self.is_open(self.sockets[end ^ 1].host, self.sockets[end].host)
    }

    pub fn receive(&mut self, end: End) -> Option<Message> {
        if self.has_arrived(end) { self.sockets[end].inbox.pop_front().map(|(_, it)| it.into_message()) } else { None }
    }

    pub fn close(&mut self, rng: &mut Rng, end: End) {
        self.sockets[end].inbox.clear();
        self.sockets[end].severed = true;
        self.send(rng, end, Message::Closed { refused: false });
    }

    /// Holds up what is on its way from this end, and whatever follows.
    pub fn delay(&mut self, from: End, until: Time) {
        self.sockets[from ^ 1].inbox.iter_mut().for_each(|(at, _)| *at = until.max(*at));
    }

    /// Breaks a stream. Each end may still get some of what was on its way.
    pub fn reset(&mut self, rng: &mut Rng, end: End) {
        for end in [end, end ^ 1] {
            let inbox = &mut self.sockets[end].inbox;
            inbox.truncate(rng.usize(..=inbox.len()));
            inbox.push_back((self.now + rng.u64(..50 * MS), Packet::Closed { refused: false }));
            self.sockets[end].severed = true;
        }
    }
}
