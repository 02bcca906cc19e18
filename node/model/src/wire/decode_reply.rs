//! What an outcome's fields mean depends on the command that it answers.

use terrace_proto::{
    SlotSet,
    internal::{Branch, Detail, Outcome, Scanned, Stage, Verdict},
};

use super::{UNTIL_LINK_ENDS, Unknown, known};
use crate::*;

const VERDICT: Unknown = Unknown("verdict");

/// What a command is answered with.
#[derive(Clone, Copy)]
enum Shape {
    Nothing,
    Value,
    Presence,
    ValueOrLease,
    WriteLease,
    Written,
    Counter,
    Count,
    Flag,
    Page,
    Keys,
    Lease,
    Lock,
    Opened,
    Branch,
    Branches,
    Waits,
    ReplicaPage,
    Changes,
    Batch,
    GivenUp,
    Inspected,
    HotKeys,
}

#[inline]
fn shape(command: &Command) -> Shape {
    match command {
        Command::Key(KeyCommand { op, .. }) => match op {
            KeyOp::Get { .. } | KeyOp::GetForUpdate { .. } => Shape::Value,
            KeyOp::Contains => Shape::Presence,
            KeyOp::Inspect => Shape::Inspected,
            KeyOp::Put(_) | KeyOp::Expire { .. } | KeyOp::Remove { .. } => Shape::Written,
            KeyOp::StoreLoaded { .. } | KeyOp::Invalidate { .. } => Shape::Written,
            KeyOp::Increment { .. } => Shape::Counter,
            KeyOp::AcquireLoad(_) => Shape::ValueOrLease,
            KeyOp::AcquireWrite { .. } => Shape::WriteLease,
            KeyOp::Touch | KeyOp::Evict | KeyOp::Release { .. } => Shape::Nothing,
        },
        Command::Cache { op, .. } => match op {
            CacheOp::Size | CacheOp::CountBulkLoaders => Shape::Count,
            CacheOp::IsRecalling => Shape::Flag,
            CacheOp::Scan(_) => Shape::Page,
            CacheOp::ListGroup { .. } => Shape::Keys,
            CacheOp::Clear { .. } | CacheOp::EvictAll | CacheOp::StartBulkLoad | CacheOp::EndBulkLoad => Shape::Nothing,
        },
        Command::Lease(LeaseOp::Renew) => Shape::Lease,
        Command::Lease(LeaseOp::End | LeaseOp::AwaitRecalls { .. }) => Shape::Nothing,
        Command::Lock { op: LockOp::Acquire(_), .. } => Shape::Lock,
        Command::Lock { op: LockOp::Release { .. }, .. } => Shape::Nothing,
        Command::Transaction(op) => match op {
            TransactionOp::Branch(BranchCommand { op: BranchOp::Open { .. }, .. }) => Shape::Opened,
            TransactionOp::Branch(_) => Shape::Branch,
            TransactionOp::List { .. } => Shape::Branches,
            TransactionOp::ListWaits => Shape::Waits,
        },
        Command::Feed(op) => match op {
            FeedOp::StartReplica { .. } | FeedOp::FillReplica { .. } => Shape::ReplicaPage,
            FeedOp::Changes { .. } => Shape::Changes,
            FeedOp::TakeBatch { .. } => Shape::Batch,
            FeedOp::ListGivenUp { .. } => Shape::GivenUp,
            FeedOp::DropReplica | FeedOp::ReportBatch { .. } => Shape::Nothing,
        },
        Command::Usage(UsageOp::Report(_)) => Shape::Nothing,
        Command::Usage(UsageOp::HotKeys) => Shape::HotKeys,
    }
}

#[inline]
pub fn decode_response(command: &Command, outcome: Outcome) -> Result<Response, Unknown> {
    Ok(Response { hold: decode_hold(&outcome), reply: reply(shape(command), outcome)? })
}

/// For a write whose caller has gone, and its command with it.
pub fn decode_deferral(outcome: Outcome) -> Option<WaitOn> {
    let refusal = known(outcome.verdict, "verdict").and_then(|verdict| refusal(verdict, outcome));
    if let Ok(Refusal::Retry(cause)) = refusal { Some(cause) } else { None }
}

