//! Routes calls to the stripes of one cluster.

mod bulk;
mod connection;
mod discovery;
mod stripe;
mod transactions;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::Either;
use terrace_proto::{
    internal::{Member, Outcome, Topology},
    limits::MIB,
    v1::{self, ErrorCode, MemberStatus, Role, StatusResponse, StripeStatus},
};
use terrace_runtime::{metrics::Sheet, wire::Allowance};
use tokio::{
    sync::{mpsc, watch},
    time::{sleep, timeout},
};
use tokio_util::sync::{CancellationToken, DropGuard};

pub use self::discovery::Discovery;
use self::discovery::Finder;
pub(crate) use self::stripe::{Caller, Holder, Pending, Recipient, Stripe};
use crate::{
    Error,
    call::{Call, Route},
    metrics::Metrics,
    transactions::Transactions,
};

/// For how long after the start calls wait, while not even the caches' own timeouts are known.
const UNKNOWN_CLUSTER_TIMEOUT: Duration = Duration::from_secs(5);
/// For how long a starting sidecar holds its app back, while it has not found the cluster.
const STARTUP_UNKNOWN: Duration = Duration::from_secs(30);
/// The same for a stripe that has served before. A failover is over by then, and an outage is for nonstop.
const STARTUP_DOWN: Duration = Duration::from_secs(5);
/// What waiting operations may take, over all stripes.
const QUEUED_BYTES: usize = 64 * MIB;
/// What outcomes may take until the app has them.
const OUTCOME_BYTES: usize = 128 * MIB;
/// A stripe asks again for those that find no room.
const WAITING_CHORES: usize = 512;

/// A topology, with a session for each of its stripes.
pub(crate) struct View {
    pub topology: Topology,
    pub stripes: Vec<Arc<Stripe>>,
    pub transactions: Arc<Transactions>,
    /// When this sidecar last learnt of a stripe's first generation.
    served_since: Instant,
}

pub(crate) struct Shared {
    view: watch::Sender<Option<Arc<View>>>,
    finder: Finder,
    outcomes: Allowance,
    near_limit: u64,
    metrics: Arc<Metrics>,
    started: Instant,
    stop: CancellationToken,
}

/// A connection to a cluster. It finds and follows the actives in the background, until its last clone is dropped.
#[derive(Clone)]
pub struct Cluster {
    shared: Arc<Shared>,
    _running: Arc<DropGuard>,
}

impl Cluster {
    /// Returns at once. Must be called within a Tokio runtime. `near_limit` is the most bytes that all near caches
    /// take together, whatever their settings say.
    pub fn connect(discovery: Discovery, near_limit: u64) -> Self {
        let shared = Arc::new(Shared {
            view: watch::Sender::new(None),
            finder: Finder::new(discovery),
            outcomes: Allowance::new(OUTCOME_BYTES),
            near_limit,
            metrics: Arc::default(),
            started: Instant::now(),
            stop: CancellationToken::new(),
        });
        tokio::spawn(shared.stop.clone().run_until_cancelled_owned(discovery::run(shared.clone())));
        Self { _running: Arc::new(shared.stop.clone().drop_guard()), shared }
    }

    /// Makes one call. `limit` shortens the cache's timeout.
    pub async fn call(
        &self,
        request: v1::call::Request,
        limit: Option<Duration>,
    ) -> Result<v1::reply::Response, Error> {
        let (call, started) = (|topology: &Topology| Call::new(topology, request), Instant::now());
        let (route, outcome) = self.run(call, started, limit).await?;
        Ok(route.respond(outcome))
    }

    pub(crate) async fn run(
        &self,
        call: impl FnOnce(&Topology) -> Result<Call, Error>,
        started: Instant,
        limit: Option<Duration>,
    ) -> Result<(Route, Outcome), Error> {
        let run = async {
            let view = self.view(limit).await?;
            let call = call(&view.topology)?;
            Ok((call.route, self.gather(&view, call, started, limit).await.await?))
        };
        run.await.inspect_err(|error| self.metrics().failed(error))
    }

