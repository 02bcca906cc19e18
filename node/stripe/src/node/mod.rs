//! One member of a stripe: takes the role that the record gives it, and routes events to that role.

mod inspection;

use std::time::Duration;

use terrace_mutant::Mutant;
use terrace_proto::internal::{
    Attach, CacheSettings, Change, Fences, Fetch, Follow, FromMirror, FromSidecar, Member, Mode, ReportRequest,
    ReportResponse, Target, ToMirror, ToSidecar, Topology, change::Kind, from_mirror, from_sidecar, record::Effect,
    report_response::Standing, to_mirror,
};
use terrace_proto::{FEATURE_LEVEL, PROTOCOLS, v1::CacheUsage};
use terrace_store::{
    CacheId,
    disk::{Done, Fault},
};

pub use self::inspection::Inspection;
use crate::{
    Action, Config, Instant, LinkId, Stats, Timing,
    active::Active,
    context::{Context, budget, memory_for},
    mirror::{Breach, Mirror},
    persistence,
    replica::{Departures, Replica, Table},
    stats::{BranchStats, QueueStats},
};

const RECLAIMS_PER_TICK: usize = 8192;

enum Role {
    Active(Box<Active>),
    Mirror(Mirror),
}

pub struct Node {
    cx: Context,
    replica: Replica,
    role: Role,
    /// The record is lost. The arbiter rebuilds it from what this node remembers, so a record from before the loss
    /// that is still on its way must not change that.
    sealed: bool,
    cluster_deleted: bool,
    asked: Option<(Change, Instant)>,
    ticked: Instant,
    exited: bool,
}

impl Node {
    pub fn new(config: Config) -> Self {
        let cx = Context::new(config);
        Self {
            replica: Replica::new(cx.config.secret, 0),
            role: Role::Mirror(Mirror::new(&cx)),
            cx,
            sealed: false,
            cluster_deleted: false,
            asked: None,
            ticked: Instant::default(),
            exited: false,
        }
    }

    pub fn config(&self) -> &Config {
        &self.cx.config
    }

    pub fn topology(&self) -> Option<&Topology> {
        self.cx.topology.as_ref()
    }

    pub fn in_sync(&self) -> bool {
        self.cx.in_sync()
    }

    pub fn feature_level(&self) -> u32 {
        self.cx.feature_level()
    }

    pub fn hears_arbiter(&self) -> bool {
        self.cx.arbiter_is_near()
    }

    /// Whether it would have heard if it had been dropped from the record.
    pub fn is_in_touch(&self) -> bool {
        self.cx.arbiter_is_near()
            || match &self.role {
                Role::Active(active) => active.followers.none_is_lost(self.cx.now),
                Role::Mirror(mirror) => !mirror.misses_active(self.cx.now),
            }
    }

    /// Names a stream that a peer has opened.
    pub fn accept(&mut self) -> LinkId {
        self.cx.new_link()
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.cx.actions.pop_front()
    }

    /// To be sent to each arbiter again as soon as it has answered.
    pub fn report(&self) -> ReportRequest {
        let (on_disk, sealed) = (self.cx.disk.remembered.as_ref(), self.sealed && !self.cx.disk.is_opening());
        let own_on_disk = on_disk.filter(|record| record.uid() == self.cx.config.cluster.uid);
        ReportRequest {
            protocols: Some(PROTOCOLS),
            cluster: Some(self.cx.config.cluster.clone()),
            stripe: self.cx.config.stripe,
            member: Some(self.cx.me().clone()),
            // One less than that on the disk gets the record sent, and shows up one from a backup.
            revision: self
                .topology()
                .map(|it| it.revision)
                .or(own_on_disk.map(|it| it.revision.saturating_sub(1)))
                .unwrap_or(0),
            change: None,
            feature_level: self.feature_level(),
            sealed,
            remembered: self.topology().or(on_disk).filter(|_| sealed).cloned(),
            disk_trouble: self.cx.disk.trouble().map(ToString::to_string).unwrap_or_default(),
            memory_needed: memory_for(self.replica.pinned()) as u64,
            pinned_share: self.replica.pinned_share(self.disk_budget()),
            pinned_bytes: (self.replica.pinned() - self.replica.journals.bytes()) as u64,
            budget: budget(self.cx.memory()) as u64,
            move_trouble: match &self.role {
                Role::Active(active) => active.moves.trouble(&self.cx),
                Role::Mirror(_) => String::new(),
            },
        }
    }

