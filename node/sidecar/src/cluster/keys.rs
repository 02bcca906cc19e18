//! Lists and removes the keys that match a pattern, page by page.

use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::future::try_join_all;
use terrace_model::CacheId;
use terrace_proto::v1::{
    ErrorCode, ListKeysRequest, ListKeysResponse, RemoveMatchingRequest, RemoveMatchingResponse, RemoveRequest,
    WriterUse, call::Request, key_pattern::Pattern, key_result::Response,
};
use terrace_sidecar_core::{
    Error,
    call::{Call, find_cache, keys_of},
};
use tokio::{sync::SemaphorePermit, time::timeout};

use super::Cluster;

/// A stripe runs only so many between two ticks, and this sidecar's other calls would queue behind the rest.
pub const MOST_SEARCHES: usize = 2;
const SEARCH_PATIENCE: Duration = Duration::from_secs(10);

impl Cluster {
    pub(super) async fn turn_to_search(&self, limit: Option<Duration>) -> Result<SemaphorePermit<'_>, Error> {
        let turn = timeout(limit.unwrap_or(Duration::MAX).min(SEARCH_PATIENCE), self.shared.searches.acquire()).await;
        turn.ok().and_then(Result::ok).ok_or_else(|| Error::new(ErrorCode::Overloaded, "too many searches are waiting"))
    }

    pub async fn list_keys(
        &self,
        request: ListKeysRequest,
        limit: Option<Duration>,
    ) -> Result<ListKeysResponse, Error> {
        let list = async {
            let (asked, _turn) = (Instant::now(), self.turn_to_search(limit).await?);
            let limit = limit.map(|limit| limit.saturating_sub(asked.elapsed()));
            let (started, view) = (Instant::now(), self.view_of(&request.cache, limit).await?);
            let call = Call::list_keys(find_cache(&view.topology, &request.cache)?, request)?;
            keys_of(self.gather(&view, call, started, limit).await.await?)
        };
        list.await.inspect_err(|error| self.metrics().failed(error))
    }

    pub async fn remove_matching(
        &self,
        RemoveMatchingRequest { cache, matching, page_token, transaction }: RemoveMatchingRequest,
        limit: Option<Duration>,
    ) -> Result<RemoveMatchingResponse, Error> {
        // An unset variable in a script must not empty the cache.
        let pattern = matching.as_ref().and_then(|matching| matching.pattern.as_ref());
        if pattern.is_none_or(|(Pattern::Prefix(text) | Pattern::Glob(text))| text.is_empty()) {
            return Err(Error::invalid("the prefix or the glob is empty; a clear removes every entry"));
        }
        let started = Instant::now();
        let left = || limit.map(|limit| limit.saturating_sub(started.elapsed()));
        if page_token.is_empty() {
            // A queued put would outlive the removal.
            self.flush(limit).await?;
        }
        let list = ListKeysRequest {
            cache: cache.clone(),
            matching,
            page_token,
            page_size: 0,
            transaction: transaction.clone(),
        };
        let ListKeysResponse { keys, next_page_token, progress, mut degraded } = self.list_keys(list, left()).await?;
        // A made-up page is the last, and would pass for a finished removal.
        if degraded {
            return Err(Error::new(ErrorCode::Unavailable, "a stripe does not answer, so its keys cannot be found"));
        }
        let like = RemoveRequest { cache, transaction, writer: WriterUse::Bypass.into(), ..RemoveRequest::default() };
        let remove = |key: Bytes| (key.clone(), Request::Remove(RemoveRequest { key, ..like.clone() }));
        let mut removed = 0;
        for result in self.write_all(&like.cache, &like.transaction, keys.into_iter().map(remove), left()).await? {
            match result.response {
                Some(Response::Remove(it)) => {
                    (removed, degraded) = (removed + u64::from(it.removed), degraded || it.degraded)
                }
                Some(Response::Error(error)) => {
                    return Err(Error::new(error.code(), error.message).of_a_part("of the keys"));
                }
                _ => return Err(Error::misfit()),
            }
        }
        if next_page_token.is_empty() && !degraded {
            self.await_evictions(&like.cache, left()).await.map_err(|error| error.of_a_part("of the keys"))?;
        }
        Ok(RemoveMatchingResponse { removed, next_page_token, progress, degraded })
    }

    /// An entry that was evicted a moment ago is in no page, and may still have copies.
    async fn await_evictions(&self, cache: &str, limit: Option<Duration>) -> Result<(), Error> {
        let view = self.view(limit).await?;
        let cache = find_cache(&view.topology, cache)?;
        let limit = Duration::from_millis(cache.write_timeout_ms).min(limit.unwrap_or(Duration::MAX));
        let stripes = view.topology.serving().into_iter().filter(|_| cache.strong);
        let wait = |stripe| view.dispatcher.backing.await_recalls(CacheId(cache.id), Some(stripe), limit);
        try_join_all(stripes.map(wait)).await.map(drop)
    }
}
