//! Locks, which share one stream and renew themselves.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures::future::BoxFuture;
use parking_lot::Mutex;
use terrace_proto::v1::{
    LockMode, LockRequest,
    lock_request::{self, Request},
    lock_response::{Event, Held},
};
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep_until, timeout, timeout_at},
};
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;

use crate::{
    Cache, Client, Error, ErrorCode, Result,
    cache::{duration, key_bytes},
    connection::{Connection, Effect},
};

/// A claim has one request at a time under way, and then perhaps a release.
const EVENTS: usize = 4;

#[derive(Default)]
struct Routes {
    last_id: u64,
    claims: HashMap<u64, mpsc::Sender<Event>>,
    is_closed: bool,
}

#[derive(Clone)]
struct Line {
    requests: mpsc::Sender<LockRequest>,
    routes: Arc<Mutex<Routes>>,
}

#[derive(Default)]
pub(crate) struct Locker(tokio::sync::Mutex<Option<Line>>);

impl Locker {
    async fn claim(&self, link: &Connection) -> Result<Claim> {
        let mut current = self.0.lock().await;
        let line = match current.take().filter(|line| !line.routes.lock().is_closed) {
            Some(line) => line,
            None => open(link).await?,
        };
        let Line { requests, routes } = current.insert(line).clone();
        let (mut open, (sender, events)) = (routes.lock(), mpsc::channel(EVENTS));
        let id = open.last_id + 1;
        open.last_id = id;
        if !open.is_closed {
            open.claims.insert(id, sender);
        }
        Ok(Claim { id, requests, events, routes: routes.clone() })
    }
}

async fn open(link: &Connection) -> Result<Line> {
    let attempt = |_| async {
        let (requests, outbound) = mpsc::channel(1024);
        Ok((requests, link.cache().lock(ReceiverStream::new(outbound)).await?.into_inner()))
    };
    let (requests, mut responses) = link.persist(Effect::None, attempt).await?;
    let line = Line { requests, routes: Arc::default() };
    let routes = line.routes.clone();
    tokio::spawn(async move {
        while let Ok(Some(response)) = responses.message().await {
            let (claims, Some(event)) = (&mut routes.lock().claims, response.event) else { continue };
            let goes_on = matches!(event, Event::Acquired(_) | Event::Renewed(_));
            if !(claims.get(&response.id).is_some_and(|claim| claim.try_send(event).is_ok()) && goes_on) {
                claims.remove(&response.id);
            }
        }
        *routes.lock() = Routes { is_closed: true, ..Routes::default() };
    });
    Ok(line)
}

struct Claim {
    id: u64,
    requests: mpsc::Sender<LockRequest>,
    events: mpsc::Receiver<Event>,
    routes: Arc<Mutex<Routes>>,
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.routes.lock().claims.remove(&self.id);
    }
}

/// From when a request was sent, which is before the sidecar's answer was.
#[derive(Clone, Copy)]
struct Lease {
    from: Instant,
    length: Duration,
}

impl Lease {
    fn new(from: Instant, held: Held) -> Self {
        Self { from, length: held.valid_for.and_then(|it| it.try_into().ok()).unwrap_or_default() }
    }

    fn renew_at(self) -> Instant {
        self.from + self.length / 3
    }

    fn end(self) -> Instant {
        self.from + self.length
    }
}

impl Claim {
    /// None if the stream has ended.
    async fn ask(&mut self, request: Request) -> Option<Event> {
        self.requests.send(LockRequest { id: self.id, request: Some(request) }).await.ok()?;
        self.events.recv().await
    }

    async fn renew(&mut self) -> Option<Lease> {
        match (Instant::now(), self.ask(Request::KeepAlive(Default::default())).await?) {
            (sent, Event::Renewed(held)) => Some(Lease::new(sent, held)),
            _ => None,
        }
    }

    async fn acquire(&mut self, acquire: lock_request::Acquire) -> Result<Option<(u64, Lease)>> {
        let broken = || Error::new(ErrorCode::Unavailable, "the connection to the sidecar broke");
        let (token, mut lease) = match (Instant::now(), self.ask(Request::Acquire(acquire)).await) {
            (sent, Some(Event::Acquired(held))) => (held.fencing_token, Lease::new(sent, held)),
            (_, Some(Event::NotAcquired(_))) => return Ok(None),
            (_, Some(Event::Error(error))) => return Err(error.into()),
            _ => return Err(broken()),
        };
        // After a wait, nobody knows how old the grant is.
        if Instant::now() >= lease.renew_at() {
            lease = timeout(lease.length, self.renew()).await.ok().flatten().ok_or_else(broken)?;
        }
        Ok(Some((token, lease)))
    }

    /// Ends when the lock is lost.
    async fn hold(&mut self, mut lease: Lease, state: &watch::Sender<State>) {
        loop {
            tokio::select! {
                () = sleep_until(lease.renew_at()) => {}
                _ = self.events.recv() => return,
            }
            let Ok(Some(renewed)) = timeout_at(lease.end(), self.renew()).await else { return };
            lease = renewed;
            state.send_replace(State::HeldUntil(lease.end()));
        }
    }

