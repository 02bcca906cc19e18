use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The state of the cluster, as the operator last saw it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CacheClusterStatus {
    /// The generation of the spec that this status describes.
    #[serde(default)]
    pub observed_generation: i64,

    /// Ready: the spec is in effect and every member is in sync. Available: every stripe has a running active.
    /// FailoverReady: every member in sync reaches the operator. DataLost: within the last day, a stripe started empty, or came back from a disk without some of its caches. DisksHealthy, with storage: no
    /// member reports a disk that is full, failing or damaged.
    #[serde(default)]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,

    /// How many members are in sync, out of how many there should be.
    #[serde(default)]
    pub in_sync: String,

    /// The image that the members run, or ran before the rollout under way. New sidecars get it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub image: Option<String>,

    /// The highest feature level that this image supports, as its members report.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub image_feature_level: Option<i32>,

    /// What every member must support. It rises when the spec needs that, and never falls.
    #[serde(default)]
    pub feature_level: i32,

    /// The spec's image, if it has turned out to be below the feature level. The members stay on status.image.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refused_image: Option<String>,

    /// The persistent caches that have left the spec, and still have their entries.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub retained_caches: Vec<RetainedCache>,

    /// The stripes, in order.
    #[serde(default)]
    pub stripes: Vec<StripeStatus>,

    /// How many stripes there are, those that are being filled or emptied included.
    #[serde(default)]
    pub stripe_count: i32,

    /// Selects the members' pods, for an autoscaler.
    #[serde(default)]
    pub selector: String,

    /// Set while the number of stripes is being changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resharding: Option<ReshardingStatus>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RetainedCache {
    /// Its name in the spec. Adding that again brings the entries back.
    pub name: String,

    /// The name under which it can be exported or destroyed.
    pub retained_as: String,

    /// When its entries are deleted, in RFC 3339.
    pub until: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ReshardingStatus {
    /// How many stripes there are to be.
    pub stripes: i32,

    /// Since that number was last changed.
    pub slots_moved: i32,

    /// The slots that have yet to move, out of 4096.
    pub slots_left: i32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct StripeStatus {
    /// The name of the stripe's StatefulSet.
    pub name: String,

    /// The pod that serves the stripe. Omitted while there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub active: Option<String>,

    /// How many of the 4096 slots it has.
    #[serde(default)]
    pub slots: i32,

    /// Rises with every change of active, and every move of slots.
    pub epoch: i64,

    /// 1 at first. Rises each time the stripe has lost every copy and started empty.
    pub generation: i64,

    /// The pods that hold every acknowledged write, and may be promoted.
    #[serde(default)]
    pub mirrors_in_sync: Vec<String>,

    /// Where the active and those mirrors run. A lost topology record is not rebuilt while one of these pods may be
    /// running unheard.
    #[serde(default)]
    pub pods: Vec<PodStatus>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PodStatus {
    /// The pod's name.
    pub name: String,

    /// The pod's UID.
    pub uid: String,

    /// The Node that the pod is on.
    pub node: String,
}
