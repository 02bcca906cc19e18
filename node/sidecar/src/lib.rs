//! The sidecar: an app's local door to a cluster.
//!
//! [`Cluster`] gives `terrace-sidecar-core` its connections and timers. [`front`] serves a `Cluster` over gRPC and
//! HTTP, and only parses and prints.

mod cluster;
mod endpoints;
pub mod front;
mod memory;
mod metrics;
mod slow_calls;
mod spans;
mod text;

pub use cluster::{Cluster, Discovery};
pub use memory::Memory;
pub use spans::{CallReport, EndSpan, Tracer};
pub use terrace_sidecar_core::Error;