#[inline]
fn decode_hold(outcome: &Outcome) -> Option<Hold> {
    match outcome.held_until {
        0 => None,
        UNTIL_LINK_ENDS => Some(Hold::UntilLinkEnds),
        position => Some(Hold::UntilSynced(LogPosition(position))),
    }
}

#[inline]
fn reply(shape: Shape, outcome: Outcome) -> Result<Reply, Unknown> {
    let verdict = known(outcome.verdict, "verdict")?;
    let (number, lease_ms, is_final) = (outcome.number, outcome.keep_ms, outcome.is_final);
    let version = Version::unless_zero(number);
    let lock = |state| LockStatus { state, lease_ms }.into();
    let written = |status, outcome| Written { status, version, previous: previous(outcome) }.into();
    let output = match (shape, verdict) {
        (Shape::Value | Shape::ValueOrLease, Verdict::Done) => {
            let copy = Some(CopyTerms { keep_ms: outcome.keep_ms, touch_ms: outcome.touch_ms });
            let lifetimes = outcome.detail.and_then(|detail| detail.lifetimes);
            let lifetimes = lifetimes
                .map(|it| Box::new(Lifetimes { to_live_ms: it.time_to_live_ms, to_idle_ms: it.time_to_idle_ms }));
            Read {
                value: Some(outcome.value),
                version,
                is_final,
                copy: copy.filter(|copy| copy.keep_ms > 0),
                lifetimes,
            }
            .into()
        }
        (Shape::Presence, Verdict::Done) => Read { version, ..Read::default() }.into(),
        (Shape::Value | Shape::ValueOrLease | Shape::Presence, Verdict::Miss) => {
            Read { is_final, ..Read::default() }.into()
        }
        (Shape::ValueOrLease, Verdict::KeyLease) => LoadLease.into(),
        (Shape::WriteLease, Verdict::KeyLease | Verdict::ConditionFailed) => {
            WriteLease { is_granted: verdict == Verdict::KeyLease, previous: previous(outcome) }.into()
        }
        (Shape::Written, Verdict::Done) => written(WriteStatus::Applied, outcome),
        (Shape::Written, Verdict::Miss) => written(WriteStatus::Missed, outcome),
        (Shape::Written, Verdict::ConditionFailed) => written(WriteStatus::ConditionFailed, outcome),
        (Shape::Written, Verdict::LeaseLost) => written(WriteStatus::LeaseLost, outcome),
        (Shape::Counter, Verdict::Done) => {
            let count = str::from_utf8(&outcome.value).ok().and_then(|text| text.parse().ok());
            Counter { count: count.ok_or(Unknown("count"))?, version }.into()
        }
        (Shape::Nothing, Verdict::Done) => Output::Nothing,
        (Shape::Count, Verdict::Done) => Output::Count(number),
        (Shape::Flag, Verdict::Done) => Output::Flag(number != 0),
        (Shape::Page, Verdict::Done) => Box::new(page(outcome.scanned)?).into(),
        (Shape::Keys, Verdict::Done) => {
            let Scanned { entries, next_after, .. } = *outcome.scanned.ok_or(Unknown("page"))?;
            KeyPage { keys: entries.into_iter().map(|entry| entry.key).collect(), next_after }.into()
        }
        (Shape::Lease, Verdict::Done | Verdict::Miss) => {
            Lease { length_ms: number, is_unbroken: verdict == Verdict::Done, time: StripeTime(outcome.previous) }
                .into()
        }
        (Shape::Lock, Verdict::Done) => lock(LockState::Held(FencingToken(number))),
        (Shape::Lock, Verdict::Locked) => lock(LockState::Contended),
        (Shape::Lock, Verdict::Recalling) => lock(LockState::Recalling),
        (Shape::Opened, Verdict::Done) => {
            Opened { generation: number, newest_begun_unix_us: outcome.detail.map(|it| it.newest_begun_unix_us) }.into()
        }
        (Shape::Branch, Verdict::Done) => Box::new(branches(outcome)?.pop().ok_or(Unknown("branch"))?).into(),
        (Shape::Branches, Verdict::Done) => Branches { branches: branches(outcome)?, generation: number }.into(),
        (Shape::Waits, Verdict::Done) => outcome.ledger.ok_or(Unknown("ledger"))?.waits.into(),
        (Shape::ReplicaPage, Verdict::Done) => {
            let (page, pending_keys) = (page(outcome.scanned)?, detail(outcome.detail)?.pending_keys);
            Box::new(ReplicaPage { page, serial: number, pending_keys }).into()
        }
        (Shape::ReplicaPage, Verdict::Miss) => return Ok(Err(Fault::NoReplica.into())),
        (Shape::Changes, Verdict::Done) => {
            let Detail { events, journal, .. } = detail(outcome.detail)?;
            Box::new(Changes { events, journal: journal.ok_or(Unknown("journal"))?, is_at_end: is_final }).into()
        }
        (Shape::Batch, Verdict::Done) => detail(outcome.detail)?.batch.into(),
        (Shape::GivenUp, Verdict::Done) => detail(outcome.detail)?.given_up.into(),
        (Shape::Inspected, Verdict::Done) => detail(outcome.detail)?.inspected.ok_or(Unknown("detail"))?.into(),
        (Shape::HotKeys, Verdict::Done) => detail(outcome.detail)?.hot_keys.ok_or(Unknown("detail"))?.into(),
        _ => return refusal(verdict, outcome).map(Err),
    };
    Ok(Ok(output))
}

