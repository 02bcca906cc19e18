//! The HTTP API: `GET`, `PUT`, `DELETE` and `POST` on `/v1/caches/{cache}/entries/{key}`, and local
//! transactions.

use std::time::Instant;

use axum::{
    Router,
    body::{Body, HttpBody},
    extract::{Path, Query, Request, State},
    http::{
        HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri,
        header::{CACHE_CONTROL, CONTENT_TYPE, ETAG, IF_MATCH, IF_NONE_MATCH, X_CONTENT_TYPE_OPTIONS},
    },
    response::{IntoResponse, Response},
    routing::{get, post},
};
use bytes::{Bytes, BytesMut};
use futures::StreamExt;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use terrace_proto::{
    internal::{Outcome, Topology, Verdict, operation::Kind},
    limits::VALUE_BYTES,
    v1::{self, DEGRADED_HEADER, ERROR_HEADER, ErrorCode, call::Request as Ask, condition::Test},
};

use super::gate::Gate;
use crate::{Cluster, Error, call::Call};

/// Has the version of the previous value, when the body is that.
const PREVIOUS_HEADER: &str = "terrace-previous";

pub fn routes(cluster: Cluster, gate: Gate) -> Router {
    let entry = get(entry)
        .put(entry)
        .delete(entry)
        .post(entry)
        .fallback(async || (StatusCode::METHOD_NOT_ALLOWED, "an entry takes GET, PUT, DELETE and POST\n"));
    Router::new()
        .route("/v1/caches/{cache}/entries/{*key}", entry.clone())
        .route("/v1/caches/{cache}/entries/", entry)
        .route("/v1/transactions", post(begin))
        .route("/v1/transactions/{id}", get(outcome))
        .route("/v1/transactions/{id}/commit", post(commit))
        .route("/v1/transactions/{id}/rollback", post(roll_back))
        // Not 404, which a caller would take for a miss.
        .fallback(async || Error::invalid("entries are at /v1/caches/{cache}/entries/{key}"))
        .with_state((cluster, gate))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Options {
    time_to_live: Option<String>,
    time_to_idle: Option<String>,
    quiet: Option<bool>,
    unlocked: Option<bool>,
    previous: Option<bool>,
    increment: Option<i64>,
    fencing_token: Option<u64>,
    transaction: Option<String>,
    for_update: Option<bool>,
}

impl Options {
    fn parse(uri: &Uri, method: &Method) -> Result<Self, Error> {
        let hint = "; a ? in a key is written %3F";
        let Query(it) = Query::<Self>::try_from_uri(uri).map_err(|error| Error::invalid(error.body_text() + hint))?;
        let method = if method == Method::HEAD { "GET" } else { method.as_str() };
        for (is_set, names, methods) in [
            (it.time_to_live.is_some() || it.time_to_idle.is_some(), "timeToLive and timeToIdle", "PUT and POST"),
            (it.quiet.is_some() || it.unlocked.is_some(), "quiet and unlocked", "GET"),
            (it.for_update.is_some(), "forUpdate", "GET"),
            (it.previous.is_some(), "previous", "PUT and DELETE"),
            (it.increment.is_some(), "increment", "POST"),
        ] {
            if is_set && !methods.contains(method) {
                return Err(Error::invalid(format!("only {methods} can have {names}")));
            }
        }
        Ok(it)
    }
}

async fn entry(State((cluster, gate)): State<(Cluster, Gate)>, request: Request) -> Result<Response, Error> {
    let (head, body) = request.into_parts();
    let ((cache, key), options) = (target(&head.uri)?, Options::parse(&head.uri, &head.method)?);
    let time_to_live = options.time_to_live.as_deref().map(|text| duration("timeToLive", text)).transpose()?;
    let time_to_idle = options.time_to_idle.as_deref().map(|text| duration("timeToIdle", text)).transpose()?;
    let [quiet, unlocked, return_previous, for_update] =
        [options.quiet, options.unlocked, options.previous, options.for_update].map(|it| it == Some(true));
    let (fencing_token, transaction) = (options.fencing_token.unwrap_or(0), options.transaction.unwrap_or_default());

    let mut _share = None;
    let ask = match head.method {
        Method::PUT => {
            let condition = condition(&head.headers)?.map(Box::new);
            let size = body.size_hint().exact().map_or(VALUE_BYTES, |size| size as usize);
            if size > VALUE_BYTES {
                return Err(Error::too_large("value", VALUE_BYTES));
            }
            _share = gate.admit(size).await?;
            let value = read(body).await?;
            Ask::Put(v1::PutRequest {
                cache,
                key,
                value,
                time_to_live,
                time_to_idle,
                condition,
                return_previous,
                fencing_token,
                transaction,
            })
        }
        Method::DELETE => Ask::Remove(v1::RemoveRequest {
            cache,
            key,
            condition: condition(&head.headers)?,
            return_previous,
            fencing_token,
            transaction,
        }),
        Method::POST => {
            let delta =
                options.increment.ok_or_else(|| Error::invalid("POST takes ?increment=N; PUT writes a value"))?;
            if condition(&head.headers)?.is_some() {
                return Err(Error::invalid("an increment takes no If-Match or If-None-Match"));
            }
            Ask::Increment(v1::IncrementRequest {
                cache,
                key,
                delta,
                time_to_live,
                time_to_idle,
                fencing_token,
                transaction,
            })
        }
        _ => Ask::Get(v1::GetRequest { cache, key, quiet, unlocked, fencing_token, transaction, for_update }),
    };
    let (route, outcome) = cluster.run(|topology: &Topology| Call::new(topology, ask), Instant::now(), None).await?;
    Ok(respond(route.kind, outcome, &head.headers))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Begin {
    timeout: Option<String>,
}

async fn begin(State((cluster, _)): State<(Cluster, Gate)>, uri: Uri) -> Result<String, Error> {
    let Query(Begin { timeout }) = Query::try_from_uri(&uri).map_err(|error| Error::invalid(error.body_text()))?;
    cluster.begin(timeout.map(|text| duration("timeout", &text)).transpose()?, None).await
}

async fn commit(State((cluster, _)): State<(Cluster, Gate)>, Path(id): Path<String>) -> Result<StatusCode, Error> {
    cluster.commit(&id, None).await.map(|()| StatusCode::NO_CONTENT)
}

async fn roll_back(State((cluster, _)): State<(Cluster, Gate)>, Path(id): Path<String>) -> Result<StatusCode, Error> {
    cluster.roll_back(&id, None).await.map(|()| StatusCode::NO_CONTENT)
}

async fn outcome(State((cluster, _)): State<(Cluster, Gate)>, Path(id): Path<String>) -> Result<&'static str, Error> {
    Ok(cluster.outcome(&id, None).await?.as_str_name().trim_start_matches("TRANSACTION_OUTCOME_"))
}

fn respond(kind: Kind, outcome: Outcome, asked: &HeaderMap) -> Response {
    let (tag, mut headers) = (etag(outcome.number), HeaderMap::new());
    let status = match (kind, outcome.verdict()) {
        (Kind::Put | Kind::Remove, _) if outcome.degraded => StatusCode::NO_CONTENT,
        (_, Verdict::Miss) => StatusCode::NOT_FOUND,
        (_, Verdict::ConditionFailed) => StatusCode::PRECONDITION_FAILED,
        (Kind::Put | Kind::Remove, _) if outcome.previous == 0 => StatusCode::NO_CONTENT,
        (Kind::Get, _) if lists(asked, IF_MATCH, &tag) == Some(false) => StatusCode::PRECONDITION_FAILED,
        (Kind::Get, _) if lists(asked, IF_NONE_MATCH, &tag) == Some(true) => StatusCode::NOT_MODIFIED,
        _ => StatusCode::OK,
    };
    let tags = [(ETAG, outcome.number), (HeaderName::from_static(PREVIOUS_HEADER), outcome.previous)];
    for (name, version) in tags.into_iter().filter(|&(_, version)| version != 0) {
        headers.extend(HeaderValue::try_from(etag(version)).ok().map(|tag| (name, tag)));
    }
    if outcome.degraded {
        headers.insert(DEGRADED_HEADER, HeaderValue::from_static("true"));
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    }
    if status != StatusCode::OK && outcome.previous == 0 {
        return (status, headers).into_response();
    }
    (status, headers, [(X_CONTENT_TYPE_OPTIONS, "nosniff")], outcome.value).into_response()
}

/// Decodes the path by hand, because a key need not be UTF-8.
fn target(uri: &Uri) -> Result<(String, Bytes), Error> {
    let mut segments = uri.path().splitn(6, '/').skip(3);
    let (cache, key) = (segments.next().unwrap_or_default(), segments.nth(1).unwrap_or_default());
    let is_escape = |rest: &str| rest.as_bytes().get(..2).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit));
    if !key.split('%').skip(1).all(is_escape) {
        return Err(Error::invalid("the key is not percent-encoded; a % in a key is written %25"));
    }
    Ok((percent_decode_str(cache).decode_utf8_lossy().into(), percent_decode_str(key).collect()))
}

