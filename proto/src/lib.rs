//! The public API ([`v1`]), the internal protocol ([`internal`]), and what both sides of each must agree on.

mod batch;
pub mod limits;
mod operation;
mod protocols;
mod resharding;
mod slot;
mod slot_set;
mod topology;
mod transaction;

pub use protocols::{NoCommonProtocol, PROTOCOLS};
pub use slot::{SHARDS, SLOTS, SLOTS_PER_SHARD, Slot, key_hash};
pub use slot_set::SlotSet;
pub use topology::{BadRecord, Plan, RECORD_FORMAT};

/// What apps speak to their sidecar.
pub mod v1 {
    tonic::include_proto!("terrace.v1");

    pub use crate::batch::{GetAllRequest, PipelineRequest, PutAllRequest, RemoveAllRequest};

    /// For gRPC reflection.
    pub const FILE_DESCRIPTOR_SET: &[u8] = tonic::include_file_descriptor_set!("public");

    /// The trailer of a failed gRPC call, and the header of a failed HTTP one, that names its [`ErrorCode`].
    pub const ERROR_HEADER: &str = "terrace-error";

    /// The header, in gRPC and HTTP, of an answer that a nonstop behaviour made up. Its value is `true`.
    pub const DEGRADED_HEADER: &str = "terrace-degraded";
}

/// What sidecars, nodes and the arbiter speak to each other.
pub mod internal {
    tonic::include_proto!("terrace.internal.v1");
}
