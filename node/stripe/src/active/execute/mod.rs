//! Carries out operations on the active's state. Each passes `admit`, and then its handler in `commands`.
//!
//! A write is applied at once, so that later decisions build on it. Nothing shows before it is committed, because
//! every reply is held back until the log is committed as far as the state that it saw.

mod admit;
mod behind;
mod branches;
mod call;
mod changes;
mod commands;
mod copies;
mod disk;
mod groups;
mod inspect;
mod intents;
mod journals;
mod key_leases;
mod locks;
mod min_mirrors;
mod order;
mod pacing;
mod quota;
mod read;
mod replicas;
mod room;
mod scan;
mod slots;
mod usage;
mod write;

use terrace_model::{
    BranchCommand, BranchOp, CacheOp, Command, Fault, FeedOp, Hold, KeyCommand, KeyOp, LogPosition, Operation, Output,
    Refusal, Reply, Response, TransactionOp, UsageOp, WaitOn, wire::StoredReply,
};
use terrace_mutant::Mutant;
use terrace_proto::{
    SlotSet,
    internal::{DedupRecord, Durations, Record, ResultValue, Stripe, Target, Transition, notice::News, record::Effect},
    limits::KIB,
};

use self::{
    call::Call,
    changes::Change,
    commands::{Barrier, Handled},
    disk::RestsOn,
};
pub use self::{
    disk::Disks,
    order::Sender,
    slots::{Misfit, reaches},
};
use super::{
    guards::Guards,
    hot_keys::{HotKeys, Use},
};
use crate::{
    Config, Counters, Instant, context::log_reserve, replica::Replica, stats::CallsByCache, version::Versions,
};

/// A reply with a longer value is bulky.
const SMALL_VALUE: usize = 16 * KIB;

pub struct Executor<'a> {
    pub replica: &'a mut Replica,
    pub versions: &'a mut Versions,
    pub guards: &'a mut Guards,
    pub counters: &'a mut Counters,
    pub calls: &'a mut CallsByCache,
    pub hot_keys: &'a mut HotKeys,
    pub config: &'a Config,
    /// The recent ones, of all stripes.
    pub transitions: &'a [Transition],
    pub now: Instant,
    /// Stripe time.
    pub time: u64,
    pub memory: usize,
    /// What entries and all that goes with them may take of it.
    pub budget: usize,
    pub disks: Disks,
    /// Some cache asks for more mirrors than are in sync.
    pub is_short_of_mirrors: bool,
    pub durations: Durations,
    /// How many given-up writes to list.
    pub failed_writes: usize,
    pub stripe: &'a Stripe,
    pub slots: &'a SlotSet,
    /// Every version up to this one is committed.
    pub committed_version: u64,
}

