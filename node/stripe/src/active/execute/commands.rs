//! Gives each admitted command to its handler.

use bytes::Bytes;
use terrace_model::{
    Access, BranchCommand, BranchOp, Branches, CacheOp, Command, FeedOp, KeyCommand, KeyOp, LeaseOp, LockOp,
    LogPosition, Output, Refusal, Reply, TransactionOp, UsageOp,
};

use super::{Call, Executor, admit::Admitted, changes::Change, read::WantedRead, scan::IfOnDisk};

/// What a handler has come to.
pub struct Handled {
    pub reply: Reply,
    /// Only a write has one. It is logged in one record with the reply.
    pub change: Option<Change>,
    pub barrier: Barrier,
}

/// How much of the log must be committed before a reply is sent.
#[derive(Clone, Copy)]
pub enum Barrier {
    WholeLog,
    UpTo(LogPosition),
}

impl Handled {
    const NOTHING: Self = Self { reply: Ok(Output::Nothing), change: None, barrier: Barrier::WholeLog };

    pub fn with(output: impl Into<Output>) -> Self {
        Self { reply: Ok(output.into()), change: None, barrier: Barrier::WholeLog }
    }

    pub fn changing(change: Change, output: impl Into<Output>) -> Self {
        Self { change: Some(change), ..Self::with(output) }
    }

    pub fn refused(refusal: Refusal) -> Self {
        Self { reply: Err(refusal), change: None, barrier: Barrier::WholeLog }
    }
}

