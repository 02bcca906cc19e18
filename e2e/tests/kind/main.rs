//! The operator on real Kubernetes. `make e2e` sets up the cluster, and runs these one at a time.

mod capacity;
mod failover;
mod helm;
mod injection;
mod kube;
mod machines;
mod monitoring;
mod namespace;
mod operator;
mod rollout;
mod security;
mod spec;
