//! Routes calls to the stripes of one cluster.

mod backing;
mod batch;
mod bulk_load;
mod caller;
mod catalog;
mod connection;
mod discovery;
mod gauges;
mod inspection;
mod keys;
mod members;
mod observed;
mod pacing;
mod plain;
mod pressure;
mod sessions;
mod status;
mod transactions;

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use futures::{FutureExt, future::ready};
use parking_lot::Mutex;
use terrace_proto::{
    internal::{CacheSettings, Topology},
    v1::{self, ErrorCode},
};
use terrace_runtime::{metrics::MetricsPage, wire::Allowance};
use terrace_sidecar_core::{
    Answer, Error, FutureAnswer,
    backing::{Backends, Backlog},
    call::{Call, CallKind},
    dispatch::{Dispatcher, cache_with_id},
};
use tokio::{
    sync::{Semaphore, mpsc, watch},
    time::{sleep, timeout},
};
use tokio_util::sync::{CancellationToken, DropGuard};

pub use self::discovery::Discovery;
use self::discovery::Finder;
pub(crate) use self::plain::Hits;
pub(crate) use self::{
    caller::{Caller, Holder, Pending, Recipient},
    sessions::Sessions,
};
use crate::{
    Memory,
    endpoints::HttpEndpoints,
    metrics::Metrics,
    spans::{Span, Tracer},
};

/// For how long calls wait after the sidecar's start, and after the app's, while no cache's timeout is known.
const UNKNOWN_CLUSTER_TIMEOUT: Duration = Duration::from_secs(5);
/// For how long a starting sidecar holds its app back, while it has not found the cluster.
const STARTUP_UNKNOWN: Duration = Duration::from_secs(30);
/// The same for a stripe that has served before. A failover is over by then, and an outage is for nonstop.
const STARTUP_DOWN: Duration = Duration::from_secs(5);
/// A stripe asks again for those that find no room.
const WAITING_RESOLUTIONS: usize = 512;

/// A topology, with a session for each of its stripes.
pub(crate) struct View {
    pub topology: Arc<Topology>,
    pub sessions: Arc<Sessions>,
    pub dispatcher: Dispatcher,
    /// When this sidecar last learnt of a stripe's first generation.
    served_since: Instant,
    /// The place of each cache in the topology, by name.
    places: foldhash::HashMap<String, usize>,
}

impl View {
    #[inline]
    fn named(&self, name: &str) -> Option<&CacheSettings> {
        // Comparing a few names is quicker than hashing one.
        if self.places.len() <= 8 {
            return self.topology.cache(name);
        }
        self.places.get(name).map(|&place| &self.topology.caches[place])
    }

    fn cache(&self, id: u64) -> Result<&CacheSettings, Error> {
        cache_with_id(&self.topology, id)
    }

    fn configure(&self, near_limit: u64) {
        let configure_router = |caches: &[_]| self.sessions.with_all(|state, _| state.router.configure(caches));
        self.dispatcher.configure(&self.topology, near_limit, configure_router);
    }
}

