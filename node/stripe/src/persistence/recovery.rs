//! When a disk may be read back, and when it may be wiped. The record decides both.

use bytes::{Buf, Bytes};
use prost::Message;
use terrace_proto::{
    internal::{Change, DiskLabel, Member, NamedDisk, Record, Topology, change::Kind, record::Effect},
    limits::KEY_BYTES,
};
use terrace_store::disk::Fault;

use super::{REST, RETRY};
use crate::{
    context::Context,
    disk::{Disk, Stage},
    replica::{Replica, kind, row_key},
};

/// The disk of this member's name that the record names, unless a member in sync still writes it.
fn named(cx: &Context) -> Option<&NamedDisk> {
    cx.stripe.orphans().find(|disk| disk.member == cx.me().name)
}

pub fn is_named_copy(cx: &Context, copy: u64) -> bool {
    named(cx).is_some_and(|disk| disk.copy == copy)
}

fn is_named(cx: &Context, label: &DiskLabel) -> bool {
    is_named_copy(cx, label.copy) && label.generation == cx.stripe.generation
}

fn is_unnamed(cx: &Context) -> bool {
    cx.topology.is_some() && cx.stripe.disks.iter().all(|disk| disk.member != cx.me().name)
}

pub fn may_wipe(cx: &Context) -> bool {
    is_unnamed(cx) && !cx.disk.is_opening()
}

impl Context {
    /// Whether this member may take a copy of the stripe, or start it.
    pub fn may_start_over(&self) -> bool {
        let is_stuck =
            self.disk.running.as_ref().and_then(|it| it.since).is_some_and(|since| self.now - since >= RETRY);
        matches!(self.disk.stage, Stage::Absent) || (may_wipe(self) && self.disk.fault.is_none() && !is_stuck)
    }
}

/// Follows the record.
pub fn steer(cx: &mut Context, replica: &mut Replica) {
    let is_called_for = |label| cx.stripe.active.is_none() && is_named(cx, label) && cx.leaving.is_none();
    let next = match &cx.disk.stage {
        Stage::Idle(Some(label)) if is_called_for(label) => {
            tracing::info!("reading the stripe from this member's disk");
            Stage::Loading { label: label.clone(), from: row_key(kind::CACHES, &[], &[]) }
        }
        Stage::Loading { label, .. } | Stage::Loaded(label) if !is_called_for(label) => {
            Stage::Idle(Some(label.clone()))
        }
        // It was a member in sync, and its disk is all that is left of that.
        &Stage::Writing { copy }
            if !cx.in_sync()
                && is_named_copy(cx, copy)
                && cx.stripe.active.is_none()
                && cx.leaving.is_none()
                && cx.disk.is_at_rest(replica) =>
        {
            Stage::Opening
        }
        // A whole copy stays while an active may yet have this member recorded, and then leave it the stripe.
        Stage::Writing { .. }
            if !cx.in_sync()
                && cx.disk.fault.is_some()
                && cx.leaving.is_none()
                && (replica.whole.is_none() || cx.stripe.active.is_none()) =>
        {
            cx.disk.retry_at = cx.now + REST;
            if named(cx).is_some() { Stage::Opening } else { Stage::Idle(None) }
        }
        _ => return,
    };
    cx.disk.enter(next);
    *replica = Replica::new(cx.config.secret, 0);
    replica.budget = cx.budget();
}

/// What a member that is not in sync asks for its disk.
pub fn wanted_change(cx: &Context) -> Option<Change> {
    let named = named(cx)?;
    match &cx.disk.stage {
        Stage::Loaded(label) => Some(cx.change(Kind::Recover, &Member { copy: label.copy, ..cx.me().clone() })),
        Stage::Idle(Some(label)) if is_named(cx, label) => None,
        Stage::Idle(_) if cx.disk.fault.is_none() => Some(cx.forget_disk(named)),
        // One with trouble may yet be the best that there is. An active gives it up, or whoever deletes it.
        _ => None,
    }
}

pub fn on_unreadable(cx: &mut Context) {
    // A failure may pass, and until then the disk is neither of use nor known to be useless.
    let may_pass = matches!(cx.disk.trouble(), Some(Fault::Failing(_))) && !is_unnamed(cx);
    cx.disk.enter(if may_pass { Stage::Opening } else { Stage::Idle(None) });
}

pub fn on_rows(cx: &mut Context, replica: &mut Replica, rows: Vec<(Bytes, Bytes)>) {
    let result = match &mut cx.disk.stage {
        Stage::Opening => open(&mut cx.disk, rows),
        Stage::Loading { label, .. } if rows.is_empty() => {
            cx.disk.stage = Stage::Loaded(label.clone());
            Ok(())
        }
        Stage::Loading { label, from } => {
            *from = rows.last().map(|(key, _)| [&key[..], &[0]].concat()).unwrap_or_default().into();
            rows.into_iter().try_for_each(|(key, value)| load(replica, label, key, value))
        }
        _ => Ok(()),
    };
    if let Err(what) = result {
        cx.disk.note(cx.now, Fault::Damaged(what.into()));
        on_unreadable(cx);
    }
}

fn open(disk: &mut Disk, rows: Vec<(Bytes, Bytes)>) -> Result<(), &'static str> {
    let row = |kind| rows.iter().find(|(key, _)| *key == row_key(kind, &[], &[])).map(|(_, value)| value.clone());
    let label = row(kind::LABEL).map(DiskLabel::decode).transpose().map_err(|_| "its label is malformed")?;
    let record = row(kind::TOPOLOGY).map(Topology::decode).transpose().map_err(|_| "its record is malformed")?;
    (disk.stage, disk.remembered) = (Stage::Idle(label), record.filter(|record| record.check().is_ok()));
    Ok(())
}

fn load(replica: &mut Replica, label: &DiskLabel, mut key: Bytes, value: Bytes) -> Result<(), &'static str> {
    const MALFORMED: &str = "a row is malformed";
    let (kind, size) = (key.try_get_u8().map_err(|_| MALFORMED)?, value.len());
    let mut record = Record::decode(value).map_err(|_| MALFORMED)?;
    let mut has_table = false;
    replica.for_each_table(|table| has_table |= table.row_kinds().contains(&kind));
    if !has_table || !record.is_known() || record.encoded_len() != size {
        return Err("a row is of a kind that this release does not know");
    }
    let cache = match record.effect.as_mut().ok_or(MALFORMED)? {
        Effect::Put(put) => {
            put.key = Some(key.slice(key.len().min(8)..)).filter(|key| key.len() <= KEY_BYTES).ok_or(MALFORMED)?;
            Some(put.cache)
        }
        Effect::Touch(touch) => Some(touch.cache),
        Effect::SetQueued(queued) => Some(queued.cache),
        Effect::SetKeyLease(key_lease) => Some(key_lease.cache),
        _ => None,
    };
    let mut is_current = cache.is_none_or(|cache| replica.cache(cache).is_some_and(|it| it.is_persistent()));
    if let (kind::ENTRY | kind::TOUCH, Some(cache)) = (kind, cache) {
        let space = key.try_get_u64().map_err(|_| MALFORMED)?;
        is_current &= label.spaces.get(&cache) == Some(&space);
        if !is_current && !replica.rows.discards.contains(&row_key(kind, &[space], &[])) {
            replica.rows.discard(space);
        }
    }
    if is_current {
        replica.apply(record);
        replica.side_effects = Default::default();
    }
    Ok(())
}