    pub(crate) async fn view(&self, limit: Option<Duration>) -> Result<Arc<View>, Error> {
        if let Some(view) = self.shared.view() {
            return Ok(view);
        }
        let wait =
            UNKNOWN_CLUSTER_TIMEOUT.saturating_sub(self.shared.started.elapsed()).min(limit.unwrap_or(Duration::MAX));
        let _ = timeout(wait, self.shared.view.subscribe().wait_for(Option::is_some)).await;
        self.shared.view().ok_or_else(|| Error::new(ErrorCode::Unavailable, self.shared.finder.not_found()))
    }

    /// Queues a call for one stripe. Its outcome goes to `caller`.
    pub(crate) async fn submit(&self, view: &View, stripe: u32, call: Call, started: Instant, caller: Caller) {
        self.metrics().called(call.route.kind);
        view.stripes[stripe as usize].submit(call.operation, started, Duration::MAX, caller).await;
    }

    /// Queues a call for its stripe, or for all. The future that this returns gives their joint outcome.
    pub(crate) async fn gather(
        &self,
        view: &View,
        call: Call,
        started: Instant,
        limit: Option<Duration>,
    ) -> impl Future<Output = Result<Outcome, Error>> + use<> {
        self.metrics().called(call.route.kind);
        let limit = limit.unwrap_or(Duration::MAX);
        if let Some(id) = call.transaction {
            let reply = view.call_inside(id, call, limit);
            return Either::Left(async { reply?.await });
        }
        let stripes = match call.route.stripe {
            Some(stripe) => std::slice::from_ref(&view.stripes[stripe as usize]),
            None => &view.stripes,
        };
        let mut answers = Vec::with_capacity(stripes.len());
        for stripe in stripes {
            answers.push(stripe.ask(call.operation.clone(), started, limit).await);
        }
        let is_write = call.route.kind.is_write();
        Either::Right(async move {
            let mut joint = None;
            for answer in answers {
                let result = answer.await;
                joint = Some(match joint {
                    None => result,
                    Some(earlier) => join(earlier, result, is_write),
                });
            }
            joint.expect("a checked topology has a stripe")
        })
    }

    /// Asks the members for the newest topology, and describes it.
    pub async fn status(&self) -> Result<StatusResponse, Error> {
        self.view(None).await?;
        let usage = discovery::refresh(&self.shared).await;
        let view = self.view(None).await?;
        let describe = |(recorded, stripe): (&terrace_proto::internal::Stripe, &Arc<Stripe>)| {
            let in_sync = |member: &Member| MemberStatus {
                name: member.name.clone(),
                role: if recorded.has_active(member) { Role::Active } else { Role::Mirror }.into(),
                in_sync: true,
                machine: member.machine.clone(),
                usage: usage.get(&member.name).cloned(),
            };
            let joining = recorded.wanted.iter().filter(|&name| !recorded.in_sync().any(|it| it.name == *name));
            let joining = joining.map(|name| MemberStatus {
                name: name.clone(),
                role: Role::Mirror.into(),
                ..MemberStatus::default()
            });
            let members = recorded.in_sync().map(in_sync).chain(joining);
            StripeStatus {
                index: stripe.index,
                epoch: recorded.epoch,
                generation: recorded.generation,
                connected: stripe.is_attached(),
                members: members.collect(),
            }
        };
        Ok(StatusResponse {
            cluster: self.shared.finder.cluster_name(),
            caches: view.topology.caches.iter().map(|cache| cache.name.clone()).collect(),
            stripes: view.topology.stripes.iter().zip(&view.stripes).map(describe).collect(),
        })
    }

    /// The error says what the app's start should still wait for.
    pub fn started(&self) -> Result<(), String> {
        let waited = self.shared.started.elapsed();
        let Some(view) = self.shared.view() else {
            return if waited < STARTUP_UNKNOWN { Err(self.shared.finder.not_found()) } else { Ok(()) };
        };
        let connect_timeout = match view.topology.durations().connect_timeout_ms {
            0 => Duration::MAX,
            ms => Duration::from_millis(ms),
        };
        let is_awaited = |stripe: &&Arc<Stripe>| {
            let has_served = view.topology.stripe(stripe.index).is_some_and(|it| it.generation > 0);
            let is_young = waited < connect_timeout && (!has_served || view.served_since.elapsed() < STARTUP_DOWN);
            is_young && !stripe.is_attached()
        };
        view.stripes.iter().find(is_awaited).map_or(Ok(()), |it| Err(format!("not attached to stripe {}", it.index)))
    }

