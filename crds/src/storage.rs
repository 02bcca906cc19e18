//! The members' volumes.

use kube::KubeSchema;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{BadUnit, Memory, pod::OBJECT_NAME, units};

/// For the engine's logs.
const FIXED_OVERHEAD: u64 = 128 << 20;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, KubeSchema)]
#[x_kube(
    validation = Rule::new("quantity(string(self.size)).compareTo(quantity(string(oldSelf.size))) >= 0")
        .message("size cannot be lowered: Kubernetes does not shrink volumes"),
    validation = Rule::new("has(self.className) == has(oldSelf.className) && (!has(self.className) || self.className == oldSelf.className)")
        .message("className cannot be changed; export the caches, and import them into a new cluster"),
    validation = Rule::new("self.engine == oldSelf.engine")
        .message("engine cannot be changed; export the caches, and import them into a new cluster")
)]
#[serde(rename_all = "camelCase")]
pub struct Storage {
    /// The size of each member's volume, from 512Mi. Entries may take half of it, less 128Mi. It can be raised if the
    /// class allows expansion.
    #[schemars(schema_with = "units::storage")]
    pub size: Memory,

    /// The name of a StorageClass. Omitted: the default one. Cannot be changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(OBJECT_NAME))]
    pub class_name: Option<String>,

    /// What keeps the entries on the volume. Cannot be changed.
    #[serde(default)]
    pub engine: Engine,

    /// What becomes of the volumes when the CacheCluster is deleted.
    #[serde(default)]
    pub when_deleted: WhenDeleted,

    /// Lets a new cluster start from the volumes that an earlier one of its name has left. Without it, such volumes
    /// keep the cluster from starting.
    #[serde(default)]
    pub adopt: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Engine {
    #[default]
    Fjall,
    Sqlite,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum WhenDeleted {
    #[default]
    Retain,
    Delete,
}

impl Storage {
    pub fn budget(&self) -> Result<u64, BadUnit> {
        self.size.bytes().map(disk_budget)
    }
}

/// What entries may take on a volume. An engine needs the rest for rows that were replaced, and to merge its files.
pub fn disk_budget(volume_bytes: u64) -> u64 {
    (volume_bytes / 2).saturating_sub(FIXED_OVERHEAD)
}
