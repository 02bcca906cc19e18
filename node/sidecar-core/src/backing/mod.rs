//! The calls that are more than one operation and its answer: loads, writers, values that stay in the pod, queued writes,
//! groups and watches.

mod backends;
mod backlog;
mod behind;
mod groups;
mod hashes;
mod load;
mod swap;
mod watch;
mod write;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use futures::{
    FutureExt,
    future::{join_all, ready},
};
use parking_lot::Mutex;
use terrace_model::{CacheId, Command, KeyLeaseId, KeyOp, Operation, Writer};
use terrace_proto::{internal::CacheSettings, v1::ErrorCode};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use self::hashes::Values;
pub(crate) use self::swap::Swap;
pub use self::{
    backends::{Backend, Backends, Endpoints, Registration, Role, Trouble},
    backlog::Backlog,
};
use crate::{
    Answer, Budget, Error, FutureAnswer, Stripes, Wait,
    call::LocalOptions,
    error::{IN_DOUBT, UNCHANGED},
    lines::Lines,
    session::NearUsage,
};

/// What a call's task takes.
const TASK_BYTES: usize = 4096;

pub(crate) struct Cache {
    pub settings: CacheSettings,
    values: Option<Arc<Values>>,
}

#[derive(Default)]
struct State {
    caches: BTreeMap<u64, Arc<Cache>>,
    lease: Duration,
    /// The caches and stripes with a task that delivers their queue.
    delivering: BTreeSet<(u64, u32)>,
    is_leaving: bool,
}

pub struct Backing {
    pub stripes: Arc<dyn Stripes>,
    pub(crate) budget: Budget,
    backends: Arc<Backends>,
    state: Mutex<State>,
    /// By whether the calls have a token: a lock's holder must pass those that wait for its lock.
    lines: [Mutex<Lines>; 2],
    room: Arc<Semaphore>,
    last_id: AtomicU64,
}

/// One call's view of its cache.
#[derive(Clone)]
pub(crate) struct Job {
    backing: Arc<Backing>,
    pub cache: Arc<Cache>,
    /// For operations that follow no slot.
    stripe: Option<u32>,
    /// The caller's. Nothing is begun after it, but what was begun is finished.
    deadline: Duration,
    /// The caller's own, in place of the cache's.
    loader: Option<Arc<dyn Backend>>,
    options: LocalOptions,
}

impl Backing {
    /// `secret` must differ from every other sidecar's.
    pub fn new(stripes: Arc<dyn Stripes>, backends: Arc<Backends>, budget: Budget, secret: u64) -> Arc<Self> {
        Arc::new(Self {
            lines: Default::default(),
            stripes,
            budget,
            backends,
            state: Mutex::default(),
            room: Arc::new(Semaphore::new(budget.pending)),
            last_id: AtomicU64::new(secret >> 1),
        })
    }

    /// An Invalidation cache's `near_bytes` is the memory for its values.
    pub fn configure(self: &Arc<Self>, caches: Vec<CacheSettings>, lease: Duration) {
        let mut state = self.state.lock();
        let configured = caches.into_iter().map(|settings| {
            let old = state.caches.get(&settings.id).filter(|old| old.settings.near_bytes == settings.near_bytes);
            let new = || settings.holds_hashes().then(|| Arc::new(Values::new(settings.near_bytes)));
            (settings.id, Arc::new(Cache { values: old.map_or_else(new, |old| old.values.clone()), settings }))
        });
        (state.caches, state.lease) = (configured.collect(), lease);
        let State { caches, delivering, .. } = &mut *state;
        for (&cache, _) in caches.iter().filter(|(_, cache)| cache.settings.writer.is_some()) {
            for stripe in
                (0..self.stripes.topology().stripes.len() as u32).filter(|&stripe| delivering.insert((cache, stripe)))
            {
                self.stripes.spawn(self.clone().deliver(cache, stripe).boxed());
            }
        }
    }

