//! One key in detail, and the keys that stand out.

use axum::{Json, extract::State, http::Uri};
use serde::Deserialize;
use serde_json::{Value, json};
use terrace_proto::v1::{self, absence::Cause, inspect_response};

use super::{HttpError, Shared, entry::segments, query};
use crate::text::{self, seconds};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    cache: Option<String>,
    limit: Option<u32>,
}

pub async fn inspect(State((cluster, _)): State<Shared>, uri: Uri) -> Result<Json<Value>, HttpError> {
    let (cache, key) = segments(&uri);
    let request = v1::InspectRequest { cache, key: text::unescape("key", key)? };
    Ok(Json(inspected_json(&cluster.inspect(request, None).await?)))
}

pub async fn hot_keys(State((cluster, _)): State<Shared>, uri: Uri) -> Result<Json<Value>, HttpError> {
    let Options { cache, limit } = query(&uri)?;
    let request = v1::HotKeysRequest { cache: cache.unwrap_or_default(), limit: limit.unwrap_or(0) };
    let v1::HotKeysResponse { most_read, most_written, most_invalidated, largest } =
        cluster.hot_keys(request, None).await?;
    let hot = |it: v1::HotKey| json!({"cache": it.cache, "key": text::escape(&it.key), "perSecond": it.per_second});
    let large =
        |it: v1::LargeKey| json!({"cache": it.cache, "key": text::escape(&it.key), "valueBytes": it.value_bytes});
    let [read, written, invalidated] =
        [most_read, most_written, most_invalidated].map(|it| it.into_iter().map(hot).collect::<Value>());
    let largest: Value = largest.into_iter().map(large).collect();
    Ok(Json(json!({"mostRead": read, "mostWritten": written, "mostInvalidated": invalidated, "largest": largest})))
}

/// As `docs/openapi.yaml` has it. Versions and tokens are text, because JavaScript's numbers cannot hold them.
pub fn inspected_json(inspected: &v1::InspectResponse) -> Value {
    let mut json = json!({"stripe": inspected.stripe, "softLocked": inspected.soft_locked});
    match &inspected.state {
        Some(inspect_response::State::Entry(it)) => {
            json["entry"] = json!({
                "valueBytes": it.value_bytes,
                "version": it.version.to_string(),
                "timeToLive": it.time_to_live.map(seconds),
                "timeToIdle": it.time_to_idle.map(seconds),
                "expiresIn": it.expires_in.map(seconds),
                "groups": it.groups,
                "onDisk": it.on_disk,
            });
        }
        Some(inspect_response::State::Absence(it)) => {
            let cause =
                if it.cause() == Cause::Unspecified { "unknown" } else { &it.cause().as_str_name()["CAUSE_".len()..] };
            json["absence"] = json!({
                "cause": cause.to_lowercase(),
                "ago": it.ago.map(seconds),
                "clearedAgo": it.cleared_ago.map(seconds),
                "lostAgo": it.lost_ago.map(seconds),
            });
        }
        None => {}
    }
    if let Some(it) = &inspected.lock {
        json["lock"] = json!({
            "write": it.write,
            "holders": it.holders,
            "waiters": it.waiters,
            "fencingToken": it.fencing_token.to_string(),
            "heldHere": it.held_here,
        });
    }
    json
}
