//! The role of the one member that serves a stripe.

mod clients;
mod execute;
mod followers;
mod guards;
mod hot_keys;
mod moves;

use std::{collections::VecDeque, time::Duration};

use bytes::Bytes;
use terrace_model::{LogPosition, Operation, Output, Read, wire};
use terrace_mutant::Mutant;
use terrace_proto::internal::{
    Attach, Attachment, Change, DedupRecord, OpenSession, Operations, Record, change::Kind, record::Effect,
};

use self::{
    clients::{Client, Clients, Greeting, Item},
    execute::{Disks, Executor},
    followers::Followers,
    guards::Guards,
    hot_keys::HotKeys,
    moves::{Moves, Seal},
};
use crate::{
    Action, Epoch, Instant, LinkId, Timing,
    context::{Context, log_reserve},
    replica::Replica,
    version::Versions,
};

const MOST_SESSIONS: usize = 16_384;
/// How many operations ahead the entries are brought into the processor's cache.
const WARMED: usize = 64;

/// Serving ⇄ Draining → Yielded → (the version moves on, and this is still the active) Serving.
/// Serving ⇄ Sealed. Any of them → Finished.
#[derive(PartialEq)]
enum Phase {
    Serving,
    /// Takes no new work, and waits for the mirrors to hold the rest.
    Draining,
    /// Has asked to hand over. The request may be granted at any time until the stripe's version changes, and the
    /// successor then serves at once.
    Yielded(Change),
    Sealed(Seal),
    /// Has said goodbye.
    Finished,
}

/// Lasts for one epoch.
pub struct Active {
    pub epoch: u64,
    pub followers: Followers,
    pub clients: Clients,
    pub guards: Guards,
    pub moves: Moves,
    hot_keys: HotKeys,
    /// Every member in sync holds the log up to here.
    pub commit: u64,
    /// Their disks have what they must up to here.
    synced: u64,
    /// Up to here they may lack writes of an earlier active.
    inherited: u64,
    fetch_round: u64,
    /// That of the last record whose caches were compared with the replica's.
    caches_revision: u64,
    /// The caches that ask for more mirrors than are in sync, and when to call back those who wait for them.
    short_of_mirrors: Vec<u64>,
    next_call_back: Instant,
    /// Until then the previous active may hold a lease.
    fenced_until: Instant,
    phase: Phase,
    versions: Versions,
    /// Every version up to this one is committed.
    committed_version: u64,
    marks: VecDeque<Mark>,
}

/// A position that is not yet committed.
struct Mark {
    position: u64,
    /// The last one that it covers.
    version: u64,
    since: Instant,
}

impl Active {
    /// The replica must have applied its whole log.
    pub fn new(cx: &Context, replica: &mut Replica, fenced_until: Instant) -> Self {
        let followers = Followers::new(cx, &replica.log);
        replica.rows.track_unsynced(true);
        if replica.caches.iter().any(|cache| cache.is_synced()) {
            replica.record_effect(Effect::Sync(true));
        }
        let versions = Versions::new(Epoch(cx.stripe.epoch));
        Self {
            epoch: cx.stripe.epoch,
            followers,
            clients: Clients::new(replica.sessions.ids(), cx.now),
            guards: Guards::inherit(replica, fenced_until.max(cx.now), versions.last()),
            moves: Moves::default(),
            hot_keys: HotKeys::new(cx.now),
            commit: replica.log.start(),
            synced: 0,
            inherited: replica.rows.sync_until,
            fetch_round: 0,
            caches_revision: 0,
            short_of_mirrors: cx.caches_short_of_mirrors(),
            next_call_back: cx.now,
            fenced_until,
            phase: Phase::Serving,
            committed_version: 0,
            marks: VecDeque::from([Mark { position: replica.log.head(), version: versions.last(), since: cx.now }]),
            versions,
        }
    }

    pub fn reconfigure(&mut self, cx: &mut Context, replica: &mut Replica) {
        if matches!(&self.phase, Phase::Sealed(seal) if seal.version != cx.stripe.version) {
            self.phase = Phase::Serving;
            self.end_move(cx, replica);
        }
        if matches!(&self.phase, Phase::Yielded(change) if change.version != cx.stripe.version) {
            self.phase = Phase::Serving;
        }
        self.followers.reconfigure(cx);
        self.count_mirrors(cx);
        self.clients.announce_topology();
    }

