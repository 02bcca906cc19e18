//! Groups, watches and the flush.

use std::convert::Infallible;

use axum::{
    Json,
    extract::State,
    http::Uri,
    response::{
        IntoResponse, Response, Sse,
        sse::{Event, KeepAlive},
    },
};
use futures::{StreamExt, stream};
use serde::Deserialize;
use serde_json::{Value, json};
use terrace_proto::v1::{self, WatchEvent, watch_event::Kind, watch_request::Keys};
use terrace_sidecar_core::Error;

use super::{HttpError, InTransaction, Shared, entry::segments, json_response, query, raw_parameter};
use crate::text;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Watch {
    key: Option<String>,
    prefix: Option<String>,
    values: Option<bool>,
    old_values: Option<bool>,
}

pub async fn remove_group(State((cluster, _)): State<Shared>, uri: Uri) -> Result<Response, HttpError> {
    let (transaction, (cache, group)) = (InTransaction::of(&uri)?, segments(&uri));
    let response =
        cluster.remove_group(&v1::RemoveGroupRequest { cache, group: text::group(group)?, transaction }, None).await?;
    Ok(json_response(json!({"removed": response.removed}), response.degraded))
}

pub async fn flush(State((cluster, _)): State<Shared>) -> Result<Json<Value>, HttpError> {
    Ok(Json(json!({"failed": cluster.flush(None).await?})))
}

pub async fn watch(State((cluster, _)): State<Shared>, uri: Uri) -> Result<Response, HttpError> {
    let (asked, raw) = (query::<Watch>(&uri)?, |name| raw_parameter(&uri, name));
    let keys = match (asked.key, asked.prefix) {
        (Some(_), Some(_)) => return Err(Error::invalid("a watch takes a key or a prefix, not both").into()),
        (Some(_), None) => Some(Keys::Key(raw("key")?)),
        (None, _) => Some(Keys::Prefix(raw("prefix")?)),
    };
    let [values, old_values] = [asked.values, asked.old_values].map(|it| it == Some(true));
    let batches = cluster.watch(v1::WatchRequest { cache: segments(&uri).0, keys, values, old_values }).await?;
    let events = batches.flat_map(|batch| {
        let failed = |error: Error| {
            Event::default()
                .event("failed")
                .data(json!({"code": error.code_name(), "message": error.message}).to_string())
        };
        stream::iter(batch.map_or_else(|error| vec![failed(error)], |events| events.iter().map(describe).collect()))
    });
    Ok(Sse::new(events.map(Ok::<_, Infallible>)).keep_alive(KeepAlive::default()).into_response())
}

fn describe(event: &WatchEvent) -> Event {
    let has_key = matches!(event.kind(), Kind::Created | Kind::Updated | Kind::Removed | Kind::Expired | Kind::Evicted);
    // As text, because JavaScript's numbers cannot hold them.
    let version = |version: u64| (version != 0).then(|| version.to_string());
    let fields = [
        ("key", has_key.then(|| text::escape(&event.key))),
        ("version", version(event.version)),
        ("value", event.value.as_deref().map(text::base64)),
        ("oldVersion", version(event.old_version)),
        ("oldValue", event.old_value.as_deref().map(text::base64)),
    ];
    let data: Value = fields.into_iter().filter_map(|(name, text)| Some((name, text?))).collect();
    Event::default().event(event.kind().as_str_name().trim_start_matches("KIND_").to_lowercase()).data(data.to_string())
}
