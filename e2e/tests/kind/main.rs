//! The operator on real Kubernetes. `make e2e` sets up the cluster, and runs these two at a time. Then it runs those
//! marked `ignore` one by one, since they disturb the operator or a machine. The Makefile names those that run outside
//! `make soak`.

mod capacity;
mod failover;
mod helm;
mod injection;
mod laptop;
mod machines;
mod monitoring;
mod operator;
mod rollout;
mod security;
mod spec;
mod upgrade;

use terrace_e2e::kubernetes::{kube, namespace};
