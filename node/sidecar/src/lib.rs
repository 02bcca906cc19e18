//! The sidecar: an app's local door to a cluster.
//!
//! [`Cluster`] finds the stripes, keeps a [`session`] with each active and routes calls, some of them through
//! [`transactions`] or [`backing`]. [`front`] serves it over gRPC and HTTP.

pub mod backing;
mod call;
mod cluster;
mod error;
pub mod front;
mod lines;
mod metrics;
pub mod session;
mod stripes;
mod text;
pub mod transactions;

pub use cluster::{Cluster, Discovery};
pub use error::Error;
pub use stripes::{Reply, Stripes};
