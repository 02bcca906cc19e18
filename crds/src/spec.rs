//! What a user writes. The doc comments are what `kubectl explain` shows.

#![allow(clippy::duplicated_attributes, reason = "it takes two printer columns of one type for a repetition")]

use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use terrace_proto::{
    Plan,
    internal::{self, CacheSettings, Durations},
};

use crate::{BadUnit, CacheClusterStatus, Duration, Memory, units};

/// The size of the cluster, and the caches that it holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, CustomResource, KubeSchema)]
#[kube(
    group = "terrace.dev",
    version = "v1alpha1",
    kind = "CacheCluster",
    namespaced,
    shortname = "cache",
    status = "CacheClusterStatus",
    doc = "A distributed cache. Pods labelled terrace.dev/cluster=<name> reach it through a sidecar on localhost.",
    printcolumn(name = "Ready", type_ = "string", json_path = ".status.conditions[?(@.type=='Ready')].status"),
    printcolumn(name = "State", type_ = "string", json_path = ".status.conditions[?(@.type=='Ready')].reason"),
    printcolumn(name = "Stripes", type_ = "integer", json_path = ".spec.stripes"),
    printcolumn(name = "Mirrors", type_ = "integer", json_path = ".spec.mirrors"),
    printcolumn(name = "In sync", type_ = "string", json_path = ".status.inSync"),
    printcolumn(name = "Memory", type_ = "string", json_path = ".spec.memory"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[x_kube(
    validation = Rule::new("self.mirrors > 0 || self.memory == oldSelf.memory")
        .message("memory cannot change with mirrors: 0, because the restart would lose every entry; add a mirror first")
)]
#[serde(rename_all = "camelCase")]
pub struct CacheClusterSpec {
    /// How many parts the keys are divided into, from 1 to 128. Each stripe has one active member and its mirrors.
    /// Cannot be changed.
    #[serde(default = "one")]
    #[schemars(range(min = 1, max = 128))]
    #[x_kube(validation = Rule::new("self == oldSelf").message("cannot be changed once the cluster exists"))]
    pub stripes: i32,

    /// How many further copies of each stripe there are, from 0 to 4. With 0, losing or restarting a pod loses its
    /// entries.
    #[serde(default = "one")]
    #[schemars(range(min = 0, max = 4))]
    pub mirrors: i32,

    /// The memory that each member has for data, from 16Mi to 64Gi. The container's limit is derived from it, so a
    /// change restarts the members one by one.
    #[serde(default = "default_memory")]
    pub memory: Memory,

    /// For how long a sidecar may answer from its near cache without hearing from a stripe, from 500ms to 1m. A
    /// sidecar that dies holds up Strong writes of the keys that it has read for this long.
    #[serde(default = "default_lease")]
    #[schemars(schema_with = "units::lease")]
    pub lease: Duration,

    /// For how long a lock outlives the last keep-alive of its holder, from 1s to 1h. A lock may ask for less. A
    /// stripe that has lost every copy grants no lock for this long.
    #[serde(default = "default_lock_lease")]
    #[schemars(schema_with = "units::lock_lease")]
    pub lock_lease: Duration,

    /// For how long a starting sidecar holds back its app while the cluster is still being created. None: no limit.
    #[serde(default = "default_connect_timeout")]
    #[schemars(schema_with = "units::duration_or_none")]
    pub connect_timeout: Duration,

    /// The caches, which share the memory. Removing one deletes its entries.
    #[serde(default = "default_caches")]
    #[schemars(length(min = 1, max = 64), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub caches: Vec<Cache>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[x_kube(
    validation = Rule::new("self.eviction != 'None' || !(self.nonstop.behavior in ['Noop', 'LocalReads'])").message(
        "nonstop.behavior Noop and LocalReads evict the keys whose writes they drop, which eviction: None forbids"
    )
)]
#[serde(rename_all = "camelCase")]
pub struct Cache {
    /// What apps call the cache: up to 128 letters, digits, dots, dashes and underscores.
    #[schemars(length(max = 128), pattern(r"^[A-Za-z0-9][-A-Za-z0-9._]*$"))]
    pub name: String,

    /// Strong: calls on a key are linearizable, near hits included, and locks hold back other owners. Eventual: a
    /// read through another sidecar may miss a write, for milliseconds when all is well and a lease at worst.
    #[serde(default)]
    pub consistency: Consistency,

    /// What happens when the memory is full. S3Fifo: entries that are seldom used make room. None: no entry of this
    /// cache is evicted, and a write that does not fit fails.
    #[serde(default)]
    pub eviction: Eviction,

    /// How long an entry lives after it is written, such as 1h30m. Omitted: no limit. A put may set its own. A
    /// change applies to later writes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_to_live: Option<Duration>,

