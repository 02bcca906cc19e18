//! The active's side of replication: who follows it, how far they are, and whom it must wait for.

use std::time::Duration;

use bytes::Bytes;
use terrace_proto::{
    internal::{Ack, Append, Begin, Change, Member, ToMirror, change::Kind, to_mirror},
    limits::MESSAGE_TARGET,
};

use crate::{
    Action, Instant, LinkId, Timing,
    context::Context,
    replica::{Log, Replica, Snapshot},
};

/// Twice the most mirrors that a spec can ask for, since a replaced pod may linger.
const MOST_FOLLOWERS: usize = 8;
const DISK_PATIENCE: Duration = Duration::from_secs(3);
const BELOW_LEVEL: &str = "this member's build is below the cluster's feature level";

/// Joining → (has the snapshot) Candidate → (the active has asked to add it) Proposed → (the record has it) InSync.
/// Proposed falls back to Candidate when the stripe's version moves on without it.
///
/// Commits wait for all but Joining. The record may name Proposed and InSync followers, so only a newer record can
/// release the active from those. It drops the others by itself.
#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Joining,
    /// Its snapshot includes the log up to `copied`, committed or not.
    Candidate {
        copied: u64,
    },
    Proposed {
        version: u64,
    },
    InSync,
}

struct Joining {
    snapshot: Snapshot,
    /// The next chunk, and the position that it follows.
    chunk: Option<(u64, Bytes)>,
}

struct Link {
    id: LinkId,
    begin: Option<Begin>,
    joining: Option<Joining>,
    sent: u64,
    told_commit: u64,
    /// Since when its disk is behind.
    backpressured: Option<Instant>,
    heartbeat_at: Instant,
    awake: bool,
}

struct Follower {
    member: Member,
    standing: Standing,
    link: Option<Link>,
    /// Past this, its log may hold batches of an earlier active that this one never got. A mirror of the first release
    /// sends no hashes that would show it.
    agreed: u64,
    acked: u64,
    synced: u64,
    budget: Option<u64>,
    lease_until: Instant,
    heard: Instant,
    refused: bool,
    probe_at: Instant,
}

impl Follower {
    fn new(member: Member, standing: Standing, now: Instant) -> Self {
        let lease_until = Instant::default();
        Self {
            member,
            standing,
            link: None,
            agreed: u64::MAX,
            acked: 0,
            synced: 0,
            budget: None,
            lease_until,
            heard: now,
            refused: false,
            probe_at: now,
        }
    }

    fn may_be_recorded(&self) -> bool {
        matches!(self.standing, Standing::Proposed { .. } | Standing::InSync)
    }

    fn is_lost(&self, now: Instant) -> bool {
        self.refused || now - self.heard >= Timing::SILENCE
    }

    fn hang_up(&mut self, cx: &mut Context, reason: &str) {
        if let Some(link) = self.link.take() {
            cx.refuse(link.id, reason);
        }
    }
}

pub struct Followers(Vec<Follower>);

impl Followers {
    pub fn new(cx: &Context, log: &Log) -> Self {
        let follower = |mirror: &Member| Follower::new(mirror.clone(), Standing::InSync, cx.now);
        Self(cx.stripe.mirrors.iter().map(|mirror| Follower { agreed: log.end(), ..follower(mirror) }).collect())
    }

    pub fn none_required(&self) -> bool {
        self.required().next().is_none()
    }

    fn required(&self) -> impl Iterator<Item = &Follower> {
        self.0.iter().filter(|follower| follower.standing != Standing::Joining)
    }

    fn on_link(&mut self, link: LinkId) -> Option<&mut Follower> {
        self.0.iter_mut().find(|follower| follower.link.as_ref().is_some_and(|own| own.id == link))
    }

    /// A lease also shows that the follower's log is a prefix of this one, since it comes after Begin.
    pub fn all_gave_leases(&self, now: Instant) -> bool {
        self.required().all(|follower| follower.lease_until > now)
    }

