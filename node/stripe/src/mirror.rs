//! The role of every member but the active: follow it, and notice when it is gone.

use std::time::Duration;

use terrace_proto::{
    PROTOCOLS,
    internal::{Ack, Append, Begin, Change, Follow, FromMirror, change::Kind, from_mirror},
    limits::MIB,
};

use crate::{
    Action, Instant, LinkId, Timing,
    context::Context,
    persistence,
    replica::{BadBatch, Replica},
};

/// Far more than an active lets go uncommitted.
const LONGEST_LOG: usize = 64 * MIB;

#[derive(Debug, thiserror::Error)]
pub enum Breach {
    #[error("the active offered a snapshot to a mirror in sync")]
    SnapshotOverData,
    #[error("the active's log does not continue this one")]
    Gap,
    #[error("the active chose protocol {0}, which this member does not speak")]
    Protocol(u32),
    #[error("the active sent a message that this member does not know")]
    UnknownMessage,
    #[error(transparent)]
    Batch(#[from] BadBatch),
}

/// Dialled → Introduced (Follow is sent) → Following (Begin has come).
#[derive(PartialEq)]
enum Stage {
    Dialled,
    Introduced,
    Following,
}

struct Link {
    id: LinkId,
    stage: Stage,
    dialled: Instant,
    /// The `sent_us` of the latest whole message.
    sent_us: u64,
    ack_due: bool,
}

impl Link {
    fn call_for_ack(&mut self, cx: &mut Context) {
        if !std::mem::replace(&mut self.ack_due, true) {
            cx.act(Action::Wake(self.id));
        }
    }
}

/// Lasts for one epoch.
pub struct Mirror {
    pub epoch: u64,
    link: Option<Link>,
    redial_at: Instant,
    backoff: Duration,
    heard: Instant,
    /// Nothing, or somebody else, listens at the active's address.
    refused: bool,
}

impl Mirror {
    pub fn new(cx: &Context) -> Self {
        Self {
            epoch: cx.stripe.epoch,
            link: None,
            redial_at: cx.now,
            backoff: Duration::ZERO,
            heard: cx.now,
            refused: false,
        }
    }

    pub fn owns(&self, link: LinkId) -> bool {
        self.link.as_ref().is_some_and(|own| own.id == link)
    }

    pub fn misses_active(&self, now: Instant) -> bool {
        self.refused || now - self.heard >= Timing::SILENCE
    }

    pub fn hang_up(&mut self, cx: &mut Context) {
        if let Some(link) = self.link.take() {
            cx.close(link.id);
            self.redial_at = cx.now + self.backoff;
            self.backoff = (self.backoff * 2).clamp(Timing::TICK, Timing::RETRY);
        }
    }

    pub fn on_closed(&mut self, cx: &mut Context, refused: bool) {
        self.refused |= refused;
        self.hang_up(cx);
    }

    pub fn excuse_silence(&mut self, now: Instant, pause: Duration) {
        self.heard = now.min(self.heard + pause);
    }

    pub fn advance(&mut self, cx: &mut Context, replica: &Replica) {
        if self.link.as_ref().is_some_and(|link| cx.now - link.dialled.max(self.heard) >= Timing::SILENCE) {
            self.hang_up(cx);
        }
        let is_unfit = !cx.in_sync() && cx.disk.trouble().is_some();
        if is_unfit && self.link.as_ref().is_some_and(|link| link.stage == Stage::Following) {
            self.hang_up(cx);
        }
        // The active may be adding it to the record. Only the offer of a snapshot shows that it is not.
        let may_be_added = is_unfit && replica.whole.is_some() && cx.leaving.is_none();
        let belongs = cx.in_sync() || (cx.stripe.wants(cx.me()) && (cx.may_start_over() || may_be_added));
        if let Some(active) = cx.stripe.active.as_ref().filter(|active| !active.is(cx.me()))
            && belongs
            && self.link.is_none()
            && cx.now >= self.redial_at
        {
            let (address, link) = (active.address.clone(), cx.new_link());
            self.link = Some(Link { id: link, stage: Stage::Dialled, dialled: cx.now, sent_us: 0, ack_due: false });
            cx.act(Action::Dial { link, address });
        }
    }

