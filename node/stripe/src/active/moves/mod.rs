//! Moves a run of slots from one active to another.
//!
//! The taker fetches the entries, and then their changes, while the giver serves them. For the last parcel both
//! stripes stop, as for a handover, and one write of the record gives both a new epoch and the taker the slots. Until
//! then the giver has lost nothing, so after any failure the move simply starts over.

mod giver;
mod parcels;
mod taker;

use std::time::Duration;

use terrace_proto::{
    SlotSet,
    internal::{Change, Move, Parcel, change::Kind, from_mirror, record::Effect},
};

use self::{giver::Giver, taker::Taker};
use super::{Active, Phase, execute::Misfit};
use crate::{
    Instant, LinkId, Timing,
    context::{Context, log_reserve},
    replica::{Replica, Tracker},
};

/// The parcels that may be on their way.
const WINDOW: u64 = 4;
const PARCEL_INTERVAL: Duration = Duration::from_millis(100);
/// For how long a stripe stays stopped for a move before it takes up serving again.
const SEALED_FOR: Duration = Duration::from_secs(1);
const AFTER_MISFIT: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Moves {
    giver: Option<Giver>,
    taker: Option<Taker>,
    redial_at: Instant,
    misfit: Option<(u64, String)>,
    /// No locks, turns or queued writes of other stripes' slots are here.
    is_tidy: bool,
    /// Nor any entries, but those of the move under way.
    is_purged: bool,
}

impl Moves {
    pub fn trouble(&self, cx: &Context) -> String {
        let misfit = self.misfit.as_ref().filter(|(id, _)| cx.moving().is_some_and(|it| it.id == *id));
        self.giver.as_ref().and_then(|it| it.trouble).or(misfit.map(|(_, why)| why.as_str())).unwrap_or_default().into()
    }

    pub fn on_parcel(&mut self, now: Instant, link: LinkId, parcel: Parcel) {
        if let Some(taker) = self.taker.as_mut().filter(|taker| taker.link == link) {
            taker.on_parcel(now, parcel);
        }
    }

    pub fn on_progress(&mut self, now: Instant, link: LinkId) {
        self.taker.iter_mut().filter(|taker| taker.link == link).for_each(|taker| taker.on_progress(now));
    }

    pub fn on_taken(&mut self, now: Instant, link: LinkId, parcels: u64) {
        self.giver.iter_mut().filter(|giver| giver.link == link).for_each(|giver| giver.on_taken(now, parcels));
    }

    pub fn poll_to_giver(&mut self, cx: &Context, link: LinkId) -> Option<from_mirror::Message> {
        self.taker.as_mut().filter(|taker| taker.link == link)?.poll(cx)
    }

    fn link(&self) -> Option<(LinkId, Move)> {
        self.giver.as_ref().map(|it| (it.link, it.moving)).or(self.taker.as_ref().map(|it| (it.link, it.moving)))
    }
}

impl Active {
    pub fn on_fetch(&mut self, cx: &mut Context, replica: &mut Replica, link: LinkId, moving: Option<Move>) {
        match moving.filter(|&it| Some(it) == cx.moving() && it.from == cx.config.stripe) {
            Some(moving) if !matches!(self.phase, Phase::Sealed(_)) => {
                self.end_move(cx, replica);
                tracing::info!(%moving, "giving slots");
                self.moves.giver = Some(Giver::start(cx.now, replica, moving, link));
            }
            _ => cx.refuse(link, "not giving those slots"),
        }
    }

    pub fn poll_to_taker(&mut self, cx: &Context, replica: &mut Replica, link: LinkId) -> Option<Parcel> {
        let is_committed = self.commit >= replica.log.head();
        self.moves.giver.as_mut().filter(|giver| giver.link == link)?.poll(cx, replica, is_committed)
    }

    pub fn on_move_closed(&mut self, cx: &mut Context, replica: &mut Replica, link: LinkId) {
        if self.moves.link().is_some_and(|(own, _)| own == link) {
            self.end_move(cx, replica);
        }
    }

    /// A stripe that has stopped for the move serves again at once, unless the slots may yet change hands.
    pub(super) fn end_move(&mut self, cx: &mut Context, replica: &mut Replica) {
        let Some((link, _)) = self.moves.link() else { return };
        cx.close(link);
        replica.tracker = None;
        self.guards.end_parting(cx.now);
        let has_let_go = self.moves.giver.take().is_some_and(|giver| giver.has_let_go());
        if self.moves.taker.take().is_some() {
            (self.moves.is_tidy, self.moves.is_purged) = (false, false);
            self.moves.redial_at = cx.now + Timing::RETRY;
        }
        if let Phase::Sealed(seal) = &mut self.phase {
            seal.until = cx.now;
            if !has_let_go && !seal.has_asked {
                self.phase = Phase::Serving;
            }
        }
    }

