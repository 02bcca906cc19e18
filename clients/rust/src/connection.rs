//! The gRPC channel to the sidecar, and the calls on it that wait out a restart.

use std::{error::Error as _, future::Future, iter::successors, time::Duration};

use terrace_proto::{
    limits::{BATCH_BYTES, MIB},
    v1::{
        backing_service_client::BackingServiceClient, cache_service_client::CacheServiceClient,
        cluster_service_client::ClusterServiceClient, events_service_client::EventsServiceClient,
        transactions_service_client::TransactionsServiceClient,
    },
};
use tokio::time::{Instant, sleep, timeout_at};
use tonic::{Request, Response, Status, body::Body, codegen::http, metadata::AsciiMetadataValue, transport::Endpoint};
use tower::{Service, ServiceExt, util::BoxCloneSyncService};

use crate::{BoxError, Error, Result};

/// The largest values, and the keys that go with them.
const RESPONSE_BYTES: usize = 2 * BATCH_BYTES;
const WINDOW: u32 = MIB as u32;
/// Each frame is a write of its own.
const FRAME: u32 = WINDOW / 4;
/// A gRPC deadline has eight digits at most.
pub const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

pub type Channel = BoxCloneSyncService<http::Request<Body>, http::Response<Body>, Status>;

/// Gives the `traceparent` of the caller's current span.
pub type TraceContext = std::sync::Arc<dyn Fn() -> Option<String> + Send + Sync>;

#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    /// A read.
    None,
    /// A write that does no harm if it is sent again.
    Repeatable,
    Once,
}

#[derive(Clone)]
pub struct Connection {
    channel: Channel,
    pub address: std::sync::Arc<str>,
    pub timeout: Duration,
    pub trace_context: Option<TraceContext>,
}

impl Connection {
    pub fn open(address: &str) -> Result<Self> {
        let has_port = address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        let uri = match address.strip_prefix("unix://") {
            Some(path) => (!path.is_empty()).then(|| address.to_owned()),
            None => (has_port && !address.contains('/')).then(|| format!("http://{address}")),
        };
        let bad = || Error::Configuration(format!("the address {address:?} is neither HOST:PORT nor unix://PATH"));
        let endpoint = uri.and_then(|uri| Endpoint::from_shared(uri).ok()).ok_or_else(bad)?;
        // A watch that nobody reads must not use up the window of the other streams.
        let endpoint = endpoint.initial_stream_window_size(WINDOW).initial_connection_window_size(512 * WINDOW);
        let endpoint = endpoint.max_frame_size(FRAME);
        Ok(Self::over(endpoint.connect_timeout(Duration::from_secs(5)).connect_lazy(), address))
    }

    pub fn over<S>(service: S, address: &str) -> Self
    where
        S: Service<http::Request<Body>, Response = http::Response<Body>> + Clone + Send + Sync + 'static,
        S::Error: Into<BoxError>,
        S::Future: Send + 'static,
    {
        let channel = BoxCloneSyncService::new(service.map_err(|error| Status::from_error(error.into())));
        Self { channel, address: address.into(), timeout: Duration::from_secs(60), trace_context: None }
    }

    pub fn channel(&self) -> Channel {
        self.channel.clone()
    }

    pub fn cache(&self) -> CacheServiceClient<Channel> {
        CacheServiceClient::new(self.channel.clone()).max_decoding_message_size(RESPONSE_BYTES)
    }

    pub fn cluster(&self) -> ClusterServiceClient<Channel> {
        ClusterServiceClient::new(self.channel.clone()).max_decoding_message_size(RESPONSE_BYTES)
    }

    pub fn backing(&self) -> BackingServiceClient<Channel> {
        BackingServiceClient::new(self.channel.clone()).max_decoding_message_size(RESPONSE_BYTES)
    }

    pub fn events(&self) -> EventsServiceClient<Channel> {
        EventsServiceClient::new(self.channel.clone()).max_decoding_message_size(RESPONSE_BYTES)
    }

    pub fn transactions(&self) -> TransactionsServiceClient<Channel> {
        TransactionsServiceClient::new(self.channel.clone())
    }

    /// One request with a deadline, and its response.
    pub async fn unary<M: Clone, T, F>(&self, effect: Effect, message: M, send: impl Fn(Request<M>) -> F) -> Result<T>
    where
        F: Future<Output = std::result::Result<Response<T>, Status>>,
    {
        let traceparent: Option<AsciiMetadataValue> = self.trace_context.as_ref().and_then(|it| it()?.parse().ok());
        let attempt = move |left| {
            let mut request = Request::new(message.clone());
            request.set_timeout(left);
            traceparent.iter().for_each(|it| _ = request.metadata_mut().insert("traceparent", it.clone()));
            send(request)
        };
        Ok(self.persist(effect, attempt).await?.into_inner())
    }

    /// Tries until the sidecar answers, or the time is up. `attempt` is told what is left of that.
    pub async fn persist<T, F>(&self, effect: Effect, attempt: impl Fn(Duration) -> F) -> Result<T>
    where
        F: Future<Output = std::result::Result<T, Status>>,
    {
        let (deadline, mut backoff) = (Instant::now() + self.timeout, Backoff::default());
        let mut in_doubt = false;
        loop {
            let status = match timeout_at(deadline, attempt(deadline - Instant::now())).await {
                Ok(Ok(response)) => return Ok(response),
                Ok(Err(status)) => status,
                Err(_) => Status::deadline_exceeded("the call timed out"),
            };
            if let Some(error) = Error::answered(&status) {
                // This attempt has changed nothing, but that says nothing of an earlier one.
                let is_silence = error.code() == Some(crate::ErrorCode::Unavailable);
                return Err(if in_doubt && is_silence { Error::unanswered(true, status.message()) } else { error });
            }
            let was_sent = !successors(status.source(), |&it| it.source()).any(|it| it.is::<tonic::ConnectError>());
            in_doubt |= was_sent && effect != Effect::None;
            if (in_doubt && effect == Effect::Once) || timeout_at(deadline, backoff.wait()).await.is_err() {
                return Err(Error::unanswered(in_doubt, &self.explain(&status)));
            }
        }
    }

    pub fn explain(&self, status: &Status) -> String {
        let root = successors(status.source(), |&it| it.source()).last();
        let cause = root.map_or_else(|| status.message().into(), ToString::to_string);
        format!("the sidecar at {} does not answer: {cause}", self.address)
    }
}

#[derive(Default)]
pub struct Backoff(Duration);

impl Backoff {
    pub async fn wait(&mut self) {
        self.0 = (self.0 * 2).clamp(Duration::from_millis(10), Duration::from_millis(500));
        sleep(self.0).await;
    }
}