fn refusal(verdict: Verdict, outcome: Outcome) -> Result<Refusal, Unknown> {
    Ok(match verdict {
        Verdict::Done | Verdict::Miss | Verdict::ConditionFailed | Verdict::KeyLease | Verdict::LeaseLost => {
            return Err(VERDICT);
        }
        Verdict::Recalling => WaitOn::Recall.into(),
        Verdict::Locked => WaitOn::Lock.into(),
        Verdict::Backlogged => WaitOn::Queue.into(),
        Verdict::NoRoom => WaitOn::Room { bytes: outcome.number.try_into().map_err(|_| Unknown("size"))? }.into(),
        Verdict::AwaitsDisk => WaitOn::Disk.into(),
        Verdict::Pending => WaitOn::News { ticket: outcome.number }.into(),
        Verdict::Moved if outcome.value.is_empty() => Refusal::Moved,
        Verdict::Moved => {
            Refusal::PartlyMoved(Box::new(SlotSet::decode(&outcome.value).ok_or(Unknown("set of slots"))?))
        }
        Verdict::InDoubt => Refusal::InDoubt(branches(outcome)?),
        Verdict::Invalid => Fault::Invalid.into(),
        Verdict::UnknownCache => Fault::UnknownCache.into(),
        Verdict::Full => Fault::Full.into(),
        Verdict::OverQuota => Fault::OverQuota.into(),
        Verdict::DiskFull => Fault::DiskFull.into(),
        Verdict::DiskFailed => Fault::DiskFailed.into(),
        Verdict::Forgotten => Fault::Forgotten.into(),
        Verdict::LockLost => Fault::LockLost.into(),
        Verdict::Upgrade => Fault::Upgrade.into(),
        Verdict::TooManyLocks => Fault::TooManyLocks.into(),
        Verdict::NotANumber => Fault::NotANumber.into(),
        Verdict::Overflow => Fault::Overflow.into(),
        Verdict::NoBranch => Fault::NoBranch.into(),
        Verdict::Unqueues => Fault::Unqueues.into(),
    })
}

#[inline]
fn previous(Outcome { value, previous, .. }: Outcome) -> Option<Box<Previous>> {
    Version::unless_zero(previous).map(|version| Box::new(Previous { value, version }))
}

fn page(scanned: Option<Box<Scanned>>) -> Result<Page, Unknown> {
    let Scanned { entries, next_shard, next_after } = *scanned.ok_or(Unknown("page"))?;
    Ok(Page { entries, next: next_shard.map(|shard| ScanPosition { shard, after: next_after }) })
}

fn branches(outcome: Outcome) -> Result<Vec<Branch>, Unknown> {
    let branches = outcome.ledger.ok_or(Unknown("ledger"))?.branches;
    branches.iter().try_for_each(|branch| known::<Stage>(branch.stage, "stage").map(drop))?;
    Ok(branches)
}

fn detail(detail: Option<Box<Detail>>) -> Result<Detail, Unknown> {
    detail.map(|detail| *detail).ok_or(Unknown("detail"))
}