    /// Returns whether the sidecar has confirmed it.
    async fn release(&mut self) -> bool {
        let mut event = self.ask(Request::Release(Default::default())).await;
        while matches!(event, Some(Event::Acquired(_) | Event::Renewed(_))) {
            event = self.events.recv().await;
        }
        event.is_some()
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    HeldUntil(Instant),
    Lost,
    Released,
    /// It was held to the end, and its release was not confirmed.
    Abandoned,
}

/// A lock that is held. It renews itself, and dropping it releases it.
pub struct Lock {
    token: u64,
    state: watch::Receiver<State>,
    release: CancellationToken,
}

impl Lock {
    /// Higher for each new holder of the key's write lock.
    pub fn fencing_token(&self) -> u64 {
        self.token
    }

    pub fn is_held(&self) -> bool {
        !self.release.is_cancelled() && matches!(*self.state.borrow(), State::HeldUntil(end) if Instant::now() < end)
    }

    /// Ends when the lock is no longer held, and another owner may have it.
    pub async fn lost(&self) {
        self.release.run_until_cancelled(self.ended()).await;
    }

    async fn ended(&self) {
        let _ = self.state.clone().wait_for(|state| !matches!(state, State::HeldUntil(_))).await;
    }

    /// Returns once the lock is free. Fails with [`ErrorCode::LockLost`] if it was lost before.
    pub async fn release(&self) -> Result<()> {
        self.release.cancel();
        self.ended().await;
        match *self.state.borrow() {
            State::Released => Ok(()),
            State::Abandoned => {
                Err(Error::unanswered(false, "the sidecar did not answer; the lock ends with its lease"))
            }
            _ => Err(Error::new(ErrorCode::LockLost, "the lock was lost before it was released")),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.release.cancel();
    }
}

/// A request for a lock. Awaiting it waits without a limit.
#[must_use]
pub struct Acquire {
    client: Client,
    request: lock_request::Acquire,
}

impl<V> Cache<V> {
    /// The key's write lock. Pass it to the holder's own calls on that key, with `fenced`.
    pub fn lock(&self, key: impl AsRef<[u8]>) -> Acquire {
        let request = lock_request::Acquire { cache: self.name.clone(), key: key_bytes(key), ..Default::default() };
        Acquire { client: self.client.clone(), request }
    }
}

impl Acquire {
    /// The read lock instead.
    pub fn shared(mut self) -> Self {
        self.request.set_mode(LockMode::Read);
        self
    }

    /// For how long it outlives a holder that freezes: from a second to the cluster's `lockLease`, the default.
    pub fn lease(mut self, lease: Duration) -> Self {
        self.request.lease = duration(lease);
        self
    }

    /// An owner can take a lock that it holds again.
    pub fn owner(mut self, owner: impl Into<String>) -> Self {
        self.request.owner = owner.into();
        self
    }

    /// None if it is not free within `wait`.
    pub async fn within(mut self, wait: Duration) -> Result<Option<Lock>> {
        self.request.wait = duration(wait);
        let late = |_| Error::new(ErrorCode::Unavailable, "the sidecar did not answer in time");
        timeout(wait.saturating_add(self.client.connection().timeout), self.acquire()).await.map_err(late)?
    }

    async fn acquire(self) -> Result<Option<Lock>> {
        let (Self { client, request }, release) = (self, CancellationToken::new());
        let link = client.connection();
        let mut claim = client.shared.locker.claim(&link).await?;
        // In a task, so that the claim is released however the caller goes away.
        let ((grant, granted), waiting) = (tokio::sync::oneshot::channel(), release.clone().drop_guard());
        tokio::spawn(async move {
            let _client = client;
            let (token, lease) = match release.run_until_cancelled(claim.acquire(request)).await {
                Some(Ok(Some(held))) => held,
                other => {
                    let _ = grant.send(other.unwrap_or(Ok(None)).map(|_| None));
                    return drop(timeout(link.timeout, claim.release()).await);
                }
            };
            let (state, receiver) = watch::channel(State::HeldUntil(lease.end()));
            let _ = grant.send(Ok(Some(Lock { token, state: receiver, release: release.clone() })));
            let held = release.run_until_cancelled(claim.hold(lease, &state)).await.is_none();
            let held = held && matches!(*state.borrow(), State::HeldUntil(end) if Instant::now() < end);
            if !held {
                state.send_replace(State::Lost);
            }
            let is_confirmed = timeout(link.timeout, claim.release()).await == Ok(true);
            if held {
                state.send_replace(if is_confirmed { State::Released } else { State::Abandoned });
            }
        });
        let result = granted.await.map_err(|_| Error::new(ErrorCode::Unavailable, "the runtime is shutting down"))?;
        waiting.disarm();
        result
    }
}

impl IntoFuture for Acquire {
    type Output = Result<Lock>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async { self.acquire().await?.ok_or_else(Error::misfit) })
    }
}