    pub fn none_is_lost(&self, now: Instant) -> bool {
        !self.0.iter().any(|follower| follower.may_be_recorded() && follower.is_lost(now))
    }

    /// How much of the log everyone who counts holds.
    pub fn held(&self, log: &Log) -> u64 {
        self.required().map(|follower| follower.acked).min().unwrap_or(log.end())
    }

    pub fn synced(&self) -> u64 {
        self.required().map(|follower| follower.synced).min().unwrap_or(u64::MAX)
    }

    pub fn are_backpressured(&self) -> bool {
        self.0.iter().filter_map(|follower| follower.link.as_ref()).any(|link| link.backpressured.is_some())
    }

    pub fn least_budget(&self) -> usize {
        self.0.iter().filter_map(|follower| follower.budget).min().map_or(usize::MAX, |budget| budget as usize)
    }

    pub fn least_sent(&self) -> u64 {
        self.0.iter().filter_map(|follower| follower.link.as_ref()).map(|link| link.sent).min().unwrap_or(u64::MAX)
    }

    pub fn reconfigure(&mut self, cx: &mut Context) {
        self.0.retain_mut(|follower| {
            match follower.standing {
                _ if cx.stripe.has_mirror(&follower.member) => follower.standing = Standing::InSync,
                Standing::InSync => {
                    tracing::info!(mirror = follower.member.name, "a mirror is no longer in sync");
                    follower.hang_up(cx, "no longer in sync");
                    return false;
                }
                Standing::Proposed { version } if version != cx.stripe.version => {
                    follower.standing = Standing::Candidate { copied: 0 };
                }
                _ => {}
            }
            // It began to join before the level rose. If it was proposed, its silence now gets it dropped.
            if follower.standing != Standing::InSync && follower.member.newest_level < cx.feature_level() {
                follower.hang_up(cx, BELOW_LEVEL);
            }
            true
        });
        // Only a record rebuilt by hand can name a mirror that this active never proposed. Waiting is safe.
        for mirror in &cx.stripe.mirrors {
            if !self.0.iter().any(|follower| follower.member.is(mirror)) {
                self.0.push(Follower { refused: true, ..Follower::new(mirror.clone(), Standing::InSync, cx.now) });
            }
        }
    }

    pub fn hang_up(&mut self, cx: &mut Context, reason: &str) {
        self.0.iter_mut().for_each(|follower| follower.hang_up(cx, reason));
    }

    /// The log must be sealed. `common` is how far the member's is known to be the same.
    pub fn on_follow(
        &mut self,
        cx: &mut Context,
        replica: &Replica,
        id: LinkId,
        member: Member,
        common: Option<u64>,
        protocol: u32,
    ) {
        let link = |joining: Option<Joining>, position, cx: &Context| Link {
            id,
            begin: Some(Begin { has_snapshot: joining.is_some(), position, topology: None, protocol }),
            joining,
            sent: position,
            told_commit: 0,
            backpressured: None,
            heartbeat_at: cx.now,
            awake: false,
        };
        let known = self.0.iter().position(|follower| follower.member.is(&member));
        if let Some(follower) = known.map(|known| &mut self.0[known]).filter(|follower| follower.may_be_recorded()) {
            if follower.standing != Standing::InSync && member.newest_level < cx.feature_level() {
                return cx.refuse(id, BELOW_LEVEL);
            }
            let Some(common) = common.filter(|&common| common >= replica.log.start()) else {
                return cx.refuse(id, "the log no longer reaches back that far");
            };
            follower.hang_up(cx, "replaced by a newer connection");
            follower.link = Some(link(None, common.min(follower.agreed), cx));
            return;
        }
        if let Some(known) = known {
            self.0.remove(known).hang_up(cx, "replaced by a newer connection");
        }
        if member.newest_level < cx.feature_level() {
            return cx.refuse(id, BELOW_LEVEL);
        }
        if !cx.stripe.wants(&member) || self.0.len() >= MOST_FOLLOWERS {
            return cx.refuse(id, "the stripe has no place for this member");
        }
        tracing::info!(mirror = member.name, "a mirror is joining");
        let (snapshot, first) = Snapshot::start(replica);
        let position = replica.log.end();
        let link = Some(link(Some(Joining { snapshot, chunk: Some((position, first)) }), position, cx));
        self.0.push(Follower { link, ..Follower::new(member, Standing::Joining, cx.now) });
    }

