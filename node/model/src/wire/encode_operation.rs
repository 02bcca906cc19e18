use bytes::Bytes;
use terrace_proto::{
    internal::{self, Extra, LockRequest, Mode, Operation as Message, ScanPage, Step, Writing, operation::Kind, terms},
    limits::BATCH_CALLS,
};

use crate::*;

#[inline]
pub fn encode_operation(operation: &Operation) -> Message {
    let &Operation { cache, ref command, sequence, is_resumed, is_redirected, is_past_doubt, reply_room } = operation;
    let mut message = Message {
        cache: cache.0,
        sequence,
        resumed: is_resumed,
        redirected: is_redirected,
        past_prepared: is_past_doubt,
        reply_room,
        ..Message::default()
    };
    let kind = match command {
        Command::Key(command) => key_command(command, &mut message),
        Command::Cache { op, transaction } => {
            message.step = transaction.map(|id| Box::new(Step::of(id)));
            cache_op(op, &mut message)
        }
        Command::Lease(op) => lease_op(*op, &mut message),
        Command::Lock { key, op } => {
            message.key = key.clone();
            lock_op(*op, &mut message)
        }
        Command::Transaction(op) => transaction_op(op, &mut message),
        Command::Feed(op) => feed_op(op, &mut message),
        Command::Usage(UsageOp::Report(report)) => {
            extra(&mut message).usage = Some(report.as_ref().clone());
            Kind::ReportUsage
        }
        Command::Usage(UsageOp::HotKeys) => Kind::HotKeys,
    };
    message.set_kind(kind);
    message
}

fn extra(message: &mut Message) -> &mut Extra {
    message.extra.get_or_insert_default()
}

fn wire_terms(message: &mut Message) -> &mut internal::Terms {
    message.terms.get_or_insert_default()
}

#[inline]
fn key_command(KeyCommand { key, op, access }: &KeyCommand, message: &mut Message) -> Kind {
    message.key = key.clone();
    match *access {
        Access::Plain => {}
        Access::Unlocked => message.unlocked = true,
        Access::Fenced(token) => wire_terms(message).token = token.0,
        Access::InTransaction(id) => message.step = Some(Box::new(Step::of(id))),
        Access::UnderLease(lease) => extra(message).key_lease = lease.0,
    }
    match *op {
        KeyOp::Get { is_quiet, keep_below, with_lifetimes } => {
            (message.quiet, message.keep_below) = (is_quiet, keep_below);
            if with_lifetimes {
                extra(message).with_lifetimes = true;
            }
            Kind::Get
        }
        KeyOp::GetForUpdate { is_quiet } => {
            message.quiet = is_quiet;
            Kind::GetForUpdate
        }
        KeyOp::Contains => Kind::Contains,
        KeyOp::Inspect => Kind::Inspect,
        KeyOp::Put(Put { ref entry, keeps_expiry, ref terms, writer }) => {
            set_entry(entry, message);
            set_terms(terms, message);
            set_writer(writer, message);
            if keeps_expiry {
                extra(message).keeps_expiry = true;
            }
            Kind::Put
        }
        KeyOp::Expire { lifetime, if_version } => {
            set_lifetime(lifetime, message);
            if let Some(version) = if_version {
                wire_terms(message).condition = Some(terms::Condition::Version(version.0));
            }
            extra(message).sets_expiry = true;
            Kind::Put
        }
        KeyOp::Remove { ref terms, writer } => {
            set_terms(terms, message);
            set_writer(writer, message);
            Kind::Remove
        }
        KeyOp::Increment { delta, lifetime, writer } => {
            wire_terms(message).delta = delta;
            set_lifetime(lifetime, message);
            set_writer(writer, message);
            Kind::Increment
        }
        KeyOp::Touch => Kind::Touch,
        KeyOp::Evict => Kind::Evict,
        KeyOp::AcquireLoad(AcquireLoad { lease, waited_for, lacks, precedes_write }) => {
            let extra = extra(message);
            (extra.key_lease, extra.after) = (lease.0, waited_for.map_or(0, |other| other.0));
            (extra.lacks, extra.swaps) = (Version::or_zero(lacks), precedes_write);
            Kind::AcquireLoad
        }
        KeyOp::AcquireWrite { lease, ref terms } => {
            extra(message).key_lease = lease.0;
            set_terms(terms, message);
            Kind::AcquireWrite
        }
        KeyOp::Release { lease, found_nothing } => {
            extra(message).key_lease = lease.0;
            message.set_writing(if found_nothing { Writing::Loaded } else { Writing::Plain });
            Kind::Release
        }
        KeyOp::StoreLoaded { lease, ref entry } => {
            extra(message).key_lease = lease.0;
            set_entry(entry, message);
            message.set_writing(Writing::Loaded);
            Kind::Put
        }
        KeyOp::Invalidate { lease } => {
            extra(message).key_lease = lease.0;
            message.set_writing(Writing::Invalidated);
            Kind::Remove
        }
    }
}

