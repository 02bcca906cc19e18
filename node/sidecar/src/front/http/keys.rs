//! The calls on all keys of a cache, or on those that match.

use axum::{extract::State, http::Uri, response::Response};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bytes::Bytes;
use serde::Deserialize;
use serde_json::{Value, json};
use terrace_proto::v1::{self, call::Request, key_pattern::Pattern, reply::Response as Reply};
use terrace_sidecar_core::Error;

use super::{HttpError, InTransaction, Shared, entry::segments, json_response, query, raw_parameter};
use crate::text;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Options {
    prefix: Option<String>,
    #[serde(rename = "match")]
    glob: Option<String>,
    page_token: Option<String>,
    transaction: Option<String>,
}

fn parse(uri: &Uri) -> Result<v1::ListKeysRequest, Error> {
    let Options { prefix, glob, page_token, transaction } = query(uri)?;
    let pattern = match (prefix, glob) {
        (Some(_), Some(_)) => return Err(Error::invalid("give `prefix` or `match`, not both")),
        (Some(_), None) => Some(Pattern::Prefix(raw_parameter(uri, "prefix")?)),
        (None, Some(_)) => Some(Pattern::Glob(raw_parameter(uri, "match")?)),
        (None, None) => None,
    };
    let page_token = BASE64_URL_SAFE_NO_PAD.decode(page_token.unwrap_or_default());
    Ok(v1::ListKeysRequest {
        cache: segments(uri).0,
        matching: pattern.map(|pattern| v1::KeyPattern { pattern: Some(pattern) }),
        page_token: page_token
            .map_err(|_| Error::invalid("the page token is not one that a page has returned"))?
            .into(),
        page_size: 0,
        transaction: transaction.unwrap_or_default(),
    })
}

fn page(mut fields: Value, next_page_token: &Bytes, progress: f64, degraded: bool) -> Response {
    fields["progress"] = json!(progress);
    if !next_page_token.is_empty() {
        fields["nextPageToken"] = json!(BASE64_URL_SAFE_NO_PAD.encode(next_page_token));
    }
    json_response(fields, degraded)
}

pub async fn list(State((cluster, _)): State<Shared>, uri: Uri) -> Result<Response, HttpError> {
    let it = cluster.list_keys(parse(&uri)?, None).await?;
    let keys: Value = it.keys.iter().map(|key| text::escape(key)).collect();
    Ok(page(json!({"keys": keys}), &it.next_page_token, it.progress, it.degraded))
}

pub async fn remove(State((cluster, _)): State<Shared>, uri: Uri) -> Result<Response, HttpError> {
    let v1::ListKeysRequest { cache, matching, page_token, transaction, .. } = parse(&uri)?;
    let it =
        cluster.remove_matching(v1::RemoveMatchingRequest { cache, matching, page_token, transaction }, None).await?;
    Ok(page(json!({"removed": it.removed}), &it.next_page_token, it.progress, it.degraded))
}

pub async fn size(State((cluster, _)): State<Shared>, uri: Uri) -> Result<Response, HttpError> {
    let request = v1::SizeRequest { transaction: InTransaction::of(&uri)?, cache: segments(&uri).0 };
    let Reply::Size(it) = cluster.call(Request::Size(request), None).await? else { return Err(Error::misfit().into()) };
    Ok(json_response(json!({"entries": it.entries}), it.degraded))
}

pub async fn clear(State((cluster, _)): State<Shared>, uri: Uri) -> Result<Response, HttpError> {
    let request = v1::ClearRequest { transaction: InTransaction::of(&uri)?, cache: segments(&uri).0 };
    let Reply::Clear(it) = cluster.call(Request::Clear(request), None).await? else {
        return Err(Error::misfit().into());
    };
    Ok(json_response(json!({"cleared": !it.degraded}), it.degraded))
}