    pub fn on_ack(&mut self, now: Instant, link: LinkId, ack: Ack) {
        let Some(follower) = self.on_link(link) else { return };
        let Some(link) = follower.link.as_mut().filter(|link| link.begin.is_none()) else { return };
        (follower.heard, follower.refused, follower.budget) = (now, false, ack.budget);
        link.backpressured = ack.is_backpressured.then(|| link.backpressured.unwrap_or(now));
        // Before its first whole message a mirror has promised nothing.
        if ack.sent_us > 0 {
            follower.lease_until = Instant(ack.sent_us).min(now) + Timing::LEASE_HELD;
        }
        if let Some(last) = ack.last.filter(|&last| last <= link.sent && link.joining.is_none()) {
            (follower.acked, follower.synced, follower.agreed) = (last, ack.synced.min(last), u64::MAX);
            if follower.standing == Standing::Joining {
                follower.standing = Standing::Candidate { copied: last };
            }
        }
    }

    pub fn on_closed(&mut self, link: LinkId) {
        if let Some(follower) = self.on_link(link) {
            follower.link = None;
        }
    }

    pub fn on_unreachable(&mut self, member: &Member) {
        for follower in self.0.iter_mut().filter(|follower| follower.member.is(member)) {
            follower.refused |= follower.link.is_none();
        }
    }

    pub fn excuse_silence(&mut self, now: Instant, pause: Duration) {
        self.0.iter_mut().for_each(|follower| follower.heard = now.min(follower.heard + pause));
    }

    /// Drops the lost followers that the record cannot name, and probes those that it can.
    pub fn prune(&mut self, cx: &mut Context) {
        self.0.retain_mut(|follower| {
            if follower.may_be_recorded() {
                if follower.link.is_none() && cx.now >= follower.probe_at {
                    follower.probe_at = cx.now + Timing::HEARTBEAT;
                    cx.act(Action::Probe(follower.member.clone()));
                }
                return true;
            }
            if follower.is_lost(cx.now) {
                tracing::info!(mirror = follower.member.name, "a joining mirror fell silent");
                follower.hang_up(cx, "silent for too long");
            }
            if follower
                .link
                .as_ref()
                .and_then(|link| link.backpressured)
                .is_some_and(|since| cx.now - since >= DISK_PATIENCE)
            {
                tracing::warn!(mirror = follower.member.name, "the disk of a joining mirror does not keep up");
                follower.hang_up(cx, "its disk holds up writes");
            }
            follower.link.is_some()
        });
    }

    pub fn wake(&mut self, cx: &mut Context, replica: &Replica, commit: u64) {
        for link in self.0.iter_mut().filter_map(|follower| follower.link.as_mut()) {
            if !link.awake && link.is_due(cx.now, replica, commit) {
                link.awake = true;
                cx.act(Action::Wake(link.id));
            }
        }
    }

    pub fn poll(&mut self, cx: &Context, replica: &mut Replica, commit: u64, link: LinkId) -> Option<ToMirror> {
        let link = self.on_link(link)?.link.as_mut()?;
        link.awake = link.is_due(cx.now, replica, commit);
        let message = match link.begin.take() {
            Some(begin) => to_mirror::Message::Begin(Begin { topology: cx.topology.clone(), ..begin }),
            None if link.awake => {
                let append = link.append(cx.now, replica, commit);
                to_mirror::Message::Append(Append { feature_level: cx.feature_level(), ..append })
            }
            None => return None,
        };
        Some(ToMirror { message: Some(message) })
    }

