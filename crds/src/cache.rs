//! The settings of one cache.

use kube::KubeSchema;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use terrace_proto::{
    internal::{self, CacheSettings},
    limits::CACHE_NAME_BYTES,
};

use crate::{
    BadUnit, Duration, MOST_MIRRORS, Memory,
    backing::{Loader, Writer},
    units,
};

/// Together they stay below a session's window, of which each write-behind queue takes one call.
pub const MOST_DECLARED: usize = 1024;
pub const MOST_CREATED: i32 = 2048;
const LOAD_TIMEOUT_MS: u64 = 10_000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Cache {
    /// What apps call the cache: any text of up to 255 bytes without control characters.
    #[schemars(length(max = CACHE_NAME_BYTES), pattern(r"^[^\x00-\x1f\x7f-\x9f]+$"))]
    pub name: String,

    #[serde(flatten)]
    pub options: CacheOptions,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CacheTemplate {
    /// How many caches apps may create, up to 2048. Lowering it destroys none.
    #[serde(default = "default_max_caches")]
    #[schemars(range(min = 0, max = MOST_CREATED))]
    pub max_caches: i32,

    #[serde(flatten)]
    pub options: CacheOptions,
}

fn default_max_caches() -> i32 {
    64
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[x_kube(
    validation = Rule::new("self.eviction != 'None' || !(self.nonstop.behavior in ['Noop', 'LocalReads'])").message(
        "nonstop.behavior Noop and LocalReads evict the keys whose writes they drop, which eviction: None forbids"
    ),
    validation = Rule::new("self.transactions == 'None' || self.consistency == 'Strong'")
        .message("transactions need consistency: Strong"),
    validation = Rule::new("self.transactions == 'None' || !(self.nonstop.behavior in ['Noop', 'LocalReads'])")
        .message("nonstop.behavior Noop and LocalReads drop writes, which transactions forbid"),
    validation = Rule::new("(self.transactions == 'None') == (oldSelf.transactions == 'None')")
        .message("transactions cannot be turned on or off for a cache that exists; add one of another name"),
    validation = Rule::new("(self.mode == 'Invalidation') == (oldSelf.mode == 'Invalidation')")
        .message("mode cannot be changed from or to Invalidation; add a cache of another name"),
    validation = Rule::new("self.mode != 'Invalidation' || self.transactions == 'None'")
        .message("mode Invalidation keeps no values on the stripes, which transactions need"),
    validation = Rule::new("self.mode != 'Invalidation' || !has(self.writer) || self.writer.mode != 'Behind'")
        .message("mode Invalidation keeps no values on the stripes, which writer.mode Behind needs"),
    validation = Rule::new(
        "!has(self.writer) || self.writer.mode != 'Behind' || !(self.nonstop.behavior in ['Noop', 'LocalReads'])"
    )
    .message("under nonstop.behavior Noop and LocalReads a write would pass the queue of writer.mode Behind"),
    validation = Rule::new("self.persistence == 'None' || !(self.nonstop.behavior in ['Noop', 'LocalReads'])")
        .message("nonstop.behavior Noop and LocalReads drop writes, which persistence forbids"),
    validation = Rule::new("self.persistence != 'Periodic' || self.transactions == 'None'")
        .message("persistence Periodic could bring back half of a transaction; use Synced, with mode Partitioned"),
    validation = Rule::new("self.mode != 'Replicated' || self.persistence != 'Synced'")
        .message("mode Replicated pushes each change at once, so it cannot wait for persistence Synced; use mode Partitioned, or Periodic if there are no transactions"),
    validation = Rule::new("self.mode != 'Invalidation' || (self.persistence == 'None' && !self.overflow)")
        .message("mode Invalidation keeps no values on the stripes, so it has no persistence and no overflow"),
    validation = Rule::new("(self.persistence == 'None') == (oldSelf.persistence == 'None')")
        .message("persistence cannot be turned on or off for a cache that exists; export it, and import it into a new one"),
    validation = Rule::new("self.overflow == oldSelf.overflow || (self.overflow && self.persistence != 'None')")
        .message("overflow cannot be turned off, and can be turned on only for a persistent cache")
)]
#[serde(rename_all = "camelCase")]
pub struct CacheOptions {
    /// Strong: calls on a key are linearizable, near hits included, and locks hold back other owners. Eventual: a
    /// read through another sidecar may miss a write, for milliseconds when all is well and a lease at worst.
    #[serde(default)]
    pub consistency: Consistency,

    /// Where values live. Partitioned: on the stripes, and sidecars keep what they read. Replicated: also, all of
    /// them, in every sidecar. Invalidation: only in the sidecar that put them, and the stripes keep their hashes.
    /// Cannot be changed from or to Invalidation.
    #[serde(default)]
    pub mode: Mode,

    /// Which entries make room when the memory is full. S3Fifo: those that are seldom used, and first those used only
    /// once. Lru: the least recently used. Lfu: the least often used. Fifo: the oldest. None: no entry of this cache
    /// is evicted, and a write that does not fit fails.
    #[serde(default)]
    pub eviction: Eviction,

    /// The most that the cache holds on each stripe. Past that it evicts its own entries, or with eviction None
    /// refuses the write. Omitted: it shares the memory with the other caches.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quota: Option<Quota>,

    /// With fewer mirrors than this in sync on a stripe, writes there wait and then fail, and reads go on. At most
    /// spec.mirrors. Omitted: 0. Once it is in effect, the members cannot go back to a release without it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = MOST_MIRRORS))]
    pub min_mirrors: Option<i32>,

    /// What outlives the end of all members of a stripe. Periodic: all but the last second. Synced: every acknowledged
    /// write. Needs storage, and cannot be changed from or to None.
    #[serde(default)]
    pub persistence: Persistence,

    /// Lets values leave memory for the disk, so that the cache can hold more than fits the memory. Keys stay in
    /// memory. Needs storage.
    #[serde(default)]
    pub overflow: bool,

    /// Unless None, every call on the entries needs a transaction. Local: begin, commit and rollback. Xa: a client
    /// also follows a transaction manager's outcome. XaStrict: the cache is also a full XA resource. Needs consistency
    /// Strong, and cannot be changed from or to None.
    #[serde(default)]
    pub transactions: Transactions,

    /// How long an entry lives after it is written, such as 1h30m. Omitted: no limit. A put may set its own. A
    /// change applies to later writes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_to_live: Option<Duration>,

    /// How long an entry lives without being read or written, such as 30m. Omitted: no limit. A put may set its own.
    /// A change applies to later writes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_to_idle: Option<Duration>,

    /// How long a load may take before the next caller takes over, from 1s to 1h. Omitted: 10s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "units::second_to_hour")]
    pub load_timeout: Option<Duration>,

    /// Makes a get that misses ask the pod's loader. Omitted: no read-through.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loader: Option<Loader>,

    /// Makes puts and removes reach a writer too. Omitted: none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub writer: Option<Writer>,

    /// What each sidecar keeps: copies of what it has read, a replica, or the values of an Invalidation cache.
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
pub enum Mode {
    #[default]
    Partitioned,
    Replicated,
    Invalidation,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Eviction {
    #[default]
    S3Fifo,
    Lru,
    Lfu,
    Fifo,
    None,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Persistence {
    #[default]
    None,
    Periodic,
    Synced,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Quota {
    /// The lengths of all keys and values, from 1Ki. Omitted: no limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "units::quota")]
    pub size: Option<Memory>,

    /// The number of entries. Omitted: no limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub entries: Option<i32>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Transactions {
    #[default]
    None,
    Local,
    Xa,
    XaStrict,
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

impl CacheOptions {
    /// What is wrong beyond what the schema can say. Each starts with its field.
    pub(crate) fn problems(&self) -> impl Iterator<Item = String> {
        let sizes = [
            ("nearCache.memory", units::NEAR_MEMORY, Some(&self.near_cache.memory)),
            ("quota.size", units::QUOTA, self.quota.as_ref().and_then(|quota| quota.size.as_ref())),
            ("writer.queueMemory", units::NEAR_MEMORY, self.writer.as_ref().map(|writer| &writer.queue_memory)),
        ];
        sizes.into_iter().filter_map(|(field, range, size)| Some(format!("{field}: {}", range.check(size?).err()?)))
    }

    pub(crate) fn settings(&self, name: &str) -> Result<CacheSettings, BadUnit> {
        let behavior = match self.nonstop.behavior {
            Behavior::Exception => internal::Behavior::Exception,
            Behavior::Noop => internal::Behavior::Noop,
            Behavior::LocalReads => internal::Behavior::LocalReads,
            Behavior::LocalReadsAndExceptionOnWrite => internal::Behavior::LocalReadsAndExceptionOnWrite,
        };
        let transactions = match self.transactions {
            Transactions::None => internal::Transactions::None,
            Transactions::Local => internal::Transactions::Local,
            Transactions::Xa => internal::Transactions::Xa,
            Transactions::XaStrict => internal::Transactions::XaStrict,
        };
        let placement = match self.mode {
            Mode::Partitioned => internal::Placement::Partitioned,
            Mode::Replicated => internal::Placement::Replicated,
            Mode::Invalidation => internal::Placement::Invalidation,
        };
        let policy = match self.eviction {
            Eviction::S3Fifo | Eviction::None => internal::Policy::S3Fifo,
            Eviction::Lru => internal::Policy::Lru,
            Eviction::Lfu => internal::Policy::Lfu,
            Eviction::Fifo => internal::Policy::Fifo,
        };
        let persistence = match self.persistence {
            Persistence::None => internal::Persistence::None,
            Persistence::Periodic => internal::Persistence::Periodic,
            Persistence::Synced => internal::Persistence::Synced,
        };
        let quota = self.quota.clone().unwrap_or_default();
        Ok(CacheSettings {
            id: 0,
            name: name.into(),
            creator: 0,
            evictable: self.eviction != Eviction::None,
            time_to_live_ms: self.time_to_live.as_ref().map_or(Ok(0), Duration::millis)?,
            time_to_idle_ms: self.time_to_idle.as_ref().map_or(Ok(0), Duration::millis)?,
            read_timeout_ms: self.nonstop.read_timeout.millis()?,
            write_timeout_ms: self.nonstop.write_timeout.millis()?,
            strong: self.consistency == Consistency::Strong,
            near_bytes: self.near_cache.memory.bytes()?,
            behavior: behavior.into(),
            transactions: transactions.into(),
            placement: placement.into(),
            load_timeout_ms: self.load_timeout.as_ref().map_or(Ok(LOAD_TIMEOUT_MS), Duration::millis)?,
            loader: self.loader.as_ref().map(Loader::settings),
            writer: self.writer.as_ref().map(Writer::settings).transpose()?,
            policy: policy.into(),
            persistence: persistence.into(),
            overflows: self.overflow,
            min_mirrors: self.min_mirrors.unwrap_or(0).unsigned_abs(),
            removed_unix_ms: 0,
            quota_bytes: quota.size.as_ref().map_or(Ok(0), Memory::bytes)?,
            quota_entries: quota.entries.unwrap_or(0).unsigned_abs().into(),
        })
    }
}