#[inline]
fn set_entry(NewEntry { value, lifetime, groups }: &NewEntry, message: &mut Message) {
    message.value = value.clone();
    set_lifetime(*lifetime, message);
    if !groups.is_empty() {
        extra(message).groups = groups.clone();
    }
}

#[inline]
fn set_lifetime(Lifetime { to_live_ms, to_idle_ms }: Lifetime, message: &mut Message) {
    (message.time_to_live_ms, message.time_to_idle_ms) = (to_live_ms, to_idle_ms);
}

#[inline]
fn set_terms(terms: &Terms, message: &mut Message) {
    if terms.is_empty() {
        return;
    }
    let encoded = wire_terms(message);
    encoded.return_previous = terms.returns_previous;
    encoded.condition = terms.condition.as_deref().map(|condition| match condition {
        Condition::Present(present) => terms::Condition::Present(*present),
        Condition::Version(version) => terms::Condition::Version(version.0),
        Condition::Value(value) => terms::Condition::Value(value.clone()),
        Condition::InGroup(group) => terms::Condition::Group(group.clone()),
        Condition::HoldsLease(lease) => terms::Condition::KeyLease(lease.0),
    });
}

#[inline]
fn set_writer(writer: Writer, message: &mut Message) {
    message.set_writing(match writer {
        Writer::Bypass => Writing::Plain,
        Writer::Behind => Writing::Behind,
        Writer::Through => Writing::Through,
    });
}

fn set_page(shard: u32, after: &Option<Bytes>, message: &mut Message) -> ScanPage {
    message.key = after.clone().unwrap_or_default();
    ScanPage { shard, resumes: after.is_some(), ..ScanPage::default() }
}

fn cache_op(op: &CacheOp, message: &mut Message) -> Kind {
    match op {
        CacheOp::Clear { slots } => {
            message.value = slots.as_ref().map(|slots| slots.encode()).unwrap_or_default();
            Kind::Clear
        }
        CacheOp::Size => Kind::Size,
        &CacheOp::Scan(Scan { ref from, limit, keys_only, with_details, ref matching }) => {
            let page = set_page(from.shard, &from.after, message);
            message.page = Some(Box::new(ScanPage { limit, keys_only, with_details, ..page }));
            // A kind of its own, since an earlier release would pass over the pattern.
            let Some(pattern) = matching.as_deref() else { return Kind::Scan };
            message.value = pattern.text().clone();
            extra(message).is_prefix = matches!(pattern, KeyPattern::Prefix(_));
            Kind::ScanMatching
        }
        CacheOp::ListGroup { group, after } => {
            message.page = Some(Box::new(set_page(0, after, message)));
            extra(message).groups = vec![group.clone()];
            Kind::Members
        }
        CacheOp::EvictAll => Kind::EvictAll,
        CacheOp::StartBulkLoad => Kind::StartLoad,
        CacheOp::EndBulkLoad => Kind::EndLoad,
        CacheOp::CountBulkLoaders => Kind::Loaders,
        CacheOp::IsRecalling => Kind::Recalling,
    }
}

fn lease_op(op: LeaseOp, message: &mut Message) -> Kind {
    match op {
        LeaseOp::Renew => Kind::Lease,
        LeaseOp::End => Kind::EndLease,
        LeaseOp::AwaitRecalls { serial } => {
            extra(message).after = serial.unwrap_or(0);
            Kind::AwaitRecalls
        }
    }
}

