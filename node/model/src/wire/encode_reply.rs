use prost::Message;
use terrace_proto::internal::{Branch, Detail, Ledger, Outcome, Scanned, ScannedDetails, ScannedEntry, Verdict};

use crate::*;

/// The `held_until` that no notice reaches.
pub const UNTIL_LINK_ENDS: u64 = u64::MAX;

#[inline]
pub fn encode_response(Response { reply, hold }: Response) -> Outcome {
    let mut outcome = reply.map_or_else(refusal, output);
    outcome.held_until = match hold {
        None => 0,
        Some(Hold::UntilSynced(position)) => position.0,
        Some(Hold::UntilLinkEnds) => UNTIL_LINK_ENDS,
    };
    outcome
}

/// About what an outcome occupies while it waits in a queue.
#[inline]
pub fn weight(outcome: &Outcome) -> usize {
    let entries = outcome.scanned.iter().flat_map(|page| &page.entries);
    let scanned: usize = entries.map(|entry| size_of_val(entry) + entry.key.len() + entry.value.len()).sum();
    let ledger = outcome.ledger.as_ref().map_or(0, |it| size_of_val(&it.branches[..]) + size_of_val(&it.waits[..]));
    let detail = outcome.detail.as_deref().map_or(0, |it| size_of_val(&it.events[..]) + it.encoded_len());
    size_of::<Outcome>() + outcome.value.len() + scanned + ledger + detail
}

#[inline]
fn outcome(verdict: Verdict, number: u64) -> Outcome {
    Outcome { verdict: verdict.into(), number, ..Outcome::default() }
}

#[inline]
pub(super) fn write_verdict(status: WriteStatus) -> Verdict {
    match status {
        WriteStatus::Applied => Verdict::Done,
        WriteStatus::Missed => Verdict::Miss,
        WriteStatus::ConditionFailed => Verdict::ConditionFailed,
        WriteStatus::LeaseLost => Verdict::LeaseLost,
    }
}

#[inline]
fn output(output: Output) -> Outcome {
    let done = |number| outcome(Verdict::Done, number);
    match output {
        Output::Nothing => done(0),
        Output::Read(Read { value, version, is_final, copy, lifetimes }) => {
            let verdict = if value.is_some() || version.is_some() { Verdict::Done } else { Verdict::Miss };
            let (keep_ms, touch_ms) = copy.map_or((0, 0), |copy| (copy.keep_ms, copy.touch_ms));
            let value = value.unwrap_or_default();
            let detail = lifetimes.map(|it| {
                let (time_to_live_ms, time_to_idle_ms) = (it.to_live_ms, it.to_idle_ms);
                let lifetimes = Some(Box::new(ScannedDetails { time_to_live_ms, time_to_idle_ms, groups: Vec::new() }));
                Box::new(Detail { lifetimes, ..Detail::default() })
            });
            Outcome { value, is_final, keep_ms, touch_ms, detail, ..outcome(verdict, Version::or_zero(version)) }
        }
        Output::Written(Written { status, version, previous }) => {
            with_previous(outcome(write_verdict(status), Version::or_zero(version)), previous)
        }
        Output::Counter(Counter { count, version }) => {
            Outcome { value: count.to_string().into(), ..done(Version::or_zero(version)) }
        }
        Output::Count(count) => done(count),
        Output::Flag(flag) => done(flag.into()),
        Output::Page(page) => with_page(done(0), *page),
        Output::Keys(KeyPage { keys, next_after }) => {
            let entries = keys.into_iter().map(|key| ScannedEntry { key, ..ScannedEntry::default() }).collect();
            Outcome { scanned: Some(Box::new(Scanned { entries, next_shard: None, next_after })), ..done(0) }
        }
        Output::LoadLease(LoadLease) => outcome(Verdict::KeyLease, 0),
        Output::WriteLease(WriteLease { is_granted, previous }) => {
            with_previous(outcome(if is_granted { Verdict::KeyLease } else { Verdict::ConditionFailed }, 0), previous)
        }
        Output::Lease(Lease { length_ms, is_unbroken, time }) => {
            Outcome { previous: time.0, ..outcome(if is_unbroken { Verdict::Done } else { Verdict::Miss }, length_ms) }
        }
        Output::Lock(LockStatus { state, lease_ms }) => {
            let status = match state {
                LockState::Held(token) => done(token.0),
                LockState::Contended => outcome(Verdict::Locked, 0),
                LockState::Recalling => outcome(Verdict::Recalling, 0),
            };
            Outcome { keep_ms: lease_ms, ..status }
        }
        Output::Opened(Opened { generation, newest_begun_unix_us }) => match newest_begun_unix_us {
            Some(newest) => with_detail(done(generation), Detail { newest_begun_unix_us: newest, ..Detail::default() }),
            None => done(generation),
        },
        Output::Branch(branch) => with_branches(done(0), vec![*branch]),
        Output::Branches(Branches { branches, generation }) => with_branches(done(generation), branches),
        Output::Waits(waits) => Outcome { ledger: Some(Box::new(Ledger { branches: Vec::new(), waits })), ..done(0) },
        Output::ReplicaPage(replica) => {
            let ReplicaPage { page, serial, pending_keys } = *replica;
            with_detail(with_page(done(serial), page), Detail { pending_keys, ..Detail::default() })
        }
        Output::Changes(changes) => {
            let Changes { events, journal, is_at_end } = *changes;
            let detail = Detail { events, journal: Some(journal), ..Detail::default() };
            Outcome { is_final: is_at_end, ..with_detail(done(0), detail) }
        }
        Output::Batch(batch) => with_detail(done(0), Detail { batch, ..Detail::default() }),
        Output::GivenUp(given_up) => with_detail(done(0), Detail { given_up, ..Detail::default() }),
        Output::Inspected(it) => with_detail(done(0), Detail { inspected: Some(it), ..Detail::default() }),
        Output::HotKeys(it) => with_detail(done(0), Detail { hot_keys: Some(it), ..Detail::default() }),
    }
}

