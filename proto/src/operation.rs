//! Questions that both a sidecar and a stripe ask of operations, and must answer alike.

use std::time::Duration;

use crate::{
    internal::{CacheSettings, Operation, Outcome, Target, Verdict, operation::Kind, terms::Condition},
    key_hash,
};

impl Kind {
    /// Whether it has a sequence, and is applied once however often it is sent.
    pub fn is_write(self) -> bool {
        matches!(self, Self::Put | Self::Remove | Self::Increment | Self::Clear)
    }

    pub fn has_key(self) -> bool {
        matches!(
            self,
            Self::Get
                | Self::Put
                | Self::Remove
                | Self::Contains
                | Self::Increment
                | Self::Touch
                | Self::Evict
                | Self::Lock
        )
    }
}

impl CacheSettings {
    pub fn timeout(&self, kind: Kind) -> Duration {
        let changes = kind.is_write() || matches!(kind, Kind::Lock | Kind::StartLoad | Kind::EndLoad);
        Duration::from_millis(if changes { self.write_timeout_ms } else { self.read_timeout_ms })
    }
}

impl Verdict {
    /// Whether the operation was not carried out, and is to be sent again on a notice.
    pub fn turns_away(self) -> bool {
        matches!(self, Self::Recalling | Self::Locked)
    }
}

impl Target {
    pub const ALL: Self = Self::cache(0);

    pub const fn cache(cache: u64) -> Self {
        Self { cache, hash: None }
    }

    pub fn key(cache: u64, key: &[u8]) -> Self {
        Self { cache, hash: Some(key_hash(key)) }
    }

    /// The range, in sorted order, of this target and all that it includes.
    pub fn span(self) -> std::ops::RangeInclusive<Self> {
        let cache = if self == Self::ALL { u64::MAX } else { self.cache };
        self..=Self { cache, hash: self.hash.or(Some(u64::MAX)) }
    }
}

impl Operation {
    pub fn new(kind: Kind, cache: u64) -> Self {
        Self { kind: kind.into(), cache, ..Self::default() }
    }

    pub fn target(&self) -> Target {
        if self.kind().has_key() { Target::key(self.cache, &self.key) } else { Target::cache(self.cache) }
    }

    /// The fencing token, or zero.
    pub fn token(&self) -> u64 {
        self.terms.as_ref().map_or(0, |terms| terms.token)
    }

    pub fn condition(&self) -> Option<&Condition> {
        self.terms.as_ref()?.condition.as_ref()
    }

    /// Whether it stays behind an earlier write of its key that has to wait. That write may be waiting for a lock,
    /// so the lock's holder must be able to pass it.
    pub fn keeps_order(&self) -> bool {
        let kind = self.kind();
        (kind.is_write() || matches!(kind, Kind::Get | Kind::Contains)) && !self.unlocked && self.token() == 0
    }

    /// About what the operation occupies while it waits in a queue.
    pub fn weight(&self) -> usize {
        let expected = match self.condition() {
            Some(Condition::Value(value)) => value.len(),
            _ => 0,
        };
        size_of::<Self>() + self.key.len() + self.value.len() + expected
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
