//! Gives [`Transactions`] its stripes, its clock, its ids and the app's calls.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use futures::{FutureExt, future::BoxFuture};
use terrace_model::Operation;
use terrace_proto::{
    internal::{Branch, Topology, TransactionId},
    limits::TRANSACTION_MS,
    v1::{ErrorCode, TransactionOutcome},
};
use terrace_sidecar_core::{
    Error, FutureAnswer, Stripes, call::milliseconds, dispatch::Dispatcher, transactions::Transactions,
};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::{Cluster, Sessions, Shared, View};

/// A branch for this sidecar to finish, with its stripe.
pub type Unresolved = (u32, Branch);

struct Live {
    sessions: Arc<Sessions>,
    started: Instant,
    stop: CancellationToken,
}

impl Stripes for Live {
    fn topology(&self) -> Arc<Topology> {
        self.sessions.topology()
    }

    fn send(&self, stripe: Option<u32>, operation: Operation, limit: Duration) -> BoxFuture<'_, FutureAnswer> {
        self.sessions.ask(stripe, operation, Instant::now(), limit).map(FutureExt::boxed).boxed()
    }

    fn is_loading(&self, cache: u64) -> bool {
        self.sessions.is_loading(cache)
    }

    fn count_get(&self, get: &Operation, is_hit: bool) {
        let router = &mut self.sessions.state.lock().router;
        let stripe = get.owner(router.topology()).unwrap_or(0);
        router.sessions[stripe as usize].usage.count_get(get.cache.0, is_hit);
    }

    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()> {
        tokio::time::sleep(time).boxed()
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        tokio::spawn(self.stop.clone().run_until_cancelled_owned(task));
    }
}

pub fn start(sessions: Arc<Sessions>, mut unresolved: mpsc::Receiver<Unresolved>, shared: &Shared) -> Dispatcher {
    let live = Arc::new(Live { sessions, started: Instant::now(), stop: shared.stop.clone() });
    let dispatcher = Dispatcher::new(
        live,
        shared.backends.clone(),
        shared.backlog.clone(),
        shared.memory.budget,
        terrace_runtime::random(),
    );
    let doer = Arc::downgrade(&dispatcher.transactions);
    tokio::spawn(async move {
        while let Some(((stripe, branch), doer)) = unresolved.recv().await.zip(doer.upgrade()) {
            doer.take_over(stripe, branch);
        }
    });
    dispatcher
}

impl View {
    /// The id and the timeout of a transaction that begins now.
    pub fn new_transaction(&self, timeout: Option<prost_types::Duration>) -> Result<(TransactionId, Duration), Error> {
        let timeout = milliseconds("timeout", timeout)?.unwrap_or(self.topology.durations().transaction_timeout_ms);
        if !(1..=TRANSACTION_MS).contains(&timeout) {
            return Err(Error::new(
                ErrorCode::LimitExceeded,
                "a transaction's timeout must be above zero, and at most 1h",
            ));
        }
        self.sessions.memory.check()?;
        let unix_us = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
        let id = self.dispatcher.transactions.new_id(unix_us, terrace_runtime::random(), self.topology.last_epoch);
        Ok((id, Duration::from_millis(timeout)))
    }
}

/// Local transactions. `limit` is how long the caller waits.
impl Cluster {
    /// Returns the id.
    pub async fn begin(
        &self,
        timeout: Option<prost_types::Duration>,
        limit: Option<Duration>,
    ) -> Result<String, Error> {
        let begin = async {
            let view = self.view(limit).await?;
            let (id, timeout) = view.new_transaction(timeout)?;
            view.dispatcher.transactions.begin(id, timeout).map(|()| id.to_string())
        };
        begin.await.inspect_err(|error| self.metrics().failed(error))
    }

    pub async fn commit(&self, id: &str, limit: Option<Duration>) -> Result<(), Error> {
        self.on_transaction(id, limit, ErrorCode::OutcomeUnknown, |all, id| async move { all.commit(id).await }).await
    }

    pub async fn roll_back(&self, id: &str, limit: Option<Duration>) -> Result<(), Error> {
        self.on_transaction(id, limit, ErrorCode::OutcomeUnknown, |all, id| async move { all.roll_back(id).await })
            .await
    }

    pub async fn outcome(&self, id: &str, limit: Option<Duration>) -> Result<TransactionOutcome, Error> {
        self.on_transaction(id, limit, ErrorCode::Unavailable, |all, id| async move { all.outcome(id).await }).await
    }

    /// `unanswered` is the error if the stripes are not heard in time.
    async fn on_transaction<T, F: Future<Output = Result<T, Error>>>(
        &self,
        id: &str,
        limit: Option<Duration>,
        unanswered: ErrorCode,
        run: impl FnOnce(Arc<Transactions>, TransactionId) -> F,
    ) -> Result<T, Error> {
        let run = async {
            let id = id.parse().map_err(Error::invalid)?;
            let view = self.view(None).await.map_err(|error| Error { code: unanswered, ..error })?;
            run(view.dispatcher.transactions.clone(), id).await
        };
        let late = |_| Err(Error::new(unanswered, "the transaction's outcome was not known by the call's deadline"));
        let result = tokio::time::timeout(limit.unwrap_or(Duration::MAX), run).await.unwrap_or_else(late);
        result.inspect_err(|error| self.metrics().failed(error))
    }
}
