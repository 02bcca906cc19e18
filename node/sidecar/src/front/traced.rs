//! Gives a gRPC or HTTP request its span.

use std::sync::Arc;

use axum::{
    extract::{MatchedPath, Request},
    response::Response,
};
use terrace_proto::v1::ERROR_HEADER;

use super::tally::is_stream;
use crate::{
    Cluster,
    spans::{Span, snake_case},
};

/// A stream has none, since it may last as long as the app.
#[inline]
pub fn span_of(cluster: &Cluster, request: &Request) -> Option<Arc<Span>> {
    let (tracer, traceparent) = (cluster.tracer()?, request.headers().get("traceparent")?.to_str().ok()?);
    (!is_stream(request.uri().path())).then(|| Span::begin(tracer, traceparent, || operation(request)))?
}

/// A gRPC method, or the last fixed part of a route. Any other path may end in a key.
fn operation(request: &Request) -> String {
    let route = request.extensions().get::<MatchedPath>().map(MatchedPath::as_str).filter(|it| it.starts_with("/v1/"));
    let method = Some(request.uri().path()).filter(|path| path.starts_with("/terrace.v1."));
    let mut parts = route.or(method).unwrap_or_default().rsplit('/');
    match parts.find(|part| !part.is_empty() && !part.starts_with('{')) {
        Some("entries" | "expiry") | None => String::new(),
        Some(part) => snake_case(part),
    }
}

pub async fn serve_within(span: Arc<Span>, serve: impl Future<Output = Response>) -> Response {
    let response = span.clone().scope(serve).await;
    response.headers().get(ERROR_HEADER).and_then(|code| code.to_str().ok()).inspect(|code| span.note_error(code));
    response
}
