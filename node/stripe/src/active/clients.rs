//! The queues between the active and each sidecar.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use terrace_model::{Operation, wire};
use terrace_mutant::Mutant;
use terrace_proto::{
    internal::{
        self, Attach, Attached, Branch, Notice, Operations, Outcome, Outcomes, Recall, ToSidecar, notice::News,
        recall::Purpose, to_sidecar,
    },
    limits::{MESSAGE_TARGET, MIB},
};

use super::execute::Sender;
use crate::{Action, Instant, LinkId, Timing, context::Context};

/// Past this many bytes of unsent replies, reads of large values and writes that are pushed wait.
const BACKPRESSURE_BYTES: usize = 8 * MIB;

/// Due → (the session is logged) Held → (that is committed) Sent.
#[derive(Clone, Copy, PartialEq)]
pub enum Greeting {
    Due,
    Held { barrier: u64, opened: u64 },
    Sent,
}

pub enum Item {
    Outcome(Outcome),
    Notice(News),
}

impl Item {
    fn weight(&self) -> usize {
        match self {
            Self::Outcome(outcome) => wire::weight(outcome),
            Self::Notice(News::Recall(Recall { entry: Some(entry), .. })) => {
                size_of::<Self>() + size_of_val(&**entry) + entry.key.len() + entry.value.len()
            }
            Self::Notice(_) => size_of::<Self>(),
        }
    }
}

pub struct Client {
    pub sender: Sender,
    pub attempt: u64,
    protocol: u32,
    /// Whether the replicated state has the session.
    pub is_known: bool,
    pub greeting: Greeting,
    /// Of an operation that cannot be read, only the sequence is kept.
    pub inbox: VecDeque<Result<Operation, u64>>,
    /// Each item waits for its barrier. Outcomes and notices share the queue, so a
    /// recall never overtakes the read that it belongs to.
    outbox: VecDeque<(u64, Item)>,
    /// The positions that its held outcomes wait for, without repeats.
    held: BTreeSet<u64>,
    /// The outbox, and the last message polled until the link asks for the next.
    unsent_bytes: usize,
    polled_bytes: usize,
    /// The outcomes among those. Pushes must not keep a sidecar from its own calls.
    unsent_outcome_bytes: usize,
    polled_outcome_bytes: usize,
    topology_due: bool,
    /// Since when the link owes a poll.
    awake: Option<Instant>,
}

impl Client {
    pub fn has_room(&self) -> bool {
        self.unsent_outcome_bytes < MESSAGE_TARGET
    }

    pub fn send(&mut self, barrier: u64, item: Item) -> usize {
        if let Item::Outcome(Outcome { held_until: position @ 1.., .. }) = item {
            self.held.insert(position);
        }
        let weight = item.weight();
        self.unsent_bytes += weight;
        self.unsent_outcome_bytes += if matches!(item, Item::Outcome(_)) { weight } else { 0 };
        self.outbox.push_back((barrier, item));
        weight
    }

    /// What the next message waits for, if there is one.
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

    pub fn is_backpressured(unsent_bytes: usize) -> bool {
        unsent_bytes >= BACKPRESSURE_BYTES
    }

    /// The attempt with which a session is attached, or zero.
    pub fn attempt(&self, session: u64) -> u64 {
        self.by_session.get(&session).map_or(0, |link| self.by_link[link].attempt)
    }

    pub fn attach(&mut self, cx: &mut Context, link: LinkId, attach: &Attach, protocol: u32) {
        let &Attach { session, attempt, .. } = attach;
        if let Some(&old) = self.by_session.get(&session) {
            self.cut_off(cx, old, "replaced by a newer connection");
        }
        let client = Client {
            sender: Sender::new(attach),
            attempt,
            protocol,
            is_known: self.detached.remove(&session).is_some(),
            greeting: Greeting::Due,
            inbox: VecDeque::new(),
            outbox: VecDeque::new(),
            held: BTreeSet::new(),
            unsent_bytes: 0,
            polled_bytes: 0,
            unsent_outcome_bytes: 0,
            polled_outcome_bytes: 0,
            topology_due: false,
            awake: None,
        };
        self.by_session.insert(session, link);
        self.by_link.insert(link, client);
        self.runnable.push_back(link);
    }

    /// Returns the link's session.
    pub fn on_operations(&mut self, cx: &mut Context, link: LinkId, batch: Operations) -> Option<u64> {
        match self.by_link.get_mut(&link) {
            Some(client) if client.greeting == Greeting::Sent && client.inbox.is_empty() => {
                client.sender.set_low_watermark(batch.low_watermark, batch.heard_below);
                client.sender.pacing.on_batch(batch.pacing);
                let decode = |message: internal::Operation| {
                    let sequence = message.sequence;
                    wire::decode_operation(message).map_err(|_| sequence)
                };
                client.inbox = batch.operations.into_iter().map(decode).collect();
                self.runnable.push_back(link);
                Some(client.sender.session)
            }
            _ => {
                self.cut_off(cx, link, "sent operations before it was attached");
                None
            }
        }
    }