    pub fn stats(&self) -> Stats {
        let usage = |cache: &CacheSettings| {
            let held = self.replica.store.usage(CacheId(cache.id));
            let (entries, bytes) = (held.entries as u64, held.bytes as u64);
            CacheUsage { name: cache.name.clone(), entries, bytes, ..self.cx.calls.of(cache.id) }
        };
        let queue = |cache: &CacheSettings| {
            let (writes, bytes) = self.replica.queues.of(cache.id).map_or((0, 0), |queue| (queue.len(), queue.bytes));
            QueueStats { cache: cache.name.clone(), writes, bytes }
        };
        let active = match &self.role {
            Role::Active(active) => Some(active),
            Role::Mirror(_) => None,
        };
        let locks = self.replica.locks.within(Target::ALL).filter(|lock_entry| lock_entry.mode() != Mode::Load).count();
        let locks_held = self.replica.locks.held(Target::ALL).count();
        Stats {
            active: active.is_some(),
            stopped: active.and_then(|active| active.why_stopped(&self.cx)),
            in_sync: self.in_sync(),
            epoch: self.cx.stripe.epoch,
            sidecars: active.map_or(0, |active| active.clients.by_link.len()),
            leases: active.map_or(0, |active| active.guards.leases.len()),
            locks_held,
            locks_waiting: locks - locks_held,
            branches: BranchStats::of(&self.replica.branches, self.replica.time(self.cx.now)),
            used_bytes: self.replica.used(),
            budget_bytes: self.cx.budget(),
            disk_bytes: self.replica.disk_bytes(|_| true),
            disk_budget_bytes: self.disk_budget() as usize,
            disk_has_trouble: self.cx.disk.trouble().is_some(),
            slots: self.cx.slots.len(),
            log_bytes: self.replica.log.bytes(),
            caches: self.replica.caches.iter().map(usage).collect(),
            queues: self.replica.caches.iter().filter(|cache| cache.writer.is_some()).map(queue).collect(),
            replication_lag: active.map_or(Duration::ZERO, |active| active.lag(self.cx.now)),
            counters: self.cx.counters,
        }
    }

    fn disk_budget(&self) -> u64 {
        self.topology().map_or(0, |topology| topology.disk_budget)
    }

    /// What entries and all that goes with them take.
    pub fn used(&self) -> usize {
        self.replica.used()
    }

    /// Lowers the budget for that, or with None lifts the limit.
    pub fn limit_to(&mut self, budget: Option<usize>) {
        self.cx.pressure_budget = budget;
    }

    pub fn on_disk(&mut self, now: Instant, result: Result<Done, Fault>) {
        self.at(now, |Self { cx, replica, role, .. }| {
            let unreadable = persistence::on_done(cx, replica, result);
            match role {
                Role::Active(active) => {
                    unreadable.into_iter().for_each(|(cache, key)| active.give_up_entry(cx, replica, cache, key))
                }
                Role::Mirror(mirror) => mirror.on_disk_progress(cx),
            }
        });
    }

    /// True if it has left expired entries for the next tick.
    pub fn tick(&mut self, now: Instant) -> bool {
        self.at(now, |this| {
            this.ticked = this.cx.now;
            this.replica.reclaim(RECLAIMS_PER_TICK);
            this.replica.tend_overflow(now, this.cx.budget());
            let Role::Active(active) = &mut this.role else { return false };
            active.tick(&mut this.cx, &mut this.replica)
        })
    }

    /// Starts a planned exit. [`Action::Exit`] follows once the stripe no longer counts on this member.
    pub fn leave(&mut self, now: Instant) {
        self.at(now, |this| _ = this.cx.leaving.get_or_insert(now));
    }

