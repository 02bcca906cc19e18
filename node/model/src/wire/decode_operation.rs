//! A field that a kind does not use is passed over, because earlier releases set some. A field that no release has
//! defined never gets here: the message's decoder refuses it.

use std::mem::take;

use bytes::Bytes;
use terrace_proto::{
    SHARDS, SlotSet,
    internal::{Extra, Mode, Operation as Message, Step, Writing, operation::Kind, terms},
    limits::{GLOB_BYTES, KEY_BYTES, VALUE_BYTES},
};

use super::{Unknown, known};
use crate::*;

#[inline]
pub fn decode_operation(mut message: Message) -> Result<Operation, Unknown> {
    if message.key.len() > KEY_BYTES || message.value.len() > VALUE_BYTES {
        return Err(Unknown("size"));
    }
    Ok(Operation {
        command: command(&mut message)?,
        cache: CacheId(message.cache),
        sequence: message.sequence,
        is_resumed: message.resumed,
        is_redirected: message.redirected,
        is_past_doubt: message.past_prepared,
        reply_room: message.reply_room,
    })
}

#[inline]
fn command(it: &mut Message) -> Result<Command, Unknown> {
    let is_quiet = it.quiet;
    Ok(match known(it.kind, "kind")? {
        Kind::Unspecified => return Err(Unknown("kind")),

        Kind::Get => {
            let with_lifetimes = it.extra.as_ref().is_some_and(|extra| extra.with_lifetimes);
            on_key(KeyOp::Get { is_quiet, keep_below: it.keep_below, with_lifetimes }, it)
        }
        Kind::Inspect => on_key(KeyOp::Inspect, it),
        Kind::GetForUpdate => on_key(KeyOp::GetForUpdate { is_quiet }, it),
        Kind::Contains => on_key(KeyOp::Contains, it),
        Kind::Put => on_key(put(it)?, it),
        Kind::Remove if it.writing == Writing::Invalidated as i32 => {
            on_key(KeyOp::Invalidate { lease: lease(it)? }, it)
        }
        Kind::Remove => on_key(KeyOp::Remove { terms: terms(it), writer: writer(it)? }, it),
        Kind::Increment => {
            let delta = it.terms.as_ref().map_or(0, |terms| terms.delta);
            on_key(KeyOp::Increment { delta, lifetime: lifetime(it), writer: writer(it)? }, it)
        }
        Kind::Touch => on_key(KeyOp::Touch, it),
        Kind::Evict => on_key(KeyOp::Evict, it),
        Kind::AcquireLoad => {
            let (lease, Extra { after, lacks, swaps, .. }) = (lease(it)?, extra(it));
            let (waited_for, lacks) = ((after != 0).then_some(KeyLeaseId(after)), Version::unless_zero(lacks));
            on_key(KeyOp::AcquireLoad(AcquireLoad { lease, waited_for, lacks, precedes_write: swaps }), it)
        }
        Kind::AcquireWrite => on_key(KeyOp::AcquireWrite { lease: lease(it)?, terms: terms(it) }, it),
        Kind::Release => {
            let found_nothing = known::<Writing>(it.writing, "writing")? == Writing::Loaded;
            on_key(KeyOp::Release { lease: lease(it)?, found_nothing }, it)
        }

        Kind::Clear if it.step.is_some() => on_cache(CacheOp::Clear { slots: None }, it),
        Kind::Clear => {
            let slots = SlotSet::decode(&it.value).filter(|slots| !slots.is_empty()).ok_or(Unknown("set of slots"))?;
            on_cache(CacheOp::Clear { slots: Some(Box::new(slots)) }, it)
        }
        Kind::Size => on_cache(CacheOp::Size, it),
        Kind::Scan => on_cache(CacheOp::Scan(scan(it)?), it),
        Kind::ScanMatching => on_cache(CacheOp::Scan(Scan { matching: Some(Box::new(pattern(it)?)), ..scan(it)? }), it),
        Kind::Members => {
            let [group] = extra(it).groups.try_into().map_err(|_| Unknown("group"))?;
            on_cache(CacheOp::ListGroup { group, after: after_key(it) }, it)
        }
        Kind::EvictAll => CacheOp::EvictAll.into(),
        Kind::StartLoad => CacheOp::StartBulkLoad.into(),
        Kind::EndLoad => CacheOp::EndBulkLoad.into(),
        Kind::Loaders => CacheOp::CountBulkLoaders.into(),
        Kind::Recalling => CacheOp::IsRecalling.into(),

        Kind::Lease => LeaseOp::Renew.into(),
        Kind::EndLease => LeaseOp::End.into(),
        Kind::AwaitRecalls => {
            LeaseOp::AwaitRecalls { serial: Some(extra(it).after).filter(|&serial| serial != 0) }.into()
        }

        Kind::Lock => Command::Lock { op: LockOp::Acquire(lock(it)?), key: take(&mut it.key) },
        Kind::Unlock => {
            let id = it.lock_request.as_ref().ok_or(Unknown("lock"))?.id;
            Command::Lock { op: LockOp::Release { id }, key: take(&mut it.key) }
        }

        Kind::Open => on_branch(it, |step| Ok(BranchOp::Open { timeout_ms: step.timeout_ms }))?,
        Kind::Prepare => on_branch(it, |Step { xid, coordinator, participants, .. }| {
            let as_participant = |coordinator| BranchRole::Participant { coordinator };
            Ok(BranchOp::Prepare {
                xid,
                role: coordinator.map_or(BranchRole::Coordinator { participants }, as_participant),
            })
        })?,
        Kind::Commit => on_branch(it, |step| Ok(BranchOp::Commit(decision(step))))?,
        Kind::RollBack => on_branch(it, |step| Ok(BranchOp::RollBack(decision(step))))?,
        Kind::Inquire => on_branch(it, |step| Ok(BranchOp::Inquire { xid: step.xid }))?,
        Kind::Finish => on_branch(it, |step| Ok(BranchOp::Finish { outcome: known(step.outcome, "stage")? }))?,
        Kind::Settle => on_branch(it, |step| {
            Ok(BranchOp::Settle { outcome: known(step.outcome, "stage")?, app_has_heard: step.heard })
        })?,
        Kind::Forget => on_branch(it, |_| Ok(BranchOp::Forget))?,
        Kind::Stake => {
            on_branch(it, |step| Ok(BranchOp::Stake { is_at_stake: step.at_stake, timeout_ms: step.timeout_ms }))?
        }
        Kind::List => TransactionOp::List { xid: Some(step(it)?.xid).filter(|xid| !xid.is_empty()) }.into(),
        Kind::Waits => TransactionOp::ListWaits.into(),

        Kind::Fill => match extra(it) {
            Extra { after: 0, room, .. } => FeedOp::StartReplica { capacity: room }.into(),
            _ => FeedOp::FillReplica { from: scan(it)?.from }.into(),
        },
        Kind::DropReplica => FeedOp::DropReplica.into(),
        Kind::Changes => {
            let (Extra { journal, is_prefix, .. }, key) = (extra(it), take(&mut it.key));
            let keys = if is_prefix { KeyFilter::Prefix(key) } else { KeyFilter::Key(key) };
            FeedOp::Changes { keys, after: journal.ok_or(Unknown("journal"))? }.into()
        }
        Kind::TakeBatch => FeedOp::TakeBatch { id: extra(it).key_lease }.into(),
        Kind::ReportBatch => {
            let Extra { key_lease, report, .. } = extra(it);
            FeedOp::ReportBatch { id: key_lease, report: report.ok_or(Unknown("report"))? }.into()
        }
        Kind::ListGivenUp => FeedOp::ListGivenUp { after_serial: extra(it).after }.into(),

        Kind::ReportUsage => UsageOp::Report(Box::new(extra(it).usage.ok_or(Unknown("report"))?)).into(),
        Kind::HotKeys => UsageOp::HotKeys.into(),
    })
}

