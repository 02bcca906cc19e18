//! Looks inside the caches, for people.

use std::time::{Duration, Instant};

use futures::future::try_join_all;
use terrace_model::{CacheId, KeyOp, NO_CACHE, Operation, UsageOp};
use terrace_proto::{
    limits::HOT_KEYS,
    v1::{ErrorCode, HotKeysRequest, HotKeysResponse, InspectRequest, InspectResponse},
};
use terrace_sidecar_core::{
    Error,
    call::{check_key, find_cache},
};

use super::Cluster;

const USUAL_KEYS: usize = 10;

impl Cluster {
    pub async fn inspect(&self, request: InspectRequest, limit: Option<Duration>) -> Result<InspectResponse, Error> {
        let inspect = async {
            let (started, view) = (Instant::now(), self.view_of(&request.cache, limit).await?);
            let cache = CacheId(find_cache(&view.topology, &request.cache)?.id);
            check_key(&request.key)?;
            let operation = Operation::on_key(cache, request.key, KeyOp::Inspect);
            let answer = view.sessions.ask(None, operation, started, limit.unwrap_or(Duration::MAX)).await.await?;
            answer.into_output::<Box<_>>().map(|response: Box<InspectResponse>| *response)
        };
        inspect.await.inspect_err(|error| self.metrics().failed(error))
    }

    pub async fn hot_keys(&self, request: HotKeysRequest, limit: Option<Duration>) -> Result<HotKeysResponse, Error> {
        let _turn = self.turn_to_search(limit).await?;
        let list = async {
            let most = match request.limit as usize {
                0 => USUAL_KEYS,
                most @ ..=HOT_KEYS => most,
                _ => return Err(Error::new(ErrorCode::LimitExceeded, format!("a list has {HOT_KEYS} keys at most"))),
            };
            let (started, name) = (Instant::now(), Some(&request.cache).filter(|name| !name.is_empty()));
            let view = if let Some(name) = name { self.view_of(name, limit).await? } else { self.view(limit).await? };
            let cache = name.map(|name| find_cache(&view.topology, name)).transpose()?;
            let operation = Operation::new(cache.map_or(NO_CACHE, |cache| CacheId(cache.id)), UsageOp::HotKeys);
            let parts = view.topology.serving().into_iter().map(|stripe| {
                let answer =
                    view.sessions.ask(Some(stripe), operation.clone(), started, limit.unwrap_or(Duration::MAX));
                async { answer.await.await }
            });
            // A stripe that was removed meanwhile has no answer.
            Ok(joined(try_join_all(parts).await?.into_iter().filter_map(|it| it.into_output().ok()), most))
        };
        list.await.inspect_err(|error| self.metrics().failed(error))
    }
}

fn joined(parts: impl Iterator<Item = Box<HotKeysResponse>>, most: usize) -> HotKeysResponse {
    let mut all = HotKeysResponse::default();
    for part in parts {
        all.most_read.extend(part.most_read);
        all.most_written.extend(part.most_written);
        all.most_invalidated.extend(part.most_invalidated);
        all.largest.extend(part.largest);
    }
    for keys in [&mut all.most_read, &mut all.most_written, &mut all.most_invalidated] {
        keys.sort_by(|one, other| other.per_second.total_cmp(&one.per_second));
        keys.truncate(most);
    }
    all.largest.sort_by_key(|key| std::cmp::Reverse(key.value_bytes));
    all.largest.truncate(most);
    all
}
