//! The sidecar: an app's local door to a cluster.
//!
//! [`Cluster`] finds the stripes, keeps a [`session`] with each active and routes calls, some of them through
//! [`transactions`]. [`front`] serves it over gRPC and HTTP.

mod call;
mod cluster;
mod error;
pub mod front;
mod metrics;
pub mod session;
pub mod transactions;

pub use cluster::{Cluster, Discovery};
pub use error::Error;