    /// Takes no further batch from the write-behind queues.
    pub fn leave(&self) {
        self.state.lock().is_leaving = true;
    }

    /// Whether no call and no batch is under way.
    pub fn is_idle(&self) -> bool {
        self.room.available_permits() == self.budget.pending
    }

    pub fn values(&self, cache: u64) -> Option<NearUsage> {
        Some(self.state.lock().caches.get(&cache)?.values.as_ref()?.usage())
    }

    /// Of a batch or a key lease.
    fn new_id(&self) -> u64 {
        self.last_id.fetch_add(1, Relaxed) + 1
    }

    fn new_lease(&self) -> KeyLeaseId {
        KeyLeaseId(self.new_id())
    }

    pub(crate) fn job(self: &Arc<Self>, cache: CacheId, limit: Duration) -> Result<Job, Error> {
        let cache = self.state.lock().caches.get(&cache.0).cloned();
        let cache = cache.ok_or_else(|| Error::new(ErrorCode::UnknownCache, "the cache has been removed"))?;
        Ok(Job {
            backing: self.clone(),
            cache,
            stripe: None,
            deadline: self.stripes.now().saturating_add(limit),
            loader: None,
            options: LocalOptions::default(),
        })
    }

    pub(crate) async fn reserve(&self, bytes: usize, wait: Duration) -> Result<OwnedSemaphorePermit, Error> {
        let share = self.room.clone().acquire_many_owned((TASK_BYTES + bytes).min(self.budget.pending) as u32);
        let full =
            || Error::new(ErrorCode::Overloaded, format!("the sidecar's memory for calls stayed full{UNCHANGED}"));
        self.stripes.within(wait, share).await.and_then(Result::ok).ok_or_else(full)
    }

    /// Ends once the call has its place: those on one key take effect in that order. `limit` shortens its timeouts.
    /// `stripe` is for one that follows no slot.
    pub async fn call(
        self: &Arc<Self>,
        stripe: Option<u32>,
        operation: Operation,
        options: LocalOptions,
        limit: Duration,
    ) -> FutureAnswer {
        let started = async { Job { stripe, options, ..self.job(operation.cache, limit)? }.start(operation).await };
        started.await.unwrap_or_else(|error| ready(Err(error)).boxed())
    }

    /// A get whose miss is loaded by `loader`, unless another caller is already loading.
    pub async fn load_once(
        self: &Arc<Self>,
        get: Operation,
        options: LocalOptions,
        limit: Duration,
        loader: Arc<dyn Backend>,
    ) -> Result<Answer, Error> {
        Job { loader: Some(loader), options, ..self.job(get.cache, limit)? }.start(get).await?.await
    }
}

impl Job {
    async fn start(self, mut operation: Operation) -> Result<FutureAnswer, Error> {
        let (stripes, target) = (self.backing.stripes.clone(), operation.target());
        let is_get = matches!(operation.key_op(), Some(KeyOp::Get { .. }));
        let patience = self.left().min(operation.command.class().timeout(&self.cache.settings));
        let share = self.backing.reserve(operation.weight(), patience).await?;
        let leads = writes_through(&operation) || self.reads_first(&operation);
        let has_token = operation.access().is_fenced();
        let (ahead, place) = {
            let (mut lines, keeps_order) = (self.lines(has_token).lock(), operation.command.keeps_order() || has_token);
            let ahead = if keeps_order { lines.ahead_of(target) } else { Vec::new() };
            let joins = keeps_order && operation.command.is_write() && (leads || !ahead.is_empty());
            (ahead, joins.then(|| lines.join(target)))
        };
        let mut first = None;
        if !leads && ahead.is_empty() {
            let mut reply = self.send(operation.clone(), self.left()).await;
            first = Some(match (&mut reply).now_or_never() {
                Some(Ok(answer)) if is_get && self.is_hit(&answer) => {
                    return Ok(ready(Ok(self.shown(&operation, answer))).boxed());
                }
                Some(result) => ready(result).boxed(),
                None => reply,
            });
        }
        if first.is_none() || is_get {
            operation.own_bytes();
        }

        let (deadline, too_late) = (self.deadline, self.too_late(&operation));
        let may_begin_until = stripes.now() + patience + self.cache.settings.writer_timeout();
        let result = stripes.detach(async move {
            let _share = share;
            let stripes = &self.backing.stripes;
            join_all(ahead.iter().map(CancellationToken::cancelled)).await;
            let result = if ahead.is_empty() || stripes.now() < may_begin_until.min(self.deadline) {
                self.perform(operation, first).await
            } else {
                Err(Error::new(ErrorCode::Overloaded, format!("earlier writes of the key took too long{UNCHANGED}")))
            };
            place.into_iter().for_each(|place| self.lines(has_token).lock().leave(place));
            result
        });
        // A little later than the operations, whose errors say more.
        let wait = stripes.until(deadline).saturating_add(Duration::from_millis(5));
        Ok(async move { stripes.within(wait, result).await.and_then(Result::ok).unwrap_or(Err(too_late)) }.boxed())
    }

