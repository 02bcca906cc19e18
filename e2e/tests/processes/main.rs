//! Clusters of real processes, run by `terrace dev` and disturbed with real signals.

mod asynchronous;
mod behind;
mod bookkeeping;
mod bulk;
mod catalog;
mod checked;
mod cli;
mod conformance;
mod database;
mod dev;
mod dev_for_tests;
mod endpoints;
mod eviction;
mod expiry;
mod failover;
mod fixtures;
mod groups;
mod grpc;
mod http;
mod http_without_client;
mod invalidation;
mod load_on_pipeline;
mod load_once;
mod lock_command;
mod locks;
mod many_caches;
mod memory;
mod min_mirrors;
mod near;
mod nonstop;
mod on_call;
mod overflow;
mod persistence;
mod pipeline;
mod proxy;
mod replicated;
mod resharding;
mod retained;
mod rude_callers;
mod rust_client;
mod sample;
mod security;
#[cfg(target_os = "linux")]
mod small_sidecar;
mod strangers;
mod swaps;
mod through;
mod transactions;
mod transfer;
mod watch;
mod xa;

use futures::TryStreamExt;
use terrace_e2e::{Client, Dev};
use terrace_proto::v1::{
    ERROR_HEADER, FailedWrite, ListFailedWritesRequest, cluster_service_client::ClusterServiceClient,
};
use tonic::{Code, Status};

#[track_caller]
fn assert_error<T: std::fmt::Debug>(result: Result<T, Status>, code: Code, name: &str, mentions: &str) {
    let status = result.unwrap_err();
    let found = status.metadata().get(ERROR_HEADER).map(|name| name.to_str().unwrap());
    assert_eq!((status.code(), found), (code, Some(name)), "{status:?}");
    assert!(status.message().contains(mentions), "{status:?}");
}

async fn three(dev: &Dev, cache: &str) -> [Client; 3] {
    [dev.client(0, cache).await, dev.client(1, cache).await, dev.client(2, cache).await]
}

async fn text(client: &Client, key: &str) -> Option<String> {
    client.get(key).await.unwrap().map(|value| String::from_utf8(value.into()).unwrap())
}

async fn failed_writes(client: &Client) -> Vec<FailedWrite> {
    let list =
        ClusterServiceClient::new(client.channel.clone()).list_failed_writes(ListFailedWritesRequest::default()).await;
    list.unwrap().into_inner().map_ok(|it| it.write.unwrap()).try_collect().await.unwrap()
}