    /// Before the commit position moves on without a dropped mirror, which would acknowledge the writes in flight.
    fn count_mirrors(&mut self, cx: &mut Context) {
        let before = std::mem::replace(&mut self.short_of_mirrors, cx.caches_short_of_mirrors());
        let has_fallen_short = self.short_of_mirrors.iter().any(|cache| !before.contains(cache));
        if has_fallen_short && !Mutant::AcknowledgesAfterDrop.is_planted() {
            self.clients.cut_off_uncommitted(cx, self.commit);
        }
        if before.iter().any(|cache| !self.short_of_mirrors.contains(cache)) {
            self.clients.cut_off_awaiting_mirrors(cx);
            self.guards.call_those_awaiting_disk();
        }
    }

    pub fn step_down(&mut self, cx: &mut Context, replica: &mut Replica) {
        self.end_move(cx, replica);
        replica.rows.track_unsynced(false);
        self.followers.hang_up(cx, "no longer the active");
        self.clients.cut_off_all(cx, "no longer the active");
    }

    /// Whether the active may read and change its state now.
    fn may_serve(&self, cx: &Context) -> bool {
        self.may_serve_at(cx, cx.now)
    }

    pub fn may_serve_at(&self, cx: &Context, now: Instant) -> bool {
        self.phase == Phase::Serving
            && now >= self.fenced_until
            && (self.followers.all_gave_leases(now) || Mutant::ServesWithoutLease.is_planted())
            && cx.stripe.orphans().next().is_none()
    }

