//! The public API ([`v1`]), the internal protocol ([`internal`]), and what both sides of each must agree on.

mod bounded;
mod cache_list;
mod cache_settings;
mod catalog;
pub mod latency;
pub mod limits;
mod losses;
pub mod packed;
mod plan;
mod protocols;
mod record;
mod record_size;
mod resharding;
mod retained;
mod slot;
mod slot_set;
mod target;
mod topology;
mod transaction;

pub use cache_list::CacheList;
pub use catalog::CatalogRefusal;
pub use plan::Plan;
pub use protocols::{FEATURE_LEVEL, MIN_MIRRORS_LEVEL, NoCommonProtocol, PROTOCOLS};
pub use record_size::{CACHES_ROOM, caches_bytes};
pub use slot::{SHARDS, SLOTS, SLOTS_PER_SHARD, Slot, key_hash};
pub use slot_set::SlotSet;
pub use topology::{BadRecord, RECORD_FORMAT};

/// What apps speak to their sidecar.
pub mod v1 {
    tonic::include_proto!("terrace.v1");
    tonic::include_proto!("servers/terrace.v1");

    /// For gRPC reflection.
    pub const FILE_DESCRIPTOR_SET: &[u8] = tonic::include_file_descriptor_set!("public");

    /// The trailer of a failed gRPC call, and the header of a failed HTTP one, that names its [`ErrorCode`].
    pub const ERROR_HEADER: &str = "terrace-error";

    /// The header, in gRPC and HTTP, of an answer that a nonstop behaviour made up. Its value is `true`.
    pub const DEGRADED_HEADER: &str = "terrace-degraded";

    impl call::Request {
        /// Empty for a fill, whose ticket stands for the cache.
        pub fn cache(&self) -> &str {
            match self {
                Self::Get(it) => &it.cache,
                Self::Put(it) => &it.cache,
                Self::Remove(it) => &it.cache,
                Self::Contains(it) => &it.cache,
                Self::Clear(it) => &it.cache,
                Self::Size(it) => &it.cache,
                Self::Scan(it) => &it.cache,
                Self::Increment(it) => &it.cache,
                Self::SetExpiry(it) => &it.cache,
                Self::Load(it) => &it.cache,
                Self::Fill(_) => "",
            }
        }
    }
}

/// What sidecars, nodes and the arbiter speak to each other.
pub mod internal {
    tonic::include_proto!("terrace.internal.v1");
}