    /// Rolls open transactions back, gives the leases back, and waits until no call is under way.
    pub async fn leave(&self) {
        let Some(view) = self.shared.view() else { return };
        view.transactions.leave().await;
        view.stripes.iter().for_each(|stripe| stripe.with(|state, now| state.session.leave(now)));
        while view.stripes.iter().any(|stripe| !stripe.state.lock().session.is_idle()) {
            sleep(Duration::from_millis(10)).await;
        }
    }

    pub(crate) fn metrics(&self) -> &Metrics {
        &self.shared.metrics
    }

    pub(crate) fn sheet(&self) -> Sheet {
        let sheet = Sheet::labelled(self.shared.finder.labels());
        sheet.certificate(&self.shared.finder.tls);
        self.metrics().write(&sheet);
        if let Some(view) = self.shared.view() {
            crate::metrics::write_view(&view, &sheet);
        }
        sheet
    }
}

fn join(first: Result<Outcome, Error>, second: Result<Outcome, Error>, is_write: bool) -> Result<Outcome, Error> {
    match (first, second) {
        (Ok(first), Ok(second)) => Ok(first.joined(second)),
        (Ok(_), Err(error)) | (Err(error), Ok(_)) if is_write && error.code != ErrorCode::OutcomeUnknown => {
            Err(Error::new(ErrorCode::OutcomeUnknown, format!("only some stripes were cleared: {error}")))
        }
        (Err(_), Err(error)) if error.code == ErrorCode::OutcomeUnknown => Err(error),
        (Err(error), _) | (_, Err(error)) => Err(error),
    }
}

/// Where a topology came from.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Source {
    /// The mounted file, or an address behind the cluster's DNS name.
    Configured,
    /// An address from an earlier topology, which anyone may have by now.
    Remembered,
}

impl Shared {
    fn view(&self) -> Option<Arc<View>> {
        self.view.borrow().clone()
    }

    fn adopt(self: &Arc<Self>, topology: Option<Topology>, source: Source) {
        let Some(topology) = topology.filter(|it| self.finder.is_ours(it) && it.check().is_ok()) else { return };
        self.view.send_if_modified(|view| {
            let (stripes, transactions) = match view.as_deref() {
                Some(old) if topology.uid() == old.topology.uid() => {
                    if topology.revision <= old.topology.revision || old.stripes.len() != topology.stripes.len() {
                        return false;
                    }
                    (old.stripes.clone(), old.transactions.clone())
                }
                Some(old) if topology.created_unix_ms <= old.topology.created_unix_ms => return false,
                _ if source == Source::Remembered => return false,
                old => {
                    tracing::info!(uid = topology.uid(), stripes = topology.stripes.len(), "found the cluster");
                    old.iter().flat_map(|old| &old.stripes).for_each(|stripe| stripe.retire());
                    let count = topology.stripes.len();
                    let (sender, chores) = mpsc::channel(WAITING_CHORES);
                    let start = |index| Stripe::start(self, index, QUEUED_BYTES / count, sender.clone());
                    let stripes: Vec<_> = (0..count as u32).map(start).collect();
                    (stripes.clone(), transactions::start(stripes, chores, self.stop.clone()))
                }
            };
            stripes.iter().for_each(|stripe: &Arc<Stripe>| stripe.configure(&topology, self.near_limit));
            let serving = |topology: &Topology| topology.stripes.iter().filter(|stripe| stripe.generation > 0).count();
            let as_before = view.as_deref().filter(|old| serving(&old.topology) == serving(&topology));
            let served_since = as_before.map_or_else(Instant::now, |old| old.served_since);
            *view = Some(Arc::new(View { topology, stripes, transactions, served_since }));
            true
        });
    }
}
