//! Lists, creates and destroys caches.

use axum::{
    Json,
    extract::State,
    http::{StatusCode, Uri},
};
use serde::Deserialize;
use serde_json::{Value, json};
use terrace_proto::v1::ListedCache;

use super::{HttpError, Shared, entry::segments, query};

/// A removal by prefix that lacks `/keys` in its path must not destroy the cache.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoOptions {}

pub async fn list(State((cluster, _)): State<Shared>) -> Result<Json<Value>, HttpError> {
    let describe = |ListedCache { name, from_template }| json!({"name": name, "fromTemplate": from_template});
    Ok(Json(json!({"caches": cluster.list_caches(None).await?.into_iter().map(describe).collect::<Value>()})))
}

pub async fn create(State((cluster, _)): State<Shared>, uri: Uri) -> Result<StatusCode, HttpError> {
    let NoOptions {} = query(&uri)?;
    let is_new = cluster.create_cache(&segments(&uri).0, None).await?;
    Ok(if is_new { StatusCode::CREATED } else { StatusCode::NO_CONTENT })
}

pub async fn destroy(State((cluster, _)): State<Shared>, uri: Uri) -> Result<Json<Value>, HttpError> {
    let NoOptions {} = query(&uri)?;
    Ok(Json(json!({"destroyed": cluster.destroy_cache(&segments(&uri).0, None).await?})))
}
