#![doc = include_str!("../README.md")]

mod backing;
mod bulk;
mod cache;
mod claim;
mod client;
pub mod codec;
mod connection;
#[cfg(feature = "embedded")]
mod embedded;
mod error;
mod inspect;
mod keys;
mod load;
mod lock;
mod pipeline;
mod read;
mod readable;
mod transaction;
mod watch;
mod write;

pub use backing::{Change, Loaded, Registration, Rejected};
pub use cache::{Answer, Cache, Entry};
pub use client::Client;
#[cfg(feature = "embedded")]
pub use embedded::Embedded;
pub use error::{BoxError, Error, Result};
pub use inspect::{Lifetimes, Statistics};
pub use keys::Pattern;
pub use lock::{Acquire, Lock};
pub use read::Get;
pub use terrace_proto::v1::{
    BulkLoadStatus, DescribeCacheResponse as Description, ErrorCode, FailedWrite, HotKeysResponse as HotKeys,
    InspectResponse as Inspection, ListedCache, StatusResponse as Status, TransactionOutcome,
    absence::Cause as AbsenceCause, inspect_response::State as KeyState, watch_event::Kind as EventKind,
};
pub use transaction::Transaction;
pub use watch::{Event, Watch};
pub use write::{Expiry, Increment, Put, Remove, Written};