    /// Whether or not the stripe serves.
    pub(super) fn watch_move(&mut self, cx: &mut Context, replica: &mut Replica) {
        let Some((_, moving)) = self.moves.link() else { return };
        let is_late = matches!(&self.phase, Phase::Sealed(seal) if cx.now >= seal.until);
        let is_void = replica.tracker.as_ref().is_none_or(|tracker| tracker.is_void);
        if is_late || is_void {
            let why = if is_late { "its last step took too long" } else { "a large cache was cleared" };
            self.moves.misfit = Some((moving.id, format!("{why}, so it has started over")));
        }
        let Moves { giver, taker, .. } = &self.moves;
        let is_over = Some(moving) != cx.moving()
            || is_late
            || is_void
            || giver.as_ref().is_some_and(|giver| giver.is_lost(cx.now, replica))
            || taker.as_ref().is_some_and(|taker| taker.is_lost(cx));
        if is_over {
            self.end_move(cx, replica);
        }
    }

    pub(super) fn wake_move(&mut self, cx: &mut Context, replica: &Replica) {
        self.moves.giver.iter_mut().for_each(|giver| giver.wake(cx, replica, self.commit >= replica.log.head()));
        self.moves.taker.iter_mut().for_each(|taker| taker.wake(cx, self.commit));
    }

    /// Must come before the stripe does anything else.
    pub(super) fn tidy(&mut self, cx: &mut Context, replica: &mut Replica) {
        if !std::mem::replace(&mut self.moves.is_tidy, true) {
            self.executor(cx, replica).0.drop_foreign_state();
        }
    }

    pub(super) fn purge(&mut self, cx: &mut Context, replica: &mut Replica) {
        if !self.moves.is_purged {
            let foreign = SlotSet::ALL - cx.slots;
            self.moves.is_purged = !self.executor(cx, replica).0.purge(foreign);
        }
    }

    /// The stripe may no longer serve afterwards.
    pub(super) fn advance_move(&mut self, cx: &mut Context, replica: &mut Replica) {
        let serves = self.may_serve(cx);
        if let Some((slots, records)) = replica.tracker.as_mut().and_then(Tracker::take_rescued)
            && !(serves && self.executor(cx, replica).0.unpack(records, slots, 0).is_ok())
        {
            self.end_move(cx, replica);
        }
        if serves && self.moves.giver.as_mut().is_some_and(|giver| giver.advance(cx, replica, &mut self.guards)) {
            self.phase = Phase::Sealed(Seal::new(cx));
        } else if serves && self.moves.taker.is_none() {
            self.start_taking(cx, replica);
        }
        while (self.may_serve(cx) || matches!(self.phase, Phase::Sealed(Seal { take: None, .. })))
            && replica.log.bytes() < log_reserve(cx.memory())
            && !self.disks_are_crowded(cx, replica)
            && let Some(mut taker) = self.moves.taker.take_if(|taker| taker.next_is_sealed().is_some())
        {
            if self.phase == Phase::Serving && taker.next_is_sealed() == Some(true) {
                self.phase = Phase::Sealed(Seal::new(cx));
            }
            let (id, result) = (taker.moving.id, taker.unpack(&mut self.executor(cx, replica).0));
            self.moves.taker = Some(taker);
            match (result, &mut self.phase) {
                (Ok(Some(giver_version)), Phase::Sealed(seal)) => {
                    seal.take = Some((id, giver_version));
                    // The giver is about to delete its rows.
                    replica.record_effect(Effect::Sync(true));
                }
                (Ok(_), _) => {}
                (Err(Misfit::Busy), _) => self.end_move(cx, replica),
                (Err(misfit), _) => {
                    tracing::warn!(%misfit, "cannot take slots");
                    self.end_move(cx, replica);
                    (self.moves.misfit, self.moves.redial_at) = (Some((id, misfit.to_string())), cx.now + AFTER_MISFIT);
                }
            }
        }
    }

    fn start_taking(&mut self, cx: &mut Context, replica: &mut Replica) {
        let Some(moving) = cx.moving().filter(|moving| moving.to == cx.config.stripe) else { return };
        // The slots must have as many copies as before.
        let is_ready =
            cx.stripe.is_whole() && cx.leaving.is_none() && self.moves.is_purged && self.moves.giver.is_none();
        if is_ready && cx.now >= self.moves.redial_at {
            self.moves.taker = Taker::dial(cx, moving);
            replica.tracker = self.moves.taker.is_some().then(|| Tracker::taking(moving.slots()));
        }
    }

    pub(super) fn wish_to_give(&self, cx: &Context) -> Option<Change> {
        self.moves.giver.as_ref()?.wish(cx)
    }
}

/// The stripe has stopped for a move, until its version changes.
#[derive(PartialEq)]
pub struct Seal {
    pub version: u64,
    /// From then on it asks for a new version, which rules the move out.
    until: Instant,
    /// On the taker: the move, and the giver's version.
    take: Option<(u64, u64)>,
    has_asked: bool,
}

impl Seal {
    fn new(cx: &Context) -> Self {
        Self { version: cx.stripe.version, until: cx.now + SEALED_FOR, take: None, has_asked: false }
    }

    pub fn wish(&mut self, cx: &Context, is_committed: bool) -> Option<Change> {
        if cx.now >= self.until {
            return Some(cx.change(Kind::Renew, cx.me()));
        }
        let (move_id, giver_version) = self.take.filter(|_| is_committed)?;
        self.has_asked = true;
        Some(Change { move_id, giver_version, ..cx.change(Kind::TakeSlots, cx.me()) })
    }
}
