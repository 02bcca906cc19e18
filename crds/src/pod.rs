//! The settings that go into the members' pods.

use std::collections::BTreeMap;

use k8s_openapi::{
    api::core::v1::{Affinity, PodSecurityContext, Toleration, TopologySpreadConstraint},
    apimachinery::pkg::api::resource::Quantity,
};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::units::Duration;

const OTLP_ENDPOINT: &str =
    r"^http://([a-zA-Z0-9]([-a-zA-Z0-9.]*[a-zA-Z0-9.])?|\[[0-9a-fA-F:]+\]):([1-9][0-9]{0,3}|[1-5][0-9]{4})$";
pub const OBJECT_NAME: &str = r"^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$";

// What is not set is not serialized. The operator restarts members when this form changes, which a new field must not
// bring about.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PodSettings {
    /// The container's resources. By default it requests 50m of CPU, and its memory request and limit are 17/16 of
    /// spec.memory plus 96Mi, or plus 256Mi with storage. A lower memory limit is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<Resources>,

    /// The labels that a Node must have.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_selector: Option<BTreeMap<String, String>>,

    /// As in a pod's spec.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tolerations: Option<Vec<Toleration>>,

    /// As in a pod's spec.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub affinity: Option<Affinity>,

    /// As in a pod's spec; one without a labelSelector applies to the pods of each stripe. They replace the default,
    /// which spreads a stripe over machines and prefers different zones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topology_spread_constraints: Option<Vec<TopologySpreadConstraint>>,

    /// The name of a PriorityClass.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(OBJECT_NAME))]
    pub priority_class_name: Option<String>,

    /// The name of a ServiceAccount. Members need no rights, and mount no token.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(OBJECT_NAME))]
    pub service_account_name: Option<String>,

    /// As in a pod's spec. It replaces the default, which with storage is fsGroup 65532, except on OpenShift.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub security_context: Option<PodSecurityContext>,

    /// Further labels. None may start with terrace.dev/.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "foreign_keys")]
    pub labels: BTreeMap<String, String>,

    /// Further annotations. None may start with terrace.dev/.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "foreign_keys")]
    pub annotations: BTreeMap<String, String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SidecarSettings {
    /// Of these, cpu and memory count. They take the place of the operator's defaults, and a pod's annotations take
    /// theirs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<Resources>,

    /// The OTLP/gRPC port of an OpenTelemetry collector, such as `http://collector.tracing:4317`. Sidecars export a span for each
    /// call that has a sampled trace context. Omitted: no spans. A change applies to new pods.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 300), pattern(OTLP_ENDPOINT))]
    pub otlp_endpoint: Option<String>,

    /// Sidecars log the calls that take this long, or none with None. Omitted: 250ms. A change applies to new pods.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "crate::units::duration_or_none")]
    #[serde(default)]
    pub slow_call: Option<Duration>,
}

impl SidecarSettings {
    /// Not flags, which an earlier release would refuse.
    pub fn environment(&self) -> Vec<(&'static str, String)> {
        let slow_call = self.slow_call.as_ref().map(|it| format!("{}ms", it.millis().unwrap_or(0)));
        let all = [("TERRACE_OTLP_ENDPOINT", self.otlp_endpoint.clone()), ("TERRACE_SLOW_CALL", slow_call)];
        all.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Resources {
    /// By resource, such as cpu: 500m.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "quantities")]
    pub requests: BTreeMap<String, Quantity>,

    /// By resource, such as memory: 1Gi.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "quantities")]
    pub limits: BTreeMap<String, Quantity>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum PullPolicy {
    Always,
    IfNotPresent,
    Never,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PullSecret {
    /// The Secret's name.
    #[schemars(length(max = 253), pattern(OBJECT_NAME))]
    pub name: String,
}

fn foreign_keys(_: &mut SchemaGenerator) -> Schema {
    let rule = "self.all(key, !key.startsWith('terrace.dev/'))";
    json_schema!({
        "type": "object",
        "maxProperties": 64,
        "additionalProperties": {"type": "string"},
        "x-kubernetes-validations": [{"rule": rule, "message": "keys that start with terrace.dev/ are the operator's"}],
    })
}

fn quantities(_: &mut SchemaGenerator) -> Schema {
    json_schema!({
        "type": "object",
        "maxProperties": 16,
        "additionalProperties": {
            "x-kubernetes-int-or-string": true,
            "maxLength": 32,
            "pattern": "^[0-9]+([.][0-9]+)?([KMGT]i|[mkMGT]|[eE][0-9]{1,2})?$",
        },
    })
}
