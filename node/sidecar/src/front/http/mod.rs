//! The HTTP API, which `docs/openapi.yaml` describes.

mod batch;
mod cache;
mod catalog;
mod entry;
mod inspection;
mod keys;
mod locks;
#[cfg(test)]
mod tests;
mod transactions;

use std::sync::Arc;

use axum::{
    Extension, Json, Router,
    extract::{Query, State},
    http::{
        StatusCode, Uri,
        header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS},
    },
    middleware,
    response::{IntoResponse, Response},
    routing::{MethodRouter, delete, get, post, put},
};
use bytes::Bytes;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;
use terrace_proto::v1::{DEGRADED_HEADER, ERROR_HEADER, ErrorCode};
use terrace_sidecar_core::Error;

pub use self::inspection::inspected_json;
use super::{
    gate::Gate,
    tally::tally,
    traced::{serve_within, span_of},
};
use crate::{Cluster, text};

/// What every route has.
type Shared = (Cluster, Arc<Gate>);

fn paths() -> Vec<(&'static str, MethodRouter<Shared>)> {
    let entry = get(entry::entry)
        .put(entry::entry)
        .delete(entry::entry)
        .post(entry::entry)
        .fallback(async || (StatusCode::METHOD_NOT_ALLOWED, "an entry takes GET, PUT, DELETE and POST\n"));
    vec![
        ("/v1/caches/{cache}/entries/{*key}", entry),
        ("/v1/caches/{cache}/expiry/{*key}", post(entry::set_expiry)),
        ("/v1/caches/{cache}/get-many", post(batch::get_many)),
        ("/v1/caches/{cache}/put-many", post(batch::put_many)),
        ("/v1/caches/{cache}/keys", get(keys::list).delete(keys::remove)),
        ("/v1/caches/{cache}/size", get(keys::size)),
        ("/v1/caches/{cache}/clear", post(keys::clear)),
        ("/v1/caches/{cache}/inspection/{*key}", get(inspection::inspect)),
        ("/v1/hot-keys", get(inspection::hot_keys)),
        ("/v1/caches/{cache}/locks/{*key}", post(locks::acquire)),
        ("/v1/locks/{id}/renew", post(locks::renew)),
        ("/v1/locks/{id}", delete(locks::release)),
        ("/v1/caches", get(catalog::list)),
        ("/v1/caches/{cache}", put(catalog::create).delete(catalog::destroy)),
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
    let router = paths().into_iter().fold(Router::new(), |router, (path, methods)| match path.strip_suffix("{*key}") {
        Some(of_empty_key) => router.route(of_empty_key, methods.clone()).route(path, methods),
        None => router.route(path, methods),
    });
    // Not 404, which a caller would take for a miss.
    router
        .fallback(async || HttpError(Error::invalid("entries are at /v1/caches/{cache}/entries/{key}")))
        .layer(Extension(Arc::<locks::Locks>::default()))
        .layer(middleware::from_fn_with_state((cluster.clone(), gate.clone()), screen))
        .with_state((cluster, gate))
}

async fn screen(
    State((cluster, gate)): State<Shared>,
    request: axum::extract::Request,
    next: middleware::Next,
) -> Response {
    let span = span_of(&cluster, &request);
    let serve = tally(&gate.memory, request, |request| next.run(request));
    match span {
        Some(span) => Box::pin(serve_within(span, serve)).await,
        None => serve.await,
    }
}

fn query<T: DeserializeOwned>(uri: &Uri) -> Result<T, Error> {
    Query::try_from_uri(uri).map(|Query(options)| options).map_err(|error| Error::invalid(error.body_text()))
}

/// Decoded by hand, because a key need not be UTF-8.
fn raw_parameter(uri: &Uri, name: &str) -> Result<Bytes, Error> {
    let text = uri.query().unwrap_or("").split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
    text::unescape(name, &text.unwrap_or("").replace('+', " "))
}

/// A query that has nothing else.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct InTransaction {
    transaction: Option<String>,
}

impl InTransaction {
    fn of(uri: &Uri) -> Result<String, Error> {
        Ok(query::<Self>(uri)?.transaction.unwrap_or_default())
    }
}

fn json_response(body: Value, degraded: bool) -> Response {
    (degraded.then_some([(DEGRADED_HEADER, "true")]), Json(body)).into_response()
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