    fn too_late(&self, operation: &Operation) -> Error {
        if operation.command.is_write() {
            Error::new(ErrorCode::OutcomeUnknown, format!("the deadline has passed{IN_DOUBT}"))
        } else if self.may_load() {
            Error::new(ErrorCode::LoaderFailed, "no load ended by the call's deadline")
        } else {
            Error::new(ErrorCode::Unavailable, "there was no answer by the call's deadline")
        }
    }

    /// `first` is the reply to the operation itself, if that has been sent.
    async fn perform(&self, operation: Operation, first: Option<FutureAnswer>) -> Result<Answer, Error> {
        let answer = match first {
            Some(reply) => reply.await?,
            None if self.reads_first(&operation) => return self.swap(operation).await,
            None if writes_through(&operation) => return Ok(self.write_through(operation).await?.after(Wait::Writer)),
            None => self.ask(operation.clone()).await?,
        };
        let answer = self.shown(&operation, answer);
        if operation.command.is_write() {
            self.after_write(operation.slot(), &answer).await;
        }
        self.read_through(&operation, answer).await
    }

    fn lines(&self, of_holders: bool) -> &Mutex<Lines> {
        &self.backing.lines[usize::from(of_holders)]
    }

    fn on(&self, stripe: u32) -> Self {
        Self { stripe: Some(stripe), ..self.clone() }
    }

    pub fn with_options(self, options: LocalOptions) -> Self {
        Self { options, ..self }
    }

    pub fn is_backed(&self) -> bool {
        self.cache.settings.loader.is_some() || self.cache.settings.writer.is_some()
    }

    pub fn left(&self) -> Duration {
        self.backing.stripes.until(self.deadline)
    }

    async fn send(&self, operation: Operation, limit: Duration) -> FutureAnswer {
        self.backing.stripes.send(self.stripe, self.hashed(operation), limit).await
    }

    async fn ask(&self, operation: Operation) -> Result<Answer, Error> {
        self.send(operation, self.left()).await.await
    }

    /// For what must be finished whether or not the caller still waits.
    async fn tell(&self, operation: Operation) -> Result<Answer, Error> {
        self.send(operation, Duration::MAX).await.await
    }

    fn operation(&self, command: impl Into<Command>) -> Operation {
        Operation::new(CacheId(self.cache.settings.id), command)
    }

    fn on_key(&self, key: &Bytes, op: KeyOp) -> Operation {
        Operation::on_key(CacheId(self.cache.settings.id), key.clone(), op)
    }
}

pub(crate) fn writes_through(operation: &Operation) -> bool {
    operation.key_op().is_some_and(|op| op.writer() == Writer::Through)
}

/// For an operation that is known to be on a key.
pub(crate) fn key_of(operation: &Operation) -> Bytes {
    operation.key().cloned().unwrap_or_default()
}