    pub fn on_answer(&mut self, now: Instant, answer: ReportResponse) {
        self.at(now, |this| {
            this.cluster_deleted = answer.standing() == Standing::ClusterDeleted;
            match answer.standing() {
                Standing::Recorded => {
                    this.cx.arbiter_heard = Some(now);
                    this.sealed &= !answer.unseals;
                    this.adopt(answer.topology);
                }
                Standing::RecordLost => (this.sealed, this.cx.arbiter_heard) = (true, None),
                Standing::ClusterDeleted | Standing::Unspecified => {}
            }
        });
    }

    /// Nothing, or somebody else, listens at the member's address.
    pub fn on_unreachable(&mut self, now: Instant, member: &Member) {
        self.at(now, |this| {
            if let Role::Active(active) = &mut this.role {
                active.followers.on_unreachable(member);
            }
        });
    }

    /// A link has ended. If it was dialled, `refused` says that nothing listens at its address.
    pub fn on_closed(&mut self, now: Instant, link: LinkId, refused: bool) {
        self.at(now, |this| match &mut this.role {
            Role::Active(active) => {
                active.followers.on_closed(link);
                active.clients.on_closed(now, link);
                active.on_move_closed(&mut this.cx, &mut this.replica, link);
            }
            Role::Mirror(mirror) if mirror.owns(link) => mirror.on_closed(&mut this.cx, refused),
            Role::Mirror(_) => {}
        });
    }

    /// A further part of a long message has come from the active, or gone to a sidecar.
    pub fn on_progress(&mut self, now: Instant, link: LinkId) {
        self.at(now, |this| match &mut this.role {
            Role::Active(active) => {
                active.clients.on_progress(now, link);
                active.moves.on_progress(now, link);
            }
            Role::Mirror(mirror) if mirror.owns(link) => mirror.on_progress(&mut this.cx),
            Role::Mirror(_) => {}
        });
    }

    /// The link's next message must wait for [`Action::Resume`].
    pub fn on_sidecar_message(&mut self, now: Instant, link: LinkId, message: FromSidecar) {
        self.at(now, |this| match (message.message, &mut this.role) {
            (Some(from_sidecar::Message::Attach(attach)), _) => this.on_attach(link, &attach),
            (Some(from_sidecar::Message::Operations(batch)), Role::Active(active)) => {
                active.on_operations(&mut this.cx, link, batch);
            }
            (None, Role::Active(active)) => active.clients.cut_off(&mut this.cx, link, "sent an unknown message"),
            (_, Role::Mirror(_)) => this.cx.refuse(link, "not the active"),
        });
    }

    pub fn on_mirror_message(&mut self, now: Instant, link: LinkId, message: FromMirror) {
        self.at(now, |this| match (message.message, &mut this.role) {
            (Some(from_mirror::Message::Follow(follow)), _) => this.on_follow(link, follow),
            (Some(from_mirror::Message::Ack(ack)), Role::Active(active)) => active.followers.on_ack(now, link, ack),
            (Some(from_mirror::Message::Fetch(fetch)), _) => this.on_fetch(link, fetch),
            (Some(from_mirror::Message::Taken(chunks)), Role::Active(active)) => {
                active.moves.on_taken(now, link, chunks)
            }
            (None, _) => this.cx.refuse(link, "sent an unknown message"),
            _ => {}
        });
    }

