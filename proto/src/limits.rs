//! Sizes that no request may pass.

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

pub const KEY_BYTES: usize = 4 * KIB;
pub const VALUE_BYTES: usize = 8 * MIB;
pub const BATCH_CALLS: usize = 10_000;
pub const BATCH_BYTES: usize = 64 * MIB;
pub const GROUPS: usize = 32;
pub const GROUP_BYTES: usize = 256;
pub const CONTEXT_BYTES: usize = 4 * KIB;
pub const HASH_BYTES: usize = 64;
pub const CACHE_NAME_BYTES: usize = 255;
/// However many caches apps create, their near caches may count on the room of this many.
pub const NEAR_CACHES_CREATED: u32 = 64;
/// A longer reason for a failure is cut.
pub const REASON_CHARS: usize = 256;
pub const TRANSACTION_MS: u64 = 3_600_000;

/// A hundred years, which keeps expiry times within the 48 bits that the store gives them.
pub const LIFETIME_MS: u64 = 876_000 * 3_600_000;

/// Senders on internal links stop filling a message at this size.
pub const MESSAGE_TARGET: usize = 128 * KIB;
/// A larger internal message holds a large value, and takes its room from an allowance that all links share.
pub const SMALL_MESSAGE: usize = 2 * MESSAGE_TARGET;
/// The largest internal message: one that was nearly full when it took a swap of two of the largest values.
pub const MESSAGE_BYTES: usize = 2 * VALUE_BYTES + MIB;

/// What an entry takes in a sidecar's replica, beside its key and value.
pub const REPLICA_OVERHEAD: usize = 160;

/// The operations that a sidecar may have unanswered on one stripe, and so the results that a stripe keeps for it.
pub const SESSION_WINDOW: usize = 4096;
/// Matching takes up to this times a key's length.
pub const GLOB_BYTES: usize = 256;
/// The most keys in a list of hot ones.
pub const HOT_KEYS: usize = 100;
