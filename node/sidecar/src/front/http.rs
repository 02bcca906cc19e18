//! The HTTP API: `GET`, `PUT` and `DELETE` on `/v1/caches/{cache}/entries/{key}`.

use std::time::Instant;

use axum::{
    Router,
    body::{Body, HttpBody},
    extract::{Query, Request, State},
    http::{
        HeaderMap, HeaderName, Method, StatusCode, Uri,
        header::{CONTENT_TYPE, ETAG, IF_MATCH, IF_NONE_MATCH, X_CONTENT_TYPE_OPTIONS},
    },
    response::{IntoResponse, Response},
    routing::get,
};
use bytes::{Bytes, BytesMut};
use futures::StreamExt;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use terrace_proto::{
    internal::{Condition, Outcome, Topology, Verdict},
    limits::VALUE_BYTES,
    v1::{self, ERROR_HEADER, ErrorCode, call::Request as Ask},
};

use super::gate::Gate;
use crate::{Cluster, Error, call::Call};

pub fn routes(cluster: Cluster, gate: Gate) -> Router {
    let entry = get(entry)
        .put(entry)
        .delete(entry)
        .fallback(async || (StatusCode::METHOD_NOT_ALLOWED, "an entry takes GET, PUT and DELETE\n"));
    Router::new()
        .route("/v1/caches/{cache}/entries/{*key}", entry.clone())
        .route("/v1/caches/{cache}/entries/", entry)
        // Not 404, which a caller would take for a miss.
        .fallback(async || Error::invalid("entries are at /v1/caches/{cache}/entries/{key}"))
        .with_state((cluster, gate))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Lifetimes {
    time_to_live: Option<String>,
    time_to_idle: Option<String>,
}

async fn entry(State((cluster, gate)): State<(Cluster, Gate)>, request: Request) -> Result<Response, Error> {
    let (head, body) = request.into_parts();
    let (cache, key) = target(&head.uri)?;
    let hint = "; a ? in a key is written %3F";
    let query =
        Query::<Lifetimes>::try_from_uri(&head.uri).map_err(|error| Error::invalid(error.body_text() + hint))?;
    if head.method != Method::PUT && (query.time_to_live.is_some() || query.time_to_idle.is_some()) {
        return Err(Error::invalid("only PUT takes timeToLive and timeToIdle"));
    }
    let run = async |ask, (condition, expected): (Condition, u64)| {
        let call = |topology: &Topology| {
            let mut call = Call::new(topology, ask)?;
            (call.operation.condition, call.operation.expected) = (condition.into(), expected);
            Ok(call)
        };
        cluster.run(call, Instant::now(), None).await.map(|(_, outcome)| outcome)
    };

    if head.method == Method::PUT {
        let time_to_live = query.time_to_live.as_deref().map(|text| duration("timeToLive", text)).transpose()?;
        let time_to_idle = query.time_to_idle.as_deref().map(|text| duration("timeToIdle", text)).transpose()?;
        let condition = condition(&head.headers)?;
        let size = body.size_hint().exact().map_or(VALUE_BYTES, |size| size as usize);
        if size > VALUE_BYTES {
            return Err(Error::too_large("value", VALUE_BYTES));
        }
        let _share = gate.admit(size).await?;
        let put = v1::PutRequest { cache, key, value: read(body).await?, time_to_live, time_to_idle };
        let outcome = run(Ask::Put(put), condition).await?;
        Ok(respond(&outcome, (StatusCode::NO_CONTENT, [(ETAG, etag(outcome.number))])))
    } else if head.method == Method::DELETE {
        let outcome = run(Ask::Remove(v1::RemoveRequest { cache, key }), condition(&head.headers)?).await?;
        Ok(respond(&outcome, StatusCode::NO_CONTENT))
    } else {
        let outcome = run(Ask::Get(v1::GetRequest { cache, key }), (Condition::Unspecified, 0)).await?;
        let tag = etag(outcome.number);
        let status = match (lists(&head.headers, IF_MATCH, &tag), lists(&head.headers, IF_NONE_MATCH, &tag)) {
            (Some(false), _) => StatusCode::PRECONDITION_FAILED,
            (_, Some(true)) => StatusCode::NOT_MODIFIED,
            _ => StatusCode::OK,
        };
        let value = if status == StatusCode::OK { outcome.value.clone() } else { Bytes::new() };
        Ok(respond(&outcome, (status, [(ETAG, tag), (X_CONTENT_TYPE_OPTIONS, "nosniff".into())], value)))
    }
}

fn respond(outcome: &Outcome, done: impl IntoResponse) -> Response {
    match outcome.verdict() {
        Verdict::Miss => StatusCode::NOT_FOUND.into_response(),
        Verdict::ConditionFailed => StatusCode::PRECONDITION_FAILED.into_response(),
        _ => done.into_response(),
    }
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

fn condition(headers: &HeaderMap) -> Result<(Condition, u64), Error> {
    let values = |name| headers.get_all(name).iter().map(|value| value.to_str().unwrap_or("")).collect::<Vec<_>>();
    match (&values(IF_MATCH)[..], &values(IF_NONE_MATCH)[..]) {
        ([], []) => Ok((Condition::Unspecified, 0)),
        ([], ["*"]) => Ok((Condition::Absent, 0)),
        (["*"], []) => Ok((Condition::Present, 0)),
        ([tag], []) if let Ok(version) = tag.trim_matches('"').parse() => Ok((Condition::Version, version)),
        _ => Err(Error::invalid("a write takes one of If-Match: \"VERSION\", If-Match: * and If-None-Match: *")),
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = match self.code {
            // Not 404, which a caller would take for a miss.
            ErrorCode::InvalidRequest | ErrorCode::UnknownCache => StatusCode::BAD_REQUEST,
            ErrorCode::LimitExceeded => StatusCode::PAYLOAD_TOO_LARGE,
            ErrorCode::CacheFull => StatusCode::INSUFFICIENT_STORAGE,
            ErrorCode::Overloaded => StatusCode::TOO_MANY_REQUESTS,
            ErrorCode::Unavailable | ErrorCode::OutcomeUnknown => StatusCode::SERVICE_UNAVAILABLE,
            ErrorCode::Unspecified => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let text = [(CONTENT_TYPE, "text/plain; charset=utf-8"), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
        (status, text, [(ERROR_HEADER, self.code_name())], self.message + "\n").into_response()
    }
}