#[inline]
fn on_key(op: KeyOp, message: &mut Message) -> Command {
    let ends_lease = matches!(op, KeyOp::Put(_) | KeyOp::Remove { .. });
    let access = match (&message.step, message.terms.as_ref().map_or(0, |terms| terms.token)) {
        (Some(step), _) => Access::InTransaction(step.id()),
        _ if ends_lease && let Ok(lease) = lease(message) => Access::UnderLease(lease),
        (None, 0) if message.unlocked => Access::Unlocked,
        (None, token) => Access::with_token(token),
    };
    Command::Key(KeyCommand { key: take(&mut message.key), op, access })
}

fn on_cache(op: CacheOp, message: &Message) -> Command {
    Command::Cache { op, transaction: message.step.as_ref().map(|step| step.id()) }
}

fn on_branch(message: &mut Message, op: impl FnOnce(Step) -> Result<BranchOp, Unknown>) -> Result<Command, Unknown> {
    let step = step(message)?;
    let (id, opened_in) = (step.id(), Some(step.generation).filter(|&generation| generation != 0));
    Ok(TransactionOp::Branch(BranchCommand { id, opened_in, op: op(step)? }).into())
}

#[inline]
fn put(message: &mut Message) -> Result<KeyOp, Unknown> {
    let (lifetime, mut terms) = (lifetime(message), terms(message));
    let (groups, keeps_expiry) = match message.extra.as_deref_mut() {
        None => (Vec::new(), false),
        Some(Extra { sets_expiry: false, groups, keeps_expiry, .. }) => (take(groups), *keeps_expiry),
        Some(Extra { sets_expiry: true, .. }) => {
            return match terms.condition.take().as_deref() {
                None => Ok(KeyOp::Expire { lifetime, if_version: None }),
                Some(&Condition::Version(version)) => Ok(KeyOp::Expire { lifetime, if_version: Some(version) }),
                Some(_) => Err(Unknown("condition")),
            };
        }
    };
    let entry = NewEntry { value: take(&mut message.value), lifetime, groups };
    if message.writing == Writing::Loaded as i32 {
        return Ok(KeyOp::StoreLoaded { lease: lease(message)?, entry });
    }
    Ok(KeyOp::Put(Put { entry, keeps_expiry, terms, writer: writer(message)? }))
}