pub(crate) struct Shared {
    view: watch::Sender<Option<Arc<View>>>,
    finder: Finder,
    memory: Arc<Memory>,
    backends: Arc<Backends>,
    loaded_values: Allowance,
    backlog: Arc<Backlog>,
    watches: Arc<Semaphore>,
    searches: Semaphore,
    /// The most that all near caches may take now.
    near_limit: AtomicU64,
    governors: Mutex<pressure::Governors>,
    metrics: Arc<Metrics>,
    tracer: OnceLock<Box<dyn Tracer>>,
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
        Self::connect_within(discovery, near_limit, Memory::unlimited())
    }

    pub fn connect_within(discovery: Discovery, near_limit: u64, memory: Memory) -> Self {
        let (budget, memory) = (memory.budget, Arc::new(memory));
        let loaded_values = Allowance::new(budget.loaded);
        let shared = Arc::new(Shared {
            view: watch::Sender::new(None),
            finder: Finder::new(discovery),
            memory,
            backends: Arc::new(Backends::with(HttpEndpoints::new(loaded_values.clone()))),
            loaded_values,
            // From the time, so that the ids of a restarted sidecar are new.
            backlog: Arc::new(Backlog::new(terrace_runtime::unix_ms() * 1000, budget)),
            watches: Arc::new(Semaphore::new(backing::MOST_WATCHES)),
            searches: Semaphore::new(keys::MOST_SEARCHES),
            near_limit: near_limit.into(),
            governors: Mutex::new(pressure::Governors::new(near_limit)),
            metrics: Arc::default(),
            tracer: OnceLock::new(),
            started: Instant::now(),
            stop: CancellationToken::new(),
        });
        tokio::spawn(shared.stop.clone().run_until_cancelled_owned(discovery::run(shared.clone())));
        tokio::spawn(shared.stop.clone().run_until_cancelled_owned(pressure::watch(shared.clone())));
        Self { _running: Arc::new(shared.stop.clone().drop_guard()), shared }
    }

    /// Makes one call. `limit` shortens the cache's timeout.
    pub async fn call(
        &self,
        request: v1::call::Request,
        limit: Option<Duration>,
    ) -> Result<v1::reply::Response, Error> {
        let (kind, answer) = self.run(request, limit).await?;
        kind.respond(answer)
    }

    pub(crate) async fn run(
        &self,
        request: v1::call::Request,
        limit: Option<Duration>,
    ) -> Result<(CallKind, Answer), Error> {
        let run = async {
            let (started, view) = (Instant::now(), self.view_of(request.cache(), limit).await?);
            let call = Call::new(&view.topology, request)?;
            Ok((call.kind, self.gather(&view, call, started, limit).await.await?))
        };
        run.await.inspect_err(|error| self.metrics().failed(error))
    }

    pub(crate) async fn view(&self, limit: Option<Duration>) -> Result<Arc<View>, Error> {
        if let Some(view) = self.shared.view() {
            return Ok(view);
        }
        // The kubelet refreshes a pod's files when it starts the app, so a cluster that came late is found just then.
        let age = self.shared.started.elapsed();
        let waited = age.checked_sub(STARTUP_UNKNOWN).unwrap_or(age);
        let wait = UNKNOWN_CLUSTER_TIMEOUT.saturating_sub(waited).min(limit.unwrap_or(Duration::MAX));
        let _ = timeout(wait, self.shared.view.subscribe().wait_for(Option::is_some)).await;
        self.shared.view().ok_or_else(|| Error::new(ErrorCode::Unavailable, self.shared.finder.not_found()))
    }

    /// Queues a call for one stripe. Its answer goes to `caller`.
    pub(crate) async fn submit(&self, view: &View, call: Call, started: Instant, caller: Caller) {
        self.metrics().called(call.kind, 1);
        view.sessions.submit(None, call.operation, started, Duration::MAX, caller).await;
    }

    /// Queues a call for its stripe, or for all. The answer is their joint one.
    pub(crate) async fn gather(
        &self,
        view: &View,
        call: Call,
        started: Instant,
        limit: Option<Duration>,
    ) -> FutureAnswer {
        self.metrics().called(call.kind, 1);
        let limit = limit.unwrap_or(Duration::MAX);
        let (kind, cache, is_write) = (call.kind, call.operation.cache, call.operation.command.is_write());
        let answer = if call.is_simple() {
            view.sessions.ask(None, call.operation, started, limit).await.boxed()
        } else if let Err(error) = self.memory().check() {
            ready(Err(error)).boxed()
        } else {
            let answer = view.dispatcher.dispatch(&view.topology, call, limit.saturating_sub(started.elapsed())).await;
            self.time_backends(view, cache, is_write, started, answer)
        };
        let Some(span) = Span::current() else { return answer };
        span.note_call(kind, view.cache_name(cache));
        span.follow(answer)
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
        let is_awaited = |&stripe: &u32| {
            let has_served = view.topology.stripe(stripe).is_some_and(|it| it.generation > 0);
            let is_young = waited < connect_timeout && (!has_served || view.served_since.elapsed() < STARTUP_DOWN);
            is_young && !view.sessions.is_attached(stripe)
        };
        view.topology
            .serving()
            .into_iter()
            .find(is_awaited)
            .map_or(Ok(()), |it| Err(format!("not attached to stripe {it}")))
    }

    /// Finishes asynchronous writes, rolls open transactions back, gives the leases back, and waits until no call is under way.
    pub async fn leave(&self) {
        let Some(view) = self.shared.view() else { return };
        view.dispatcher.backing.leave();
        view.dispatcher.transactions.leave().await;
        self.shared.backlog.flush().await;
        view.sessions.with_all(|state, now| state.router.sessions.iter_mut().for_each(|session| session.leave(now)));
        while !view.dispatcher.backing.is_idle() || !view.sessions.state.lock().router.is_idle() {
            sleep(Duration::from_millis(10)).await;
        }
    }

    /// The asynchronous writes that have not ended.
    pub(crate) fn queued_writes(&self) -> u64 {
        self.shared.backlog.queued()
    }

    pub(crate) fn memory(&self) -> &Arc<Memory> {
        &self.shared.memory
    }

    pub(crate) fn metrics(&self) -> &Metrics {
        &self.shared.metrics
    }

    pub(crate) fn metrics_page(&self) -> MetricsPage {
        let page = MetricsPage::labelled(self.shared.finder.labels());
        page.certificate(&self.shared.finder.tls);
        self.metrics().write(&page);
        let (backlog, watches) =
            (&self.shared.backlog, backing::MOST_WATCHES - self.shared.watches.available_permits());
        page.gauge("terrace_sidecar_queued_writes", "Asynchronous writes that have not ended.", backlog.queued());
        page.counter("terrace_sidecar_failed_writes_total", "Asynchronous writes that failed.", backlog.failures());
        page.gauge("terrace_sidecar_watches", "Open watches.", watches as u64);
        crate::metrics::write_backends(&self.shared.backends, &page);
        if let Some(view) = self.shared.view() {
            gauges::write_view(&view, &page);
        }
        page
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
        let topology = Arc::new(topology);
        self.view.send_if_modified(|view| {
            let (sessions, dispatcher) = match view.as_deref() {
                Some(old) if topology.uid() == old.topology.uid() => {
                    if topology.revision <= old.topology.revision {
                        return false;
                    }
                    old.sessions.follow(self, topology.clone());
                    (old.sessions.clone(), old.dispatcher.clone())
                }
                Some(old) if topology.created_unix_ms <= old.topology.created_unix_ms => return false,
                _ if source == Source::Remembered => return false,
                old => {
                    tracing::info!(uid = topology.uid(), stripes = topology.stripes.len(), "found the cluster");
                    old.inspect(|old| old.sessions.retire());
                    old.inspect(|old| old.dispatcher.backing.configure(Vec::new(), Duration::ZERO));
                    let (sender, unresolved) = mpsc::channel(WAITING_RESOLUTIONS);
                    let sessions = Sessions::start(self, topology.clone(), sender);
                    (sessions.clone(), transactions::start(sessions, unresolved, self))
                }
            };
            self.backlog.list_at_most(topology.failed_writes as usize);
            let serving = |topology: &Topology| topology.stripes.iter().filter(|stripe| stripe.generation > 0).count();
            let as_before = view.as_deref().filter(|old| serving(&old.topology) == serving(&topology));
            let served_since = as_before.map_or_else(Instant::now, |old| old.served_since);
            let places =
                topology.caches.iter().map(|cache| cache.name.clone()).zip(0..topology.caches.len()).rev().collect();
            view.insert(Arc::new(View { topology, sessions, dispatcher, served_since, places }))
                .configure(self.near_limit.load(Relaxed));
            true
        });
    }
}
