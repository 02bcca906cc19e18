//! Load once: ask for the key, and with a turn run the caller's function and fill it.

use std::sync::Arc;

use bytes::Bytes;
use terrace_proto::v1::{
    self, LoadOnceRequest, LoadOnceResponse, call::Request, load_once_request, load_once_response, load_response,
    reply::Response,
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc},
    time::timeout,
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};

use crate::{
    Answer, BoxError, Cache, Entry, Error, ErrorCode, Loaded, Result,
    cache::{call, key_bytes},
    connection::Effect,
    pipeline::{Reply, Ticket},
};

/// Each takes one of the 512 streams that a connection has.
const MOST_STREAMS: usize = 192;

/// The sidecar's address, the cache and the key.
type Place = (Arc<str>, String, Bytes);

tokio::task_local! {
    /// The keys whose loads the current future is a part of.
    static LOADING: Vec<Place>;
}

/// The bound on `LoadOnce` streams, which only a sidecar without `load` needs.
pub(crate) struct LoadStreams(Arc<Semaphore>);

impl Default for LoadStreams {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MOST_STREAMS)))
    }
}

enum Asked {
    Done(v1::GetResponse),
    Turn(Turn),
}

/// Dropping it passes the turn on.
enum Turn {
    Ticket(Ticket),
    Stream(mpsc::Sender<LoadOnceRequest>, Box<Streaming<LoadOnceResponse>>, OwnedSemaphorePermit),
    /// Nobody waits for this load, and its value is not stored.
    Alone,
}

impl<V: Send + 'static> Cache<V> {
    /// Gets a key. On a miss one caller in the cluster runs its `load`, and the others wait for that value.
    ///
    /// `load` may call this again. For the same key, the inner `load` simply runs. A value that could not be stored,
    /// as after a restart of the sidecar, is returned with version zero.
    pub async fn load_once<L: Into<Loaded<V>>>(
        &self,
        key: impl AsRef<[u8]>,
        load: impl Future<Output = std::result::Result<L, BoxError>>,
    ) -> Result<Answer<Option<Entry<V>>>> {
        let key = key_bytes(key);
        let place = (self.client.shared.connection.address.clone(), self.name.clone(), key.clone());
        let mut outer = LOADING.try_with(Clone::clone).unwrap_or_default();
        let turn = match outer.contains(&place) {
            true => Turn::Alone,
            false => match self.ask(key, !outer.is_empty()).await? {
                Asked::Done(found) => return self.found(found),
                Asked::Turn(turn) => turn,
            },
        };
        outer.push(place);
        let loaded = self.encode_loaded(LOADING.scope(outer, load).await.map_err(Error::Load)?.into())?;
        let entry = loaded.value.clone().map(|value| v1::Entry { value, ..Default::default() });
        let stored = self.fill(turn, loaded).await.unwrap_or_else(|error| {
            tracing::warn!(cache = self.name, %error, "a loaded value may not be stored");
            None
        });
        self.found(stored.unwrap_or(v1::GetResponse { entry, ..Default::default() }))
    }

    async fn ask(&self, key: Bytes, is_nested: bool) -> Result<Asked> {
        let (cache, transaction) = self.scope();
        let get = v1::GetRequest { cache, key, transaction, bypass_loader: true, ..Default::default() };
        // An embedded hit needs no stream, and only a get can name a transaction.
        if self.client.is_embedded() || !get.transaction.is_empty() {
            let found = call!(self, Get, get.clone());
            if found.entry.is_some() {
                return Ok(Asked::Done(found));
            }
        }
        let load = Request::Load(v1::LoadRequest { cache: get.cache.clone(), key: get.key.clone() });
        match self.client.shared.pipeline.ask(load, self.client.traceparent(), self.client.timeout).await {
            Ok(Reply::Turn(ticket)) => Ok(Asked::Turn(Turn::Ticket(ticket))),
            Ok(Reply::Response(Response::Load(load))) => Ok(match load.response.ok_or_else(Error::misfit)? {
                load_response::Response::Done(found) => Asked::Done(found),
                load_response::Response::Turn(_) => Asked::Turn(Turn::Alone),
            }),
            Ok(Reply::Response(_)) => Err(Error::misfit()),
            Err(error) if error.code() == Some(ErrorCode::InvalidRequest) => self.ask_old_sidecar(get, is_nested).await,
            Err(error) => Err(error),
        }
    }

    async fn ask_old_sidecar(&self, get: v1::GetRequest, is_nested: bool) -> Result<Asked> {
        let start = load_once_request::Start { cache: get.cache.clone(), key: get.key.clone() };
        let found = call!(self, Get, get);
        if found.entry.is_some() {
            return Ok(Asked::Done(found));
        }
        let (link, streams) = (self.client.connection(), self.client.shared.load_streams.0.clone());
        let place = if is_nested {
            // The streams may all be waiting for the load that this one is a part of.
            let Ok(place) = streams.try_acquire_owned() else { return Ok(Asked::Turn(Turn::Alone)) };
            place
        } else {
            let full = || Error::new(ErrorCode::Overloaded, "the client has had too many other loads all the time");
            timeout(link.timeout, streams.acquire_owned()).await.ok().and_then(|it| it.ok()).ok_or_else(full)?
        };
        let attempt = |_| async {
            let (requests, outbound) = mpsc::channel(2);
            let _ =
                requests.try_send(LoadOnceRequest { request: Some(load_once_request::Request::Start(start.clone())) });
            let mut responses = link.backing().load_once(ReceiverStream::new(outbound)).await?.into_inner();
            let first = responses.message().await?.ok_or_else(|| Status::unavailable("it has ended the stream"))?;
            Ok((requests, first, responses))
        };
        let (requests, first, responses) = link.persist(Effect::None, attempt).await?;
        Ok(match first.response.ok_or_else(Error::misfit)? {
            load_once_response::Response::Done(found) => Asked::Done(found),
            load_once_response::Response::Load(_) => Asked::Turn(Turn::Stream(requests, responses.into(), place)),
        })
    }

    /// None if there was nothing to fill.
    async fn fill(&self, turn: Turn, loaded: v1::Loaded) -> Result<Option<v1::GetResponse>> {
        match turn {
            Turn::Alone => Ok(None),
            Turn::Ticket(ticket) => match ticket.fill(loaded, self.client.timeout).await? {
                Response::Fill(stored) => Ok(Some(stored)),
                _ => Err(Error::misfit()),
            },
            Turn::Stream(requests, mut responses, _place) => {
                let _ =
                    requests.try_send(LoadOnceRequest { request: Some(load_once_request::Request::Loaded(loaded)) });
                let last = timeout(self.client.timeout, responses.message()).await;
                match last.unwrap_or_else(|_| Err(Status::deadline_exceeded("the sidecar did not answer in time"))) {
                    Ok(Some(LoadOnceResponse { response: Some(load_once_response::Response::Done(it)) })) => {
                        Ok(Some(it))
                    }
                    Ok(_) => Err(Error::misfit()),
                    Err(status) => Err(Error::unanswered(false, status.message())),
                }
            }
        }
    }
}
