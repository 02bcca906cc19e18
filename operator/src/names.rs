//! The names, labels and ports that objects agree on. `manifests/install` repeats the operator's own.

pub const OPERATOR: &str = "terrace-operator";
pub const ARBITER_SERVICE: &str = "terrace-arbiter";
/// The Service, the Secret and the MutatingWebhookConfiguration.
pub const WEBHOOK: &str = "terrace-webhook";
/// The copy of the operator's pull secrets in a cluster's namespace.
pub const PULL_SECRET: &str = "terrace-image-pull";

/// What a user puts on a pod to get the sidecar.
pub const CLUSTER_LABEL: &str = "terrace.dev/cluster";
pub const NAMESPACE_LABEL: &str = "terrace.dev/namespace";
pub const INJECTED_ANNOTATION: &str = "terrace.dev/injected";
/// On every object of a cluster. Not `CLUSTER_LABEL`, which would give its members sidecars.
pub const OWNER_LABEL: &str = "terrace.dev/part-of";
pub const STRIPE_LABEL: &str = "terrace.dev/stripe";

pub const RECORD_KEY: &str = "topology.json";

pub const ADMIN_PORT: u16 = 7422;
pub const NODE_PORT: u16 = 7430;
pub const ARBITER_PORT: u16 = 7440;
pub const WEBHOOK_PORT: u16 = 8443;

/// The headless Service of a cluster's members.
pub fn members(cluster: &str) -> String {
    format!("{cluster}-terrace")
}

/// The ConfigMap with a cluster's topology record.
pub fn record(cluster: &str) -> String {
    format!("{cluster}-topology")
}
