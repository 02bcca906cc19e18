//! What a sidecar can ask of a stripe, and what it can be told.
//!
//! An [`Operation`] carries one [`Command`], and gets one [`Reply`]. Only [`wire`] knows their protobuf form. What the
//! log stores, such as a transaction's branch, appears here in the log's own types.

mod class;
mod command;
mod key;
mod operation;
mod pattern;
mod reply;
mod transaction;
mod units;
pub mod wire;

pub use self::{class::*, command::*, key::*, operation::*, pattern::*, reply::*, transaction::*, units::*};
