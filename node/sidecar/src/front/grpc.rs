//! The gRPC services of package `terrace.v1`, with health and reflection.

use std::{sync::Arc, time::Duration};

use axum::{
    extract::State,
    middleware::{self, Next},
};
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use terrace_proto::{
    limits::{BATCH_BYTES, KIB, MESSAGE_BYTES},
    packed::Packed,
    v1::{
        self, DEGRADED_HEADER, ErrorCode,
        backing_service_server::{self, BackingServiceServer},
        cache_service_server::{self, CacheServiceServer},
        call::Request as Ask,
        cluster_service_server::{self, ClusterServiceServer},
        events_service_server::EventsServiceServer,
        key_result,
        reply::Response as Answer,
        transactions_service_server::TransactionsServiceServer,
        xa_service_server::XaServiceServer,
    },
};
use terrace_runtime::{connections::OpenCall, net::CANCELLED_CALLS};
use terrace_sidecar_core::{Error, call::milliseconds};
use tonic::{Request, Response, Status, Streaming, metadata::MetadataValue, service::Routes, transport::Server};

use super::{
    backing,
    gate::{Gate, guard_grpc},
    locks::{self, Events},
    pipeline::{self, CALL_BYTES, Replies},
    tally::{ResponseBytes, tally},
    traced::{serve_within, span_of},
    transactions::TransactionsFront,
};
use crate::Cluster;

const STREAMS: u32 = 512;
const STREAM_WINDOW: u32 = 128 * KIB as u32;
const SMALL_REQUEST: usize = 64 * KIB;

pub fn server() -> Server {
    Server::builder()
        .max_concurrent_streams(STREAMS)
        .http2_max_pending_accept_reset_streams(Some(CANCELLED_CALLS))
        .max_frame_size(STREAM_WINDOW)
        .initial_stream_window_size(STREAM_WINDOW)
        // Streams that wait at the gate must not use up the window of those that they are waiting for.
        .initial_connection_window_size((STREAMS + 1) * STREAM_WINDOW)
}

pub async fn routes(cluster: Cluster, gate: Arc<Gate>) -> Routes {
    let (reporter, health) = tonic_health::server::health_reporter();
    reporter.set_serving::<CacheServiceServer<Service>>().await;
    reporter.set_serving::<ClusterServiceServer<Service>>().await;
    reporter.set_serving::<TransactionsServiceServer<TransactionsFront>>().await;
    reporter.set_serving::<XaServiceServer<TransactionsFront>>().await;
    reporter.set_serving::<BackingServiceServer<backing::Service>>().await;
    reporter.set_serving::<EventsServiceServer<backing::Service>>().await;
    let (transactions, backing) = (TransactionsFront(cluster.clone()), backing::Service(cluster.clone()));
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(v1::FILE_DESCRIPTOR_SET)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let service = Service { responses: Gate::for_responses(cluster.memory()), cluster: cluster.clone() };
    let cache = CacheServiceServer::new(service.clone()).max_decoding_message_size(BATCH_BYTES);
    let all = Routes::new(cache)
        .add_service(BackingServiceServer::new(backing.clone()).max_decoding_message_size(MESSAGE_BYTES))
        .add_service(ClusterServiceServer::new(service).max_decoding_message_size(SMALL_REQUEST))
        .add_service(TransactionsServiceServer::new(transactions.clone()).max_decoding_message_size(SMALL_REQUEST))
        .add_service(XaServiceServer::new(transactions).max_decoding_message_size(SMALL_REQUEST))
        .add_service(EventsServiceServer::new(backing).max_decoding_message_size(SMALL_REQUEST))
        .add_service(health)
        .add_service(reflection().build_v1().expect("the descriptors are built in"))
        .add_service(reflection().build_v1alpha().expect("the descriptors are built in"));
    all.into_axum_router().layer(middleware::from_fn_with_state(Arc::new((cluster, gate)), screen)).into()
}

/// The span, the tally and the gate as one middleware, since each layer costs a unary call a few percent.
async fn screen(
    State(shared): State<Arc<(Cluster, Arc<Gate>)>>,
    request: axum::extract::Request,
    next: Next,
) -> axum::response::Response {
    let (cluster, gate) = &*shared;
    let service = request.uri().path().split('/').nth(1);
    let takes_values =
        matches!(service, Some(cache_service_server::SERVICE_NAME | backing_service_server::SERVICE_NAME));
    let serve =
        |request| async { if takes_values { guard_grpc(gate, request, next).await } else { next.run(request).await } };
    match span_of(cluster, &request) {
        Some(span) => Box::pin(serve_within(span, tally(&gate.memory, request, serve))).await,
        None => tally(&gate.memory, request, serve).await,
    }
}

