//! Local transactions.

use axum::{
    extract::{Path, Query, State},
    http::{StatusCode, Uri},
};
use serde::Deserialize;

use super::Gate;
use crate::{Cluster, Error, text::duration};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Begin {
    timeout: Option<String>,
}

pub async fn begin(State((cluster, _)): State<(Cluster, Gate)>, uri: Uri) -> Result<String, Error> {
    let Query(Begin { timeout }) = Query::try_from_uri(&uri).map_err(|error| Error::invalid(error.body_text()))?;
    cluster.begin(timeout.map(|text| duration("timeout", &text)).transpose()?, None).await
}

pub async fn commit(State((cluster, _)): State<(Cluster, Gate)>, Path(id): Path<String>) -> Result<StatusCode, Error> {
    cluster.commit(&id, None).await.map(|()| StatusCode::NO_CONTENT)
}

pub async fn roll_back(
    State((cluster, _)): State<(Cluster, Gate)>,
    Path(id): Path<String>,
) -> Result<StatusCode, Error> {
    cluster.roll_back(&id, None).await.map(|()| StatusCode::NO_CONTENT)
}

pub async fn outcome(
    State((cluster, _)): State<(Cluster, Gate)>,
    Path(id): Path<String>,
) -> Result<&'static str, Error> {
    Ok(cluster.outcome(&id, None).await?.as_str_name().trim_start_matches("TRANSACTION_OUTCOME_"))
}