fn refusal(refusal: Refusal) -> Outcome {
    match refusal {
        Refusal::Retry(WaitOn::Recall) => outcome(Verdict::Recalling, 0),
        Refusal::Retry(WaitOn::Lock) => outcome(Verdict::Locked, 0),
        Refusal::Retry(WaitOn::Queue) => outcome(Verdict::Backlogged, 0),
        Refusal::Retry(WaitOn::Disk) => outcome(Verdict::AwaitsDisk, 0),
        Refusal::Retry(WaitOn::News { ticket }) => outcome(Verdict::Pending, ticket),
        Refusal::Retry(WaitOn::Room { bytes }) => outcome(Verdict::NoRoom, bytes.into()),
        Refusal::Moved => outcome(Verdict::Moved, 0),
        Refusal::PartlyMoved(rest) => Outcome { value: rest.encode(), ..outcome(Verdict::Moved, 0) },
        Refusal::InDoubt(branches) => with_branches(outcome(Verdict::InDoubt, 0), branches),
        Refusal::Failed(fault) => outcome(fault_verdict(fault), 0),
    }
}

fn fault_verdict(fault: Fault) -> Verdict {
    match fault {
        Fault::Invalid => Verdict::Invalid,
        Fault::UnknownCache => Verdict::UnknownCache,
        Fault::Full => Verdict::Full,
        Fault::OverQuota => Verdict::OverQuota,
        Fault::DiskFull => Verdict::DiskFull,
        Fault::DiskFailed => Verdict::DiskFailed,
        Fault::Forgotten => Verdict::Forgotten,
        Fault::LockLost => Verdict::LockLost,
        Fault::Upgrade => Verdict::Upgrade,
        Fault::TooManyLocks => Verdict::TooManyLocks,
        Fault::NotANumber => Verdict::NotANumber,
        Fault::Overflow => Verdict::Overflow,
        Fault::NoBranch => Verdict::NoBranch,
        Fault::Unqueues => Verdict::Unqueues,
        Fault::NoReplica => Verdict::Miss,
    }
}

#[inline]
fn with_previous(outcome: Outcome, previous: Option<Box<Previous>>) -> Outcome {
    let Some(previous) = previous else { return outcome };
    Outcome { value: previous.value, previous: previous.version.0, ..outcome }
}

fn with_page(outcome: Outcome, Page { entries, next }: Page) -> Outcome {
    let (next_shard, next_after) = next.map(|next| (next.shard, next.after)).unzip();
    Outcome { scanned: Some(Box::new(Scanned { entries, next_shard, next_after: next_after.flatten() })), ..outcome }
}

fn with_branches(outcome: Outcome, branches: Vec<Branch>) -> Outcome {
    Outcome { ledger: Some(Box::new(Ledger { branches, waits: Vec::new() })), ..outcome }
}

fn with_detail(outcome: Outcome, detail: Detail) -> Outcome {
    Outcome { detail: Some(Box::new(detail)), ..outcome }
}