#[derive(Clone)]
struct Service {
    cluster: Cluster,
    responses: Arc<Gate>,
}

macro_rules! unary {
    ($service:expr, $request:expr, $variant:ident) => {{
        let (limit, call) = (deadline(&$request), open_call(&$request));
        let answer = $service.cluster.call(Ask::$variant($request.into_inner()), limit).await?;
        let (degraded, is_write) = (is_degraded(&answer), matches!(answer, Answer::Put(_) | Answer::Remove(_)));
        match answer {
            Answer::$variant(response) => $service.respond(call, response, degraded, is_write).await,
            _ => Err(Status::internal("the response does not fit the request")),
        }
    }};
}

pub type Unary<T> = Result<Response<T>, Status>;

fn is_degraded(answer: &Answer) -> bool {
    match answer {
        Answer::Get(response) => response.degraded,
        Answer::Put(response) => response.degraded,
        Answer::Remove(response) => response.degraded,
        Answer::Contains(response) => response.degraded,
        Answer::Clear(response) => response.degraded,
        Answer::Size(response) => response.degraded,
        Answer::Scan(response) => response.degraded,
        Answer::Increment(response) => response.degraded,
        Answer::SetExpiry(response) => response.degraded,
        Answer::Load(_) | Answer::Fill(_) | Answer::Error(_) => false,
    }
}

impl Service {
    async fn respond<T: prost::Message>(
        &self,
        call: Option<Arc<OpenCall>>,
        message: T,
        degraded: bool,
        is_write: bool,
    ) -> Unary<T> {
        let in_doubt = |error| if is_write { Error { code: ErrorCode::OutcomeUnknown, ..error } } else { error };
        let bytes = message.encoded_len();
        let share = self.responses.admit(bytes, call.as_deref()).await.map_err(in_doubt)?;
        let mut response = Response::new(message);
        if bytes > KIB {
            response.extensions_mut().insert(ResponseBytes(bytes));
        }
        if let Some(share) = share {
            response.extensions_mut().insert(Arc::new(share));
        }
        if degraded {
            response.metadata_mut().insert(DEGRADED_HEADER, MetadataValue::from_static("true"));
        }
        Ok(response)
    }

    async fn write_all<I, T: prost::Message>(
        &self,
        (limit, call): (Option<Duration>, Option<Arc<OpenCall>>),
        (cache, transaction): (String, String),
        items: Vec<I>,
        ask: impl Fn((String, String), I) -> (Bytes, Ask),
        wrap: fn(Vec<v1::KeyResult>) -> T,
    ) -> Unary<T> {
        call.iter().for_each(|call| call.add_weight(items.len() * CALL_BYTES));
        let requests = items.into_iter().map(|item| ask((cache.clone(), transaction.clone()), item));
        self.respond_to_all(call, self.cluster.write_all(&cache, &transaction, requests, limit).await?, wrap).await
    }

    async fn respond_to_all<T: prost::Message>(
        &self,
        call: Option<Arc<OpenCall>>,
        results: Vec<v1::KeyResult>,
        wrap: fn(Vec<v1::KeyResult>) -> T,
    ) -> Unary<T> {
        let degraded = results.iter().any(|result| match &result.response {
            Some(key_result::Response::Get(get)) => get.degraded,
            Some(key_result::Response::Put(put)) => put.degraded,
            Some(key_result::Response::Remove(remove)) => remove.degraded,
            _ => false,
        });
        let is_write = !results.iter().any(|result| matches!(result.response, Some(key_result::Response::Get(_))));
        self.respond(call, wrap(results), degraded, is_write).await
    }
}

#[tonic::async_trait]
impl cache_service_server::CacheService for Service {
    type PipelineStream = Replies;
    type LockStream = Events;

    async fn get(&self, request: Request<v1::GetRequest>) -> Unary<v1::GetResponse> {
        match self.cluster.near_hit(request.get_ref()) {
            Some(hit) => self.respond(open_call(&request), hit, false, false).await,
            // Boxed, so that a hit does not carry its state.
            None => Box::pin(async { unary!(self, request, Get) }).await,
        }
    }