    /// A sidecar that is not attached needs no notice: it starts afresh when it is. `head` is the end of the log.
    pub fn notify(&mut self, session: u64, news: News, head: u64) {
        // What lets a replica show something must be committed first.
        let shows = matches!(&news, News::Recall(it) if !matches!(it.purpose(), Purpose::Drop | Purpose::MarkPending));
        if let Some(link) = self.by_session.get(&session)
            && let Some(client) = self.by_link.get_mut(link).filter(|client| client.greeting == Greeting::Sent)
        {
            self.unsent_bytes += client.send(if shows { head } else { 0 }, Item::Notice(news));
            self.holding.insert(*link);
        }
    }

    /// The rounds go to all sidecars, since any of them may be frozen or cut off from the other stripes.
    pub fn delegate(&mut self, round: u64, unresolved: Vec<Branch>) {
        // Scattered, or a branch that is due in every eighth round might always get the same one.
        let turn = (round.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32)
            .checked_rem(self.by_session.len() as u64)
            .filter(|_| !unresolved.is_empty());
        if let Some(&session) = turn.and_then(|turn| self.by_session.keys().nth(turn as usize)) {
            unresolved.into_iter().for_each(|branch| self.notify(session, News::Unresolved(Box::new(branch)), 0));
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
        self.by_session.remove(&client.sender.session);
        self.runnable.retain(|&other| other != link);
        self.holding.remove(&link);
        if client.is_known {
            self.detached.insert(client.sender.session, now);
        }
    }

    pub fn cut_off(&mut self, cx: &mut Context, link: LinkId, reason: &str) {
        self.on_closed(cx.now, link);
        cx.refuse(link, reason);
    }

    pub fn cut_off_all(&mut self, cx: &mut Context, reason: &str) {
        self.by_link.keys().for_each(|&link| cx.refuse(link, reason));
    }

    /// Has the sidecars send again whatever they have not heard of past `commit`, or hold back for the disks.
    pub fn cut_off_uncommitted(&mut self, cx: &mut Context, commit: u64) {
        let waits = |client: &Client| {
            client.outbox.iter().any(|&(barrier, _)| barrier > commit)
                || (!client.held.is_empty() && !Mutant::ReleasesAfterDrop.is_planted())
        };
        self.cut_off_where(cx, waits, "a mirror was dropped while writes were in flight");
    }

    pub fn cut_off_awaiting_mirrors(&mut self, cx: &mut Context) {
        self.cut_off_where(cx, |client| client.held.contains(&wire::UNTIL_LINK_ENDS), "there are enough mirrors again");
    }

    fn cut_off_where(&mut self, cx: &mut Context, choose: impl Fn(&Client) -> bool, reason: &str) {
        let chosen: Vec<_> = self.by_link.iter().filter(|(_, client)| choose(client)).map(|(&id, _)| id).collect();
        chosen.into_iter().for_each(|link| self.cut_off(cx, link, reason));
    }

    pub fn cut_off_stalled(&mut self, cx: &mut Context) {
        let is_stalled = |client: &Client| {
            let causes_backpressure =
                Self::is_backpressured(self.unsent_bytes) && client.unsent_bytes >= MESSAGE_TARGET;
            client.awake.is_some_and(|since| {
                cx.now - since >= if causes_backpressure { Timing::BACKPRESSURED_STALL } else { Timing::STALL }
            })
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

    pub fn is_detached_since(&self, session: u64, is_old: impl Fn(Instant) -> bool) -> bool {
        self.detached.get(&session).is_some_and(|&since| is_old(since))
    }

    pub fn announce_synced(&mut self, position: u64) {
        for (&link, client) in &mut self.by_link {
            if client.held.extract_if(..=position, |_| true).count() > 0 {
                self.unsent_bytes += client.send(0, Item::Notice(News::Synced(position)));
                self.holding.insert(link);
            }
        }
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
        client.unsent_outcome_bytes -= std::mem::take(&mut client.polled_outcome_bytes);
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
            to_sidecar::Message::Attached(Attached { opened, generation, topology, protocol: client.protocol })
        } else if std::mem::take(&mut client.topology_due) {
            to_sidecar::Message::Topology(cx.topology.clone()?)
        } else {
            let mut bytes = 0;
            let fits = |&&(barrier, ref item): &&(u64, Item)| {
                let has_room = bytes < MESSAGE_TARGET;
                bytes += item.weight();
                has_room && barrier <= commit
            };
            let ready = client.outbox.iter().take_while(fits).count();
            let mut batch = Outcomes { outcomes: Vec::with_capacity(ready), notices: Vec::new() };
            for (_, item) in client.outbox.drain(..ready) {
                client.polled_bytes += item.weight();
                match item {
                    Item::Outcome(outcome) => {
                        client.polled_outcome_bytes += wire::weight(&outcome);
                        batch.outcomes.push(outcome);
                    }
                    Item::Notice(news) => batch.notices.push(Notice { news: Some(news) }),
                }
            }
            to_sidecar::Message::Outcomes(batch)
        };
        Some(ToSidecar { message: Some(message) })
    }
}
