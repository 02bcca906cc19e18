//! Caches with a database behind them, groups and watches.

mod clerk;
mod ledger;

use fastrand::Rng;
use terrace_proto::internal::{Behavior, CacheSettings, LoaderSettings, Placement, WriterSettings};

pub use self::{clerk::Clerk, ledger::Ledger};

pub const KEYS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cache {
    Through,
    Behind,
    /// It is watched, and has no database.
    Grouped,
}

pub const CACHES: [Cache; 3] = [Cache::Through, Cache::Behind, Cache::Grouped];

impl Cache {
    pub fn name(self) -> String {
        format!("{self:?}")
    }

    /// `like` is a Strong cache.
    pub fn settings(self, rng: &mut Rng, like: &CacheSettings) -> CacheSettings {
        let modes = [Placement::Partitioned, Placement::Replicated, Placement::Invalidation];
        let writer = WriterSettings {
            behind: self == Self::Behind,
            timeout_ms: 1000,
            batch_size: rng.u32(1..4),
            delay_ms: rng.u64(..200),
            attempts: u32::MAX,
            queue_bytes: rng.u64(700..4000),
            ..WriterSettings::default()
        };
        CacheSettings {
            name: self.name(),
            evictable: true,
            placement: modes[rng.usize(..if self == Self::Behind { 2 } else { 3 })].into(),
            behavior: if self == Self::Through && rng.bool() { Behavior::Noop } else { Behavior::Exception }.into(),
            load_timeout_ms: 1000,
            loader: (self != Self::Grouped).then(LoaderSettings::default),
            writer: (self != Self::Grouped).then_some(writer),
            ..like.clone()
        }
    }
}
