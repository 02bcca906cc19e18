use std::{env, sync::Arc, time::Duration};

use futures::TryStreamExt;
use serde::{Serialize, de::DeserializeOwned};
use terrace_proto::v1::{self, call::Request, reply::Response};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::{
    Cache, FailedWrite, ListedCache, Result, Status,
    claim::Locker,
    codec::{Codec, Json},
    connection::{Connection, Effect, LONGEST_TIMEOUT, TraceContext},
    load::LoadStreams,
    pipeline::Pipeline,
};

pub(crate) struct Shared {
    /// An embedded client uses it for loads only.
    pub pipeline: Arc<Pipeline>,
    #[cfg(feature = "embedded")]
    pub embedded: Option<terrace_sidecar::Cluster>,
    pub connection: Connection,
    pub locker: Locker,
    pub load_streams: LoadStreams,
    _running: DropGuard,
}

impl Shared {
    pub fn start(connection: Connection) -> Self {
        let (pipeline, stop) = (Arc::<Pipeline>::default(), CancellationToken::new());
        tokio::spawn(stop.clone().run_until_cancelled_owned(pipeline.clone().run(connection.clone())));
        Self {
            pipeline,
            #[cfg(feature = "embedded")]
            embedded: None,
            connection,
            locker: Locker::default(),
            load_streams: LoadStreams::default(),
            _running: stop.drop_guard(),
        }
    }
}

/// A connection to a cluster. Clones share it, and it lasts as long as any of them, or anything made from one.
#[derive(Clone)]
pub struct Client {
    pub(crate) shared: Arc<Shared>,
    pub(crate) timeout: Duration,
    trace_context: Option<TraceContext>,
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
        Ok(Self::assemble(Shared::start(Connection::open(address)?)))
    }

    pub(crate) fn assemble(shared: Shared) -> Self {
        Self { timeout: shared.connection.timeout, shared: Arc::new(shared), trace_context: None }
    }

    /// How long a call waits for a sidecar that is away or hangs: a minute by default. The cache's own timeouts apply
    /// if they are shorter.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(LONGEST_TIMEOUT), ..self }
    }

    /// Passes on the W3C `traceparent` that `current` gives at the start of each call, so that the sidecar's span joins
    /// the caller's trace.
    pub fn with_trace_context(self, current: impl Fn() -> Option<String> + Send + Sync + 'static) -> Self {
        Self { trace_context: Some(Arc::new(current)), ..self }
    }

    pub(crate) fn traceparent(&self) -> String {
        self.trace_context.as_ref().and_then(|current| current()).unwrap_or_default()
    }

    /// A cache whose values are JSON.
    pub fn cache<V: Serialize + DeserializeOwned + 'static>(&self, name: &str) -> Cache<V> {
        self.cache_with(name, Json)
    }

    pub fn cache_with<V>(&self, name: &str, codec: impl Codec<V>) -> Cache<V> {
        Cache {
            client: self.clone(),
            name: name.into(),
            codec: Arc::new(codec),
            transaction: String::new(),
            doubts: None,
        }
    }

    pub(crate) fn connection(&self) -> Connection {
        let mut connection = self.shared.connection.clone();
        (connection.timeout, connection.trace_context) = (self.timeout, self.trace_context.clone());
        connection
    }

    pub(crate) fn is_embedded(&self) -> bool {
        #[cfg(feature = "embedded")]
        return self.shared.embedded.is_some();
        #[cfg(not(feature = "embedded"))]
        false
    }

    pub(crate) async fn call(&self, request: Request) -> Result<Response> {
        #[cfg(feature = "embedded")]
        if let Some(cluster) = &self.shared.embedded {
            // Or a run of hits, or of calls that fail at once, would keep the sidecar's tasks from running.
            tokio::task::coop::consume_budget().await;
            if let Request::Get(get) = &request
                && let Some(hit) = cluster.near_hit(get)
            {
                return Ok(Response::Get(hit));
            }
            // Boxed, so that a hit does not carry its state.
            let answer = Box::pin(cluster.call(request, Some(self.timeout))).await;
            return answer.map_err(|error| v1::Error::from(error).into());
        }
        self.shared.pipeline.call(request, self.traceparent(), self.timeout).await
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
