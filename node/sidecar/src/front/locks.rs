//! The `Lock` stream.

use std::{
    collections::{HashMap, VecDeque},
    hash::{BuildHasher, RandomState},
    pin::Pin,
    sync::{Arc, LazyLock},
    task::{Context, Poll, Waker},
    time::Duration,
};

use bytes::Bytes;
use futures::Stream;
use parking_lot::Mutex;
use terrace_model::{CacheId, LockMode as Mode};
use terrace_proto::{
    limits::BATCH_CALLS,
    v1::{
        self, ErrorCode, LockMode, LockRequest,
        lock_request::{Acquire, Request},
        lock_response::{self, Event, Held},
    },
};
use terrace_sidecar_core::{
    Error,
    call::{check_key, find_cache, milliseconds},
    session::{LockEvent, WantedLock},
};
use tokio::sync::Notify;
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::{Status, Streaming};

use crate::{
    Cluster,
    cluster::{Holder, Sessions},
};

const SHORTEST_LEASE_MS: u64 = 1000;

/// Keyed, so that nobody can find two owners with one number.
static OWNERS: LazyLock<RandomState> = LazyLock::new(RandomState::new);

#[derive(Default)]
struct State {
    /// By the app's id: the cluster's sessions, and once it is known their id.
    lock_entries: HashMap<u64, (Arc<Sessions>, Option<u64>)>,
    events: VecDeque<v1::LockResponse>,
    /// Set once no more requests will come. The stream ends with it when no lock entry is left.
    end: Option<Result<(), Status>>,
    waker: Option<Waker>,
}

/// Its state is locked from inside that of the sessions, so it must not be held around a call to them.
struct Locker {
    cluster: Cluster,
    state: Mutex<State>,
    room: Notify,
}

pub fn start(cluster: Cluster, requests: Streaming<LockRequest>) -> Events {
    let locker = Arc::new(Locker { cluster, state: Mutex::default(), room: Notify::new() });
    let dropped = CancellationToken::new();
    let events = Events { locker: locker.clone(), _reading: dropped.clone().drop_guard() };
    tokio::spawn(async move {
        let end = dropped.run_until_cancelled(locker.read(requests)).await;
        let ids: Vec<_> = locker.state.lock().lock_entries.keys().copied().collect();
        ids.into_iter().for_each(|id| locker.release(id));
        locker.change(|state| state.end = end);
    });
    events
}

/// The lock, with the sessions to take it from, and how long to wait for it.
pub async fn checked(cluster: &Cluster, acquire: Acquire) -> Result<(Arc<Sessions>, WantedLock, Duration), Error> {
    let mode = match LockMode::try_from(acquire.mode) {
        Ok(LockMode::Read) => Mode::Read,
        Ok(LockMode::Write | LockMode::Unspecified) => Mode::Write,
        Err(_) => return Err(Error::invalid("the lock's mode is none that this sidecar knows")),
    };
    let wait = milliseconds("wait", acquire.wait)?.map_or(Duration::MAX, Duration::from_millis);
    let view = cluster.view_of(&acquire.cache, None).await?;
    let longest = view.topology.durations().lock_lease_ms;
    let lease_ms = milliseconds("lease", acquire.lease)?.unwrap_or(longest);
    if !(SHORTEST_LEASE_MS..=longest).contains(&lease_ms) {
        let longest = humantime::format_duration(Duration::from_millis(longest));
        let message = format!("a lock's lease must be from 1s to the cluster's lockLease, which is {longest}");
        return Err(Error::new(ErrorCode::LimitExceeded, message));
    }
    let owner = if acquire.owner.is_empty() { 0 } else { OWNERS.hash_one(&acquire.owner) | 1 };
    let cache = find_cache(&view.topology, &acquire.cache)?;
    if cache.is_transactional() {
        return Err(Error::invalid("a cache with transactions has no locks; read the key for update instead"));
    }
    check_key(&acquire.key)?;
    let key = Bytes::copy_from_slice(&acquire.key);
    let lock = WantedLock { cache: CacheId(cache.id), key, mode, owner, lease_ms };
    Ok((view.sessions.clone(), lock, wait))
}