fn lock_op(op: LockOp, message: &mut Message) -> Kind {
    match op {
        LockOp::Acquire(AcquireLock { id, mode, owner, lease_ms, is_held }) => {
            let mode = match mode {
                LockMode::Read => Mode::Read,
                LockMode::Write => Mode::Write,
            };
            message.lock_request =
                Some(Box::new(LockRequest { id, mode: mode.into(), owner, lease_ms, held: is_held }));
            Kind::Lock
        }
        LockOp::Release { id } => {
            message.lock_request = Some(Box::new(LockRequest { id, ..LockRequest::default() }));
            Kind::Unlock
        }
    }
}

fn transaction_op(op: &TransactionOp, message: &mut Message) -> Kind {
    match op {
        TransactionOp::Branch(BranchCommand { id, opened_in, op }) => {
            let step = Step { generation: opened_in.unwrap_or(0), ..Step::of(*id) };
            branch_op(op, message.step.insert(Box::new(step)))
        }
        TransactionOp::List { xid } => {
            message.step = Some(Box::new(Step { xid: xid.clone().unwrap_or_default(), ..Step::default() }));
            Kind::List
        }
        TransactionOp::ListWaits => Kind::Waits,
    }
}

fn branch_op(op: &BranchOp, step: &mut Step) -> Kind {
    match *op {
        BranchOp::Open { timeout_ms } => {
            step.timeout_ms = timeout_ms;
            Kind::Open
        }
        BranchOp::Prepare { ref xid, ref role } => {
            step.xid = xid.clone();
            match role {
                BranchRole::Coordinator { participants } => step.participants = participants.clone(),
                BranchRole::Participant { coordinator } => step.coordinator = Some(*coordinator),
            }
            Kind::Prepare
        }
        BranchOp::Commit(ref decision) => {
            set_decision(decision, step);
            Kind::Commit
        }
        BranchOp::RollBack(ref decision) => {
            set_decision(decision, step);
            Kind::RollBack
        }
        BranchOp::Inquire { ref xid } => {
            step.xid = xid.clone();
            Kind::Inquire
        }
        BranchOp::Finish { outcome } => {
            step.set_outcome(outcome);
            Kind::Finish
        }
        BranchOp::Settle { outcome, app_has_heard } => {
            (step.outcome, step.heard) = (outcome.into(), app_has_heard);
            Kind::Settle
        }
        BranchOp::Forget => Kind::Forget,
        BranchOp::Stake { is_at_stake, timeout_ms } => {
            (step.at_stake, step.timeout_ms) = (is_at_stake, timeout_ms);
            Kind::Stake
        }
    }
}

fn set_decision(Decision { xid, phase }: &Decision, step: &mut Step) {
    step.xid = xid.clone();
    match phase {
        DecisionPhase::Open { participants } => step.participants = participants.clone(),
        DecisionPhase::Prepared { is_heuristic } => (step.second_phase, step.heuristic) = (true, *is_heuristic),
    }
}

fn feed_op(op: &FeedOp, message: &mut Message) -> Kind {
    let limit = BATCH_CALLS as u32;
    match op {
        FeedOp::StartReplica { capacity } => {
            message.page = Some(Box::new(ScanPage { limit, ..ScanPage::default() }));
            extra(message).room = *capacity;
            Kind::Fill
        }
        FeedOp::FillReplica { from } => {
            message.page = Some(Box::new(ScanPage { limit, ..set_page(from.shard, &from.after, message) }));
            extra(message).after = 1;
            Kind::Fill
        }
        FeedOp::DropReplica => Kind::DropReplica,
        FeedOp::Changes { keys, after } => {
            let (KeyFilter::Key(key) | KeyFilter::Prefix(key)) = keys;
            message.key = key.clone();
            let extra = extra(message);
            (extra.journal, extra.is_prefix) = (Some(*after), matches!(keys, KeyFilter::Prefix(_)));
            Kind::Changes
        }
        FeedOp::TakeBatch { id } => {
            extra(message).key_lease = *id;
            Kind::TakeBatch
        }
        FeedOp::ReportBatch { id, report } => {
            let extra = extra(message);
            (extra.key_lease, extra.report) = (*id, Some(report.clone()));
            Kind::ReportBatch
        }
        FeedOp::ListGivenUp { after_serial } => {
            extra(message).after = *after_serial;
            Kind::ListGivenUp
        }
    }
}
