//! What calls come to when the stripe does not answer, and the clean-up after dropped writes.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use bytes::Bytes;
use terrace_model::{
    Access, CacheId, CacheOp, Command, KeyCommand, KeyOp, KeyPage, Operation, Output, Page, Read, TransactionOp,
    WaitOn, WriteLease, WriteStatus, Written,
};
use terrace_proto::{
    internal::{Behavior, CacheSettings, Target},
    limits::MIB,
};

use super::{
    OWN_PAUSE, Session,
    call::{Call, Caller, Failure},
};
use crate::{Answer, Origin};

/// What the keys of dropped writes may take, for one stripe. Past that their whole cache is evicted.
const DROPPED_BYTES: usize = MIB;
const KEY_OVERHEAD: usize = 80;

#[derive(Default)]
pub struct Dropped {
    /// None for a whole cache.
    caches: BTreeMap<u64, Option<BTreeSet<Bytes>>>,
    bytes: usize,
}

impl Dropped {
    pub fn is_empty(&self) -> bool {
        self.caches.is_empty()
    }

    /// Takes a clean-up that was not answered.
    pub fn add_again(&mut self, clean_up: &Operation) {
        self.add(clean_up.target(), clean_up.key().map_or(&[], |key| key));
    }

    pub fn add(&mut self, target: Target, key: &[u8]) {
        let keys = self.caches.entry(target.cache).or_insert_with(|| Some(BTreeSet::new()));
        if target.hash.is_none() || self.bytes >= DROPPED_BYTES {
            self.bytes -= keys.take().iter().flatten().map(|key| KEY_OVERHEAD + key.len()).sum::<usize>();
        } else if keys.as_mut().is_some_and(|keys| keys.insert(Bytes::copy_from_slice(key))) {
            self.bytes += KEY_OVERHEAD + key.len();
        }
    }

    pub fn next_clean_up(&mut self) -> Option<Operation> {
        let mut first = self.caches.first_entry()?;
        let cache = CacheId(*first.key());
        let key = first.get_mut().as_mut().and_then(BTreeSet::pop_first);
        if first.get().as_ref().is_none_or(BTreeSet::is_empty) {
            first.remove();
        }
        let Some(key) = key else { return Some(Operation::new(cache, CacheOp::EvictAll)) };
        self.bytes -= KEY_OVERHEAD + key.len();
        Some(Operation::on_key(cache, key, KeyOp::Evict))
    }
}

impl<T> Session<T> {
    pub(super) fn note_dropped(&mut self, target: Target, key: &[u8]) {
        self.near.overwrite(target, self.queue.last_sequence());
        self.replicas.on_dropped_write(target, key);
        self.dropped.add(target, key);
    }

    pub(super) fn fail(&mut self, now: Duration, mut call: Call<T>) {
        if call.is_half_done {
            call.failure = Failure::OutcomeUnknown;
        }
        // The link has no room because the stripe does not answer.
        if call.failure == Failure::NoRoom && self.silence(now) >= OWN_PAUSE {
            call.failure = Failure::NotApplied;
        }
        let answer = match call.pending {
            Some(ticket) => Some(Err(WaitOn::News { ticket }.into()).into()),
            None => {
                let origin = Origin::Nonstop { was_sent: call.failure == Failure::OutcomeUnknown };
                self.degrade(now, &call).map(|output| Answer { origin, journey: call.journey, ..Answer::of(output) })
            }
        };
        let is_on_branch = matches!(call.operation.command, Command::Transaction(TransactionOp::Branch(_)));
        let lacks_mirrors = |cache: &CacheSettings| {
            (cache.id == call.target.cache || is_on_branch) && cache.lacks_mirrors(self.mirrors)
        };
        if call.failure == Failure::AwaitsDisk && self.caches.iter().any(lacks_mirrors) {
            call.failure = Failure::TooFewMirrors;
        }
        if call.failure == Failure::Locked && self.locks.holds(call.target) {
            call.failure = Failure::LockedHere;
        }
        if call.is_suspect() {
            call.failure = Failure::Suspect { may_be_applied: call.failure == Failure::OutcomeUnknown };
        }
        match call.caller {
            Caller::App(caller) => self.answers.push((caller, answer.ok_or(call.failure))),
            Caller::Lock(id) => self.on_lock_failed(now, id),
            Caller::Release(id) => self.on_release_failed(now, id, call),
            Caller::Lease | Caller::Internal | Caller::Fill(_) | Caller::Replica | Caller::Nobody | Caller::Pulled => {}
        }
    }