    async fn put(&self, request: Request<v1::PutRequest>) -> Unary<v1::PutResponse> {
        unary!(self, request, Put)
    }

    async fn remove(&self, request: Request<v1::RemoveRequest>) -> Unary<v1::RemoveResponse> {
        unary!(self, request, Remove)
    }

    async fn increment(&self, request: Request<v1::IncrementRequest>) -> Unary<v1::IncrementResponse> {
        unary!(self, request, Increment)
    }

    async fn set_expiry(&self, request: Request<v1::SetExpiryRequest>) -> Unary<v1::SetExpiryResponse> {
        unary!(self, request, SetExpiry)
    }

    async fn contains(&self, request: Request<v1::ContainsRequest>) -> Unary<v1::ContainsResponse> {
        unary!(self, request, Contains)
    }

    async fn clear(&self, request: Request<v1::ClearRequest>) -> Unary<v1::ClearResponse> {
        unary!(self, request, Clear)
    }

    async fn size(&self, request: Request<v1::SizeRequest>) -> Unary<v1::SizeResponse> {
        unary!(self, request, Size)
    }

    async fn scan(&self, request: Request<v1::ScanRequest>) -> Unary<v1::ScanResponse> {
        unary!(self, request, Scan)
    }

    async fn pipeline(&self, request: Request<Streaming<Packed>>) -> Unary<Replies> {
        Ok(Response::new(pipeline::start(self.cluster.clone(), open_call(&request), request.into_inner())))
    }

    async fn get_all(&self, request: Request<v1::GetAllRequest>) -> Unary<v1::GetAllResponse> {
        let (limit, call) = (deadline(&request), open_call(&request));
        let v1::GetAllRequest { cache, transaction, keys, context, bypass_loader } = request.into_inner();
        call.iter().for_each(|call| call.add_weight(keys.len() * CALL_BYTES));
        let like = v1::GetRequest { cache, transaction, context, bypass_loader, ..Default::default() };
        let get = |key| Ask::Get(v1::GetRequest { key, ..like.clone() });
        let results = self.cluster.get_all(&like.cache, &like.transaction, keys, get, limit).await?;
        self.respond_to_all(call, results, |results| v1::GetAllResponse { results }).await
    }

    async fn put_all(&self, request: Request<v1::PutAllRequest>) -> Unary<v1::PutAllResponse> {
        let (terms, v1::PutAllRequest { cache, transaction, entries, writer }) =
            ((deadline(&request), open_call(&request)), request.into_inner());
        let put = |(cache, transaction), v1::NewEntry { key, value, time_to_live, time_to_idle, groups }| {
            let put = v1::PutRequest {
                cache,
                key,
                value,
                time_to_live,
                time_to_idle,
                transaction,
                groups,
                writer,
                ..Default::default()
            };
            (put.key.clone(), Ask::Put(put))
        };
        self.write_all(terms, (cache, transaction), entries, put, |results| v1::PutAllResponse { results }).await
    }

    async fn remove_all(&self, request: Request<v1::RemoveAllRequest>) -> Unary<v1::RemoveAllResponse> {
        let (terms, v1::RemoveAllRequest { cache, transaction, keys, writer }) =
            ((deadline(&request), open_call(&request)), request.into_inner());
        let remove = |(cache, transaction), key: Bytes| {
            (key.clone(), Ask::Remove(v1::RemoveRequest { cache, key, transaction, writer, ..Default::default() }))
        };
        self.write_all(terms, (cache, transaction), keys, remove, |results| v1::RemoveAllResponse { results }).await
    }

    async fn list_keys(&self, request: Request<v1::ListKeysRequest>) -> Unary<v1::ListKeysResponse> {
        let (limit, call) = (deadline(&request), open_call(&request));
        let response = self.cluster.list_keys(request.into_inner(), limit).await?;
        let degraded = response.degraded;
        self.respond(call, response, degraded, false).await
    }

    async fn remove_matching(&self, request: Request<v1::RemoveMatchingRequest>) -> Unary<v1::RemoveMatchingResponse> {
        let limit = deadline(&request);
        let response = self.cluster.remove_matching(request.into_inner(), limit).await?;
        let degraded = response.degraded;
        self.respond(None, response, degraded, true).await
    }

    async fn remove_group(&self, request: Request<v1::RemoveGroupRequest>) -> Unary<v1::RemoveGroupResponse> {
        let response = self.cluster.remove_group(request.get_ref(), deadline(&request)).await?;
        self.respond(None, response, response.degraded, true).await
    }

