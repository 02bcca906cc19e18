//! Questions that both a sidecar and a stripe ask of operations, and must answer alike.

use std::time::Duration;

use crate::{
    internal::{CacheSettings, Operation, Outcome, Target, TransactionId, Verdict, operation::Kind, terms::Condition},
    key_hash,
};

impl Kind {
    /// Whether it has a sequence, and is applied once however often it is sent.
    pub fn is_write(self) -> bool {
        matches!(self, Self::Put | Self::Remove | Self::Increment | Self::Clear | Self::Open)
    }

    /// Whether it is about a transaction's branch as a whole.
    pub fn is_on_branch(self) -> bool {
        matches!(
            self,
            Self::Open
                | Self::Prepare
                | Self::Commit
                | Self::RollBack
                | Self::Inquire
                | Self::Finish
                | Self::Settle
                | Self::Forget
        )
    }

    pub fn has_key(self) -> bool {
        matches!(
            self,
            Self::Get
                | Self::GetForUpdate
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
        let changes = kind.is_write()
            || kind.is_on_branch()
            || matches!(kind, Kind::Lock | Kind::StartLoad | Kind::EndLoad | Kind::GetForUpdate);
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
        match &self.step {
            _ if self.kind().has_key() => Target::key(self.cache, &self.key),
            Some(step) if self.kind().is_on_branch() => step.id().target(),
            _ => Target::cache(self.cache),
        }
    }

    pub fn transaction(&self) -> Option<TransactionId> {
        self.step.as_ref().map(|step| step.id())
    }

    /// The fencing token, or zero.
    pub fn token(&self) -> u64 {
        self.terms.as_ref().map_or(0, |terms| terms.token)
    }

    pub fn condition(&self) -> Option<&Condition> {
        self.terms.as_ref()?.condition.as_ref()
    }

    /// Whether it stays behind an earlier write of its key that has to wait. That write may be waiting for a lock,
    /// so the lock's holder must be able to pass it. A transaction keeps its own order.
    pub fn keeps_order(&self) -> bool {
        let kind = self.kind();
        let is_plain = !self.unlocked && self.token() == 0 && self.step.is_none();
        is_plain && (kind.is_write() || matches!(kind, Kind::Get | Kind::Contains))
    }

    /// About what the operation occupies while it waits in a queue.
    pub fn weight(&self) -> usize {
        let expected = match self.condition() {
            Some(Condition::Value(value)) => value.len(),
            _ => 0,
        };
        let step = self.step.as_deref().map_or(0, size_of_val);
        size_of::<Self>() + self.key.len() + self.value.len() + expected + step
    }
}

impl Outcome {
    pub fn new(verdict: Verdict, number: u64) -> Self {
        Self { verdict: verdict.into(), number, ..Self::default() }
    }

    /// The outcome of an operation on all stripes, from those of two parts.
    pub fn joined(self, other: Self) -> Self {
        Self { number: self.number + other.number, degraded: self.degraded || other.degraded, ..self }
    }

    /// About what the outcome occupies while it waits in a queue.
    pub fn weight(&self) -> usize {
        let entries = self.scanned.iter().flat_map(|page| &page.entries);
        let scanned: usize = entries.map(|entry| size_of_val(entry) + entry.key.len() + entry.value.len()).sum();
        let ledger = self.ledger.as_ref().map_or(0, |it| size_of_val(&it.branches[..]) + size_of_val(&it.waits[..]));
        size_of::<Self>() + self.value.len() + scanned + ledger
    }
}
