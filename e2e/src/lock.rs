//! One lock, on a stream of its own.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use terrace_proto::v1::{
    LockRequest, LockResponse,
    lock_request::{Acquire, KeepAlive, Release, Request},
    lock_response::Event,
};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

use crate::Client;

/// Dropping it closes the stream.
pub struct Lock {
    requests: mpsc::Sender<LockRequest>,
    events: Streaming<LockResponse>,
    /// Zero until it is acquired.
    pub token: u64,
    /// As of the latest event.
    pub valid_for: Duration,
}

impl Client {
    /// For the write lock, without a limit on the wait.
    pub fn acquire_request(&self, key: &str) -> Acquire {
        Acquire { cache: self.cache.clone(), key: key.to_owned().into(), ..Acquire::default() }
    }

    /// Returns before the answer.
    pub async fn ask_for_lock(&self, acquire: Acquire) -> Result<Lock> {
        let (requests, stream) = mpsc::channel(4);
        let events = self.grpc().lock(ReceiverStream::new(stream)).await?.into_inner();
        let lock = Lock { requests, events, token: 0, valid_for: Duration::ZERO };
        lock.send(Request::Acquire(acquire)).await?;
        Ok(lock)
    }

    pub async fn lock(&self, acquire: Acquire) -> Result<Lock> {
        self.ask_for_lock(acquire).await?.acquired().await
    }
}

impl Lock {
    async fn send(&self, request: Request) -> Result<()> {
        Ok(self.requests.send(LockRequest { id: 1, request: Some(request) }).await?)
    }

    pub async fn next(&mut self) -> Result<Event> {
        let event = self.events.message().await?.and_then(|message| message.event).context("the stream ended")?;
        if let Event::Acquired(held) | Event::Renewed(held) = &event {
            (self.token, self.valid_for) = (held.fencing_token, held.valid_for.unwrap_or_default().try_into()?);
        }
        Ok(event)
    }

    pub async fn acquired(mut self) -> Result<Self> {
        match self.next().await? {
            Event::Acquired(_) => Ok(self),
            other => bail!("the lock was not acquired: {other:?}"),
        }
    }

    /// Returns the answer.
    pub async fn keep_alive(&mut self) -> Result<Event> {
        self.send(Request::KeepAlive(KeepAlive {})).await?;
        self.next().await
    }

    pub async fn release(mut self) -> Result<Event> {
        self.send(Request::Release(Release {})).await?;
        self.next().await
    }
}