    fn degrade(&mut self, now: Duration, call: &Call<T>) -> Option<Output> {
        let is_answered =
            matches!(call.failure, Failure::Locked | Failure::Backlogged | Failure::AwaitsDisk | Failure::NoRoom);
        let behavior = self.cache(call.target.cache).filter(|_| !is_answered)?.behavior();
        let drops_writes = matches!(behavior, Behavior::Noop | Behavior::LocalReads);
        match stand_in(&call.operation.command).filter(|_| behavior != Behavior::Exception)? {
            StandIn::Copy if behavior == Behavior::Noop => Some(Read::default().into()),
            StandIn::Copy => {
                let (target, key) = (call.target, call.key());
                let copy =
                    self.near.read(now, target, key, true).or_else(|| self.replicas.read(now, target, key, true));
                Some(copy.map(|(copy, _)| copy).unwrap_or_default().into())
            }
            StandIn::Empty(output) => Some(output),
            StandIn::WriteLease => drops_writes.then(|| WriteLease { is_granted: true, previous: None }.into()),
            StandIn::Dropped(_) if !drops_writes => None,
            StandIn::Dropped(output) => {
                if call.is_redirected || call.has_seen_move {
                    self.leftovers.dropped.add(call.target, call.key());
                }
                self.note_dropped(call.target, call.key());
                Some(output)
            }
        }
    }
}

/// What a nonstop behaviour may answer in place of the stripe.
enum StandIn {
    /// The sidecar's copy, or a miss.
    Copy,
    Empty(Output),
    /// The writer gets the write, and the cache will drop it.
    WriteLease,
    /// The entries that it would have changed are evicted later.
    Dropped(Output),
}

/// A condition, a counter, a token or a transaction's own write is never pretended to hold.
fn stand_in(command: &Command) -> Option<StandIn> {
    let dropped_write = || StandIn::Dropped(Written::from(WriteStatus::Missed).into());
    match command {
        Command::Key(KeyCommand { access: Access::Fenced(_) | Access::InTransaction(_), .. }) => None,
        Command::Key(KeyCommand { op, .. }) if op.terms().is_some_and(|terms| !terms.is_empty()) => None,
        Command::Key(KeyCommand { op, .. }) => match op {
            KeyOp::Get { .. } | KeyOp::Contains => Some(StandIn::Copy),
            KeyOp::AcquireLoad(_) => Some(StandIn::Empty(Read::default().into())),
            KeyOp::AcquireWrite { .. } => Some(StandIn::WriteLease),
            KeyOp::Put(_) | KeyOp::Remove { .. } | KeyOp::Expire { if_version: None, .. } => Some(dropped_write()),
            KeyOp::StoreLoaded { .. } | KeyOp::Invalidate { .. } => Some(dropped_write()),
            KeyOp::Expire { .. } | KeyOp::Increment { .. } | KeyOp::GetForUpdate { .. } => None,
            KeyOp::Inspect | KeyOp::Touch | KeyOp::Evict | KeyOp::Release { .. } => None,
        },
        Command::Cache { transaction: Some(_), .. } => None,
        Command::Cache { op, .. } => match op {
            CacheOp::Size => Some(StandIn::Empty(Output::Count(0))),
            CacheOp::Scan(_) => Some(StandIn::Empty(Box::<Page>::default().into())),
            CacheOp::Clear { .. } => Some(StandIn::Dropped(Output::Nothing)),
            CacheOp::ListGroup { .. } => Some(StandIn::Dropped(KeyPage::default().into())),
            CacheOp::EvictAll | CacheOp::StartBulkLoad | CacheOp::EndBulkLoad => None,
            CacheOp::CountBulkLoaders | CacheOp::IsRecalling => None,
        },
        Command::Lease(_) | Command::Lock { .. } | Command::Transaction(_) | Command::Feed(_) | Command::Usage(_) => {
            None
        }
    }
}