    /// How long an entry lives without being read or written, such as 30m. Omitted: no limit. A put may set its own.
    /// A change applies to later writes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_to_idle: Option<Duration>,

    /// The copies that each sidecar keeps of what it has read.
    #[serde(default)]
    pub near_cache: NearCache,

    /// What happens to calls for a stripe that does not answer.
    #[serde(default)]
    pub nonstop: Nonstop,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Consistency {
    #[default]
    Eventual,
    Strong,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Eviction {
    #[default]
    S3Fifo,
    None,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct NearCache {
    /// The memory for them in each sidecar, up to 16Gi. 0 turns the near cache off.
    #[schemars(schema_with = "units::near_memory")]
    pub memory: Memory,
}

impl Default for NearCache {
    fn default() -> Self {
        Self { memory: Memory::Quantity("16Mi".into()) }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Behavior {
    #[default]
    Exception,
    Noop,
    LocalReads,
    LocalReadsAndExceptionOnWrite,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Nonstop {
    /// The answer once a timeout has passed. Exception: an error. Noop: reads miss and writes are dropped.
    /// LocalReads: reads get the near copy and writes are dropped. LocalReadsAndExceptionOnWrite: reads get the near
    /// copy and writes fail.
    pub behavior: Behavior,

    /// How long a read may take before it fails. Below 2s, a failover can make reads fail.
    pub read_timeout: Duration,

    /// How long a write may take before it fails. Unless it is a second above the lease, a failover
    /// or a dead sidecar can make writes fail.
    pub write_timeout: Duration,
}

impl Default for Nonstop {
    fn default() -> Self {
        Self {
            behavior: Behavior::default(),
            read_timeout: Duration("5s".into()),
            write_timeout: Duration("5s".into()),
        }
    }
}

impl Default for CacheClusterSpec {
    fn default() -> Self {
        Self {
            stripes: one(),
            mirrors: one(),
            memory: default_memory(),
            lease: default_lease(),
            lock_lease: default_lock_lease(),
            connect_timeout: default_connect_timeout(),
            caches: default_caches(),
        }
    }
}

fn one() -> i32 {
    1
}

fn default_memory() -> Memory {
    Memory::Quantity("256Mi".into())
}

fn default_lease() -> Duration {
    Duration("2s".into())
}

fn default_lock_lease() -> Duration {
    Duration("15s".into())
}

fn default_connect_timeout() -> Duration {
    Duration("150s".into())
}

fn default_caches() -> Vec<Cache> {
    vec![Cache { name: "default".into(), ..Cache::default() }]
}

impl CacheCluster {
    /// Also the name of the stripe's StatefulSet.
    pub fn stripe_name(&self, stripe: usize) -> String {
        format!("{}-{stripe}", self.metadata.name.as_deref().unwrap_or_default())
    }

    pub fn plan(&self) -> Result<Plan, BadUnit> {
        let members =
            |stripe| (0..=self.spec.mirrors).map(move |ordinal| format!("{}-{ordinal}", self.stripe_name(stripe)));
        Ok(Plan {
            members: (0..self.spec.stripes.max(1) as usize).map(|stripe| members(stripe).collect()).collect(),
            memory: self.spec.memory.bytes()?,
            durations: Durations {
                lease_ms: self.spec.lease.millis()?,
                lock_lease_ms: self.spec.lock_lease.millis()?,
                connect_timeout_ms: if self.spec.connect_timeout.0 == "None" {
                    0
                } else {
                    self.spec.connect_timeout.millis()?
                },
            },
            caches: self.spec.caches.iter().map(Cache::settings).collect::<Result<_, _>>()?,
        })
    }
}

impl Cache {
    fn settings(&self) -> Result<CacheSettings, BadUnit> {
        let behavior = match self.nonstop.behavior {
            Behavior::Exception => internal::Behavior::Exception,
            Behavior::Noop => internal::Behavior::Noop,
            Behavior::LocalReads => internal::Behavior::LocalReads,
            Behavior::LocalReadsAndExceptionOnWrite => internal::Behavior::LocalReadsAndExceptionOnWrite,
        };
        Ok(CacheSettings {
            id: 0,
            name: self.name.clone(),
            evictable: self.eviction != Eviction::None,
            time_to_live_ms: self.time_to_live.as_ref().map_or(Ok(0), Duration::millis)?,
            time_to_idle_ms: self.time_to_idle.as_ref().map_or(Ok(0), Duration::millis)?,
            read_timeout_ms: self.nonstop.read_timeout.millis()?,
            write_timeout_ms: self.nonstop.write_timeout.millis()?,
            strong: self.consistency == Consistency::Strong,
            near_bytes: self.near_cache.memory.bytes()?,
            behavior: behavior.into(),
        })
    }
}
