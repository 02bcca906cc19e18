//! Streams of changes.

use bytes::Bytes;
use futures::{
    StreamExt, TryStreamExt,
    future::BoxFuture,
    stream::{self, BoxStream},
};
use terrace_proto::v1::{self, watch_request::Keys};
use tonic::{Status, Streaming};

use crate::{
    Cache, Error, ErrorCode, EventKind, Result,
    cache::key_bytes,
    connection::{Backoff, Connection, Effect},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Event<V> {
    pub kind: EventKind,
    pub key: Bytes,
    /// Zero if there is no entry afterwards.
    pub version: u64,
    /// If it was asked for, and is not too large.
    pub value: Option<V>,
    pub old_version: u64,
    pub old_value: Option<V>,
}

/// Awaiting it gives a stream of every later change. After a restart of the sidecar that has an [`EventKind::Gap`]. It
/// goes on after a value that the codec refuses, and ends after any other error.
#[must_use]
pub struct Watch<V> {
    cache: Cache<V>,
    request: v1::WatchRequest,
}

impl<V: 'static> Cache<V> {
    pub fn watch(&self) -> Watch<V> {
        Watch { cache: self.clone(), request: v1::WatchRequest { cache: self.name.clone(), ..Default::default() } }
    }
}

impl<V> Watch<V> {
    pub fn key(mut self, key: impl AsRef<[u8]>) -> Self {
        self.request.keys = Some(Keys::Key(key_bytes(key)));
        self
    }

    pub fn prefix(mut self, prefix: impl AsRef<[u8]>) -> Self {
        self.request.keys = Some(Keys::Prefix(key_bytes(prefix)));
        self
    }

    pub fn values(mut self) -> Self {
        self.request.values = true;
        self
    }

    pub fn old_values(mut self) -> Self {
        self.request.old_values = true;
        self
    }
}

struct Feed {
    link: Connection,
    request: v1::WatchRequest,
    responses: Streaming<v1::WatchResponse>,
}

/// Also returns the events that came with READY.
async fn open(link: &Connection, request: &v1::WatchRequest) -> Result<(Vec<v1::WatchEvent>, Feed)> {
    let attempt = |_| async {
        let mut responses = link.events().watch(request.clone()).await?.into_inner();
        let mut events =
            responses.message().await?.ok_or_else(|| Status::unavailable("it has ended the watch"))?.events;
        events.retain(|event| event.kind() != EventKind::Ready);
        Ok((events, Feed { link: link.clone(), request: request.clone(), responses }))
    };
    link.persist(Effect::None, attempt).await
}

impl Feed {
    async fn next(mut self) -> Result<Option<(Vec<v1::WatchEvent>, Self)>> {
        let mut failure = match self.responses.message().await {
            Ok(Some(response)) => return Ok(Some((response.events, self))),
            ended => ended.err().as_ref().and_then(Error::answered),
        };
        let mut backoff = Backoff::default();
        while failure.as_ref().is_none_or(|error| error.code() == Some(ErrorCode::Unavailable)) {
            backoff.wait().await;
            match open(&self.link, &self.request).await {
                Ok((mut events, feed)) => {
                    events.insert(0, v1::WatchEvent { kind: EventKind::Gap.into(), ..Default::default() });
                    return Ok(Some((events, feed)));
                }
                Err(error) => failure = Some(error),
            }
        }
        failure.map_or(Ok(None), Err)
    }
}

impl<V: 'static> IntoFuture for Watch<V> {
    type Output = Result<BoxStream<'static, Result<Event<V>>>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { cache, request } = self;
        Box::pin(async move {
            let (first, feed) = open(&cache.client.connection(), &request).await?;
            let batches = stream::iter([Ok(first)]).chain(stream::try_unfold(feed, Feed::next));
            let events = batches.map_ok(|batch| stream::iter(batch).map(Ok)).try_flatten();
            let decode = move |event: Result<v1::WatchEvent>| {
                let event = event?;
                let (kind, v1::WatchEvent { key, version, old_version, .. }) = (event.kind(), event.clone());
                let [value, old_value] = [event.value, event.old_value].map(|it| it.map(|it| cache.decode(it)));
                Ok(Event {
                    kind,
                    key,
                    version,
                    old_version,
                    value: value.transpose()?,
                    old_value: old_value.transpose()?,
                })
            };
            Ok(events.map(decode).boxed())
        })
    }
}
