use std::collections::BTreeSet;

use bytes::Bytes;
use prost::Message as _;
use terrace_proto::{
    SlotSet,
    internal::{self, Branch, Journal, Outcome, Place, Stage, TransactionId, Verdict, operation::Kind},
};

use super::*;
use crate::*;

const ID: TransactionId = TransactionId { begun_unix_us: 1, nonce: 2, epoch: 3 };
const LEASE: KeyLeaseId = KeyLeaseId(4);
const VERSION: Option<Version> = Some(Version(5));

/// Every command, with an output that it may have.
fn examples() -> Vec<(Command, Output)> {
    let (key, value) = (Bytes::from("key"), Bytes::from("value"));
    let on_key = |op, access| Command::Key(KeyCommand { key: key.clone(), op, access });
    let plain = |op| on_key(op, Access::Plain);
    let on_branch = |op| TransactionOp::Branch(BranchCommand { id: ID, opened_in: Some(6), op }).into();
    let lifetime = Lifetime { to_live_ms: Some(0), to_idle_ms: Some(7) };
    let entry = NewEntry { value: value.clone(), lifetime, groups: vec!["group".into()] };
    let terms = Terms { returns_previous: true, ..Terms::only_if(Condition::Value(value.clone())) };
    let put = Put { entry: entry.clone(), keeps_expiry: true, terms: terms.clone(), writer: Writer::Behind };
    let previous = Some(Box::new(Previous { value: Bytes::new(), version: Version(8) }));
    let applied = Written { status: WriteStatus::Applied, version: VERSION, previous: previous.clone() };
    let copy = Some(CopyTerms { keep_ms: 9, touch_ms: 10 });
    let load = AcquireLoad { lease: LEASE, waited_for: Some(KeyLeaseId(11)), lacks: VERSION, precedes_write: true };
    let lock = AcquireLock { id: 12, mode: LockMode::Read, owner: 13, lease_ms: 14, is_held: true };
    let from = ScanPosition { shard: 15, after: Some(Bytes::new()) };
    let page = Page { entries: vec![Default::default()], next: Some(from.clone()) };
    let replica_page = || Box::new(ReplicaPage { page: page.clone(), serial: 16, pending_keys: vec![17] }).into();
    let (place, journal) = (Place { stripe: 1, generation: 2 }, Journal { id: 18, ..Journal::default() });
    let branch = || Box::new(Branch::new(ID, Stage::Prepared)).into();
    let decision = |phase| Decision { xid: key.clone(), phase };
    let written = |status: WriteStatus| Written::from(status).into();
    let matching = |pattern| CacheOp::Scan(Scan { matching: Some(Box::new(pattern)), ..Scan::default() }).into();
    vec![
        (
            on_key(KeyOp::Get { is_quiet: true, keep_below: 19, with_lifetimes: true }, Access::Unlocked),
            Read {
                copy,
                lifetimes: Some(Box::new(Lifetimes { to_live_ms: 34, to_idle_ms: 0 })),
                ..Read::hit(Bytes::new(), Version(5))
            }
            .into(),
        ),
        (on_key(KeyOp::GetForUpdate { is_quiet: true }, Access::InTransaction(ID)), Read::without_entry(None).into()),
        (plain(KeyOp::Contains), Read { version: VERSION, ..Read::default() }.into()),
        (on_key(KeyOp::Put(put), Access::with_token(20)), applied.into()),
        (plain(KeyOp::Expire { lifetime, if_version: VERSION }), written(WriteStatus::Missed)),
        (on_key(KeyOp::remove(), Access::UnderLease(LEASE)), written(WriteStatus::ConditionFailed)),
        (
            plain(KeyOp::Increment { delta: -1, lifetime, writer: Writer::Through }),
            Counter { count: -21, version: VERSION }.into(),
        ),
        (plain(KeyOp::Touch), Output::Nothing),
        (plain(KeyOp::Evict), Output::Nothing),
        (plain(KeyOp::AcquireLoad(load)), LoadLease.into()),
        (plain(KeyOp::AcquireLoad(load)), Read::without_entry(Some(value)).into()),
        (plain(KeyOp::AcquireWrite { lease: LEASE, terms }), WriteLease { is_granted: false, previous }.into()),
        (plain(KeyOp::Release { lease: LEASE, found_nothing: true }), Output::Nothing),
        (plain(KeyOp::StoreLoaded { lease: LEASE, entry }), written(WriteStatus::LeaseLost)),
        (plain(KeyOp::Invalidate { lease: LEASE }), written(WriteStatus::LeaseLost)),
        (CacheOp::Clear { slots: Some(Box::new(SlotSet::ALL)) }.into(), Output::Nothing),
        (Command::Cache { op: CacheOp::Clear { slots: None }, transaction: Some(ID) }, Output::Nothing),
        (CacheOp::Size.into(), Output::Count(22)),
        (
            CacheOp::Scan(Scan { from: from.clone(), limit: 23, keys_only: true, with_details: true, matching: None })
                .into(),
            Box::new(page.clone()).into(),
        ),
        (matching(KeyPattern::Prefix(key.clone())), Box::new(page.clone()).into()),
        (matching(KeyPattern::Glob(key.clone())), Box::new(page.clone()).into()),
        (plain(KeyOp::Inspect), Output::Inspected(Box::default())),
        (UsageOp::Report(Box::default()).into(), Output::Nothing),
        (UsageOp::HotKeys.into(), Output::HotKeys(Box::default())),
        (
            CacheOp::ListGroup { group: "group".into(), after: Some(key.clone()) }.into(),
            KeyPage { keys: vec![key.clone()], next_after: Some(key.clone()) }.into(),
        ),
        (CacheOp::EvictAll.into(), Output::Nothing),
        (CacheOp::StartBulkLoad.into(), Output::Nothing),
        (CacheOp::EndBulkLoad.into(), Output::Nothing),
        (CacheOp::CountBulkLoaders.into(), Output::Count(1)),
        (CacheOp::IsRecalling.into(), Output::Flag(true)),
        (LeaseOp::Renew.into(), Lease { length_ms: 24, is_unbroken: false, time: StripeTime(25) }.into()),
        (LeaseOp::End.into(), Output::Nothing),
        (LeaseOp::AwaitRecalls { serial: Some(26) }.into(), Output::Nothing),
        (
            Command::Lock { key: key.clone(), op: LockOp::Acquire(lock) },
            LockStatus { state: LockState::Contended, lease_ms: 27 }.into(),
        ),
        (Command::Lock { key: key.clone(), op: LockOp::Release { id: 28 } }, Output::Nothing),
        (on_branch(BranchOp::Open { timeout_ms: 29 }), Opened { generation: 6, newest_begun_unix_us: None }.into()),
        (
            on_branch(BranchOp::Prepare { xid: key.clone(), role: BranchRole::Participant { coordinator: place } }),
            branch(),
        ),
        (on_branch(BranchOp::Commit(decision(DecisionPhase::Open { participants: vec![place] }))), branch()),
        (on_branch(BranchOp::RollBack(decision(DecisionPhase::Prepared { is_heuristic: true }))), branch()),
        (on_branch(BranchOp::Inquire { xid: key.clone() }), branch()),
        (on_branch(BranchOp::Finish { outcome: Stage::Committed }), branch()),
        (on_branch(BranchOp::Settle { outcome: Stage::Mixed, app_has_heard: true }), branch()),
        (on_branch(BranchOp::Forget), branch()),
        (on_branch(BranchOp::Stake { is_at_stake: true, timeout_ms: 30 }), branch()),
        (TransactionOp::List { xid: Some(key.clone()) }.into(), Branches { branches: vec![], generation: 6 }.into()),
        (TransactionOp::ListWaits.into(), Output::Waits(vec![Default::default()])),
        (FeedOp::StartReplica { capacity: 31 }.into(), replica_page()),
        (FeedOp::FillReplica { from }.into(), replica_page()),
        (FeedOp::DropReplica.into(), Output::Nothing),
        (
            FeedOp::Changes { keys: KeyFilter::Prefix(key.clone()), after: journal }.into(),
            Box::new(Changes { events: vec![Default::default()], journal, is_at_end: true }).into(),
        ),
        (FeedOp::TakeBatch { id: 32 }.into(), Output::Batch(vec![Default::default()])),
        (FeedOp::ReportBatch { id: 32, report: Default::default() }.into(), Output::Nothing),
        (FeedOp::ListGivenUp { after_serial: 33 }.into(), Output::GivenUp(vec![Default::default()])),
    ]
}

