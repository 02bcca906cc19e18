//! The public API ([`v1`]), the internal protocol ([`internal`]), and what both sides of each must agree on.

pub mod limits;
mod pipeline;
mod slot;
mod topology;

pub use slot::{SLOTS, Slot, key_hash};
pub use topology::{BadRecord, Plan, RECORD_FORMAT};

/// What apps speak to their sidecar.
pub mod v1 {
    tonic::include_proto!("terrace.v1");

    pub use crate::pipeline::PipelineRequest;

    /// For gRPC reflection.
    pub const FILE_DESCRIPTOR_SET: &[u8] = tonic::include_file_descriptor_set!("public");

    /// The trailer of a failed gRPC call, and the header of a failed HTTP one, that names its [`ErrorCode`].
    pub const ERROR_HEADER: &str = "terrace-error";
}

/// What sidecars, nodes and the arbiter speak to each other.
pub mod internal {
    tonic::include_proto!("terrace.internal.v1");

    /// Every handshake carries this.
    pub const PROTOCOL: u32 = 1;

    impl operation::Kind {
        pub fn is_write(self) -> bool {
            matches!(self, Self::Put | Self::Remove | Self::Clear)
        }
    }

    impl Operation {
        /// About what the operation occupies while it waits in a queue.
        pub fn weight(&self) -> usize {
            size_of::<Self>() + self.key.len() + self.value.len()
        }
    }

    impl Outcome {
        pub fn new(verdict: Verdict, number: u64) -> Self {
            Self { verdict: verdict.into(), number, ..Self::default() }
        }

        /// About what the outcome occupies while it waits in a queue.
        pub fn weight(&self) -> usize {
            let entries = self.scanned.iter().flat_map(|page| &page.entries);
            let scanned: usize = entries.map(|entry| size_of_val(entry) + entry.key.len() + entry.value.len()).sum();
            size_of::<Self>() + self.value.len() + scanned
        }
    }
}