impl Executor<'_> {
    /// Whether the operation may have a large reply, or many pushes.
    pub fn is_bulky(&self, Operation { cache, command, .. }: &Operation) -> bool {
        let is_pushed = || self.replica.cache(cache.0).is_some_and(|cache| cache.is_replicated());
        match command {
            _ if command.is_write() && is_pushed() => true,
            Command::Key(KeyCommand { key, op, access }) => {
                self.value_in_reply(cache.0, key, op, *access).is_some_and(|len| len > SMALL_VALUE)
            }
            Command::Cache { op, .. } => matches!(op, CacheOp::Scan(_) | CacheOp::ListGroup { .. }),
            Command::Transaction(TransactionOp::Branch(BranchCommand { op, .. })) => {
                matches!(op, BranchOp::Commit(_)) && is_pushed()
            }
            Command::Transaction(TransactionOp::List { .. } | TransactionOp::ListWaits) => true,
            Command::Feed(op) => !matches!(op, FeedOp::DropReplica | FeedOp::ReportBatch { .. }),
            Command::Usage(op) => matches!(op, UsageOp::HotKeys),
            Command::Lease(_) | Command::Lock { .. } => false,
        }
    }

    /// Also returns the log position that has to be committed before the response is sent.
    pub fn execute(&mut self, sender: &mut Sender, operation: Operation) -> (LogPosition, Response) {
        let call = &Call::new(self.replica, sender, &operation);
        let Operation { sequence, is_resumed, .. } = operation;
        let keeps_order = operation.command.keeps_order();
        let is_plain_clear = keeps_order && operation.is_clear();
        let rests_on = RestsOn::of(&operation.command);
        let used = call.overflows.then(|| self.replica.used());

        let behind = sender.waits_on(call.target).filter(|_| keeps_order);
        let refusal = behind.map(Refusal::Retry).or_else(|| self.has_moved(call, &operation).then_some(Refusal::Moved));
        let replayed = self.replay(call, &operation);
        let is_replay = replayed.is_some();
        let awaits_mirrors =
            self.is_short_of_mirrors && self.retry_awaits_mirrors(call, &operation.command, replayed.as_ref());
        let (mut reply, barrier) = match replayed {
            Some(reply) => (reply, Barrier::WholeLog),
            None if call.is_write => (self.write(call, operation, sender.low_watermark(), refusal), Barrier::WholeLog),
            None => {
                let Handled { reply, barrier, .. } = self.run(call, operation, refusal);
                (reply, barrier)
            }
        };

        let deferral = if let Err(Refusal::Retry(cause)) = reply { Some(cause) } else { None };
        if let Some(cause) = deferral.filter(|_| behind.is_none()) {
            let is_passed = matches!(cause, WaitOn::Room { .. }) && Mutant::PassesPacedWrite.is_planted();
            if call.is_write && keeps_order && !is_passed {
                sender.defer(call.target, sequence, cause.for_followers());
            }
            if is_replay {
                self.guards.waits.notices.push((call.session, News::Retry(call.target)));
            } else if !(is_plain_clear && cause == WaitOn::Lock) {
                // The sidecar fails such a clear at once, or the whole cache would wait for one lock.
                self.note_waiter(call, cause);
            }
        }
        if is_resumed {
            self.guards.waits.on_retry(call.target, call.session);
            self.guards.locks.review(call.target);
        }
        self.publish();
        if call.target.hash.is_some() {
            self.clear_pending_keys(call.target);
        }
        used.into_iter().for_each(|before| self.replica.relieve(before));

        let hold = if awaits_mirrors { Some(Hold::UntilLinkEnds) } else { self.hold_for_disks(call, rests_on, &reply) };
        if let (Some(_), Ok(Output::Read(read))) = (hold, &mut reply) {
            // A recall could overtake the held reply.
            read.copy = None;
        }
        let position = match barrier {
            _ if deferral.is_some() => LogPosition(0),
            Barrier::UpTo(position) => position,
            Barrier::WholeLog => LogPosition(self.replica.log.head()),
        };
        (position, Response { reply, hold })
    }

    /// An active of a later release may have applied such a write before it failed.
    pub fn refuse_unknown(&self, sender: &Sender, sequence: u64) -> (LogPosition, Response) {
        let may_be_applied = sequence != 0 && self.replica.sessions.replay(sender.session, sequence).is_some();
        let fault = if may_be_applied { Fault::Forgotten } else { Fault::Invalid };
        (LogPosition(0), Response { reply: Err(fault.into()), hold: None })
    }

    fn run(&mut self, call: &Call, operation: Operation, refusal: Option<Refusal>) -> Handled {
        let admitted = refusal.map_or_else(|| self.admit(call, operation), Err);
        admitted.and_then(|admitted| self.handle(call, admitted)).unwrap_or_else(Handled::refused)
    }

    /// The reply to a write that must not be applied, because it or a later one has been.
    fn replay(&mut self, call: &Call, operation: &Operation) -> Option<Reply> {
        if !call.is_write || Mutant::ReappliesRetry.is_planted() {
            return None;
        }
        let stored = self.replica.sessions.replay(call.session, operation.sequence)?;
        self.counters.retries += 1;
        Some(stored.restore(&operation.command).unwrap_or(Err(Fault::Forgotten.into())))
    }

    /// Runs a write, and logs its change with its reply. A refusal is logged too. Otherwise its retry could succeed
    /// after the session's later writes.
    fn write(&mut self, call: &Call, operation: Operation, low_watermark: u64, refusal: Option<Refusal>) -> Reply {
        let (session, sequence) = (call.session, operation.sequence);
        let is_on_entries = !matches!(operation.command, Command::Transaction(_));
        let sets_expiry = matches!(operation.key_op(), Some(KeyOp::Expire { .. }));
        let in_transaction = call.transaction().map(|id| (id, operation.key().cloned().unwrap_or_default()));

        let sample = self.hot_keys.writes.sample().and_then(|count| Some((operation.key()?.clone(), count)));
        let recalls = sample.is_some().then(|| self.guards.leases.serial());

        let Handled { reply, change, .. } = self.run(call, operation, refusal);
        let has_change = change.is_some();
        if let Some((key, count)) = sample {
            let uses = [(Use::Write, has_change), (Use::Invalidation, recalls != Some(self.guards.leases.serial()))];
            uses.into_iter().filter(|it| it.1).for_each(|(used, _)| self.hot_keys.add(used, call.target, &key, count));
        }
        let mut effect = change.map(Change::into_effect);
        if has_change && is_on_entries {
            self.counters.writes += 1;
            self.calls.count(call.cache.0, |usage| usage.writes += 1);
        }
        if let Some((id, key)) = in_transaction.filter(|_| reply.is_ok()) {
            effect = self.intent(id, call.cache.0, key, effect);
        }

        let StoredReply { verdict, number, value } = StoredReply::of(&reply);
        let has_value = value.is_some();
        if let Some((value, previous)) = value {
            self.replica.record_effect(Effect::KeepValue(ResultValue { session, sequence, value, previous }));
        }
        let dedup_record =
            DedupRecord { session, sequence, low_watermark, verdict: verdict.into(), version: number, has_value };
        self.replica.record(Record { effect, dedup_record: Some(dedup_record) });
        if sets_expiry && has_change {
            self.guards.last_expiry_set = self.replica.log.head();
        }
        reply
    }

    /// So that the sidecar gets a notice when its deferred operation may come again.
    fn note_waiter(&mut self, call: &Call, cause: WaitOn) {
        match cause {
            WaitOn::Disk => self.guards.await_disk(call.target, call.session),
            WaitOn::Recall | WaitOn::Lock | WaitOn::Queue | WaitOn::News { .. } => {
                self.guards.waits.add(self.now, call.target, call.session);
            }
            WaitOn::Room { .. } => {}
        }
        match cause {
            WaitOn::Disk if self.is_short_of_mirrors => self.counters.waits_for_mirrors += 1,
            WaitOn::Disk => self.counters.waits_for_disk += 1,
            WaitOn::Recall => self.counters.waits_for_recall += 1,
            WaitOn::Lock => self.counters.waits_for_lock += 1,
            WaitOn::Queue | WaitOn::News { .. } | WaitOn::Room { .. } => {}
        }
    }

    /// Does what the passing of time calls for. `is_away` tells whether a session is likely dead.
    /// True if it has left expired entries.
    pub fn tick(&mut self, is_backpressured: bool, is_away: impl Fn(u64) -> bool) -> bool {
        self.expire_leases();
        self.expire_locks();
        self.expire_branches();
        self.expire_key_leases(is_away);
        self.expire_journals();
        self.tend_queues();
        // Those log little, and must go on under a load that keeps the log full.
        let may_push = !is_backpressured || !self.replica.caches.iter().any(|cache| cache.is_replicated());
        let mut has_left_work = false;
        if may_push && self.replica.log.bytes() < log_reserve(self.memory) {
            has_left_work = self.sweep();
            self.shrink();
        }
        self.publish();
        self.clear_pending_keys(Target::ALL);
        has_left_work
    }

    /// Lets go on whatever waited for a recall or a release that has now happened.
    pub fn settle(&mut self) {
        let Guards { leases, waits, locks, contention, .. } = &mut *self.guards;
        let mut any = false;
        while let Some(target) = leases.next_settled() {
            waits.call(self.now, target, |target| !leases.is_recalling(target));
            locks.review(target);
            any |= target != Target::RECALLS;
        }
        if any {
            for (id, _) in contention.commits.extract_if(.., |_, key| !leases.is_recalling(*key)) {
                waits.call(self.now, id.target(), |_| true);
            }
        }
        while !self.versions.are_spent()
            && let Some(target) = self.guards.locks.changed.pop_first()
        {
            self.grant(target);
        }
    }
}
