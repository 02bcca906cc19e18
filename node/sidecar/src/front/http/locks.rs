//! Locks over HTTP. No connection holds one, so it lasts until it is released or its lease ends.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
    time::Duration,
};

use axum::{
    Extension, Json,
    extract::{Path, State},
    http::{StatusCode, Uri},
};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};
use terrace_proto::v1::{ErrorCode, LockMode, lock_request::Acquire};
use terrace_sidecar_core::{Error, session::LockEvent};
use tokio::sync::watch;

use super::{HttpError, Shared, entry::segments, query};
use crate::{
    cluster::{Holder, Sessions},
    front::locks::checked,
    text,
};

/// The latest event, with the session's time.
type News = Option<(Duration, Result<LockEvent, Error>)>;

/// By the id that the app gets. It is locked from inside the sessions, so it must not be held around a call to them.
#[derive(Default)]
pub struct Locks(Mutex<HashMap<u64, Taken>>);

#[derive(Clone)]
struct Taken {
    sessions: Arc<Sessions>,
    lock_entry: u64,
    news: watch::Receiver<News>,
}

struct Listener {
    locks: Weak<Locks>,
    news: watch::Sender<News>,
}

impl Holder for Listener {
    fn deliver(&self, id: u64, now: Duration, event: Result<LockEvent, Error>) {
        let is_held = matches!(event, Ok(LockEvent::Acquired { .. } | LockEvent::Renewed { .. }));
        self.news.send_replace(Some((now, event)));
        if let Some(locks) = self.locks.upgrade().filter(|_| !is_held) {
            locks.0.lock().remove(&id);
        }
    }
}

impl Taken {
    async fn next_news(&mut self) -> Result<(Duration, LockEvent), Error> {
        self.news.changed().await.map_err(|_| lost())?;
        let (now, event) = self.news.borrow_and_update().clone().ok_or_else(lost)?;
        Ok((now, event?))
    }

    fn release(&self) {
        self.sessions.with_router(|router, now| router.release(now, self.lock_entry));
    }
}

/// Nobody else knows the id of a lock whose request was cancelled.
struct Unclaimed(Option<Taken>);

impl Drop for Unclaimed {
    fn drop(&mut self) {
        self.0.iter().for_each(Taken::release);
    }
}

fn lost() -> Error {
    Error::new(ErrorCode::LockLost, "this sidecar holds no lock with that id; its lease may have ended")
}

fn describe(id: u64, (now, event): (Duration, LockEvent)) -> Result<Json<Value>, Error> {
    match event {
        LockEvent::Acquired { token, until } | LockEvent::Renewed { token, until } => {
            let valid_for = until.saturating_sub(now).as_secs_f64();
            Ok(Json(json!({"id": id.to_string(), "fencingToken": token.to_string(), "validFor": valid_for})))
        }
        LockEvent::NotAcquired => Err(Error::new(ErrorCode::Locked, "another owner had the lock for the whole wait")),
        LockEvent::Released | LockEvent::Lost | LockEvent::Refused(_) | LockEvent::Unavailable => Err(lost()),
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    read: Option<bool>,
    wait: Option<String>,
    lease: Option<String>,
    owner: Option<String>,
}

pub async fn acquire(
    State((cluster, _)): State<Shared>,
    Extension(locks): Extension<Arc<Locks>>,
    uri: Uri,
) -> Result<Json<Value>, HttpError> {
    let (Options { read, wait, lease, owner }, (cache, key)) = (query(&uri)?, segments(&uri));
    let acquire = Acquire {
        cache,
        key: text::unescape("key", key)?,
        mode: if read == Some(true) { LockMode::Read } else { LockMode::Write }.into(),
        wait: Some(text::duration("wait", wait.as_deref().unwrap_or("0s"))?),
        lease: lease.map(|lease| text::duration("lease", &lease)).transpose()?,
        owner: owner.unwrap_or_default(),
    };
    let (sessions, lock, wait) = checked(&cluster, acquire).await?;
    let (id, (sender, news)) = (terrace_runtime::random(), watch::channel(None));
    let listener = Arc::new(Listener { locks: Arc::downgrade(&locks), news: sender });
    let mut taken = Taken { lock_entry: sessions.acquire(lock, wait, listener, id), sessions, news };
    let mut unclaimed = Unclaimed(Some(taken.clone()));
    let response = describe(id, taken.next_news().await?)?;
    let locks = &mut *locks.0.lock();
    // Its end may have been delivered already, and then nothing would take it out again.
    if taken.news.has_changed().is_ok_and(|has_changed| !has_changed) {
        locks.insert(id, taken);
    }
    unclaimed.0 = None;
    Ok(response)
}

fn find(locks: &Locks, id: &str) -> Result<(u64, Taken), Error> {
    let id = id.parse().map_err(|_| Error::invalid("a lock's id is the number that its acquiring returned"))?;
    let mut taken = locks.0.lock().get(&id).cloned().ok_or_else(lost)?;
    taken.news.mark_unchanged();
    Ok((id, taken))
}

pub async fn renew(Extension(locks): Extension<Arc<Locks>>, Path(id): Path<String>) -> Result<Json<Value>, HttpError> {
    let (id, mut taken) = find(&locks, &id)?;
    taken.sessions.with_router(|router, now| router.keep_alive(now, taken.lock_entry));
    Ok(describe(id, taken.next_news().await?)?)
}

pub async fn release(Extension(locks): Extension<Arc<Locks>>, Path(id): Path<String>) -> Result<StatusCode, HttpError> {
    let (_, mut taken) = find(&locks, &id)?;
    taken.release();
    loop {
        match taken.next_news().await?.1 {
            LockEvent::Released => return Ok(StatusCode::NO_CONTENT),
            LockEvent::Renewed { .. } => {}
            _ => return Err(lost().into()),
        }
    }
}
