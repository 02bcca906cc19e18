//! A member's [`Volume`]: rows with checksums, kept by an [`Engine`]. All calls block.

mod engine;
mod volume;

pub use engine::{Engine, EngineKind};
pub use volume::{FORMAT, Unusable, Volume};
