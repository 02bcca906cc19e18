//! The queues between the active and each sidecar.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use terrace_proto::{
    internal::{Attached, Operation, Operations, Outcome, Outcomes, ToSidecar, to_sidecar},
    limits::{MESSAGE_TARGET, MIB},
};

use crate::{Action, Instant, LinkId, Timing, context::Context};

/// Past this many bytes of unsent replies, reads of large values wait.
const CROWDED: usize = 8 * MIB;

/// Due → (the session is logged) Held → (that is committed) Sent.
#[derive(Clone, Copy, PartialEq)]
pub enum Greeting {
    Due,
    Held { barrier: u64, opened: u64 },
    Sent,
}

pub struct Client {
    pub session: u64,
    /// Whether the replicated state has the session.
    pub is_known: bool,
    pub floor: u64,
    pub greeting: Greeting,
    pub inbox: VecDeque<Operation>,
    /// Each outcome waits until the log is committed up to its position.
    outbox: VecDeque<(u64, Outcome)>,
    /// The outbox, and the last message polled until the link asks for the next.
    unsent_bytes: usize,
    polled_bytes: usize,
    topology_due: bool,
    /// Since when the link owes a poll.
    awake: Option<Instant>,
}

impl Client {
    pub fn has_room(&self) -> bool {
        self.unsent_bytes < MESSAGE_TARGET
    }

    pub fn answer(&mut self, barrier: u64, outcome: Outcome) -> usize {
        let weight = outcome.weight();
        self.unsent_bytes += weight;
        self.outbox.push_back((barrier, outcome));
        weight
    }

    /// The position that the next message waits for, if there is one.
    fn barrier(&self) -> Option<u64> {
        match self.greeting {
            Greeting::Due => None,
            Greeting::Held { barrier, .. } => Some(barrier),
            Greeting::Sent if self.topology_due => Some(0),
            Greeting::Sent => self.outbox.front().map(|&(barrier, _)| barrier),
        }
    }
}

#[derive(Default)]
pub struct Clients {
    pub by_link: BTreeMap<LinkId, Client>,
    by_session: BTreeMap<u64, LinkId>,
    /// Clients with work that the active has yet to do, in turn.
    pub runnable: VecDeque<LinkId>,
    /// Clients with a message that their link has not been woken for.
    pub holding: BTreeSet<LinkId>,
    pub unsent_bytes: usize,
    /// The sessions without a link, and since when.
    detached: BTreeMap<u64, Instant>,
}

impl Clients {
    pub fn new(sessions: impl Iterator<Item = u64>, now: Instant) -> Self {
        Self { detached: sessions.map(|session| (session, now)).collect(), ..Self::default() }
    }

    pub fn is_crowded(unsent_bytes: usize) -> bool {
        unsent_bytes >= CROWDED
    }

    pub fn attach(&mut self, cx: &mut Context, link: LinkId, session: u64) {
        if self.by_link.contains_key(&link) {
            return self.cut_off(cx, link, "attached twice");
        }
        if let Some(&old) = self.by_session.get(&session) {
            self.cut_off(cx, old, "replaced by a newer connection");
        }
        let client = Client {
            session,
            is_known: self.detached.remove(&session).is_some(),
            floor: 0,
            greeting: Greeting::Due,
            inbox: VecDeque::new(),
            outbox: VecDeque::new(),
            unsent_bytes: 0,
            polled_bytes: 0,
            topology_due: false,
            awake: None,
        };
        self.by_session.insert(session, link);
        self.by_link.insert(link, client);
        self.runnable.push_back(link);
    }

    pub fn on_operations(&mut self, cx: &mut Context, link: LinkId, batch: Operations) {
        match self.by_link.get_mut(&link) {
            Some(client) if client.greeting == Greeting::Sent && client.inbox.is_empty() => {
                (client.floor, client.inbox) = (batch.floor, batch.operations.into());
                self.runnable.push_back(link);
            }
            _ => self.cut_off(cx, link, "sent operations before it was attached"),
        }
    }