    pub fn on_active_message(&mut self, now: Instant, link: LinkId, mut message: ToMirror) {
        self.at(now, |this| {
            match &mut message.message {
                Some(to_mirror::Message::Begin(begin)) => this.adopt(begin.topology.take()),
                Some(to_mirror::Message::Refusal(refusal)) => this.adopt(refusal.topology.take()),
                _ => {}
            }
            // A newer epoch closes the link, so this is also where the messages of an older one are refused.
            let mirror = match (&mut this.role, &mut message.message) {
                (Role::Mirror(mirror), _) if mirror.owns(link) => mirror,
                (Role::Active(active), Some(to_mirror::Message::MigrationChunk(chunk))) => {
                    return active.moves.on_chunk(now, link, std::mem::take(chunk));
                }
                _ => return,
            };
            let result = match message.message {
                Some(to_mirror::Message::Begin(begin)) => mirror.on_begin(&mut this.cx, &mut this.replica, &begin),
                Some(to_mirror::Message::Append(append)) => mirror.on_append(&mut this.cx, &mut this.replica, append),
                Some(to_mirror::Message::Refusal(refusal)) => {
                    if refusal.stranger {
                        tracing::warn!(reason = refusal.reason, "refused at the active's address");
                    } else {
                        tracing::debug!(reason = refusal.reason, "the active refused this mirror");
                    }
                    return mirror.on_closed(&mut this.cx, refusal.stranger);
                }
                Some(to_mirror::Message::MigrationChunk(_)) | None => Err(Breach::UnknownMessage),
            };
            if let Err(breach) = result {
                tracing::error!(%breach, "stopped following the active");
                this.replica.whole.take_if(|_| matches!(breach, Breach::Batch(_)));
                mirror.hang_up(&mut this.cx);
            }
        });
    }

    pub fn poll_to_sidecar(&mut self, now: Instant, link: LinkId) -> Option<ToSidecar> {
        self.at(now, |this| match &mut this.role {
            Role::Active(active) => active.clients.poll(&this.cx, active.commit, link),
            Role::Mirror(_) => None,
        })
    }

    pub fn poll_to_mirror(&mut self, now: Instant, link: LinkId) -> Option<ToMirror> {
        self.at(now, |this| match &mut this.role {
            Role::Active(active) => match active.poll_to_destination(&this.cx, &mut this.replica, link) {
                Some(chunk) => Some(ToMirror { message: Some(to_mirror::Message::MigrationChunk(chunk)) }),
                None => active.followers.poll(&this.cx, &mut this.replica, active.commit, link),
            },
            Role::Mirror(_) => None,
        })
    }

    pub fn poll_to_active(&mut self, link: LinkId) -> Option<FromMirror> {
        match &mut self.role {
            Role::Mirror(mirror) if mirror.owns(link) => mirror.poll(&self.cx, &self.replica),
            Role::Mirror(_) => None,
            Role::Active(active) => {
                active.moves.poll_to_source(&self.cx, link).map(|it| FromMirror { message: Some(it) })
            }
        }
    }

    /// Handles an event, and then does whatever it has made possible.
    fn at<R>(&mut self, now: Instant, event: impl FnOnce(&mut Self) -> R) -> R {
        self.cx.now = self.cx.now.max(now);
        let gap = self.cx.now - self.ticked;
        if gap > Timing::OWN_PAUSE {
            self.ticked = self.cx.now;
            match &mut self.role {
                Role::Active(active) => active.followers.excuse_silence(self.cx.now, gap),
                Role::Mirror(mirror) => mirror.excuse_silence(self.cx.now, gap),
            }
        }
        self.replica.departures.now = self.replica.time(self.cx.now);
        let result = event(self);
        match &mut self.role {
            Role::Active(active) => active.advance(&mut self.cx, &mut self.replica),
            Role::Mirror(mirror) => mirror.advance(&mut self.cx, &self.replica),
        }
        persistence::advance(&mut self.cx, &mut self.replica);
        self.ask();
        self.exit_if_done();
        result
    }

