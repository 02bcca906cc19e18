//! Creates, destroys and describes caches.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{
    StreamExt,
    future::{join_all, ready},
    stream::FuturesUnordered,
};
use terrace_model::{CacheId, CacheOp, NO_CACHE, Operation};
use terrace_proto::{
    CatalogRefusal, PROTOCOLS,
    internal::{CatalogRequest, Placement, Topology, Transactions, node_client::NodeClient},
    v1::{self, ErrorCode},
};
use terrace_runtime::net::{self, Unreachable};
use terrace_sidecar_core::{Error, call::find_cache};
use terrace_tls::Role;
use tokio::time::{sleep, timeout};

use super::{Cluster, Source, View};
use crate::spans::Span;

/// For a change, and then again for word of it to spread.
const PATIENCE: Duration = Duration::from_secs(10);
const CATCH_UP: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(200);
const POLL: Duration = Duration::from_millis(2);

impl View {
    /// Whether another sidecar may just have created this cache.
    pub fn may_lack(&self, cache: &str) -> bool {
        self.topology.template.is_some() && self.named(cache).is_none()
    }

    /// Returns whether the next view has every cache whose creation has returned. An active sends its topology before
    /// any later outcome, so any question to any of them will do.
    pub async fn catch_up(&self, limit: Option<Duration>) -> bool {
        let ask = async |stripe| {
            let (question, limit) = (Operation::new(NO_CACHE, CacheOp::IsRecalling), shorter(limit, CATCH_UP));
            self.sessions.ask(Some(stripe), question, Instant::now(), limit).await.await.is_ok()
        };
        self.topology.serving().into_iter().map(ask).collect::<FuturesUnordered<_>>().any(ready).await
    }

    /// Waits until every stripe has the cache, or none does, and then until sidecars with copies have heard of that.
    async fn settle(&self, cache: u64, exists: bool, limit: Duration) -> Result<(), Error> {
        let started = Instant::now();
        let on_stripe = async |stripe| loop {
            let left = limit.saturating_sub(started.elapsed());
            // Any question that needs the cache would do.
            let question = Operation::new(CacheId(cache), CacheOp::CountBulkLoaders);
            let has_it = match self.sessions.ask(Some(stripe), question, Instant::now(), left).await.await {
                Err(error) if error.code == ErrorCode::UnknownCache => false,
                answer => answer.map(|_| true)?,
            };
            if has_it == exists {
                return self.dispatcher.backing.await_recalls(NO_CACHE, Some(stripe), left).await;
            } else if left.is_zero() || (exists && self.sessions.topology().caches.iter().all(|it| it.id != cache)) {
                return Err(Error::new(ErrorCode::Unavailable, format!("stripe {stripe} has not heard of it")));
            }
            sleep(POLL.max(started.elapsed() / 8)).await;
        };
        join_all(self.topology.serving().into_iter().map(on_stripe)).await.into_iter().collect()
    }
}

impl Cluster {
    pub(crate) async fn view_of(&self, cache: &str, limit: Option<Duration>) -> Result<Arc<View>, Error> {
        let view = self.view(limit).await?;
        Span::current().filter(|_| view.named(cache).is_some()).inspect(|span| span.note_cache(cache));
        if !view.may_lack(cache) {
            return Ok(view);
        }
        let (is_current, view) = (view.catch_up(limit).await, self.view(limit).await?);
        if is_current || !view.may_lack(cache) { Ok(view) } else { Err(Error::unheard_of()) }
    }

    /// Without an answer from any stripe, this is the view at hand.
    async fn current_view(&self, limit: Option<Duration>) -> Result<Arc<View>, Error> {
        let view = self.view(limit).await?;
        if view.topology.template.is_some() {
            view.catch_up(limit).await;
        }
        self.view(limit).await
    }

    pub async fn list_caches(&self, limit: Option<Duration>) -> Result<Vec<v1::ListedCache>, Error> {
        let view = self.current_view(limit).await?;
        let caches = view.topology.caches.iter().filter(|cache| !cache.is_retained());
        Ok(caches.map(|it| v1::ListedCache { name: it.name.clone(), from_template: it.is_from_template() }).collect())
    }

    /// Returns whether this call has made it. One that exists takes neither the operator nor a stripe, so that an
    /// app can start while they are away.
    pub async fn create_cache(&self, name: &str, limit: Option<Duration>) -> Result<bool, Error> {
        let (started, creator) = (Instant::now(), terrace_runtime::random() | 1);
        let view = self.change_catalog(name, creator, limit, |record| Ok(record.to_create(name)?.is_some())).await?;
        let cache = find_cache(&view.topology, name)?;
        if cache.is_from_template() {
            let left = limit.map(|limit| limit.saturating_sub(started.elapsed()));
            // A stripe that does not answer now has the cache by the time that it does.
            let _ = view.settle(cache.id, true, shorter(left, PATIENCE)).await;
        }
        Ok(cache.creator == creator)
    }

