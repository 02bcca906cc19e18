//! The sidecar: an app's local door to a cluster.
//!
//! [`Cluster`] finds the stripes, keeps a [`session`] with each active and routes calls. [`front`] serves it over
//! gRPC and HTTP.

mod call;
mod cluster;
mod error;
pub mod front;
mod metrics;
pub mod session;

pub use cluster::{Cluster, Discovery};
pub use error::Error;
