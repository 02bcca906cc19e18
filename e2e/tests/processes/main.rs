//! Clusters of real processes, run by `terrace dev` and disturbed with real signals.

mod bulk;
mod cli;
mod dev;
mod expiry;
mod failover;
mod grpc;
mod http;
mod lock_command;
mod locks;
mod memory;
mod near;
mod nonstop;
mod pipeline;
mod security;
mod strangers;
mod swaps;
mod transactions;
mod xa;

use terrace_proto::v1::ERROR_HEADER;
use tonic::{Code, Status};

#[track_caller]
fn assert_error<T: std::fmt::Debug>(result: Result<T, Status>, code: Code, name: &str, mentions: &str) {
    let status = result.unwrap_err();
    let found = status.metadata().get(ERROR_HEADER).map(|name| name.to_str().unwrap());
    assert_eq!((status.code(), found), (code, Some(name)), "{status:?}");
    assert!(status.message().contains(mentions), "{status:?}");
}