    /// Returns whether there was one.
    pub async fn destroy_cache(&self, name: &str, limit: Option<Duration>) -> Result<bool, Error> {
        let started = Instant::now();
        let left = || limit.map(|limit| limit.saturating_sub(started.elapsed()));
        let found = self.current_view(limit).await?.topology.to_destroy(name)?.map(|cache| cache.id);
        let Some(id) = found else { return Ok(false) };
        let is_due = |record: &Topology| Ok(record.to_destroy(name)?.is_some_and(|cache| cache.id == id));
        let view = self.change_catalog(name, 0, left(), is_due).await?;
        view.settle(id, false, shorter(left(), PATIENCE)).await.map(|()| true).map_err(|error| {
            let message = "the cache is destroyed, but some sidecars may not have heard of that";
            Error::new(ErrorCode::OutcomeUnknown, format!("{message}: {}", error.without_consequence()))
        })
    }

    /// Asks the members in turn, until the record no longer calls for the change.
    async fn change_catalog(
        &self,
        name: &str,
        creator: u64,
        limit: Option<Duration>,
        is_due: impl Fn(&Topology) -> Result<bool, CatalogRefusal>,
    ) -> Result<Arc<View>, Error> {
        let give_up = Instant::now() + shorter(limit, PATIENCE);
        let (mut view, mut failures, mut trouble) = (self.current_view(limit).await?, 0, None);
        while is_due(&view.topology)? {
            let Some(left) = give_up.checked_duration_since(Instant::now()) else {
                let cause = trouble.unwrap_or_else(|| Unreachable::because("other changes kept coming first"));
                return Err(Error::new(ErrorCode::OutcomeUnknown, format!("the cache may yet be changed: {cause}")));
            };
            let catalog_version = view.topology.catalog_version;
            let request = CatalogRequest { protocols: Some(PROTOCOLS), catalog_version, cache: name.into(), creator };
            match timeout(left, self.ask_member(&view.topology, failures, request)).await {
                Ok(Ok(topology)) => self.shared.adopt(topology, Source::Remembered),
                Ok(Err(error)) => (failures, trouble) = (failures + 1, Some(error)),
                Err(_) => trouble = trouble.or(Some(Unreachable::because("the operator did not answer in time"))),
            }
            let before = std::mem::replace(&mut view, self.view(limit).await?);
            if view.topology.revision == before.topology.revision {
                sleep(RETRY.min(give_up.saturating_duration_since(Instant::now()))).await;
            }
        }
        Ok(view)
    }

    async fn ask_member(
        &self,
        record: &Topology,
        turn: usize,
        request: CatalogRequest,
    ) -> Result<Option<Topology>, Unreachable> {
        let members: Vec<_> = record.stripes.iter().flat_map(|stripe| stripe.in_sync()).collect();
        let member = members.iter().cycle().nth(turn);
        let member = member.ok_or_else(|| Unreachable::because("the cluster has no member in sync"))?;
        let mut node = NodeClient::new(net::connect(&self.shared.finder.tls, Role::Member, &member.address).await?);
        Ok(node.change_catalog(request).await?.into_inner().topology)
    }

    pub async fn describe_cache(
        &self,
        name: &str,
        limit: Option<Duration>,
    ) -> Result<v1::DescribeCacheResponse, Error> {
        let view = self.view_of(name, limit).await?;
        let cache = find_cache(&view.topology, name)?;
        let transactions = match cache.transactions() {
            Transactions::None => v1::TransactionMode::Unspecified,
            Transactions::Local => v1::TransactionMode::Local,
            Transactions::Xa => v1::TransactionMode::Xa,
            Transactions::XaStrict => v1::TransactionMode::XaStrict,
        };
        let mode = match cache.placement() {
            Placement::Partitioned => v1::CacheMode::Unspecified,
            Placement::Replicated => v1::CacheMode::Replicated,
            Placement::Invalidation => v1::CacheMode::Invalidation,
        };
        let lifetime = |ms| Duration::from_millis(ms).try_into().ok().filter(|_| ms > 0);
        Ok(v1::DescribeCacheResponse {
            transactions: transactions.into(),
            mode: mode.into(),
            replica: view.replica_state(cache.id).into(),
            strong: cache.strong,
            evictable: cache.evictable,
            time_to_live: lifetime(cache.time_to_live_ms),
            time_to_idle: lifetime(cache.time_to_idle_ms),
            has_loader: cache.loader.is_some(),
            has_writer: cache.writer.is_some(),
        })
    }
}

fn shorter(limit: Option<Duration>, own: Duration) -> Duration {
    limit.map_or(own, |limit| limit.min(own))
}