async fn read(body: Body) -> Result<Bytes, Error> {
    let mut value = BytesMut::with_capacity(body.size_hint().lower() as usize);
    let mut chunks = body.into_data_stream();
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|error| Error::invalid(format!("cannot read the body: {error}")))?;
        if value.len() + chunk.len() > VALUE_BYTES {
            return Err(Error::too_large("value", VALUE_BYTES));
        }
        value.extend_from_slice(&chunk);
    }
    Ok(value.freeze())
}

fn duration(name: &str, text: &str) -> Result<prost_types::Duration, Error> {
    let duration = humantime::parse_duration(text).ok().and_then(|duration| duration.try_into().ok());
    duration.ok_or_else(|| Error::invalid(format!("{name} must be a duration such as 90s or 1h30m")))
}

fn etag(version: u64) -> String {
    format!("\"{version}\"")
}

/// Whether a header's list has `tag`, or None without the header.
fn lists(headers: &HeaderMap, name: HeaderName, tag: &str) -> Option<bool> {
    let mut listed = headers.get_all(&name).iter().flat_map(|value| value.to_str().unwrap_or("").split(','));
    headers.contains_key(&name).then(|| listed.any(|item| [tag, "*"].contains(&item.trim())))
}

fn condition(headers: &HeaderMap) -> Result<Option<v1::Condition>, Error> {
    let values = |name| headers.get_all(name).iter().map(|value| value.to_str().unwrap_or("")).collect::<Vec<_>>();
    let test = match (&values(IF_MATCH)[..], &values(IF_NONE_MATCH)[..]) {
        ([], []) => return Ok(None),
        ([], ["*"]) => Test::Present(false),
        (["*"], []) => Test::Present(true),
        ([tag], []) if let Ok(version) = tag.trim_matches('"').parse() => Test::Version(version),
        _ => {
            return Err(Error::invalid("a write takes one of If-Match: \"VERSION\", If-Match: * and If-None-Match: *"));
        }
    };
    Ok(Some(v1::Condition { test: Some(test) }))
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = match self.code {
            // Not 404, which a caller would take for a miss.
            ErrorCode::InvalidRequest
            | ErrorCode::UnknownCache
            | ErrorCode::TransactionRequired
            | ErrorCode::TransactionRefused => StatusCode::BAD_REQUEST,
            ErrorCode::LimitExceeded => StatusCode::PAYLOAD_TOO_LARGE,
            ErrorCode::CacheFull => StatusCode::INSUFFICIENT_STORAGE,
            ErrorCode::Overloaded => StatusCode::TOO_MANY_REQUESTS,
            ErrorCode::Unavailable | ErrorCode::OutcomeUnknown => StatusCode::SERVICE_UNAVAILABLE,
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
        (status, text, [(ERROR_HEADER, self.code_name())], self.message + "\n").into_response()
    }
}
