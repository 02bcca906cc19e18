//! Gives the app's loads, groups, watches and questions about failed writes their cache and their stripes.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use bytes::Bytes;
use futures::{
    FutureExt, Stream, StreamExt, TryStreamExt,
    future::ready,
    stream::{self, BoxStream},
};
use terrace_model::{CacheId, FeedOp, NO_CACHE, Operation};
use terrace_proto::{
    internal::GivenUp,
    limits::KEY_BYTES,
    v1::{self, ErrorCode, FailedWrite, ReplicaState, WatchEvent, call::Request, watch_request::Keys},
};
use terrace_runtime::wire::Allowance;
use terrace_sidecar_core::{
    Error,
    backing::{Backend, Backends},
    call::{Call, LocalOptions, check_group, find_cache, transaction_for},
};

use super::{Cluster, View};
use crate::spans::Span;

pub const MOST_WATCHES: usize = 256;

impl Cluster {
    pub fn backends(&self) -> &Arc<Backends> {
        &self.shared.backends
    }

    pub(crate) fn loaded_values(&self) -> &Allowance {
        &self.shared.loaded_values
    }

    /// Gets a key, and calls `loader` if this caller is the one to load it.
    pub async fn load_once(
        &self,
        get: v1::GetRequest,
        loader: Arc<dyn Backend>,
        limit: Option<Duration>,
    ) -> Result<v1::GetResponse, Error> {
        let load = async {
            self.memory().check()?;
            let view = self.view_of(&get.cache, limit).await?;
            let Call { kind, operation, options, .. } = Call::new(&view.topology, Request::Get(get))?;
            self.metrics().called(kind, 1);
            let limit = limit.unwrap_or(Duration::MAX);
            let result = view.dispatcher.backing.load_once(operation, options, limit, loader).await;
            Span::current().inspect(|span| span.note_result(&result));
            match kind.respond(result?)? {
                v1::reply::Response::Get(response) => Ok(response),
                _ => Err(Error::new(ErrorCode::Unspecified, "the response does not fit the request")),
            }
        };
        load.await.inspect_err(|error| self.metrics().failed(error))
    }

    pub async fn remove_group(
        &self,
        request: &v1::RemoveGroupRequest,
        limit: Option<Duration>,
    ) -> Result<v1::RemoveGroupResponse, Error> {
        let remove = async {
            let view = &*self.view_of(&request.cache, limit).await?;
            let cache = find_cache(&view.topology, &request.cache)?;
            let transaction =
                check_group(&request.group).and_then(|()| transaction_for(cache, &request.transaction))?;
            // A queued put that the group has yet to get would outlive its removal.
            self.flush(limit).await?;
            let make = move |stripe, operation, limit| match transaction {
                Some(id) => {
                    let reply =
                        view.dispatcher.transactions.call(id, cache, stripe, operation, LocalOptions::default(), limit);
                    ready(async { reply?.await }.boxed()).boxed()
                }
                None => view.dispatcher.backing.call(stripe, operation, LocalOptions::default(), limit).boxed(),
            };
            view.dispatcher
                .backing
                .remove_group(CacheId(cache.id), &request.group, limit.unwrap_or(Duration::MAX), &make)
                .await
        };
        let answer = remove.await.inspect_err(|error| self.metrics().failed(error))?;
        Ok(v1::RemoveGroupResponse { degraded: answer.is_degraded(), removed: answer.into_output()? })
    }

    /// The stream ends after an error.
    pub async fn watch(
        &self,
        request: v1::WatchRequest,
    ) -> Result<BoxStream<'static, Result<Vec<WatchEvent>, Error>>, Error> {
        let watch = async {
            if matches!(&request.keys, Some(Keys::Key(key) | Keys::Prefix(key)) if key.len() > KEY_BYTES) {
                return Err(Error::too_large("key", KEY_BYTES));
            }
            let full =
                |_| Error::new(ErrorCode::Overloaded, format!("the sidecar has its limit of {MOST_WATCHES} watches"));
            let place = self.shared.watches.clone().try_acquire_owned().map_err(full)?;
            let view = self.view_of(&request.cache, None).await?;
            let cache = CacheId(find_cache(&view.topology, &request.cache)?.id);
            let events = view.dispatcher.backing.watch(cache, request).await?;
            let until_error = |(mut events, place): (BoxStream<'static, _>, _)| async move {
                Ok(events.try_next().await?.map(|batch| (batch, (events, place))))
            };
            Ok(stream::try_unfold((events, place), until_error).boxed())
        };
        watch.await.inspect_err(|error| self.metrics().failed(error))
    }

    /// Waits for the asynchronous writes so far. Returns how many have ever failed.
    pub async fn flush(&self, limit: Option<Duration>) -> Result<u64, Error> {
        let late = |_| Error::new(ErrorCode::OutcomeUnknown, "some writes were still queued at the call's deadline");
        tokio::time::timeout(limit.unwrap_or(Duration::MAX), self.shared.backlog.flush()).await.map_err(late)?;
        Ok(self.shared.backlog.failures())
    }

    /// An empty name stands for all caches.
    pub async fn failed_writes(
        &self,
        cache: String,
    ) -> Result<impl Stream<Item = Result<FailedWrite, Error>> + use<>, Error> {
        let (view, backlog) = (self.view(None).await?, self.shared.backlog.clone());
        if !cache.is_empty() {
            find_cache(&view.topology, &cache)?;
        }
        let end = backlog.failures();
        let own = stream::unfold(0, move |count| ready(backlog.failed_after(count).filter(|_| count < end))).map(Ok);
        let given_up = stream::iter(view.topology.serving()).flat_map(move |stripe| {
            let view = view.clone();
            stream::try_unfold(0, move |after| view.clone().given_up(stripe, after))
                .map_ok(|page| stream::iter(page).map(Ok))
                .try_flatten()
        });
        Ok(own.chain(given_up).try_filter(move |write| ready(cache.is_empty() || write.cache == cache)))
    }
}

impl View {
    /// A page, and its last serial.
    async fn given_up(self: Arc<Self>, stripe: u32, after: u64) -> Result<Option<(Vec<FailedWrite>, u64)>, Error> {
        let list = Operation::new(NO_CACHE, FeedOp::ListGivenUp { after_serial: after });
        let answer = self.sessions.ask(Some(stripe), list, Instant::now(), Duration::MAX).await.await?;
        if self.sessions.topology().slots_epoch != self.topology.slots_epoch {
            return Err(Error::new(ErrorCode::Unavailable, "slots have moved during the listing; ask again"));
        }
        let page: Vec<GivenUp> = answer.into_output()?;
        let describe = |write: &GivenUp| FailedWrite {
            id: write.version,
            cache: self.cache(write.cache).map(|cache| cache.name.clone()).unwrap_or_default(),
            key: Bytes::copy_from_slice(&write.key),
            is_remove: write.is_remove,
            is_write_behind: true,
            in_doubt: write.in_doubt,
            reason: write.reason.clone(),
            time: SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(write.time)).map(Into::into),
        };
        Ok(page.last().map(|last| (page.iter().map(describe).collect(), last.serial)))
    }

    /// That of the stripe which is worst off.
    pub fn replica_state(&self, cache: u64) -> ReplicaState {
        let (now, state) = (self.sessions.now(), self.sessions.state.lock());
        let of = |stripe: u32| state.router.sessions[stripe as usize].replica_state(now, cache);
        self.topology.serving().into_iter().map(of).max().unwrap_or_default()
    }

    pub fn is_loading(&self, cache: u64) -> bool {
        self.sessions.is_loading(cache)
    }
}
