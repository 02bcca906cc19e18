//! `GET`, `PUT`, `DELETE` and `POST` on `/v1/caches/{cache}/entries/{key}`.

use axum::{
    body::{Body, HttpBody},
    extract::{Query, Request, State},
    http::{
        HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri,
        header::{CACHE_CONTROL, ETAG, IF_MATCH, IF_NONE_MATCH, X_CONTENT_TYPE_OPTIONS},
        request::Parts,
    },
    response::{IntoResponse, Response},
};
use bytes::{Bytes, BytesMut};
use futures::StreamExt;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use terrace_model::{Counter, Output, Read, Version, WriteStatus, Written};
use terrace_proto::{
    limits::{KIB, VALUE_BYTES},
    v1::{self, DEGRADED_HEADER, ErrorCode, WriterUse, call::Request as Ask, condition::Test},
};
use terrace_sidecar_core::{Answer, Error, Origin};

use super::{HttpError, Shared, query};
use crate::{
    front::gate::Upload,
    text::{self, duration},
};

const COPIED_VALUE: usize = 16 * KIB;
/// Has the version of the previous value, when the body is that.
const PREVIOUS_HEADER: &str = "terrace-previous";
const CONTEXT_HEADER: &str = "terrace-context";
const HASH_HEADER: &str = "terrace-value-hash";
const TIME_TO_LIVE_HEADER: &str = "terrace-time-to-live";
const TIME_TO_IDLE_HEADER: &str = "terrace-time-to-idle";
const WRITE_ID_HEADER: &str = "terrace-write-id";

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
    bypass_loader: Option<bool>,
    writer: Option<Writer>,
    asynchronous: Option<bool>,
    hash_only: Option<bool>,
    lifetimes: Option<bool>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Writer {
    Ask,
    Bypass,
}

