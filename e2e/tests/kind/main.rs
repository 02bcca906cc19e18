//! The operator on real Kubernetes. `make e2e` sets up the cluster, and runs these one at a time.

mod failover;
mod injection;
mod kube;
mod namespace;
mod operator;
mod spec;
