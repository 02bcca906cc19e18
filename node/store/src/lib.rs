//! Entries in memory, with eviction and expiry.
//!
//! The store never removes a live entry by itself, and never refuses one. It names victims
//! ([`Store::victim`]) and expired entries ([`Store::expired`]), and its owner removes them. That lets an active
//! decide, and its mirrors repeat the decisions.

mod arena;
mod chunk;
pub mod disk;
mod entry;
mod expiry;
mod keyspace;
mod policy;
mod queues;
mod room;
pub mod sampling;
mod scan;
mod store;
mod warm;

pub use entry::Entry;
pub use expiry::{Expiry, NEVER};
pub use keyspace::{SHARDS, shard_of};
pub use policy::Eviction;
pub use room::LONGEST_RESIDENT;
pub use scan::Cursor;
pub use store::{CacheId, Rules, Store, Usage};
