//! Tokio and tonic around `terrace-stripe`: a stripe's member ([`node`]) and the [`arbiter`].

pub mod arbiter;
pub mod node;