    async fn flush(&self, request: Request<v1::FlushRequest>) -> Unary<v1::FlushResponse> {
        Ok(Response::new(v1::FlushResponse { failed: self.cluster.flush(deadline(&request)).await? }))
    }

    async fn set_bulk_load(&self, request: Request<v1::SetBulkLoadRequest>) -> Unary<v1::SetBulkLoadResponse> {
        let v1::SetBulkLoadRequest { cache, enabled } = request.get_ref();
        let status = Some(self.cluster.set_bulk_load(cache, *enabled, deadline(&request)).await?);
        Ok(Response::new(v1::SetBulkLoadResponse { status }))
    }

    async fn get_bulk_load(&self, request: Request<v1::GetBulkLoadRequest>) -> Unary<v1::GetBulkLoadResponse> {
        let v1::GetBulkLoadRequest { cache, wait } = request.get_ref();
        let wait = Duration::from_millis(milliseconds("wait", *wait)?.unwrap_or(0));
        let status = Some(self.cluster.bulk_load(cache, wait, deadline(&request)).await?);
        Ok(Response::new(v1::GetBulkLoadResponse { status }))
    }

    async fn lock(&self, request: Request<Streaming<v1::LockRequest>>) -> Unary<Events> {
        Ok(Response::new(locks::start(self.cluster.clone(), request.into_inner())))
    }
}

#[tonic::async_trait]
impl cluster_service_server::ClusterService for Service {
    type ListFailedWritesStream = BoxStream<'static, Result<v1::ListFailedWritesResponse, Status>>;

    async fn list_failed_writes(
        &self,
        request: Request<v1::ListFailedWritesRequest>,
    ) -> Unary<Self::ListFailedWritesStream> {
        let writes = self.cluster.failed_writes(request.into_inner().cache).await?.map_err(Status::from);
        Ok(Response::new(writes.map_ok(|write| v1::ListFailedWritesResponse { write: Some(write) }).boxed()))
    }

    async fn status(&self, _: Request<v1::StatusRequest>) -> Unary<v1::StatusResponse> {
        Ok(Response::new(self.cluster.status().await?))
    }

    async fn describe_cache(&self, request: Request<v1::DescribeCacheRequest>) -> Unary<v1::DescribeCacheResponse> {
        Ok(Response::new(self.cluster.describe_cache(&request.get_ref().cache, deadline(&request)).await?))
    }

    async fn list_caches(&self, request: Request<v1::ListCachesRequest>) -> Unary<v1::ListCachesResponse> {
        Ok(Response::new(v1::ListCachesResponse { caches: self.cluster.list_caches(deadline(&request)).await? }))
    }

    async fn create_cache(&self, request: Request<v1::CreateCacheRequest>) -> Unary<v1::CreateCacheResponse> {
        let created = self.cluster.create_cache(&request.get_ref().cache, deadline(&request)).await?;
        Ok(Response::new(v1::CreateCacheResponse { created }))
    }

    async fn destroy_cache(&self, request: Request<v1::DestroyCacheRequest>) -> Unary<v1::DestroyCacheResponse> {
        let destroyed = self.cluster.destroy_cache(&request.get_ref().cache, deadline(&request)).await?;
        Ok(Response::new(v1::DestroyCacheResponse { destroyed }))
    }

    async fn inspect(&self, request: Request<v1::InspectRequest>) -> Unary<v1::InspectResponse> {
        let limit = deadline(&request);
        Ok(Response::new(self.cluster.inspect(request.into_inner(), limit).await?))
    }

    async fn hot_keys(&self, request: Request<v1::HotKeysRequest>) -> Unary<v1::HotKeysResponse> {
        let (limit, call) = (deadline(&request), open_call(&request));
        self.respond(call, self.cluster.hot_keys(request.into_inner(), limit).await?, false, false).await
    }
}

fn open_call<T>(request: &Request<T>) -> Option<Arc<OpenCall>> {
    request.extensions().get().cloned()
}

/// A little less than the caller's deadline, so that it learns what became of its write before it gives up.
pub fn deadline<T>(request: &Request<T>) -> Option<Duration> {
    let header = request.metadata().get("grpc-timeout")?.to_str().ok()?;
    let (count, unit) = header.split_at_checked(header.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    let limit = unit.checked_mul(count.parse().ok()?)?;
    Some(limit - (limit / 10).min(Duration::from_millis(100)))
}
