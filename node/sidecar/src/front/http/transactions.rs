//! Local transactions.

use axum::{
    extract::{Path, Query, State},
    http::{StatusCode, Uri},
};
use serde::Deserialize;
use terrace_sidecar_core::Error;

use super::{HttpError, Shared};
use crate::text::duration;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Begin {
    timeout: Option<String>,
}

pub async fn begin(State((cluster, _)): State<Shared>, uri: Uri) -> Result<String, HttpError> {
    let Query(Begin { timeout }) = Query::try_from_uri(&uri).map_err(|error| Error::invalid(error.body_text()))?;
    Ok(cluster.begin(timeout.map(|text| duration("timeout", &text)).transpose()?, None).await?)
}

pub async fn commit(State((cluster, _)): State<Shared>, Path(id): Path<String>) -> Result<StatusCode, HttpError> {
    cluster.commit(&id, None).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn roll_back(State((cluster, _)): State<Shared>, Path(id): Path<String>) -> Result<StatusCode, HttpError> {
    cluster.roll_back(&id, None).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn outcome(State((cluster, _)): State<Shared>, Path(id): Path<String>) -> Result<&'static str, HttpError> {
    Ok(cluster.outcome(&id, None).await?.as_str_name().trim_start_matches("TRANSACTION_OUTCOME_"))
}
