//! Runs the sessions with a cluster's stripes: their clock, their timers, and the delivery of their answers.

use std::{
    collections::HashMap,
    sync::Arc,
    task::Waker,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use terrace_model::{Class, Operation, Refusal};
use terrace_proto::{internal::Topology, v1::ErrorCode};
use terrace_sidecar_core::{
    Answer, Error,
    session::{Failure, Full, LockEvent, Router, Session, WantedLock},
};
use tokio::{
    sync::{Notify, mpsc, oneshot},
    time::{timeout, timeout_at},
};
use tokio_util::sync::CancellationToken;

use super::{Caller, Holder, Pending, Shared, connection, transactions::Unresolved};
use crate::{Memory, metrics::Metrics};

/// Each tick may walk the whole queue.
const SHORTEST_TICK: Duration = Duration::from_millis(2);

/// The stripes whose sessions may have something new, by their numbers modulo 64.
#[derive(Default)]
pub struct Changed(u64);

impl Changed {
    pub fn note(&mut self, stripe: u32, others_too: bool) {
        self.0 |= if others_too { u64::MAX } else { 1 << (stripe % u64::BITS) };
    }
}

/// What goes with one stripe's session.
#[derive(Default)]
pub struct Line {
    /// Counts connections, so that the stream of an old one takes nothing from the session.
    pub connection: u64,
    pub writer: Option<Waker>,
    /// Why the last connection ended, until there is a new one.
    pub trouble: Option<String>,
    /// When the timer will next tick.
    armed: Duration,
    earlier_tick: Arc<Notify>,
}

pub struct State {
    pub router: Router<Pending>,
    pub lines: Vec<Line>,
    /// By the router's id of a lock entry: who has it, and under what id.
    holders: HashMap<u64, (Arc<dyn Holder>, u64)>,
}

pub struct Sessions {
    pub id: u64,
    pub state: Mutex<State>,
    /// Notified when calls have left a queue.
    pub room: Notify,
    /// Notified when a call waits for room for its reply.
    pub paced: Notify,
    pub memory: Arc<Memory>,
    metrics: Arc<Metrics>,
    unresolved: mpsc::Sender<Unresolved>,
    started: Instant,
    retired: CancellationToken,
}

impl Sessions {
    pub fn start(shared: &Arc<Shared>, topology: Arc<Topology>, unresolved: mpsc::Sender<Unresolved>) -> Arc<Self> {
        let router = Router::new(topology.clone(), shared.memory.budget.queued, terrace_runtime::random());
        let sessions = Arc::new(Self {
            id: terrace_runtime::random(),
            state: Mutex::new(State { router, lines: Vec::new(), holders: HashMap::new() }),
            room: Notify::new(),
            paced: Notify::new(),
            memory: shared.memory.clone(),
            metrics: shared.metrics.clone(),
            unresolved,
            started: Instant::now(),
            retired: shared.stop.child_token(),
        });
        sessions.follow(shared, topology);
        tokio::spawn(sessions.retired.clone().run_until_cancelled_owned(sessions.clone().keep_pace()));
        sessions
    }

    pub fn follow(self: &Arc<Self>, shared: &Arc<Shared>, topology: Arc<Topology>) {
        self.with_all(|State { router, lines, .. }, now| {
            router.follow(now, topology);
            for index in lines.len() as u32..router.sessions.len() as u32 {
                let pacing = &mut router.sessions[index as usize].pacing;
                pacing.identify = |pending| pending.caller.id();
                pacing.release = |pending| pending.reserved = None;
                let earlier_tick = lines.push_mut(Line::default()).earlier_tick.clone();
                let connection = connection::maintain(shared.clone(), self.clone(), index);
                tokio::spawn(self.retired.clone().run_until_cancelled_owned(connection));
                tokio::spawn(self.clone().keep_time(index, earlier_tick));
            }
        });
    }

    /// Fails all calls, now and later. The cluster is gone.
    pub fn retire(&self) {
        self.retired.cancel();
    }

    pub fn now(&self) -> Duration {
        self.started.elapsed()
    }

    pub fn topology(&self) -> Arc<Topology> {
        self.state.lock().router.topology().clone()
    }

    pub fn is_attached(&self, stripe: u32) -> bool {
        self.state.lock().router.sessions[stripe as usize].is_attached()
    }

    pub fn is_loading(&self, cache: u64) -> bool {
        self.state.lock().router.sessions.iter().any(|session| session.is_loading(cache))
    }

    /// Changes one stripe's session, and then does what that calls for.
    pub fn with<R>(&self, stripe: u32, change: impl FnOnce(&mut Session<Pending>, &mut Line, Duration) -> R) -> R {
        let state = &mut *self.state.lock();
        let result = change(&mut state.router.sessions[stripe as usize], &mut state.lines[stripe as usize], self.now());
        self.follow_up(state, stripe);
        result
    }

    pub fn with_all(&self, change: impl FnOnce(&mut State, Duration)) {
        let state = &mut *self.state.lock();
        change(state, self.now());
        (0..state.lines.len() as u32).for_each(|stripe| self.follow_up(state, stripe));
    }

    /// `change` returns the stripe whose session it has changed.
    pub fn with_router(&self, change: impl FnOnce(&mut Router<Pending>, Duration) -> u32) {
        let state = &mut *self.state.lock();
        let stripe = change(&mut state.router, self.now());
        self.follow_up(state, stripe);
    }

    /// For calls that were all made at `started`. `change` must settle the router after each.
    pub fn with_many(&self, started: Instant, change: impl FnOnce(&mut Router<Pending>, Duration, &mut Changed)) {
        let (state, mut changed) = (&mut *self.state.lock(), Changed::default());
        change(&mut state.router, started.saturating_duration_since(self.started), &mut changed);
        let stripes = (0..state.lines.len() as u32).filter(|stripe| changed.0 >> (stripe % u64::BITS) & 1 == 1);
        stripes.for_each(|stripe| self.follow_up(state, stripe));
    }

    fn follow_up(&self, state: &mut State, stripe: u32) {
        let is_retired = self.retired.is_cancelled();
        if is_retired {
            state.lines.iter_mut().for_each(|line| line.trouble = Some("the cluster was replaced".into()));
            state.router.retire(self.now());
        }
        if state.router.sessions[stripe as usize].awaits_room() {
            self.pace(&mut state.router.sessions[stripe as usize]);
        }
        if is_retired || state.router.settle(stripe, || self.now()) {
            (0..state.lines.len() as u32).for_each(|stripe| self.deliver(state, stripe));
        } else {
            self.deliver(state, stripe);
        }
    }

    fn deliver(&self, State { router, lines, holders }: &mut State, stripe: u32) {
        let Line { trouble, writer, armed, earlier_tick, .. } = &mut lines[stripe as usize];
        let failed = |failure| Error::of_failure(stripe, failure, trouble.as_deref());
        let mut slow = Vec::new();
        let session = &mut router.sessions[stripe as usize];
        for alike in
            session.answers.chunk_by(|(a, _), (b, _)| (a.started, a.class, a.cache) == (b.started, b.class, b.cache))
        {
            let Pending { started, class, cache, .. } = alike[0].0;
            if class != Class::LongPoll {
                let (count, after) = (alike.len() as u64, started.elapsed());
                self.metrics.answered(class == Class::Write, count, after);
                session.usage.count_answers(cache.0, count, after);
                if self.metrics.slow_calls.is_slow(after) {
                    slow.extend(alike.iter().map(|(_, result)| (cache, class, after, result.clone().map_err(failed))));
                }
            }
        }
        for (Pending { caller, .. }, result) in session.answers.drain(..) {
            caller.answer(result.map_err(failed).and_then(|answer| self.check(stripe, answer)));
        }
        for (lock_entry, event) in session.lock_events.drain(..) {
            let Some((holder, id)) = holders.get(&lock_entry) else { continue };
            let result = match event {
                LockEvent::Unavailable => Err(failed(Failure::NotApplied)),
                LockEvent::Refused(fault) => Err(Error::of_fault(stripe, fault)),
                event => Ok(event),
            };
            holder.deliver(*id, self.now(), result);
            if !matches!(event, LockEvent::Acquired { .. } | LockEvent::Renewed { .. }) {
                holders.remove(&lock_entry);
            }
        }
        session.unresolved.drain(..).for_each(|branch| _ = self.unresolved.try_send((stripe, branch)));
        if session.may_send() {
            writer.take().into_iter().for_each(Waker::wake);
        }
        for (cache, class, took, result) in slow {
            let cache = super::observed::cache_name(router.topology(), cache);
            self.metrics.slow_calls.log(cache, Some(stripe), class == Class::Write, took, result.as_ref());
        }
        let next_tick = next_tick(router, stripe);
        if next_tick < *armed {
            *armed = next_tick;
            earlier_tick.notify_one();
        }
    }

    fn check(&self, stripe: u32, answer: Answer) -> Result<Answer, Error> {
        if answer.is_degraded() {
            self.metrics.degraded();
        }
        if let Err(Refusal::Failed(fault)) = answer.reply { Err(Error::of_fault(stripe, fault)) } else { Ok(answer) }
    }

    /// Waits for room in the queue, but not past the call's timeout, which `limit` shortens. Without a stripe, the
    /// operation follows its slot.
    pub async fn submit(
        &self,
        stripe: Option<u32>,
        mut operation: Operation,
        started: Instant,
        limit: Duration,
        caller: Caller,
    ) {
        let mut pending = Pending::new(caller, started, &operation);
        let (mut now, mut limit) = (started.saturating_duration_since(self.started), limit);
        let mut give_up = None;
        loop {
            let room = {
                let state = &mut *self.state.lock();
                match state.router.submit(now, stripe, operation, limit, pending) {
                    Ok(stripe) => return self.follow_up(state, stripe),
                    Err(Full(refused, returned)) => (operation, pending) = (*refused, returned),
                }
                give_up.get_or_insert_with(|| {
                    started + state.router.sessions[0].timeout(operation.cache, pending.class).min(limit)
                });
                self.room.notified()
            };
            let deadline = give_up.unwrap_or(started);
            if timeout_at(deadline.into(), room).await.is_err() || Instant::now() >= deadline {
                let stripe = stripe.or_else(|| operation.owner(&self.topology())).unwrap_or(0);
                let message = format!("the sidecar's queue for stripe {stripe} stayed full");
                return pending.caller.answer(Err(Error::new(ErrorCode::Overloaded, message)));
            }
            (now, limit) = (self.now(), deadline.saturating_duration_since(Instant::now()));
        }
    }

    /// Queues an operation. The future that this returns gives its answer.
    pub async fn ask(
        &self,
        stripe: Option<u32>,
        operation: Operation,
        started: Instant,
        limit: Duration,
    ) -> impl Future<Output = Result<Answer, Error>> + use<> {
        let (caller, answer) = oneshot::channel();
        self.submit(stripe, operation, started, limit, Caller::Waiting(caller)).await;
        async { answer.await.unwrap_or_else(|_| Err(Error::new(ErrorCode::OutcomeUnknown, "the sidecar is stopping"))) }
    }

    /// Returns the router's id of the lock entry.
    pub fn acquire(&self, lock: WantedLock, wait: Duration, holder: Arc<dyn Holder>, id: u64) -> u64 {
        let state = &mut *self.state.lock();
        let (stripe, lock_entry) = state.router.acquire(self.now(), lock, wait);
        state.holders.insert(lock_entry, (holder, id));
        self.follow_up(state, stripe);
        lock_entry
    }

    async fn keep_time(self: Arc<Self>, stripe: u32, earlier_tick: Arc<Notify>) {
        let until_retired = self.retired.run_until_cancelled(async {
            loop {
                self.with(stripe, |session, _, now| session.tick(now));
                let armed = {
                    let State { router, lines, .. } = &mut *self.state.lock();
                    lines[stripe as usize].armed = next_tick(router, stripe);
                    lines[stripe as usize].armed
                };
                self.room.notify_waiters();
                let _ = timeout(armed.saturating_sub(self.now()).max(SHORTEST_TICK), earlier_tick.notified()).await;
            }
        });
        until_retired.await;
        self.with(stripe, |_, _, _| {});
        self.room.notify_waiters();
    }
}

fn next_tick(router: &Router<Pending>, stripe: u32) -> Duration {
    match router.topology().stripe(stripe) {
        Some(_) => router.sessions[stripe as usize].next_tick().min(router.next_tick()),
        None => Duration::MAX,
    }
}