    fn ask(&mut self) {
        let cx = &self.cx;
        let wanted_change = match &mut self.role {
            Role::Active(active) => active.wanted_change(cx, &self.replica),
            Role::Mirror(mirror) => mirror.wanted_change(cx, &self.replica),
        };
        // This process has seen a record that names the other, so the other came first and has ended.
        let predecessor = cx.stripe.in_sync().find(|member| member.shares_pod_with(cx.me()));
        let Some(change) = predecessor.map(|member| cx.change(Kind::Gone, member)).or(wanted_change) else { return };
        let repeats = self.asked.as_ref().filter(|(asked, _)| *asked == change);
        if self.sealed || repeats.is_some_and(|&(_, at)| cx.now - at < Timing::RETRY) {
            return;
        }
        if repeats.is_none() {
            let subject = change.subject.as_ref().map(|member| member.name.as_str());
            tracing::info!(change = ?change.kind(), subject, "asking the arbiter");
        }
        self.asked = Some((change.clone(), cx.now));
        self.cx.act(Action::Ask(Box::new(ReportRequest { change: Some(change), ..self.report() })));
    }

    fn exit_if_done(&mut self) {
        let Some(since) = self.cx.leaving.filter(|_| !self.exited) else { return };
        let is_done = (!self.cx.in_sync() || self.cluster_deleted) && self.cx.disk.is_at_rest(&self.replica);
        if is_done || self.cx.now - since >= Timing::EXIT {
            self.exited = true;
            self.cx.act(Action::Exit);
        }
    }

    fn on_attach(&mut self, link: LinkId, attach: &Attach) {
        let protocol = match self.cx.check_handshake(attach.protocols, &attach.cluster_uid, attach.stripe) {
            Ok(protocol) => protocol,
            Err(reason) => return self.cx.refuse_stranger(link, reason),
        };
        match &mut self.role {
            Role::Active(active) if active.epoch >= attach.epoch => {
                active.on_attach(&mut self.cx, &self.replica, link, attach, protocol);
            }
            _ => self.cx.refuse(link, "not the active"),
        }
    }

    fn on_follow(&mut self, link: LinkId, follow: Follow) {
        let theirs = follow.topology.unwrap_or_default();
        let protocol = match self.cx.check_handshake(follow.protocols, theirs.uid(), follow.stripe) {
            Ok(protocol) => protocol,
            Err(reason) => return self.cx.refuse_stranger(link, reason),
        };
        let Some(epoch) = theirs.stripe(follow.stripe).filter(|it| it.has_active(self.cx.me())).map(|it| it.epoch)
        else {
            return self.cx.refuse_stranger(link, "the peer wants another member".into());
        };
        self.adopt(Some(theirs));
        match (&mut self.role, follow.member) {
            (Role::Active(active), Some(member)) if active.epoch == epoch => {
                let tail = if Mutant::KeepsForeignBatch.is_planted() { &[] } else { &follow.tail[..] };
                self.replica.log.seal();
                let common = follow.last.and_then(|last| self.replica.log.common_end(last, tail));
                active.followers.on_follow(&mut self.cx, &self.replica, link, member, common, protocol);
            }
            _ => self.cx.refuse(link, "not the active of that epoch"),
        }
    }

    fn on_fetch(&mut self, link: LinkId, fetch: Fetch) {
        let theirs = fetch.topology.unwrap_or_default();
        if let Err(reason) = self.cx.check_handshake(fetch.protocols, theirs.uid(), fetch.stripe) {
            return self.cx.refuse_stranger(link, reason);
        }
        let moving = theirs.moving;
        self.adopt(Some(theirs));
        match &mut self.role {
            Role::Active(active) => active.on_fetch(&mut self.cx, &mut self.replica, link, moving),
            Role::Mirror(_) => self.cx.refuse(link, "not the active"),
        }
    }