impl Options {
    fn parse(uri: &Uri, method: &Method) -> Result<Self, Error> {
        let hint = "; a ? in a key is written %3F";
        let Query(it) = Query::<Self>::try_from_uri(uri).map_err(|error| Error::invalid(error.body_text() + hint))?;
        let method = if method == Method::HEAD { "GET" } else { method.as_str() };
        for (is_set, names, methods) in [
            (it.time_to_live.is_some() || it.time_to_idle.is_some(), "timeToLive and timeToIdle", "PUT and POST"),
            (it.quiet.is_some() || it.unlocked.is_some(), "quiet and unlocked", "GET"),
            (it.lifetimes.is_some(), "lifetimes", "GET"),
            (it.for_update.is_some(), "forUpdate", "GET"),
            (it.bypass_loader.is_some(), "bypassLoader", "GET"),
            (it.writer.is_some(), "writer", "PUT, DELETE and POST"),
            (it.asynchronous.is_some(), "asynchronous", "PUT and DELETE"),
            (it.hash_only.is_some(), "hashOnly", "PUT"),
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

pub async fn entry(State((cluster, gate)): State<Shared>, request: Request) -> Result<Response, HttpError> {
    let (head, body) = request.into_parts();
    let (mut ask, mut upload) = (parse(&head)?, Upload::new(gate, &head.extensions));
    if let Ask::Put(put) = &mut ask {
        put.value = read(body, &mut upload, "value").await?;
    }
    let may_repeat = may_repeat(&ask);
    let is_plain_get = matches!(&ask, Ask::Get(get) if !get.for_update);
    match cluster.run(ask, None).await {
        Ok((_, answer)) => Ok(respond(answer, is_plain_get.then_some(&head.headers))?),
        // Stock clients and proxies repeat a request after a 503.
        Err(error) if error.code == ErrorCode::OutcomeUnknown && !may_repeat => {
            Ok((StatusCode::GATEWAY_TIMEOUT, HttpError(error)).into_response())
        }
        Err(error) => Err(error.into()),
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Expiry {
    time_to_live: Option<String>,
    time_to_idle: Option<String>,
    fencing_token: Option<u64>,
}

pub async fn set_expiry(State((cluster, _)): State<Shared>, uri: Uri) -> Result<Response, HttpError> {
    let (Expiry { time_to_live, time_to_idle, fencing_token }, (cache, key)) = (query(&uri)?, segments(&uri));
    let request = v1::SetExpiryRequest {
        cache,
        key: text::unescape("key", key)?,
        time_to_live: time_to_live.map(|text| duration("timeToLive", &text)).transpose()?,
        time_to_idle: time_to_idle.map(|text| duration("timeToIdle", &text)).transpose()?,
        fencing_token: fencing_token.unwrap_or(0),
        version: 0,
    };
    Ok(respond(cluster.run(Ask::SetExpiry(request), None).await?.1, None)?)
}

/// Whether the effect and the answer are right even if an earlier attempt was applied.
fn may_repeat(ask: &Ask) -> bool {
    match ask {
        Ask::Get(_) => true,
        Ask::Put(put) => put.condition.is_none() && !put.return_previous,
        Ask::Remove(remove) => remove.condition.is_none() && !remove.return_previous,
        _ => false,
    }
}

/// A put has yet to be given its value.
pub(super) fn parse(head: &Parts) -> Result<Ask, Error> {
    let ((cache, key), options) = (segments(&head.uri), Options::parse(&head.uri, &head.method)?);
    let key = text::unescape("key", key)?;
    let time_to_live = options.time_to_live.as_deref().map(|text| duration("timeToLive", text)).transpose()?;
    let time_to_idle = options.time_to_idle.as_deref().map(|text| duration("timeToIdle", text)).transpose()?;
    let [quiet, unlocked, return_previous, for_update] =
        [options.quiet, options.unlocked, options.previous, options.for_update].map(|it| it == Some(true));
    let (fencing_token, transaction) = (options.fencing_token.unwrap_or(0), options.transaction.unwrap_or_default());
    let [bypass_loader, asynchronous, hash_only] =
        [options.bypass_loader, options.asynchronous, options.hash_only].map(|it| it == Some(true));
    let writer = match options.writer {
        None => WriterUse::Unspecified,
        Some(Writer::Ask) => WriterUse::Ask,
        Some(Writer::Bypass) => WriterUse::Bypass,
    } as i32;

    Ok(match head.method {
        Method::PUT => {
            let condition = condition(&head.headers)?.map(Box::new);
            Ask::Put(v1::PutRequest {
                cache,
                key,
                value: Bytes::new(),
                time_to_live,
                time_to_idle,
                condition,
                return_previous,
                fencing_token,
                transaction,
                groups: text::groups(&head.headers)?,
                writer,
                asynchronous,
                hash_only,
                keep_expiry: false,
            })
        }
        Method::DELETE => Ask::Remove(v1::RemoveRequest {
            cache,
            key,
            condition: condition(&head.headers)?,
            return_previous,
            fencing_token,
            transaction,
            writer,
            asynchronous,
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
                writer,
            })
        }
        _ => {
            let context =
                head.headers.get(CONTEXT_HEADER).map(|it| Bytes::copy_from_slice(it.as_bytes())).unwrap_or_default();
            Ask::Get(v1::GetRequest {
                cache,
                key,
                quiet,
                unlocked,
                fencing_token,
                transaction,
                for_update,
                context,
                bypass_loader,
                with_lifetimes: options.lifetimes == Some(true),
            })
        }
    })
}

/// `conditions` are the headers of a read that may have some.
fn respond(answer: Answer, conditions: Option<&HeaderMap>) -> Result<Response, Error> {
    let is_degraded = answer.is_degraded();
    let lifetimes = answer.read().and_then(|read| read.lifetimes.as_deref().copied());
    let in_seconds = |ms: u64| (ms as f64 / 1000.0).to_string();
    let (status, version, previous, body) = match answer.reply.map_err(|_| Error::misfit())? {
        Output::Read(Read { value: None, version, .. }) => (StatusCode::NOT_FOUND, version, None, None),
        Output::Read(Read { value, version, .. }) => {
            let status = conditions.map_or(StatusCode::OK, |asked| status_of_hit(Version::or_zero(version), asked));
            (status, version, None, value.filter(|_| status == StatusCode::OK))
        }
        Output::Counter(Counter { count, version }) => (StatusCode::OK, version, None, Some(count.to_string().into())),
        Output::Written(Written { status, version, previous }) => {
            let status = match status {
                _ if matches!(answer.origin, Origin::Backlog { .. }) => StatusCode::ACCEPTED,
                WriteStatus::Missed if !is_degraded => StatusCode::NOT_FOUND,
                WriteStatus::ConditionFailed => StatusCode::PRECONDITION_FAILED,
                WriteStatus::Applied if previous.is_some() => StatusCode::OK,
                WriteStatus::Applied | WriteStatus::Missed | WriteStatus::LeaseLost => StatusCode::NO_CONTENT,
            };
            let (previous, body) = previous.map(|previous| (previous.version, previous.value)).unzip();
            (status, version, previous, body)
        }
        _ => return Err(Error::misfit()),
    };
    let write_id = if let Origin::Backlog { write_id } = answer.origin { Some(write_id.to_string()) } else { None };
    let texts = [
        (ETAG, version.map(|version| etag(version.0))),
        (HeaderName::from_static(PREVIOUS_HEADER), previous.map(|version| etag(version.0))),
        (HeaderName::from_static(HASH_HEADER), Some(format!("{:x}", answer.value_hash)).filter(|it| !it.is_empty())),
        (HeaderName::from_static(WRITE_ID_HEADER), write_id),
        (HeaderName::from_static(TIME_TO_LIVE_HEADER), lifetimes.map(|it| in_seconds(it.to_live_ms))),
        (HeaderName::from_static(TIME_TO_IDLE_HEADER), lifetimes.map(|it| in_seconds(it.to_idle_ms))),
    ];
    let mut headers: HeaderMap =
        texts.into_iter().filter_map(|(name, text)| Some((name, text?.try_into().ok()?))).collect();
    if is_degraded {
        headers.insert(DEGRADED_HEADER, HeaderValue::from_static("true"));
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    }
    Ok(match body {
        Some(body) => {
            // A slice would keep the whole message that it came in.
            let body = if body.len() <= COPIED_VALUE { Bytes::copy_from_slice(&body) } else { body };
            (status, headers, [(X_CONTENT_TYPE_OPTIONS, "nosniff")], body).into_response()
        }
        None => (status, headers).into_response(),
    })
}

fn status_of_hit(version: u64, asked: &HeaderMap) -> StatusCode {
    let tag = etag(version);
    if lists(asked, IF_MATCH, &[&tag]) == Some(false) {
        StatusCode::PRECONDITION_FAILED
    } else if lists(asked, IF_NONE_MATCH, &[&tag, &format!("W/{tag}")]) == Some(true) {
        StatusCode::NOT_MODIFIED
    } else {
        StatusCode::OK
    }
}

/// The cache, and the key or group as it was sent. That is decoded by hand, because a key need not be UTF-8.
pub fn segments(uri: &Uri) -> (String, &str) {
    let mut segments = uri.path().splitn(6, '/').skip(3);
    let (cache, rest) = (segments.next().unwrap_or_default(), segments.nth(1).unwrap_or_default());
    (percent_decode_str(cache).decode_utf8_lossy().into(), rest)
}

pub async fn read(body: Body, upload: &mut Upload, what: &str) -> Result<Bytes, Error> {
    let size = body.size_hint().exact().map(|size| size as usize);
    if size > Some(VALUE_BYTES) {
        return Err(Error::too_large(what, VALUE_BYTES));
    }
    upload.expect(size.unwrap_or(VALUE_BYTES));
    let (mut value, mut chunks) = (BytesMut::new(), body.into_data_stream());
    while let Some(chunk) = upload.wait_for(chunks.next()).await? {
        let chunk = chunk.map_err(|error| Error::invalid(format!("cannot read the body: {error}")))?;
        if value.len() + chunk.len() > VALUE_BYTES {
            return Err(Error::too_large(what, VALUE_BYTES));
        }
        upload.received(chunk.len()).await?;
        if let Some(size) = size.filter(|_| upload.has_room_for_all()) {
            value.reserve(size.saturating_sub(value.len()));
        }
        value.extend_from_slice(&chunk);
    }
    upload.finish();
    Ok(value.freeze())
}

fn etag(version: u64) -> String {
    format!("\"{version}\"")
}

/// Whether a header's list has one of `tags`, or None without the header.
fn lists(headers: &HeaderMap, name: HeaderName, tags: &[&str]) -> Option<bool> {
    let listed = headers.get_all(&name).iter().flat_map(|value| value.to_str().unwrap_or("").split(','));
    headers.contains_key(&name).then(|| listed.map(str::trim).any(|item| item == "*" || tags.contains(&item)))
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
