//! The gRPC services of package `terrace.v1`, with health and reflection.

use std::time::Duration;

use axum::middleware;
use terrace_proto::{
    limits::{BATCH_BYTES, KIB},
    v1::{
        self,
        cache_server::{self, CacheServer},
        call::Request as Ask,
        cluster_server::{self, ClusterServer},
        reply::Response as Answer,
    },
};
use tonic::{Request, Response, Status, Streaming, service::Routes, transport::Server};

use super::{
    gate::{Gate, guard_grpc},
    pipeline::{self, Replies},
};
use crate::Cluster;

const STREAMS: u32 = 512;
const STREAM_WINDOW: u32 = 128 * KIB as u32;

pub fn server() -> Server {
    Server::builder()
        .max_concurrent_streams(STREAMS)
        .initial_stream_window_size(STREAM_WINDOW)
        // Streams that wait at the gate must not use up the window of those that they are waiting for.
        .initial_connection_window_size((STREAMS + 1) * STREAM_WINDOW)
}

pub async fn routes(cluster: Cluster, gate: Gate) -> Routes {
    let (reporter, health) = tonic_health::server::health_reporter();
    reporter.set_serving::<CacheServer<Service>>().await;
    reporter.set_serving::<ClusterServer<Service>>().await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(v1::FILE_DESCRIPTOR_SET)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let cache = CacheServer::new(Service(cluster.clone())).max_decoding_message_size(BATCH_BYTES);
    let guarded = Routes::new(cache).into_axum_router().layer(middleware::from_fn_with_state(gate, guard_grpc));
    Routes::from(guarded)
        .add_service(ClusterServer::new(Service(cluster)))
        .add_service(health)
        .add_service(reflection().build_v1().expect("the descriptors are built in"))
        .add_service(reflection().build_v1alpha().expect("the descriptors are built in"))
}

struct Service(Cluster);

macro_rules! unary {
    ($service:expr, $request:expr, $variant:ident) => {{
        let limit = deadline(&$request);
        match $service.0.call(Ask::$variant($request.into_inner()), limit).await? {
            Answer::$variant(response) => Ok(Response::new(response)),
            _ => Err(Status::internal("the response does not fit the request")),
        }
    }};
}

type Unary<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl cache_server::Cache for Service {
    type PipelineStream = Replies;

    async fn get(&self, request: Request<v1::GetRequest>) -> Unary<v1::GetResponse> {
        unary!(self, request, Get)
    }

    async fn put(&self, request: Request<v1::PutRequest>) -> Unary<v1::PutResponse> {
        unary!(self, request, Put)
    }

    async fn remove(&self, request: Request<v1::RemoveRequest>) -> Unary<v1::RemoveResponse> {
        unary!(self, request, Remove)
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

    async fn pipeline(&self, request: Request<Streaming<v1::PipelineRequest>>) -> Unary<Replies> {
        Ok(Response::new(pipeline::start(self.0.clone(), request.into_inner())))
    }
}

#[tonic::async_trait]
impl cluster_server::Cluster for Service {
    async fn status(&self, _: Request<v1::StatusRequest>) -> Unary<v1::StatusResponse> {
        Ok(Response::new(self.0.status().await?))
    }
}

/// A little less than the caller's deadline, so that it learns what became of its write before it gives up.
fn deadline<T>(request: &Request<T>) -> Option<Duration> {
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