impl Executor<'_> {
    pub(super) fn handle(&mut self, call: &Call, admitted: Admitted) -> Result<Handled, Refusal> {
        match admitted.into_command() {
            Command::Key(KeyCommand { key, op, .. }) => self.handle_on_key(call, key, op),
            Command::Cache { op, .. } => self.handle_on_cache(call, op),
            Command::Lease(LeaseOp::Renew) => Ok(Handled::with(self.renew_lease(call.session))),
            Command::Lease(LeaseOp::End) => {
                self.end_lease(call.session);
                Ok(Handled::NOTHING)
            }
            Command::Lease(LeaseOp::AwaitRecalls { serial }) => self.await_recalls(serial).map(|()| Handled::NOTHING),
            Command::Lock { op: LockOp::Acquire(request), .. } => self.lock(call, request).map(Handled::with),
            Command::Lock { op: LockOp::Release { id }, .. } => {
                self.unlock(call, id);
                Ok(Handled::NOTHING)
            }
            Command::Transaction(op) => self.handle_on_transactions(op),
            Command::Feed(op) => self.handle_feed(call, op),
            Command::Usage(UsageOp::Report(report)) => {
                self.take_report(&report);
                Ok(Handled { barrier: Barrier::UpTo(LogPosition(0)), ..Handled::NOTHING })
            }
            Command::Usage(UsageOp::HotKeys) => Ok(Handled::with(self.list_hot_keys(call))),
        }
    }

    fn handle_on_key(&mut self, call: &Call, key: Bytes, op: KeyOp) -> Result<Handled, Refusal> {
        match op {
            KeyOp::Get { is_quiet, keep_below, with_lifetimes } => {
                self.get(call, &key, WantedRead { is_quiet, keep_below, with_lifetimes })
            }
            KeyOp::GetForUpdate { is_quiet } => self.get(call, &key, WantedRead { is_quiet, ..WantedRead::default() }),
            KeyOp::Inspect => Ok(Handled::with(self.inspect(call, &key))),
            KeyOp::Contains => self.contains(call, &key).map(Handled::with),
            KeyOp::Put(put) if let Access::UnderLease(lease) = call.access => self.put_through(call, key, lease, put),
            KeyOp::Put(put) => self.put(call, key, put),
            KeyOp::Expire { lifetime, if_version } => self.set_expiry(call, key, lifetime, if_version),
            KeyOp::Remove { .. } if let Access::UnderLease(lease) = call.access => {
                self.remove_through(call, key, lease)
            }
            KeyOp::Remove { terms, writer } => self.remove(call, key, &terms, writer),
            KeyOp::Increment { delta, lifetime, writer } => self.increment(call, key, delta, lifetime, writer),
            KeyOp::Touch => {
                self.touch(call, &key);
                Ok(Handled::NOTHING)
            }
            KeyOp::Evict => {
                self.evict_dropped(call, key);
                Ok(Handled::NOTHING)
            }
            KeyOp::AcquireLoad(request) => self.acquire_load(call, &key, request).map(Handled::with),
            KeyOp::AcquireWrite { lease, terms } => self.acquire_write(call, &key, lease, &terms).map(Handled::with),
            KeyOp::Release { lease, found_nothing } => {
                self.release(call, lease, found_nothing);
                Ok(Handled::NOTHING)
            }
            KeyOp::StoreLoaded { lease, entry } => self.store_loaded(call, key, lease, entry),
            KeyOp::Invalidate { lease } => self.invalidate(call, key, lease),
        }
    }

    fn handle_on_cache(&mut self, call: &Call, op: CacheOp) -> Result<Handled, Refusal> {
        match op {
            CacheOp::Clear { slots } => self.clear(call, slots.map(|slots| *slots)),
            CacheOp::Size => self.size(call).map(Handled::with),
            CacheOp::Scan(scan) => self.scan(call, &scan, IfOnDisk::Wait).map(|page| Handled::with(Box::new(page))),
            CacheOp::ListGroup { group, after } => self.list_group(call, group, after).map(Handled::with),
            CacheOp::EvictAll => {
                self.evict_all_dropped(call);
                Ok(Handled::NOTHING)
            }
            CacheOp::StartBulkLoad => self.start_bulk_load(call).map(|()| Handled::NOTHING),
            CacheOp::EndBulkLoad => {
                self.end_bulk_load(call);
                Ok(Handled::NOTHING)
            }
            CacheOp::CountBulkLoaders => Ok(Handled::with(self.bulk_loaders(call.cache.0))),
            CacheOp::IsRecalling => Ok(Handled::with(self.guards.leases.is_recalling_whole(call.cache.0))),
        }
    }

    fn handle_on_transactions(&mut self, op: TransactionOp) -> Result<Handled, Refusal> {
        match op {
            TransactionOp::Branch(BranchCommand { id, op: BranchOp::Open { timeout_ms }, .. }) => {
                self.open_branch(id, timeout_ms)
            }
            TransactionOp::Branch(command) => self.advance_branch(command).map(|it| Handled::with(Box::new(it))),
            TransactionOp::List { xid } => {
                Ok(Handled::with(Branches { branches: self.list_branches(xid), generation: self.stripe.generation }))
            }
            TransactionOp::ListWaits => Ok(Handled::with(self.waits_for())),
        }
    }

    fn handle_feed(&mut self, call: &Call, op: FeedOp) -> Result<Handled, Refusal> {
        match op {
            FeedOp::StartReplica { capacity } => self.start_replica(call, capacity).map(Handled::with),
            FeedOp::FillReplica { from } => self.fill_replica(call, from).map(Handled::with),
            FeedOp::DropReplica => {
                self.guards.leases.unsubscribe(call.session, call.cache.0);
                Ok(Handled::NOTHING)
            }
            FeedOp::Changes { keys, after } => self.changes(call, &keys, after).map(Handled::with),
            FeedOp::TakeBatch { id } => self.take_batch(call.cache.0, id).map(Handled::with),
            FeedOp::ReportBatch { id, report } => {
                self.report_batch(call.cache.0, id, &report);
                Ok(Handled::NOTHING)
            }
            FeedOp::ListGivenUp { after_serial } => Ok(Handled::with(self.list_given_up(after_serial))),
        }
    }
}