    /// For people. The waits that end by themselves within moments are left out.
    pub fn why_stopped(&self, cx: &Context) -> Option<&'static str> {
        if self.may_serve(cx) {
            None
        } else if cx.now < self.fenced_until {
            Some("it waits for the leases of an earlier active to end")
        } else if !self.followers.all_gave_leases(cx.now) {
            Some("a mirror does not answer, and no operator has dropped it yet")
        } else if cx.stripe.orphans().next().is_some() {
            Some("a lost member's disk still counts, and no operator has dropped it yet")
        } else {
            (!cx.arbiter_is_near()).then_some("it waits for an operator to confirm a handover or a move")
        }
    }

    fn disks_are_backpressured(&self, cx: &Context, replica: &Replica) -> bool {
        cx.disk.is_backpressured(replica, cx.memory()) || self.followers.are_backpressured()
    }

    fn update_synced(&mut self, cx: &Context, replica: &mut Replica) {
        let synced = self.commit.min(cx.disk.synced(replica)).min(self.followers.synced());
        if synced > self.synced && cx.stripe.orphans().next().is_none() {
            if self.synced < replica.rows.sync_until {
                replica.rows.on_synced(synced);
                self.clients.announce_synced(synced);
            }
            self.synced = synced;
        }
        if std::mem::replace(&mut self.fetch_round, replica.fetch_round) != replica.fetch_round {
            self.guards.call_those_awaiting_disk();
        }
    }

    /// The disk has lost the value, and no other member has it.
    pub fn give_up_entry(&mut self, cx: &mut Context, replica: &mut Replica, cache: u64, key: Bytes) {
        if self.may_serve(cx) && cx.stripe.mirrors.is_empty() {
            tracing::error!("dropped an entry that the only disk cannot read");
            cx.counters.unreadable += 1;
            self.executor(cx, replica).0.invalidate_entry(cache, key, 0);
        }
    }

    pub fn tick(&mut self, cx: &mut Context, replica: &mut Replica) -> bool {
        self.clients.cut_off_stalled(cx);
        let has_searched = std::mem::take(&mut self.guards.searched) > 0;
        if self.hot_keys.tick(cx.now) {
            replica.prune_largest();
        }
        if !self.may_serve(cx) {
            return false;
        }
        // A read that waits behind a write of its key goes on only on a notice, even once that write has timed out.
        if !self.short_of_mirrors.is_empty() && cx.now >= self.next_call_back {
            self.next_call_back = cx.now + Timing::RETRY;
            self.guards.call_those_awaiting_disk();
        }
        self.tidy(cx, replica);
        self.purge(cx, replica);
        let now = cx.now;
        if let Some(session) = self.clients.take_detached(|since| now - since >= Timing::SESSION_GRACE) {
            replica.record_effect(Effect::CloseSession(session));
        }
        let (mut executor, clients) = self.executor(cx, replica);
        let lease = Duration::from_millis(executor.durations.lease_ms);
        let has_left_work = executor.tick(Clients::is_backpressured(clients.unsent_bytes), |session| {
            clients.is_detached_since(session, |since| now - since >= lease)
        });
        let unresolved = executor.unresolved();
        clients.delegate(executor.guards.contention.resolution_round, unresolved);
        has_searched || has_left_work
    }

    pub fn on_attach(&mut self, cx: &mut Context, replica: &Replica, link: LinkId, attach: &Attach, protocol: u32) {
        let latest = self.clients.attempt(attach.session).max(replica.sessions.attachment(attach.session).attempt);
        // One that was held up would end a lease that the sidecar got afterwards, and still counts on.
        if attach.attempt <= latest || self.clients.by_link.contains_key(&link) {
            return self.clients.cut_off(cx, link, "has attached since");
        }
        self.guards.leases.end(attach.session);
        self.clients.attach(cx, link, attach, protocol);
    }

    pub fn on_operations(&mut self, cx: &mut Context, link: LinkId, batch: Operations) {
        let recalled = batch.recalled;
        if let Some(session) = self.clients.on_operations(cx, link, batch) {
            self.guards.leases.confirm(session, recalled);
        }
    }

    /// Does all that can be done now.
    pub fn advance(&mut self, cx: &mut Context, replica: &mut Replica) {
        self.followers.prune(cx);
        loop {
            self.update_commit(cx.now, replica);
            self.update_synced(cx, replica);
            let head = replica.log.head();
            self.watch_move(cx, replica);
            if self.may_serve(cx) {
                self.serve(cx, replica);
            }
            self.watch_move(cx, replica);
            self.advance_move(cx, replica);
            self.send_notices(replica);
            if replica.log.head() == head {
                break;
            }
        }
        self.followers.wake(cx, replica, self.commit);
        self.wake_move(cx, replica);
        self.clients.wake(cx, self.commit);
    }

    pub fn lag(&self, now: Instant) -> Duration {
        self.marks.front().map_or(Duration::ZERO, |mark| now - mark.since)
    }

    fn update_commit(&mut self, now: Instant, replica: &mut Replica) {
        // Otherwise a batch stays open until a mirror has room for it.
        if self.followers.none_required() {
            replica.log.seal();
        }
        let (position, version) = (replica.log.head(), self.versions.last());
        match self.marks.back_mut() {
            Some(last) if last.position == position => last.version = version,
            _ => self.marks.push_back(Mark { position, version, since: now }),
        }
        let held =
            if Mutant::CommitsAlone.is_planted() { replica.log.end() } else { self.followers.held(&replica.log) };
        self.commit = self.commit.max(held);
        while let Some(mark) = self.marks.pop_front_if(|mark| mark.position <= self.commit) {
            self.committed_version = mark.version;
        }
        replica.log.forget_through(self.commit.min(self.followers.least_sent()));
    }

    fn serve(&mut self, cx: &mut Context, replica: &mut Replica) {
        self.tidy(cx, replica);
        self.follow_caches(cx, replica);
        self.settle(cx, replica);
        let log_limit = log_reserve(cx.memory());
        for _ in 0..self.clients.runnable.len() {
            let is_outrunning_move = replica.tracker.as_ref().is_some_and(|tracker| tracker.is_full());
            if replica.log.bytes() >= log_limit || self.versions.are_spent() || is_outrunning_move {
                break;
            }
            let Some(link) = self.clients.runnable.pop_front() else { break };
            match self.clients.by_link.get(&link) {
                Some(client) if client.greeting == Greeting::Due => {
                    self.greet(cx, replica, link, client.sender.session)
                }
                _ => self.run(cx, replica, link, log_limit),
            }
            self.settle(cx, replica);
        }
    }

    fn follow_caches(&mut self, cx: &mut Context, replica: &mut Replica) {
        let Some(record) = cx.topology.as_ref().filter(|record| record.revision != self.caches_revision) else {
            return;
        };
        self.caches_revision = record.revision;
        if record.caches != *replica.caches {
            let caches = record.caches.clone();
            self.executor(cx, replica).0.set_caches(&caches);
        }
    }

    fn settle(&mut self, cx: &mut Context, replica: &mut Replica) {
        self.executor(cx, replica).0.settle();
        self.send_notices(replica);
    }

    fn send_notices(&mut self, replica: &Replica) {
        self.guards.take_notices().for_each(|(session, news)| self.clients.notify(session, news, replica.log.head()));
    }

    fn greet(&mut self, cx: &mut Context, replica: &mut Replica, link: LinkId, session: u64) {
        let opened = replica.sessions.opened(session).or_else(|| {
            if replica.sessions.len() >= MOST_SESSIONS {
                replica.record_effect(Effect::CloseSession(self.clients.take_detached(|_| true)?));
            }
            let opened = self.versions.draw();
            replica.record_effect(Effect::OpenSession(OpenSession { session, opened, ..OpenSession::default() }));
            Some(opened)
        });
        let Some((opened, client)) = opened.zip(self.clients.by_link.get_mut(&link)) else {
            return self.clients.cut_off(cx, link, &format!("the stripe has its limit of {MOST_SESSIONS} sidecars"));
        };
        client.is_known = true;
        replica.record_effect(Effect::SetAttachment(Attachment { session, attempt: client.attempt, lease_ms: 0 }));
        client.greeting = Greeting::Held { barrier: replica.log.head(), opened };
        self.clients.holding.insert(link);
        cx.act(Action::Resume(link));
    }

    /// Runs a client's operations until they are done or a queue is full.
    fn run(&mut self, cx: &mut Context, replica: &mut Replica, link: LinkId, log_limit: usize) {
        let (mut executor, clients) = self.executor(cx, replica);
        let Some(Client { inbox, sender, .. }) = clients.by_link.get(&link) else { return };
        if inbox.is_empty() && executor.replica.sessions.has_results_below(sender.session, sender.low_watermark()) {
            let dedup_record = DedupRecord {
                session: sender.session,
                low_watermark: sender.low_watermark(),
                ..DedupRecord::default()
            };
            executor.replica.record(Record { effect: None, dedup_record: Some(dedup_record) });
        }
        let mut ran = 0;
        while let Some(client) = clients.by_link.get_mut(&link) {
            let mut overtaken = None;
            while client.has_room()
                && executor.replica.log.bytes() < log_limit
                && !executor.versions.are_spent()
                && !executor.guards.has_notices()
                && let Some(operation) = client.inbox.pop_front_if(|next| {
                    let is_backpressured = Clients::is_backpressured(clients.unsent_bytes);
                    !next
                        .as_ref()
                        .is_ok_and(|it| (is_backpressured && executor.is_bulky(it)) || executor.must_wait_to_search(it))
                })
            {
                if ran % WARMED == 0 {
                    let coming = [&operation].into_iter().chain(&client.inbox).take(WARMED).flatten();
                    executor.replica.store.warm(coming.filter_map(|it: &Operation| Some((it.cache, &it.key()?[..]))));
                }
                ran += 1;
                let (LogPosition(barrier), response) = match operation {
                    Ok(operation) => executor.execute(&mut client.sender, operation),
                    Err(sequence) => executor.refuse_unknown(&client.sender, sequence),
                };
                // A replica must have a change before its sidecar hears of it. But a recall must not pass a copy.
                let goes_first = matches!(
                    response.reply,
                    Ok(Output::Read(Read { copy: Some(_), .. }) | Output::ReplicaPage(_) | Output::Lock(_))
                );
                let outcome = wire::encode_response(response);
                client.sender.pacing.on_outcome(&outcome);
                if goes_first || executor.guards.leases.notices().is_empty() {
                    clients.unsent_bytes += client.send(barrier, Item::Outcome(outcome));
                } else {
                    overtaken = Some((barrier, outcome));
                }
            }
            if !executor.guards.has_notices() {
                break;
            }
            // Before the next outcome, which may show what a recall is about.
            let head = executor.replica.log.head();
            executor.guards.leases.take_notices().for_each(|(session, news)| clients.notify(session, news, head));
            if let Some(((barrier, outcome), client)) = overtaken.zip(clients.by_link.get_mut(&link)) {
                clients.unsent_bytes += client.send(barrier, Item::Outcome(outcome));
            }
            executor.guards.take_notices().for_each(|(session, news)| clients.notify(session, news, head));
        }
        let clients = &mut self.clients;
        clients.holding.insert(link);
        match clients.by_link.get_mut(&link).filter(|client| client.inbox.is_empty()) {
            Some(client) => {
                client.inbox = VecDeque::new();
                cx.act(Action::Resume(link));
            }
            None => clients.runnable.push_back(link),
        }
    }

    fn executor<'a>(&'a mut self, cx: &'a mut Context, replica: &'a mut Replica) -> (Executor<'a>, &'a mut Clients) {
        let disks = Disks {
            budget: cx.topology.as_ref().map_or(0, |topology| topology.disk_budget as usize),
            are_backpressured: self.disks_are_backpressured(cx, replica),
            have_failed: cx.disk.takes_no_writes() && cx.stripe.mirrors.is_empty(),
            synced: self.synced,
            inherited: self.inherited,
        };
        let executor = Executor {
            disks,
            is_short_of_mirrors: !self.short_of_mirrors.is_empty(),
            budget: cx.budget().min(self.followers.least_budget()),
            now: cx.now,
            time: replica.time(cx.now),
            memory: cx.memory(),
            durations: cx.durations(),
            failed_writes: cx.topology.as_ref().map_or(0, |topology| topology.failed_writes as usize),
            stripe: &cx.stripe,
            slots: &cx.slots,
            committed_version: self.committed_version,
            replica,
            versions: &mut self.versions,
            guards: &mut self.guards,
            counters: &mut cx.counters,
            calls: &mut cx.calls,
            hot_keys: &mut self.hot_keys,
            transitions: cx.topology.as_ref().map_or(&[], |topology| &topology.history),
            config: &cx.config,
        };
        (executor, &mut self.clients)
    }

    pub fn wanted_change(&mut self, cx: &Context, replica: &Replica) -> Option<Change> {
        if let Some(drop) = self.followers.change_to_drop(cx).filter(|_| self.phase != Phase::Finished) {
            return Some(drop);
        }
        if let Some(orphan) = cx.stripe.orphans().next().filter(|_| self.phase != Phase::Finished) {
            return Some(cx.forget_disk(orphan));
        }
        let is_safe = self.commit >= replica.log.head() && self.synced >= replica.rows.sync_until;
        match &mut self.phase {
            Phase::Yielded(change) => return Some(change.clone()),
            Phase::Sealed(seal) => return seal.wanted_change(cx, is_safe),
            Phase::Finished => return Some(cx.change(Kind::Gone, cx.me())),
            Phase::Serving | Phase::Draining => self.phase = Phase::Serving,
        }
        // A successor, and a mirror added now, would not wait for the previous active's lease.
        if cx.now < self.fenced_until {
            return None;
        }
        if let Some(since) = cx.leaving {
            let expects_mirror = cx.stripe.wanted.iter().any(|name| *name != cx.me().name);
            if cx.now - since >= Timing::LINGER || (!expects_mirror && cx.stripe.mirrors.is_empty()) {
                self.phase = Phase::Finished;
                return Some(cx.change(Kind::Gone, cx.me()));
            }
        }

        let successor = self.followers.successor(cx).or(self.versions.run_low().then_some(cx.me()));
        // Without an arbiter, yielding would only stop the stripe sooner.
        let Some(successor) = successor.filter(|_| cx.arbiter_is_near()) else {
            return self.followers.change_to_add(cx, self.commit, self.synced).or_else(|| self.change_to_give(cx));
        };
        if self.commit < replica.log.head() {
            self.phase = Phase::Draining;
            return None;
        }
        let change = cx.change(Kind::HandOver, successor);
        self.phase = Phase::Yielded(change.clone());
        Some(change)
    }
}