    pub fn change_to_drop(&self, cx: &Context) -> Option<Change> {
        let lost = self.0.iter().find(|follower| follower.may_be_recorded() && follower.is_lost(cx.now))?;
        Some(cx.change(Kind::Drop, &lost.member))
    }

    /// A candidate may be promoted as soon as it is recorded. So it must hold all that is committed, and its snapshot
    /// must hold nothing that is not. Its disk must have all that was synced.
    pub fn change_to_add(&mut self, cx: &Context, commit: u64, synced: u64) -> Option<Change> {
        let ready = self.0.iter_mut().find(|follower| match follower.standing {
            Standing::Candidate { copied } => {
                follower.link.is_some() && (copied..=follower.acked).contains(&commit) && follower.synced >= synced
            }
            Standing::Proposed { .. } => true,
            Standing::Joining | Standing::InSync => false,
        })?;
        ready.standing = Standing::Proposed { version: cx.stripe.version };
        Some(cx.change(Kind::Add, &ready.member))
    }

    /// The live mirror in sync to hand over to, if the active is asked to, is no longer called for, or is leaving.
    pub fn successor(&self, cx: &Context) -> Option<&Member> {
        let is_leaving = cx.leaving.is_some() || cx.disk.unfit_since().is_some();
        let must_go = is_leaving || !cx.stripe.wants(cx.me());
        if !must_go && cx.stripe.successor.is_empty() {
            return None;
        }
        let live = self.0.iter().filter(|follower| {
            follower.standing == Standing::InSync && follower.link.is_some() && follower.lease_until > cx.now
        });
        let mut live = live.map(|follower| &follower.member);
        (live.clone().find(|member| member.name == cx.stripe.successor))
            .or_else(|| live.clone().find(|member| must_go && cx.stripe.wants(member)))
            .or_else(|| live.next().filter(|_| is_leaving))
    }
}

impl Link {
    fn is_due(&self, now: Instant, replica: &Replica, commit: u64) -> bool {
        let has_chunk =
            |it: &Joining| it.chunk.is_some() || !(self.backpressured.is_some() || it.snapshot.awaits_disk(replica));
        self.begin.is_some()
            || self.joining.as_ref().is_some_and(has_chunk)
            || self.sent < replica.log.head()
            // A mirror writes to its disk only what it knows to be committed.
            || self.told_commit < commit.min(replica.rows.sync_until)
            || now >= self.heartbeat_at
    }

    fn append(&mut self, now: Instant, replica: &mut Replica, commit: u64) -> Append {
        replica.log.seal();
        let mut until = replica.log.end();
        if let Some(Joining { snapshot, chunk }) = &mut self.joining {
            until = chunk
                .get_or_insert_with(|| {
                    (until, if self.backpressured.is_some() { Bytes::new() } else { snapshot.chunk(replica) })
                })
                .0;
        }
        let mut append = Append {
            sent_us: now.0,
            stripe_time_ms: replica.time(now),
            commit,
            first: self.sent + 1,
            ..Append::default()
        };
        let mut bytes = 0;
        while self.sent < until && bytes < MESSAGE_TARGET {
            self.sent += 1;
            bytes += replica.log.batch(self.sent).len();
            append.batches.push(replica.log.batch(self.sent).clone());
        }
        if bytes < MESSAGE_TARGET
            && let Some(joining) = &mut self.joining
        {
            append.chunk = joining.chunk.take().map(|(_, chunk)| chunk).unwrap_or_default();
            append.is_snapshot_done = joining.snapshot.is_done();
            self.joining.take_if(|_| append.is_snapshot_done);
        }
        (self.told_commit, self.heartbeat_at) = (commit, now + Timing::HEARTBEAT);
        append
    }
}