impl Locker {
    async fn read(self: &Arc<Self>, mut requests: Streaming<LockRequest>) -> Result<(), Status> {
        while let Some(LockRequest { id, request }) = requests.message().await? {
            match request {
                // An error event would look like the end of the lock that has the id.
                Some(Request::Acquire(_)) if self.state.lock().lock_entries.contains_key(&id) => {
                    return Err(Error::invalid(format!("the id {id} is still in use on this stream")).into());
                }
                Some(Request::Acquire(acquire)) => {
                    if let Err(error) = self.acquire(id, acquire).await {
                        self.deliver(id, Duration::ZERO, Err(error));
                    }
                }
                // One for a lock entry that has ended may have crossed its last event.
                Some(Request::KeepAlive(_)) => {
                    if let Some((sessions, lock_entry)) = self.find(id) {
                        sessions.with_router(|router, now| router.keep_alive(now, lock_entry));
                    }
                }
                Some(Request::Release(_)) => self.release(id),
                None => return Err(Error::invalid("the message has no request that this sidecar knows").into()),
            }
            while self.state.lock().events.len() >= BATCH_CALLS {
                self.room.notified().await;
            }
        }
        Ok(())
    }

    async fn acquire(self: &Arc<Self>, id: u64, acquire: Acquire) -> Result<(), Error> {
        let (sessions, lock, wait) = checked(&self.cluster, acquire).await?;
        self.state.lock().lock_entries.insert(id, (sessions.clone(), None));
        let lock_entry = sessions.acquire(lock, wait, self.clone(), id);
        self.state.lock().lock_entries.entry(id).and_modify(|(_, known)| *known = Some(lock_entry));
        Ok(())
    }

    fn find(&self, id: u64) -> Option<(Arc<Sessions>, u64)> {
        self.state
            .lock()
            .lock_entries
            .get(&id)
            .and_then(|(sessions, lock_entry)| Some((sessions.clone(), (*lock_entry)?)))
    }

    fn release(&self, id: u64) {
        if let Some((sessions, lock_entry)) = self.find(id) {
            sessions.with_router(|router, now| router.release(now, lock_entry));
        }
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.state.lock();
        change(&mut state);
        state.waker.take().into_iter().for_each(Waker::wake);
    }
}

impl Holder for Locker {
    fn deliver(&self, id: u64, now: Duration, event: Result<LockEvent, Error>) {
        let held = |fencing_token, until: Duration| Held {
            fencing_token,
            valid_for: until.saturating_sub(now).try_into().ok(),
        };
        let event = match event {
            Ok(LockEvent::Acquired { token, until }) => Event::Acquired(held(token, until)),
            Ok(LockEvent::Renewed { token, until }) => Event::Renewed(held(token, until)),
            Ok(LockEvent::Released) => Event::Released(lock_response::Released {}),
            Ok(LockEvent::Lost) => Event::Lost(lock_response::Lost {}),
            Ok(_) => Event::NotAcquired(lock_response::NotAcquired {}),
            Err(error) => {
                self.cluster.metrics().failed(&error);
                Event::Error(error.into())
            }
        };
        self.change(|state| {
            if !matches!(event, Event::Acquired(_) | Event::Renewed(_)) {
                state.lock_entries.remove(&id);
            }
            state.events.push_back(v1::LockResponse { id, event: Some(event) });
        });
    }
}

pub struct Events {
    locker: Arc<Locker>,
    _reading: DropGuard,
}

impl Stream for Events {
    type Item = Result<v1::LockResponse, Status>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let mut state = self.locker.state.lock();
        if let Some(event) = state.events.pop_front() {
            self.locker.room.notify_one();
            return Poll::Ready(Some(Ok(event)));
        }
        if state.lock_entries.is_empty()
            && let Some(end) = &mut state.end
        {
            return Poll::Ready(std::mem::replace(end, Ok(())).err().map(Err));
        }
        state.waker = Some(cx.waker().clone());
        Poll::Pending
    }
}
