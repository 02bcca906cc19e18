//! The queue of calls for one stripe.

use std::{
    sync::Arc,
    task::Waker,
    time::{Duration, Instant},
};

use bytes::Bytes;
use parking_lot::Mutex;
use terrace_proto::{
    internal::{Operation, Outcome},
    v1::ErrorCode,
};
use tokio::{
    sync::{Notify, oneshot},
    time::{sleep, timeout, timeout_at},
};
use tokio_util::sync::CancellationToken;

use super::{Shared, connection};
use crate::{
    Error,
    call::Route,
    session::{Failure, Session},
};

const BACKING_UP: Duration = Duration::from_millis(20);

/// Takes the outcomes of many calls.
pub trait Recipient: Send + Sync {
    fn deliver(&self, id: u64, route: Route, result: Result<Outcome, Error>);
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

#[derive(Default)]
pub struct State {
    pub session: Session<Caller>,
    /// Counts connections, so that the stream of an old one takes nothing from the session.
    pub connection: u64,
    pub writer: Option<Waker>,
    /// Why the last connection ended, until there is a new one.
    pub trouble: Option<String>,
}

impl State {
    pub fn wake_writer(&mut self) {
        self.writer.take().into_iter().for_each(Waker::wake);
    }
}

pub struct Stripe {
    pub index: u32,
    pub session_id: u64,
    pub state: Mutex<State>,
    /// Notified when calls have left the queue.
    pub room: Notify,
    capacity: usize,
    earlier_deadline: Notify,
    started: Instant,
    retired: CancellationToken,
}

impl Stripe {
    pub fn start(shared: &Arc<Shared>, index: u32, capacity: usize) -> Arc<Self> {
        let stripe = Arc::new(Self {
            index,
            session_id: terrace_runtime::random(),
            state: Mutex::default(),
            room: Notify::new(),
            capacity,
            earlier_deadline: Notify::new(),
            started: Instant::now(),
            retired: shared.stop.child_token(),
        });
        let connection = connection::maintain(shared.clone(), stripe.clone());
        tokio::spawn(stripe.retired.clone().run_until_cancelled_owned(connection));
        tokio::spawn(stripe.clone().expire_calls());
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

    pub fn is_idle(&self) -> bool {
        self.state.lock().session.is_idle()
    }

    /// Waits for room in the queue, but not past the call's deadline.
    pub async fn submit(&self, mut operation: Operation, started: Instant, timeout: Duration, caller: Caller) {
        let deadline = started + timeout;
        loop {
            let room = {
                let mut state = self.state.lock();
                if self.retired.is_cancelled() {
                    return caller.answer(Err(self.error(Failure::NotApplied, Some("the cluster was replaced"))));
                }
                if state.session.is_idle() || state.session.bytes() + operation.weight() <= self.capacity {
                    let [now, deadline] = [started, deadline].map(|at| at.saturating_duration_since(self.started));
                    if state.session.next_deadline().is_none_or(|next| deadline < next) {
                        self.earlier_deadline.notify_one();
                    }
                    if state.session.silence(now) >= BACKING_UP {
                        // Each is a slice that would keep its whole batch in memory, uncounted.
                        operation.key = Bytes::copy_from_slice(&operation.key);
                        operation.value = Bytes::copy_from_slice(&operation.value);
                    }
                    state.session.submit(now, operation, deadline, caller);
                    return state.wake_writer();
                }
                self.room.notified()
            };
            if timeout_at(deadline.into(), room).await.is_err() || Instant::now() >= deadline {
                let message = format!("the sidecar's queue for stripe {} stayed full", self.index);
                return caller.answer(Err(Error::new(ErrorCode::Overloaded, message)));
            }
        }
    }

    pub fn error(&self, failure: Failure, trouble: Option<&str>) -> Error {
        let (code, consequence) = match failure {
            Failure::NotApplied => (ErrorCode::Unavailable, "nothing was changed"),
            Failure::OutcomeUnknown => (ErrorCode::OutcomeUnknown, "the write may or may not be applied"),
        };
        let trouble = trouble.unwrap_or("no answer within the timeout");
        Error::new(code, format!("stripe {} is unavailable ({trouble}); {consequence}", self.index))
    }

    async fn expire_calls(self: Arc<Self>) {
        let until_retired = self.retired.run_until_cancelled(async {
            loop {
                let next = self.state.lock().session.next_deadline();
                match next.map(|next| next.saturating_sub(self.now())) {
                    None => self.earlier_deadline.notified().await,
                    Some(Duration::ZERO) => {
                        self.expire(self.now());
                        // Each round walks the whole queue.
                        sleep(Duration::from_millis(2)).await;
                    }
                    Some(wait) => _ = timeout(wait, self.earlier_deadline.notified()).await,
                }
            }
        });
        until_retired.await;
        self.expire(Duration::MAX);
    }

    fn expire(&self, now: Duration) {
        let mut state = self.state.lock();
        state.wake_writer();
        let State { session, trouble, .. } = &mut *state;
        session.expire(now, |caller, failure| caller.answer(Err(self.error(failure, trouble.as_deref()))));
        self.room.notify_waiters();
    }
}