fn message_of(command: Command) -> internal::Operation {
    encode_operation(&Operation::new(CacheId(1), command))
}

#[test]
fn every_command_and_its_reply_come_back_as_they_were() {
    let mut kinds = BTreeSet::new();
    for (command, output) in examples() {
        let operation = Operation { sequence: 2, is_resumed: true, ..Operation::new(CacheId(1), command.clone()) };
        let message = encode_operation(&operation);
        kinds.insert(message.kind);
        assert_eq!(decode_operation(message), Ok(operation));

        let no_room = Err(WaitOn::Room { bytes: 7 }.into());
        assert_eq!(StoredReply::of(&no_room).verdict, Verdict::Recalling);
        let outcome = encode_response(Response { reply: no_room.clone(), hold: None });
        assert_eq!(decode_response(&command, outcome).map(|response| response.reply), Ok(no_room));

        let refusals = [Refusal::Moved, WaitOn::Disk.into(), Fault::UnknownCache.into()];
        for reply in refusals.map(Err).into_iter().chain([Ok(output)]) {
            if command.is_write() {
                assert_eq!(StoredReply::of(&reply).restore(&command), Ok(reply.clone()));
            }
            let response = Response { reply, hold: Some(Hold::UntilSynced(LogPosition(3))) };
            assert_eq!(decode_response(&command, encode_response(response.clone())), Ok(response));
        }
    }
    assert_eq!(kinds, (1..1000).filter(|&kind| Kind::try_from(kind).is_ok()).collect(), "a kind has no example");
}

