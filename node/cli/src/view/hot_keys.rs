//! `terrace top --keys`.

use anyhow::Result;
use terrace_proto::v1::{HotKey, HotKeysRequest, cluster_service_client::ClusterServiceClient};

use super::table::{count, shown_key, size, table};
use crate::sidecar::Sidecar;

/// So that all four lists fit a terminal of usual height.
pub const USUAL_KEYS: u32 = 5;

pub async fn view(sidecar: &Sidecar, request: HotKeysRequest) -> Result<String> {
    let response = ClusterServiceClient::new(sidecar.connect().await?).hot_keys(request).await;
    let keys = response.map_err(|status| sidecar.explain(status))?.into_inner();
    let rate = |it: f64| if it < 10.0 { format!("{it:.2}") } else { count(it) };
    let hot =
        |keys: Vec<HotKey>| keys.into_iter().map(|it| [rate(it.per_second), it.cache, shown_key(&it.key)]).collect();
    let largest = keys.largest.into_iter().map(|it| [size(it.value_bytes), it.cache, shown_key(&it.key)]).collect();
    let lists: [(_, Vec<_>); 4] = [
        ("READS/S", hot(keys.most_read)),
        ("WRITES/S", hot(keys.most_written)),
        ("INVALIDATIONS/S", hot(keys.most_invalidated)),
        ("SIZE", largest),
    ];
    let show = |(head, rows): (&str, Vec<_>)| {
        if rows.is_empty() { format!("{head}\nnone\n") } else { table([head, "CACHE", "KEY"], rows) }
    };
    Ok(lists.map(show).join("\n"))
}
