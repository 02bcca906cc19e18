//! The operator on real Kubernetes. `make e2e` sets up the cluster, and runs these two at a time. Then it runs those
//! marked `ignore` one by one, since they disturb the operator or a machine.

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