#[test]
fn an_unknown_verdict_is_no_success() {
    for (command, _) in examples() {
        let outcome = Outcome { verdict: 1000, ..Outcome::default() };
        assert_eq!(decode_response(&command, outcome), Err(Unknown("verdict")));
    }
    let misfit = Outcome { verdict: Verdict::Miss.into(), ..Outcome::default() };
    assert_eq!(decode_response(&CacheOp::Size.into(), misfit), Err(Unknown("verdict")));
}

#[test]
fn an_unknown_kind_or_option_is_refused() {
    let put = message_of(Command::Key(KeyCommand { key: Bytes::new(), op: KeyOp::remove(), access: Access::Plain }));
    let mut finish = message_of(TransactionOp::Branch(BranchCommand::new(ID, BranchOp::Forget)).into());
    finish.set_kind(Kind::Finish);
    finish.step.get_or_insert_default().outcome = 1000;
    let lock_request = Some(Box::new(internal::LockRequest { mode: 1000, ..Default::default() }));
    for (message, part) in [
        (internal::Operation { kind: 1000, ..put.clone() }, "kind"),
        (internal::Operation { kind: 0, ..put.clone() }, "kind"),
        (internal::Operation { writing: 1000, ..put.clone() }, "writing"),
        (internal::Operation { kind: Kind::Lock.into(), lock_request, ..put }, "mode"),
        (finish, "stage"),
    ] {
        assert_eq!(decode_operation(message), Err(Unknown(part)));
    }
}

#[test]
fn fuzz_the_decoders() {
    let examples = examples();
    let samples: Vec<_> = examples.iter().map(|(command, _)| message_of(command.clone()).encode_to_vec()).collect();
    terrace_fuzz::fuzz(&samples, |input| {
        let operation = internal::Operation::decode(input).ok().and_then(|message| decode_operation(message).ok());
        operation.inspect(|operation| _ = (operation.slot(), operation.weight())).is_some()
    });
    let encoded = |output: &Output| encode_response(Response { reply: Ok(output.clone()), hold: None }).encode_to_vec();
    let samples: Vec<_> = examples.iter().map(|(_, output)| encoded(output)).collect();
    terrace_fuzz::fuzz(&samples, |input| {
        let Ok(outcome) = Outcome::decode(input) else { return false };
        examples.iter().filter(|(command, _)| decode_response(command, outcome.clone()).is_ok()).count() > 0
    });
}