    pub fn on_begin(&mut self, cx: &mut Context, replica: &mut Replica, begin: &Begin) -> Result<(), Breach> {
        let Some(link) = self.link.as_mut().filter(|link| link.stage == Stage::Introduced) else {
            return Err(Breach::Gap);
        };
        if !PROTOCOLS.has(begin.protocol) {
            return Err(Breach::Protocol(begin.protocol));
        }
        if begin.has_snapshot {
            if cx.in_sync() {
                return Err(Breach::SnapshotOverData);
            }
            if !cx.may_start_over() {
                replica.whole.take_if(|_| cx.disk.trouble().is_some() && cx.leaving.is_none());
                self.hang_up(cx);
                return Ok(());
            }
            tracing::info!(epoch = self.epoch, "copying the stripe from its active");
            cx.counters.copies += 1;
            *replica = Replica::new(cx.config.secret, begin.position.min(u64::MAX / 2));
            replica.budget = cx.budget();
            cx.disk.start_over(&cx.config.member, replica);
        } else if replica.whole.is_some() && (replica.applied..=replica.log.end()).contains(&begin.position) {
            replica.log.truncate(begin.position);
        } else {
            return Err(Breach::Gap);
        }
        link.stage = Stage::Following;
        Ok(())
    }

    pub fn on_append(&mut self, cx: &mut Context, replica: &mut Replica, append: Append) -> Result<(), Breach> {
        let Some(link) = self.link.as_mut().filter(|link| link.stage == Stage::Following) else {
            return Err(Breach::Gap);
        };
        if append.first != replica.log.end() + 1 || replica.log.bytes() > LONGEST_LOG {
            return Err(Breach::Gap);
        }
        if append.feature_level > cx.feature_level() {
            cx.note_level(append.feature_level);
        }
        replica.set_time(cx.now, append.stripe_time_ms);
        append.batches.into_iter().for_each(|batch| replica.log.append(batch));
        if replica.whole.is_some() {
            // The rest stays unapplied, because the next active may not have it.
            replica.apply_through(append.commit)?;
        } else {
            replica.apply_through(u64::MAX)?;
            replica.apply_batch(append.chunk)?;
            replica.whole = append.is_snapshot_done.then_some(cx.stripe.generation);
        }
        replica.log.forget_through(replica.applied);

        (self.refused, self.backoff) = (false, Duration::ZERO);
        cx.promised_until = cx.now + Timing::LEASE;
        link.sent_us = append.sent_us;
        self.on_progress(cx);
        Ok(())
    }

    /// Part of a message shows that the active lives. Repeating the last answer shows it the same, and prolongs no
    /// lease.
    pub fn on_progress(&mut self, cx: &mut Context) {
        let Some(link) = self.link.as_mut().filter(|link| link.stage == Stage::Following) else { return };
        self.heard = cx.now;
        link.call_for_ack(cx);
    }

    pub fn on_disk_progress(&mut self, cx: &mut Context) {
        self.link.iter_mut().filter(|link| link.stage == Stage::Following).for_each(|link| link.call_for_ack(cx));
    }

    pub fn poll(&mut self, cx: &Context, replica: &Replica) -> Option<FromMirror> {
        let link = self.link.as_mut()?;
        let last = replica.whole.map(|_| replica.log.end());
        let message = if link.stage == Stage::Dialled {
            link.stage = Stage::Introduced;
            from_mirror::Message::Follow(Follow {
                protocols: Some(PROTOCOLS),
                member: Some(cx.me().clone()),
                topology: cx.topology.clone(),
                stripe: cx.config.stripe,
                last,
                tail: replica.log.tail(replica.applied),
            })
        } else {
            std::mem::take(&mut link.ack_due).then_some(from_mirror::Message::Ack(Ack {
                sent_us: link.sent_us,
                last: last.filter(|_| cx.disk.has_whole_copy() || cx.in_sync()),
                synced: cx.disk.synced(replica).min(replica.applied),
                is_backpressured: cx.disk.is_backpressured(replica, cx.memory()),
                budget: cx.pressure_budget.map(|budget| budget as u64),
            }))?
        };
        Some(FromMirror { message: Some(message) })
    }

    pub fn wanted_change(&self, cx: &Context, replica: &Replica) -> Option<Change> {
        if let Some(change) = persistence::wanted_change(cx) {
            return Some(change);
        }
        let kind = if cx.stripe.active.is_none() {
            let may_start = cx.stripe.wants(cx.me()) && cx.stripe.disks.is_empty() && cx.may_start_over();
            (may_start && cx.leaving.is_none()).then_some(Kind::Start)?
        } else if !cx.in_sync() {
            return None;
        } else if replica.whole != Some(cx.stripe.generation) {
            Kind::Gone
        } else if self.misses_active(cx.now) {
            Kind::Promote
        } else {
            // A mirror that left while the active was already dead would take the last copy with it.
            let leaving = cx.leaving.or(cx.disk.unfit_since())?;
            let following = self.link.as_ref().is_some_and(|link| link.stage == Stage::Following);
            (following && self.heard > leaving).then_some(Kind::Gone)?
        };
        Some(cx.change(kind, cx.me()))
    }
}
