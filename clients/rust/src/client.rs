use std::{env, sync::Arc, time::Duration};

use futures::TryStreamExt;
use serde::{Serialize, de::DeserializeOwned};
use terrace_proto::v1::{self, call::Request, reply::Response};
use tokio::sync::Semaphore;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::{
    Cache, FailedWrite, ListedCache, Result, Status,
    codec::{Codec, Json},
    connection::{Connection, Effect, LONGEST_TIMEOUT},
    lock::Locker,
    pipeline::Pipeline,
};

/// Each takes one of the 512 streams that a connection has.
const MOST_LOADS: usize = 192;

pub(crate) enum Path {
    Pipeline(Arc<Pipeline>),
    #[cfg(feature = "embedded")]
    Embedded(terrace_sidecar::Cluster),
}

pub(crate) struct Shared {
    pub path: Path,
    pub connection: Connection,
    pub locker: Locker,
    pub loads: Semaphore,
    _running: DropGuard,
}

/// A connection to a cluster. Clones share it, and it lasts as long as any of them, or anything made from one.
#[derive(Clone)]
pub struct Client {
    pub(crate) shared: Arc<Shared>,
    timeout: Duration,
}

impl Client {
    /// The sidecar at `TERRACE_SOCKET`, or else `TERRACE_ADDR`, or else `127.0.0.1:7420`.
    pub fn from_env() -> Result<Self> {
        let set = |name| env::var(name).ok().filter(|value| !value.is_empty());
        let address = set("TERRACE_SOCKET").map(|path| format!("unix://{path}")).or_else(|| set("TERRACE_ADDR"));
        Self::new(address.as_deref().unwrap_or("127.0.0.1:7420"))
    }

    /// The sidecar at `HOST:PORT` or `unix://PATH`. It connects at the first call. Needs a Tokio runtime.
    pub fn new(address: &str) -> Result<Self> {
        let (connection, pipeline) = (Connection::open(address)?, Arc::<Pipeline>::default());
        let stop = CancellationToken::new();
        tokio::spawn(stop.clone().run_until_cancelled_owned(pipeline.clone().run(connection.clone())));
        Ok(Self::assemble(Path::Pipeline(pipeline), connection, stop))
    }

    pub(crate) fn assemble(path: Path, connection: Connection, stop: CancellationToken) -> Self {
        let (timeout, loads) = (connection.timeout, Semaphore::new(MOST_LOADS));
        let shared = Shared { path, connection, locker: Locker::default(), loads, _running: stop.drop_guard() };
        Self { shared: Arc::new(shared), timeout }
    }

    /// How long a call waits for a sidecar that is away or hangs: a minute by default. The cache's own timeouts apply
    /// if they are shorter.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(LONGEST_TIMEOUT), ..self }
    }

    /// A cache whose values are JSON.
    pub fn cache<V: Serialize + DeserializeOwned + 'static>(&self, name: &str) -> Cache<V> {
        self.cache_with(name, Json)
    }

    pub fn cache_with<V>(&self, name: &str, codec: impl Codec<V>) -> Cache<V> {
        Cache { client: self.clone(), name: name.into(), codec: Arc::new(codec), transaction: String::new() }
    }

    pub(crate) fn connection(&self) -> Connection {
        let mut connection = self.shared.connection.clone();
        connection.timeout = self.timeout;
        connection
    }

    pub(crate) async fn call(&self, request: Request) -> Result<Response> {
        match &self.shared.path {
            Path::Pipeline(pipeline) => pipeline.call(request, self.timeout).await,
            #[cfg(feature = "embedded")]
            Path::Embedded(cluster) => {
                // Or a run of hits, or of calls that fail at once, would keep the sidecar's tasks from running.
                tokio::task::coop::consume_budget().await;
                if let Request::Get(get) = &request
                    && let Some(hit) = cluster.near_hit(get)
                {
                    return Ok(Response::Get(hit));
                }
                // Boxed, so that a hit does not carry its state.
                let answer = Box::pin(cluster.call(request, Some(self.timeout))).await;
                answer.map_err(|error| v1::Error::from(error).into())
            }
        }
    }

    /// Makes a cache from the cluster's `cacheTemplate`. Returns false if it was there before.
    pub async fn create_cache(&self, name: &str) -> Result<bool> {
        let (link, request) = (self.connection(), v1::CreateCacheRequest { cache: name.into() });
        Ok(link.unary(Effect::Repeatable, request, async |it| link.cluster().create_cache(it).await).await?.created)
    }

    /// Deletes a cache that an app has created, with its entries. Returns false if there was none.
    pub async fn destroy_cache(&self, name: &str) -> Result<bool> {
        let (link, request) = (self.connection(), v1::DestroyCacheRequest { cache: name.into() });
        Ok(link.unary(Effect::Once, request, async |it| link.cluster().destroy_cache(it).await).await?.destroyed)
    }

    pub async fn list_caches(&self) -> Result<Vec<ListedCache>> {
        let (link, request) = (self.connection(), v1::ListCachesRequest {});
        Ok(link.unary(Effect::None, request, async |it| link.cluster().list_caches(it).await).await?.caches)
    }

    pub async fn status(&self) -> Result<Status> {
        let link = self.connection();
        link.unary(Effect::None, v1::StatusRequest {}, async |it| link.cluster().status(it).await).await
    }

    /// Waits for the sidecar's asynchronous writes so far. Returns how many have failed since it started.
    pub async fn flush(&self) -> Result<u64> {
        let link = self.connection();
        Ok(link.unary(Effect::Once, v1::FlushRequest {}, async |it| link.cache().flush(it).await).await?.failed)
    }

    /// The asynchronous and write-behind writes that have failed, in all caches.
    pub async fn failed_writes(&self) -> Result<Vec<FailedWrite>> {
        let link = self.connection();
        let list = |_| async {
            let writes = link.cluster().list_failed_writes(v1::ListFailedWritesRequest::default()).await?;
            writes.into_inner().map_ok(|it| it.write.unwrap_or_default()).try_collect().await
        };
        link.persist(Effect::None, list).await
    }
}
