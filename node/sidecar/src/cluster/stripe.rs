//! Runs the session with one stripe: its clock, its timer, and the delivery of its answers.

use std::{
    collections::HashMap,
    sync::Arc,
    task::Waker,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use terrace_proto::{
    internal::{Operation, Outcome, Verdict, operation::Kind},
    v1::ErrorCode,
};
use tokio::{
    sync::{Notify, mpsc, oneshot},
    time::{timeout, timeout_at},
};
use tokio_util::sync::CancellationToken;

use super::{Shared, connection, transactions::Chore};
use crate::{
    Error,
    call::Route,
    metrics::Metrics,
    session::{Failure, Full, LockEvent, Session},
};

/// Each tick may walk the whole queue.
const SHORTEST_TICK: Duration = Duration::from_millis(2);

/// Takes the outcomes of many calls.
pub trait Recipient: Send + Sync {
    fn deliver(&self, id: u64, route: Route, result: Result<Outcome, Error>);
}

/// Takes the events of many locks. It is called with the stripe locked.
pub trait Holder: Send + Sync {
    /// `now` is the session's time.
    fn deliver(&self, id: u64, now: Duration, event: Result<LockEvent, Error>);
}

pub enum Caller {
    Waiting(oneshot::Sender<Result<Outcome, Error>>),
    Streaming { recipient: Arc<dyn Recipient>, id: u64, route: Route },
}

impl Caller {
    pub fn answer(self, result: Result<Outcome, Error>) {
        match self {
            Self::Waiting(sender) => _ = sender.send(result),
            Self::Streaming { recipient, id, route } => recipient.deliver(id, route, result),
        }
    }
}

pub struct Pending {
    pub caller: Caller,
    started: Instant,
    kind: Kind,
}

pub struct State {
    pub session: Session<Pending>,
    /// By the session's id of a claim: who has it, and under what id.
    holders: HashMap<u64, (Arc<dyn Holder>, u64)>,
    /// Counts connections, so that the stream of an old one takes nothing from the session.
    pub connection: u64,
    pub writer: Option<Waker>,
    /// Why the last connection ended, until there is a new one.
    pub trouble: Option<String>,
    /// When the timer will next tick.
    armed: Duration,
}

pub struct Stripe {
    pub index: u32,
    pub session_id: u64,
    pub state: Mutex<State>,
    /// Notified when calls have left the queue.
    pub room: Notify,
    metrics: Arc<Metrics>,
    chores: mpsc::Sender<Chore>,
    earlier_tick: Notify,
    started: Instant,
    retired: CancellationToken,
}

impl Stripe {
    pub fn start(shared: &Arc<Shared>, index: u32, capacity: usize, chores: mpsc::Sender<Chore>) -> Arc<Self> {
        let state = State {
            session: Session::new(capacity, terrace_runtime::random()),
            holders: HashMap::new(),
            connection: 0,
            writer: None,
            trouble: None,
            armed: Duration::ZERO,
        };
        let stripe = Arc::new(Self {
            index,
            session_id: terrace_runtime::random(),
            state: Mutex::new(state),
            room: Notify::new(),
            metrics: shared.metrics.clone(),
            chores,
            earlier_tick: Notify::new(),
            started: Instant::now(),
            retired: shared.stop.child_token(),
        });
        let connection = connection::maintain(shared.clone(), stripe.clone());
        tokio::spawn(stripe.retired.clone().run_until_cancelled_owned(connection));
        tokio::spawn(stripe.clone().keep_time());
        stripe
    }

    /// Fails all calls, now and later. The cluster that this stripe belonged to is gone.
    pub fn retire(&self) {
        self.retired.cancel();
    }

    pub fn now(&self) -> Duration {
        self.started.elapsed()
    }

    pub fn is_attached(&self) -> bool {
        self.state.lock().session.is_attached()
    }

    /// Changes the session, and then does what that calls for.
    pub fn with<R>(&self, change: impl FnOnce(&mut State, Duration) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state, self.now());
        self.follow_up(&mut state);
        result
    }

    fn follow_up(&self, state: &mut State) {
        let State { session, holders, trouble, writer, armed, .. } = state;
        if self.retired.is_cancelled() {
            *trouble = Some("the cluster was replaced".into());
            session.retire(self.now());
        }
        let failed = |failure| Error::of_failure(self.index, failure, trouble.as_deref());
        let mut now = None;
        for (Pending { caller, started, kind }, result) in session.answers.drain(..) {
            // These wait for news.
            if !matches!(kind, Kind::Changes | Kind::TakeBatch | Kind::LoadTurn) {
                self.metrics.answered(kind.is_write(), *now.get_or_insert_with(Instant::now) - started);
            }
            caller.answer(result.map_err(failed).and_then(|outcome| self.check(outcome)));
        }
        for (claim, event) in session.lock_events.drain(..) {
            let Some((holder, id)) = holders.get(&claim) else { continue };
            let result = match event {
                LockEvent::Unavailable => Err(failed(Failure::NotApplied)),
                LockEvent::Refused(verdict) => {
                    Error::of_verdict(self.index, verdict).map_or(Ok(LockEvent::NotAcquired), Err)
                }
                event => Ok(event),
            };
            holder.deliver(*id, self.now(), result);
            if !matches!(event, LockEvent::Acquired { .. } | LockEvent::Renewed { .. }) {
                holders.remove(&claim);
            }
        }
        session.chores.drain(..).for_each(|branch| _ = self.chores.try_send((self.index, branch)));
        if session.may_send() {
            writer.take().into_iter().for_each(Waker::wake);
        }
        let next_tick = session.next_tick();
        if next_tick < *armed {
            *armed = next_tick;
            self.earlier_tick.notify_one();
        }
    }

    fn check(&self, outcome: Outcome) -> Result<Outcome, Error> {
        if outcome.degraded {
            self.metrics.degraded();
        }
        match outcome.verdict() {
            Verdict::Done => Ok(outcome),
            verdict => Error::of_verdict(self.index, verdict).map_or(Ok(outcome), Err),
        }
    }

    /// Waits for room in the queue, but not past the call's timeout, which `limit` shortens.
    pub async fn submit(&self, mut operation: Operation, started: Instant, limit: Duration, caller: Caller) {
        let mut pending = Pending { caller, started, kind: operation.kind() };
        let (mut now, mut limit) = (started.saturating_duration_since(self.started), limit);
        let mut give_up = None;
        loop {
            let room = {
                let mut state = self.state.lock();
                let Err(Full(refused, returned)) = state.session.submit(now, operation, limit, pending) else {
                    return self.follow_up(&mut state);
                };
                (operation, pending) = (*refused, returned);
                give_up.get_or_insert_with(|| started + state.session.timeout(&operation).min(limit));
                self.room.notified()
            };
            let deadline = give_up.unwrap_or(started);
            if timeout_at(deadline.into(), room).await.is_err() || Instant::now() >= deadline {
                let message = format!("the sidecar's queue for stripe {} stayed full", self.index);
                return pending.caller.answer(Err(Error::new(ErrorCode::Overloaded, message)));
            }
            (now, limit) = (self.now(), deadline.saturating_duration_since(Instant::now()));
        }
    }

    /// Queues an operation. The future that this returns gives its outcome.
    pub async fn ask(
        &self,
        operation: Operation,
        started: Instant,
        limit: Duration,
    ) -> impl Future<Output = Result<Outcome, Error>> + use<> {
        let (caller, answer) = oneshot::channel();
        self.submit(operation, started, limit, Caller::Waiting(caller)).await;
        async { answer.await.unwrap_or_else(|_| Err(Error::new(ErrorCode::OutcomeUnknown, "the sidecar is stopping"))) }
    }

    /// Returns the session's id of the claim.
    pub fn acquire(&self, operation: Operation, wait: Duration, holder: Arc<dyn Holder>, id: u64) -> u64 {
        self.with(|state, now| {
            let claim = state.session.acquire(now, operation, wait);
            state.holders.insert(claim, (holder, id));
            claim
        })
    }

    async fn keep_time(self: Arc<Self>) {
        let until_retired = self.retired.run_until_cancelled(async {
            loop {
                let wait = self.with(|state, now| {
                    state.session.tick(now);
                    state.armed = state.session.next_tick();
                    state.armed.saturating_sub(now).max(SHORTEST_TICK)
                });
                self.room.notify_waiters();
                let _ = timeout(wait, self.earlier_tick.notified()).await;
            }
        });
        until_retired.await;
        self.with(|_, _| {});
        self.room.notify_waiters();
    }
}
