//! The one step that decides whether a command may run now. A handler gets only what has passed it.
//!
//! The room for a write depends on what its handler decides to write. That is checked in `changes`, which alone can
//! make an effect for the log.

use bytes::Bytes;
use terrace_model::{
    Access, CacheOp, Command, Fault, FeedOp, KeyCommand, KeyOp, LockMode, LockOp, Operation, Put, Refusal, UsageOp,
    Writer,
};

use super::{Call, Executor};

/// A command that no lock, lease, queue, disk or missing mirror holds back. The value that it reads is in memory, and
/// stays there until its handler makes room.
pub struct Admitted(Command);

impl Admitted {
    pub fn into_command(self) -> Command {
        self.0
    }
}

fn check_cache(call: &Call) -> Result<(), Fault> {
    call.has_cache.then_some(()).ok_or(Fault::UnknownCache)
}

impl Executor<'_> {
    pub(super) fn admit(&mut self, call: &Call, operation: Operation) -> Result<Admitted, Refusal> {
        let Operation { command, is_past_doubt, .. } = operation;
        match &command {
            Command::Key(command) => self.admit_on_key(call, command, is_past_doubt)?,
            Command::Cache { op, .. } => self.admit_on_cache(call, op, is_past_doubt)?,
            Command::Lock { op: LockOp::Acquire(_), .. } => check_cache(call)?,
            Command::Feed(FeedOp::StartReplica { .. } | FeedOp::FillReplica { .. }) => check_cache(call)?,
            Command::Feed(FeedOp::Changes { .. } | FeedOp::TakeBatch { .. }) => check_cache(call)?,
            Command::Feed(FeedOp::DropReplica | FeedOp::ReportBatch { .. } | FeedOp::ListGivenUp { .. }) => {}
            Command::Lock { op: LockOp::Release { .. }, .. } | Command::Lease(_) => {}
            Command::Usage(UsageOp::Report(_) | UsageOp::HotKeys) => {}
            // What a prepare or a commit waits for depends on its branch's stage: see `check_decision`.
            Command::Transaction(_) => {}
        }
        Ok(Admitted(command))
    }

    fn admit_on_key(&mut self, call: &Call, command: &KeyCommand, is_past_doubt: bool) -> Result<(), Refusal> {
        let KeyCommand { key, op, .. } = command;
        match *op {
            KeyOp::Get { .. } | KeyOp::Contains => {
                self.check_doubt(call, key, is_past_doubt)?;
                check_cache(call)?;
                self.check_locks(call, LockMode::Read)?;
            }
            KeyOp::Inspect => check_cache(call)?,
            KeyOp::GetForUpdate { .. } => {
                check_cache(call)?;
                self.take_soft_lock(call, key)?;
            }
            KeyOp::Put(Put { writer, .. }) | KeyOp::Remove { writer, .. } | KeyOp::Increment { writer, .. } => {
                self.admit_write(call, key, writer)?;
            }
            KeyOp::Expire { .. } => self.admit_write(call, key, Writer::Bypass)?,
            KeyOp::AcquireLoad(_) => {
                check_cache(call)?;
                self.check_locks(call, LockMode::Read)?;
            }
            KeyOp::AcquireWrite { lease, .. } => {
                check_cache(call)?;
                self.check_locks(call, LockMode::Write)?;
                if self.own_key_lease(call, lease).is_none() {
                    // Before the writer is called, so that the system of record does not get what the cache refuses.
                    self.check_mirrors(call)?;
                    self.check_write_lease(call)?;
                }
                self.check_queue(call, key)?;
            }
            KeyOp::StoreLoaded { .. } | KeyOp::Invalidate { .. } => self.admit_end_of_lease(call)?,
            KeyOp::Touch | KeyOp::Evict | KeyOp::Release { .. } => {}
        }
        self.check_reply_room(call, key, op)?;
        if call.overflows && op.reads_value() && self.own_entry(call, key)?.is_none() {
            self.load_value(call.cache, key)?;
        }
        Ok(())
    }

    fn admit_on_cache(&mut self, call: &Call, op: &CacheOp, is_past_doubt: bool) -> Result<(), Refusal> {
        let no_key = &Bytes::new();
        match op {
            CacheOp::Clear { .. } => {
                check_cache(call)?;
                self.check_mirrors(call)?;
                self.check_disks(call)?;
                // Outside a transaction it starts its recall before it looks at locks: see `admit_clear`.
                if let Some(id) = call.transaction() {
                    self.check_unqueuing(call, no_key, Writer::Bypass)?;
                    self.check_soft_lock(call, no_key, id)?;
                }
            }
            CacheOp::Size | CacheOp::Scan(_) | CacheOp::ListGroup { .. } => {
                self.check_doubt(call, no_key, is_past_doubt)?;
                check_cache(call)?;
                if let CacheOp::Scan(_) = op {
                    call.reply_room.check_page()?;
                }
            }
            CacheOp::StartBulkLoad | CacheOp::CountBulkLoaders => check_cache(call)?,
            CacheOp::EvictAll | CacheOp::EndBulkLoad | CacheOp::IsRecalling => {}
        }
        Ok(())
    }

    fn admit_write(&mut self, call: &Call, key: &Bytes, writer: Writer) -> Result<(), Refusal> {
        if let Access::UnderLease(_) = call.access {
            return self.admit_end_of_lease(call);
        }
        check_cache(call)?;
        self.check_mirrors(call)?;
        self.check_disks(call)?;
        let Some(id) = call.transaction() else {
            self.check_locks(call, LockMode::Write)?;
            return self.check_write_lease(call);
        };
        self.check_unqueuing(call, key, writer)?;
        if writer == Writer::Through {
            self.check_queue(call, key)?;
        }
        self.check_soft_lock(call, key, id)
    }

    /// No lock holds such a write back: a load changes nothing, and no lock is granted during a write-through. Nor do
    /// missing mirrors. It only follows the system of record, and without it the cache would keep an older value.
    fn admit_end_of_lease(&self, call: &Call) -> Result<(), Refusal> {
        check_cache(call)?;
        self.check_disks(call)
    }
}