    /// Takes a record, from the arbiter or passed on by a member, if it is newer than the one at hand.
    fn adopt(&mut self, topology: Option<Topology>) {
        let cx = &mut self.cx;
        let revision = cx.topology.as_ref().map_or(0, |known| known.revision);
        let Some(topology) = topology.filter(|topology| !self.sealed && topology.revision > revision) else { return };
        if topology.uid() != cx.config.cluster.uid || topology.check().is_err() {
            return tracing::warn!("ignored a topology record that is damaged or another cluster's");
        }
        if topology.feature_level.max(cx.feature_level()) > FEATURE_LEVEL {
            // Without the record it joins nothing, and reads no row that it might not know.
            return cx.note_level(topology.feature_level);
        }
        cx.stripe = topology.stripe(cx.config.stripe).cloned().unwrap_or_default();
        if std::mem::replace(&mut cx.slots, topology.slots_of(cx.config.stripe)) != cx.slots {
            // Another stripe may have seen more of a key.
            self.replica.departures = Departures::default();
        }
        cx.calls.follow(&topology.caches);
        let level = cx.topology.insert(topology).feature_level;
        cx.note_level(level);

        let (epoch, leads) = (cx.stripe.epoch, cx.stripe.has_active(cx.me()));
        match &mut self.role {
            Role::Active(active) if leads && (active.epoch == epoch || Mutant::KeepsActiveRole.is_planted()) => {
                return active.reconfigure(cx, &mut self.replica);
            }
            Role::Mirror(mirror) if !leads && (mirror.epoch == epoch || Mutant::KeepsMirrorRole.is_planted()) => return,
            Role::Active(active) => {
                active.step_down(cx, &mut self.replica);
                self.replica.log.seal();
                self.replica.applied = self.replica.log.end();
                // Its state may hold writes that were never committed. After a handover it holds none.
                self.replica.whole.take_if(|_| !cx.in_sync());
            }
            Role::Mirror(mirror) => mirror.hang_up(cx),
        }
        let active = cx.stripe.active.as_ref().map(|active| active.name.clone());
        self.role = leads.then(|| self.take_over()).flatten().unwrap_or_else(|| Role::Mirror(Mirror::new(&self.cx)));
        let role = if matches!(self.role, Role::Active(_)) { "active" } else { "mirror" };
        tracing::info!(epoch, generation = self.cx.stripe.generation, role, active, "the stripe has a new epoch");
    }

    fn take_over(&mut self) -> Option<Role> {
        let Self { cx, replica, .. } = self;
        let has_yielded = cx.stripe.handed_over || Mutant::SkipsOldLease.is_planted();
        let mut fenced_until = if has_yielded { cx.now } else { cx.promised_until };
        let mut lost_epoch = None;
        if cx.stripe.epoch == cx.stripe.generation_epoch {
            *replica = Replica::new(cx.config.secret, 0);
            replica.set_time(Instant::default(), cx.config.started_unix_ms);
            (replica.whole, replica.budget) = (Some(cx.stripe.generation), cx.budget());
            cx.disk.start_over(&cx.config.member, replica);
            lost_epoch = cx.stripe.has_lost_a_generation().then_some(cx.stripe.epoch);
        } else if cx.stripe.epoch == cx.stripe.recovery_epoch {
            let time = cx.disk.recover(cx.unix_ms(), replica)?;
            replica.set_time(cx.now, time);
            replica.whole = Some(cx.stripe.generation);
            let has_all = replica.caches.iter().all(|cache| cache.is_synced() || !cache.is_transactional());
            lost_epoch = Some(if has_all { replica.fences.lost_epoch } else { cx.stripe.epoch });
        }
        if let Some(lost_epoch) = lost_epoch {
            replica.departures = Departures::after_loss(replica.time(cx.now));
            // An active from before the last one may still hold a lease from a member that is now gone.
            // Sidecars may then have leases from it, and apps locks.
            let longest = cx.topology.as_ref()?.longest_durations(replica.time(cx.now));
            fenced_until = cx.now + Timing::LEASE + Duration::from_millis(longest.lease_ms);
            let lock_lease_ms = if Mutant::SkipsLockFence.is_planted() { 0 } else { longest.lock_lease_ms };
            let locks_from = replica.time(cx.now + Timing::LEASE) + lock_lease_ms;
            replica.record_effect(Effect::SetFences(Fences { locks_from, lost_epoch, ..Fences::default() }));
        }
        if let Err(error) = replica.apply_through(u64::MAX) {
            tracing::error!(%error, "cannot take over");
            replica.whole = None;
        }
        (replica.whole == Some(cx.stripe.generation))
            .then(|| Role::Active(Box::new(Active::new(cx, replica, fenced_until))))
    }
}
