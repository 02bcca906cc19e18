//! The calls on entries inside a transaction.

use std::{
    collections::BTreeSet,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use bytes::Bytes;
use futures::{
    FutureExt, TryFutureExt,
    future::{join_all, try_join_all},
};
use terrace_model::{BranchOp, CacheId, KeyOp, NO_CACHE, Opened, Operation, Output, Refusal, WriteStatus};
use terrace_mutant::Mutant;
use terrace_proto::{
    internal::{self, CacheSettings, Target, TransactionId},
    limits::{BATCH_BYTES, BATCH_CALLS},
    v1::ErrorCode,
};
use tokio_util::sync::CancellationToken;

use super::{Cause, Phase, Transaction, Transactions, backed::ForWriters, ended};
use crate::{Answer, Error, FutureAnswer, call::LocalOptions, lines::Lines};

/// What a call's task takes.
const TASK_BYTES: usize = 2048;

#[derive(Default)]
pub struct Calls {
    /// A call that waits for a soft lock would be passed by the next, so that is sent only when this one has ended.
    lines: Lines,
    /// What it may have locked, and in which cache on which stripe it has.
    locked: BTreeSet<Target>,
    places: BTreeSet<(u64, u32)>,
    written_bytes: usize,
    pub has_written: bool,
    pub for_writers: ForWriters,
    /// A read was answered by the nonstop behaviour.
    pub has_guessed: bool,
}

fn takes_lock(operation: &Operation) -> bool {
    operation.command.is_write() || matches!(operation.key_op(), Some(KeyOp::GetForUpdate { .. }))
}

impl Calls {
    pub fn first_cache(&self) -> CacheId {
        self.locked.first().map_or(NO_CACHE, |target| CacheId(target.cache))
    }

    pub fn used_stripes(&self) -> BTreeSet<u32> {
        self.places.iter().map(|&(_, stripe)| stripe).collect()
    }

    pub fn under_way(&self) -> Vec<CancellationToken> {
        self.lines.ahead_of(Target::ALL)
    }

    fn admit(&mut self, operation: &Operation, target: Target) -> Result<(), Error> {
        if !takes_lock(operation) {
            return Ok(());
        }
        if self.locked.len() >= BATCH_CALLS && !self.locked.contains(&target) {
            let message = format!("the transaction has its limit of {BATCH_CALLS} keys");
            return Err(Error::new(ErrorCode::LimitExceeded, message));
        }
        let written_bytes =
            self.written_bytes + operation.key().into_iter().chain(operation.value()).map(Bytes::len).sum::<usize>();
        if written_bytes > BATCH_BYTES {
            return Err(Error::too_large("sum of the transaction's writes", BATCH_BYTES));
        }
        self.written_bytes = written_bytes;
        self.locked.insert(target);
        Ok(())
    }

    /// Otherwise a read is like any other, and the near cache may answer it.
    fn may_see_own_write(&self, stripe: u32, target: Target) -> bool {
        let is_locked = |target| self.locked.contains(&target);
        self.places.contains(&(target.cache, stripe))
            && (target.hash.is_none() || is_locked(target) || is_locked(Target::cache(target.cache)))
    }
}

impl Transactions {
    /// Makes a call where its slot is, or else on all stripes. A page of a group names its stripe. Calls on one key
    /// take effect in the order of this method's.
    pub fn call(
        self: &Arc<Self>,
        id: TransactionId,
        cache: &CacheSettings,
        stripe: Option<u32>,
        operation: Operation,
        options: LocalOptions,
        limit: Duration,
    ) -> Result<FutureAnswer, Error> {
        let transaction = self.find(id).ok_or_else(ended)?;
        let (target, bytes) = (operation.target(), TASK_BYTES + operation.weight());
        let mut state = transaction.state.lock();
        let refuse = |message: String| Err(Error::new(ErrorCode::TransactionRefused, message));
        match &state.phase {
            Phase::Active if state.active == 0 => return refuse("the XA branch is ended or suspended".into()),
            Phase::Active
                if !transaction.xid.is_empty() && cache.transactions() != internal::Transactions::XaStrict =>
            {
                return refuse(format!(
                    "an XA branch needs transactions: XaStrict, which {:?} does not have",
                    cache.name
                ));
            }
            Phase::Active if self.bytes.load(Relaxed) + bytes > self.backing.budget.pending => {
                return Err(Error::new(
                    ErrorCode::Overloaded,
                    "the sidecar's memory for calls in transactions is full",
                ));
            }
            Phase::Active => state.calls.admit(&operation, target)?,
            Phase::Failed(cause) => return Err(cause.error.clone()),
            Phase::Closing | Phase::Deciding | Phase::Prepared(_) | Phase::InDoubt => return Err(ended()),
        }
        let job = cache
            .is_multi_step()
            .then(|| self.backing.job(operation.cache, limit.min(self.until(transaction.deadline))));
        let job = job.transpose()?.filter(|_| operation.key().is_some()).map(|job| job.with_options(options));
        let (earlier, place) = (state.calls.lines.ahead_of(target), state.calls.lines.join(target));
        drop(state);
        self.bytes.fetch_add(bytes, Relaxed);

        let (this, limit) = (self.clone(), limit.min(operation.command.class().timeout(cache)));
        let deadline = transaction.deadline.min(self.stripes.now().saturating_add(limit));
        let result = self.stripes.detach(async move {
            let perform = async {
                join_all(earlier.iter().map(CancellationToken::cancelled)).await;
                match job {
                    Some(job) => this.perform_backed(&transaction, job, operation, deadline).await,
                    None => this.perform(&transaction, stripe, operation, deadline).await,
                }
            };
            let result = transaction.failed.run_until_cancelled(perform).await;
            transaction.state.lock().calls.lines.leave(place);
            this.bytes.fetch_sub(bytes, Relaxed);
            result.unwrap_or_else(|| Err(transaction.cause()))
        });
        Ok(result.map(|result| result.unwrap_or_else(|_| Err(ended()))).boxed())
    }

    pub(super) async fn perform(
        self: &Arc<Self>,
        transaction: &Arc<Transaction>,
        stripe: Option<u32>,
        operation: Operation,
        deadline: Duration,
    ) -> Result<Answer, Error> {
        let (is_write, takes_lock) = (operation.command.is_write(), takes_lock(&operation));
        let is_backed = self.backing.job(operation.cache, Duration::ZERO).is_ok_and(|job| job.is_backed());
        let give_up = |cause| {
            self.fail(transaction, cause);
            Err(transaction.cause())
        };
        let on_stripes = self.on_stripes(stripe, &operation, async |stripe| match takes_lock {
            true => self.lock_and_do(transaction, stripe, &operation, deadline).await,
            false => self.read(transaction, stripe, operation.clone(), deadline).await,
        });
        let result = tokio::select! {
            biased;
            result = on_stripes => result,
            () = self.is_victim(transaction.id), if takes_lock => return give_up(Cause::deadlock()),
        };
        match result {
            Ok(answer) => {
                let calls = &mut transaction.state.lock().calls;
                // A remove that finds nothing may still be for a writer, or overtake a load.
                calls.has_written |=
                    answer.is_applied() || (is_backed && answer.write_status() == Some(WriteStatus::Missed));
                calls.has_guessed |= answer.is_degraded();
                Ok(answer)
            }
            // A commit must know what it commits: no write is left in doubt, and no clear half done.
            Err(error) => match error.code {
                ErrorCode::Locked | ErrorCode::Unavailable | ErrorCode::OutcomeUnknown if takes_lock => {
                    give_up(self.blame(transaction, &error))
                }
                code if code == ErrorCode::TransactionRolledBack || operation.is_clear() => {
                    give_up(self.blame(transaction, &error))
                }
                // The app has asked for the commit without knowing of this.
                _ if is_write && matches!(transaction.state.lock().phase, Phase::Closing) => {
                    give_up(Cause::other(error))
                }
                _ if self.stripes.now() >= transaction.deadline => give_up(Cause::timeout(transaction.timeout)),
                _ => Err(error),
            },
        }
    }

    async fn on_stripes<F: Future<Output = Result<Answer, Error>>>(
        &self,
        named: Option<u32>,
        operation: &Operation,
        run: impl Fn(u32) -> F,
    ) -> Result<Answer, Error> {
        if let Some(stripe) = named.filter(|_| operation.slot().is_none()) {
            return run(stripe).await;
        }
        while let Some(owner) = operation.owner(&self.stripes.topology()) {
            let answer = run(owner).await?;
            if !matches!(answer.reply, Err(Refusal::Moved)) {
                return Ok(answer);
            }
        }
        loop {
            let before = self.stripes.topology();
            let answers = try_join_all(before.serving().into_iter().map(&run)).await?;
            if self.stripes.topology().slots_epoch == before.slots_epoch {
                return Ok(answers.into_iter().reduce(Answer::joined).unwrap_or(Answer::of(Output::Nothing)));
            }
        }
    }

    async fn lock_and_do(
        self: &Arc<Self>,
        transaction: &Arc<Transaction>,
        stripe: u32,
        operation: &Operation,
        deadline: Duration,
    ) -> Result<Answer, Error> {
        let mut branches = transaction.branches.lock().await;
        // The rollback may already be queued, and would not end a branch that is opened after it.
        if transaction.failed.is_cancelled() {
            return Err(transaction.cause());
        }
        let opening = match branches.get(&stripe) {
            Some(opening) => opening.clone(),
            None => {
                let timeout_ms = self.until(transaction.deadline).as_millis() as u64 + 1;
                let open = transaction.operation(BranchOp::Open { timeout_ms });
                let reply = self.stripes.send(Some(stripe), open, self.until(deadline)).await;
                // Weak, because the transaction keeps this future, and the table keeps the transaction.
                let this = Arc::downgrade(self);
                let opening = reply.map_ok(move |opened| {
                    // A stripe that was removed meanwhile has no generation, and gets no say.
                    let Ok(Opened { generation, newest_begun_unix_us }) = opened.into_output() else { return 0 };
                    if let Some((this, newest)) = this.upgrade().zip(newest_begun_unix_us) {
                        this.newest_begun_unix_us.fetch_max(newest, Relaxed);
                    }
                    generation
                });
                branches.entry(stripe).or_insert(opening.boxed().shared()).clone()
            }
        };
        drop(branches);
        let cache = operation.cache.0;
        let result = self.ask(stripe, operation.clone().in_transaction(transaction.id), self.until(deadline)).await;
        if result.as_ref().is_ok_and(|answer| matches!(answer.reply, Err(Refusal::Moved))) {
            return result;
        }
        if let Err(error) = opening.await {
            self.fail(transaction, self.blame(transaction, &error));
            return Err(transaction.cause());
        }
        // A clear may reach a stripe that has handed on its last slots, and with them its outcomes. It gets no say.
        let has_say = !operation.is_clear()
            || self.stripes.topology().serving().contains(&stripe)
            || Mutant::CommitsOnRetiredStripe.is_planted();
        transaction.state.lock().calls.places.extend((result.is_ok() && has_say).then_some((cache, stripe)));
        result
    }

    async fn read(
        &self,
        transaction: &Transaction,
        stripe: u32,
        mut operation: Operation,
        deadline: Duration,
    ) -> Result<Answer, Error> {
        if transaction.state.lock().calls.may_see_own_write(stripe, operation.target()) {
            operation = operation.in_transaction(transaction.id);
        }
        let answer = self.ask(stripe, operation.clone(), self.until(deadline)).await?;
        let Err(Refusal::InDoubt(branches)) = answer.reply else { return Ok(answer) };
        try_join_all(branches.into_iter().map(|it| self.resolve(stripe, it, self.until(deadline)))).await?;
        self.ask(stripe, Operation { is_past_doubt: true, ..operation }, self.until(deadline)).await
    }
}
