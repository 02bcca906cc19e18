//! Keeps a write from being acknowledged while its stripe has fewer mirrors than its cache asks for.
//!
//! A new write is deferred. One that was applied before the mirror was dropped is in doubt: the active ends its
//! sidecar's link, and holds the reply to the retry until there are enough mirrors.

use terrace_model::{
    Access, BranchCommand, BranchOp, Command, KeyCommand, KeyOp, Output, Refusal, Reply, TransactionOp, WaitOn,
    WriteStatus, Writer,
};
use terrace_mutant::Mutant;
use terrace_proto::internal::{Branch, CacheSettings, Stage};

use super::{Call, Executor};

/// Sidecars of every release wait for a notice on this, and tell the cause from their record.
const DEFERRAL: WaitOn = WaitOn::Disk;

impl Executor<'_> {
    fn lacks_mirrors(&self, cache: &CacheSettings) -> bool {
        cache.lacks_mirrors(self.stripe.mirrors.len())
    }

    fn transactions_lack_mirrors(&self) -> bool {
        self.replica.caches.iter().any(|cache| cache.is_transactional() && self.lacks_mirrors(cache))
    }

    fn write_lacks_mirrors(&self, call: &Call) -> bool {
        self.is_short_of_mirrors && self.replica.cache(call.cache.0).is_some_and(|cache| self.lacks_mirrors(cache))
    }

    pub(super) fn check_mirrors(&self, call: &Call) -> Result<(), WaitOn> {
        if self.write_lacks_mirrors(call) && !Mutant::WritesWithoutMirrors.is_planted() {
            Err(DEFERRAL)
        } else {
            Ok(())
        }
    }

    /// Before a prepare or a commit. A coordinator's decision also stands for the writes on other stripes.
    pub(super) fn check_mirrors_of(&self, branch: &Branch, coordinates: bool) -> Result<(), WaitOn> {
        if !self.is_short_of_mirrors {
            return Ok(());
        }
        let writes = self.replica.branches.get(branch.id()).into_iter().flat_map(|held| held.writes());
        let mut caches = writes.filter_map(|key| self.replica.cache(key.cache));
        let waits = caches.any(|cache| self.lacks_mirrors(cache)) || (coordinates && self.transactions_lack_mirrors());
        if waits { Err(DEFERRAL) } else { Ok(()) }
    }

    /// Whether this repeats a write, a prepare or a commit that took effect, and may be on too few members.
    pub(super) fn retry_awaits_mirrors(&self, call: &Call, command: &Command, replayed: Option<&Reply>) -> bool {
        let awaits = match (command, replayed) {
            // Which caches the branch wrote is no longer known.
            (Command::Transaction(TransactionOp::Branch(command)), _) => {
                self.repeats_decision(command) && self.transactions_lack_mirrors()
            }
            (_, Some(Ok(output))) => has_needed_mirrors(command, output) && self.write_lacks_mirrors(call),
            // A clear that has taken effect in this stripe's slots.
            (_, Some(Err(Refusal::PartlyMoved(_)))) => {
                self.write_lacks_mirrors(call) && !Mutant::ReplaysPartialClear.is_planted()
            }
            _ => false,
        };
        awaits && !Mutant::ReplaysWithoutMirrors.is_planted()
    }

    fn repeats_decision(&self, BranchCommand { id, opened_in, op }: &BranchCommand) -> bool {
        let branches = &self.replica.branches;
        let stage = match branches.get(*id) {
            Some(held) => Some(held.branch.stage()),
            None => branches.remembered().contains(id).then_some(Stage::Committed),
        };
        match (op, stage) {
            (BranchOp::Prepare { .. }, Some(Stage::Prepared)) | (BranchOp::Commit(_), Some(Stage::Committed)) => true,
            // A sidecar that does not know the branch asks on behalf of an app, and tells it that it has committed.
            (BranchOp::Inquire { .. } | BranchOp::RollBack(_), Some(Stage::Committed)) => opened_in.is_none(),
            _ => false,
        }
    }
}

/// Whether a write with this output took effect, and is one that admission lets pass only with enough mirrors.
fn has_needed_mirrors(command: &Command, output: &Output) -> bool {
    match (command, output) {
        (Command::Key(KeyCommand { access: Access::UnderLease(_), .. }), _) => false,
        (Command::Key(KeyCommand { op: KeyOp::StoreLoaded { .. } | KeyOp::Invalidate { .. }, .. }), _) => false,
        // The removal of a key that is not cached still goes into the write-behind queue.
        (Command::Key(KeyCommand { op, .. }), Output::Written(written)) => {
            written.is_applied() || (written.status == WriteStatus::Missed && op.writer() == Writer::Behind)
        }
        _ => true,
    }
}