fn extra(message: &mut Message) -> Extra {
    message.extra.take().map(|extra| *extra).unwrap_or_default()
}

fn step(message: &mut Message) -> Result<Step, Unknown> {
    message.step.take().map(|step| *step).ok_or(Unknown("transaction"))
}

#[inline]
fn lease(message: &Message) -> Result<KeyLeaseId, Unknown> {
    message.extra.as_ref().map(|extra| KeyLeaseId(extra.key_lease)).filter(|lease| lease.0 != 0).ok_or(Unknown("lease"))
}

#[inline]
fn lifetime(message: &Message) -> Lifetime {
    Lifetime { to_live_ms: message.time_to_live_ms, to_idle_ms: message.time_to_idle_ms }
}

#[inline]
fn terms(message: &mut Message) -> Terms {
    let Some(terms) = &mut message.terms else { return Terms::default() };
    let condition = terms.condition.take().map(|condition| match condition {
        terms::Condition::Present(present) => Condition::Present(present),
        terms::Condition::Version(version) => Condition::Version(Version(version)),
        terms::Condition::Value(value) => Condition::Value(value),
        terms::Condition::Group(group) => Condition::InGroup(group),
        terms::Condition::KeyLease(lease) => Condition::HoldsLease(KeyLeaseId(lease)),
    });
    Terms { condition: condition.map(Box::new), returns_previous: terms.return_previous }
}

#[inline]
fn writer(message: &Message) -> Result<Writer, Unknown> {
    match known(message.writing, "writing")? {
        Writing::Plain => Ok(Writer::Bypass),
        Writing::Behind => Ok(Writer::Behind),
        Writing::Through => Ok(Writer::Through),
        Writing::Loaded | Writing::Invalidated => Err(Unknown("writing")),
    }
}

fn after_key(message: &mut Message) -> Option<Bytes> {
    message.page.as_ref().is_some_and(|page| page.resumes).then(|| take(&mut message.key))
}

fn scan(message: &mut Message) -> Result<Scan, Unknown> {
    let page = *message.page.as_deref().filter(|page| page.shard < SHARDS).ok_or(Unknown("page"))?;
    let from = ScanPosition { shard: page.shard, after: after_key(message) };
    Ok(Scan { from, limit: page.limit, keys_only: page.keys_only, with_details: page.with_details, matching: None })
}

fn pattern(message: &mut Message) -> Result<KeyPattern, Unknown> {
    match (extra(message).is_prefix, take(&mut message.value)) {
        (true, prefix) if prefix.len() <= KEY_BYTES => Ok(KeyPattern::Prefix(prefix)),
        (false, glob) if glob.len() <= GLOB_BYTES => Ok(KeyPattern::Glob(glob)),
        _ => Err(Unknown("size")),
    }
}

fn lock(message: &Message) -> Result<AcquireLock, Unknown> {
    let lock_request = message.lock_request.as_deref().ok_or(Unknown("lock"))?;
    let mode = match known(lock_request.mode, "mode")? {
        Mode::Read => LockMode::Read,
        Mode::Write => LockMode::Write,
        Mode::Load => return Err(Unknown("mode")),
    };
    Ok(AcquireLock {
        id: lock_request.id,
        mode,
        owner: lock_request.owner,
        lease_ms: lock_request.lease_ms,
        is_held: lock_request.held,
    })
}

fn decision(Step { xid, participants, second_phase, heuristic, .. }: Step) -> Decision {
    let phase = match second_phase {
        true => DecisionPhase::Prepared { is_heuristic: heuristic },
        false => DecisionPhase::Open { participants },
    };
    Decision { xid, phase }
}
