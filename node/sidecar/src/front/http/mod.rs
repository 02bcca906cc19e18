//! The HTTP API, which `docs/openapi.yaml` describes.

mod cache;
mod entry;
#[cfg(test)]
mod tests;
mod transactions;

use std::sync::Arc;

use axum::{
    Router,
    extract::State,
    http::{
        StatusCode,
        header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS},
    },
    middleware,
    response::{IntoResponse, Response},
    routing::{MethodRouter, delete, get, post},
};
use terrace_proto::v1::{ERROR_HEADER, ErrorCode};
use terrace_sidecar_core::Error;

use super::{gate::Gate, tally::tally};
use crate::Cluster;

/// What every route has.
type Shared = (Cluster, Arc<Gate>);

fn paths() -> Vec<(&'static str, MethodRouter<Shared>)> {
    let entry = get(entry::entry)
        .put(entry::entry)
        .delete(entry::entry)
        .post(entry::entry)
        .fallback(async || (StatusCode::METHOD_NOT_ALLOWED, "an entry takes GET, PUT, DELETE and POST\n"));
    vec![
        ("/v1/caches/{cache}/entries/{*key}", entry.clone()),
        ("/v1/caches/{cache}/entries/", entry),
        ("/v1/caches/{cache}/groups/{*group}", delete(cache::remove_group)),
        ("/v1/caches/{cache}/watch", get(cache::watch)),
        ("/v1/flush", post(cache::flush)),
        ("/v1/transactions", post(transactions::begin)),
        ("/v1/transactions/{id}", get(transactions::outcome)),
        ("/v1/transactions/{id}/commit", post(transactions::commit)),
        ("/v1/transactions/{id}/rollback", post(transactions::roll_back)),
    ]
}

pub fn routes(cluster: Cluster, gate: Arc<Gate>) -> Router {
    let router = paths().into_iter().fold(Router::new(), |router, (path, methods)| router.route(path, methods));
    // Not 404, which a caller would take for a miss.
    router
        .fallback(async || HttpError(Error::invalid("entries are at /v1/caches/{cache}/entries/{key}")))
        .layer(middleware::from_fn_with_state(gate.clone(), screen))
        .with_state((cluster, gate))
}

async fn screen(State(gate): State<Arc<Gate>>, request: axum::extract::Request, next: middleware::Next) -> Response {
    tally(&gate.memory, request, |request| next.run(request)).await
}

struct HttpError(Error);

impl From<Error> for HttpError {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        let Self(error) = self;
        let status = match error.code {
            // Not 404, which a caller would take for a miss.
            ErrorCode::InvalidRequest
            | ErrorCode::UnknownCache
            | ErrorCode::NotAllowed
            | ErrorCode::TransactionRequired
            | ErrorCode::TransactionRefused => StatusCode::BAD_REQUEST,
            ErrorCode::LimitExceeded => StatusCode::PAYLOAD_TOO_LARGE,
            ErrorCode::CacheFull => StatusCode::INSUFFICIENT_STORAGE,
            ErrorCode::Overloaded => StatusCode::TOO_MANY_REQUESTS,
            ErrorCode::Unavailable | ErrorCode::OutcomeUnknown => StatusCode::SERVICE_UNAVAILABLE,
            ErrorCode::LoaderFailed | ErrorCode::WriterFailed => StatusCode::BAD_GATEWAY,
            ErrorCode::Locked => StatusCode::LOCKED,
            ErrorCode::LockLost
            | ErrorCode::NotACounter
            | ErrorCode::TransactionTimeout
            | ErrorCode::TransactionConflict
            | ErrorCode::TransactionRolledBack
            | ErrorCode::TransactionEnded => StatusCode::CONFLICT,
            ErrorCode::Unspecified => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let text = [(CONTENT_TYPE, "text/plain; charset=utf-8"), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
        (status, text, [(ERROR_HEADER, error.code_name())], error.message + "\n").into_response()
    }
}