    pub fn on_progress(&mut self, now: Instant, link: LinkId) {
        if let Some(since) = self.by_link.get_mut(&link).and_then(|client| client.awake.as_mut()) {
            *since = now;
        }
    }

    pub fn on_closed(&mut self, now: Instant, link: LinkId) {
        let Some(client) = self.by_link.remove(&link) else { return };
        self.unsent_bytes -= client.unsent_bytes;
        self.by_session.remove(&client.session);
        self.runnable.retain(|&other| other != link);
        self.holding.remove(&link);
        if client.is_known {
            self.detached.insert(client.session, now);
        }
    }

    pub fn cut_off(&mut self, cx: &mut Context, link: LinkId, reason: &str) {
        self.on_closed(cx.now, link);
        cx.refuse(link, reason);
    }

    pub fn cut_off_all(&mut self, cx: &mut Context, reason: &str) {
        self.by_link.keys().for_each(|&link| cx.refuse(link, reason));
    }

    pub fn cut_off_stalled(&mut self, cx: &mut Context) {
        let is_stalled = |client: &Client| {
            let crowds = Self::is_crowded(self.unsent_bytes) && !client.has_room();
            client
                .awake
                .is_some_and(|since| cx.now - since >= if crowds { Timing::CROWDED_STALL } else { Timing::STALL })
        };
        let stalled: Vec<_> = self.by_link.iter().filter(|(_, client)| is_stalled(client)).map(|(&id, _)| id).collect();
        for link in stalled {
            tracing::warn!("cut off a sidecar that takes no replies");
            self.cut_off(cx, link, "took no replies");
        }
    }

    /// Takes the session that has been without a link the longest, if `is_old` agrees.
    pub fn take_detached(&mut self, is_old: impl Fn(Instant) -> bool) -> Option<u64> {
        let (&session, _) =
            self.detached.iter().min_by_key(|&(_, &since)| since).filter(|&(_, &since)| is_old(since))?;
        self.detached.remove(&session).map(|_| session)
    }

    pub fn announce_topology(&mut self) {
        self.by_link.values_mut().for_each(|client| client.topology_due = true);
        self.holding.extend(self.by_link.keys());
    }

    pub fn wake(&mut self, cx: &mut Context, commit: u64) {
        self.holding.retain(|link| {
            let Some(client) = self.by_link.get_mut(link) else { return false };
            match client.barrier() {
                Some(barrier) if barrier > commit => return true,
                Some(_) if client.awake.is_none() => {
                    client.awake = Some(cx.now);
                    cx.act(Action::Wake(*link));
                }
                _ => {}
            }
            false
        });
    }

    pub fn poll(&mut self, cx: &Context, commit: u64, link: LinkId) -> Option<ToSidecar> {
        let client = self.by_link.get_mut(&link)?;
        client.unsent_bytes -= client.polled_bytes;
        self.unsent_bytes -= std::mem::take(&mut client.polled_bytes);
        client.awake = None;
        if client.barrier()? > commit {
            self.holding.insert(link);
            return None;
        }
        client.awake = Some(cx.now);

        let message = if let Greeting::Held { opened, .. } = client.greeting {
            (client.greeting, client.topology_due) = (Greeting::Sent, false);
            let (generation, topology) = (cx.stripe.generation, cx.topology.clone());
            to_sidecar::Message::Attached(Attached { opened, generation, topology })
        } else if std::mem::take(&mut client.topology_due) {
            to_sidecar::Message::Topology(cx.topology.clone()?)
        } else {
            let ready = client.outbox.iter().take_while(|&&(barrier, _)| barrier <= commit).count();
            let outcomes: Vec<_> = client.outbox.drain(..ready).map(|(_, outcome)| outcome).collect();
            client.polled_bytes = outcomes.iter().map(Outcome::weight).sum();
            to_sidecar::Message::Outcomes(Outcomes { outcomes })
        };
        Some(ToSidecar { message: Some(message) })
    }
}
