//! Quick encoders and decoders for plain gets and puts.
//!
//! They speak the same protobuf as the generated ones, and leave every other shape to those. A batch is one buffer,
//! and no call in it takes an allocation.

mod fields;
mod internal;
mod pipeline;
#[cfg(test)]
mod tests;

pub use self::{
    internal::{Quick, pack_record, put_keys, unpack_record},
    pipeline::{Packed, PackedCall, PackedReply, Plain, open_pipeline, write_call, write_traced_call},
};
