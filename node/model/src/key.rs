//! The commands on one key.

use bytes::Bytes;
use terrace_proto::internal::TransactionId;

use crate::{FencingToken, KeyLeaseId, Version};

#[derive(Clone, Debug, PartialEq)]
pub struct KeyCommand {
    pub key: Bytes,
    pub op: KeyOp,
    pub access: Access,
}

#[derive(Clone, Debug, PartialEq)]
pub enum KeyOp {
    Get {
        /// It counts neither for eviction nor against the idle time.
        is_quiet: bool,
        /// The sidecar asks to keep a value that is shorter than this.
        keep_below: u32,
        with_lifetimes: bool,
    },
    /// A get that takes the key's soft lock for its transaction.
    GetForUpdate {
        is_quiet: bool,
    },
    Contains,
    /// Describes the committed entry, or its absence, and the key's locks.
    Inspect,
    Put(Put),
    /// Gives an entry a new lifetime. The entry keeps its value, version and groups.
    Expire {
        lifetime: Lifetime,
        if_version: Option<Version>,
    },
    Remove {
        terms: Terms,
        writer: Writer,
    },
    /// The lifetime is for a new counter.
    Increment {
        delta: i64,
        lifetime: Lifetime,
        writer: Writer,
    },
    /// Reports near hits.
    Touch,
    /// Cleans up after a write that the sidecar has dropped.
    Evict,
    /// Reads the key, or else takes the lease to load it.
    AcquireLoad(AcquireLoad),
    /// Takes the lease to give the key to the writer, unless the entry fails the condition.
    AcquireWrite {
        lease: KeyLeaseId,
        terms: Terms,
    },
    /// Ends a lease without a write.
    Release {
        lease: KeyLeaseId,
        /// The loader has no value, which those who wait for the load are told.
        found_nothing: bool,
    },
    /// Ends a load with its value, unless a write has overtaken it.
    StoreLoaded {
        lease: KeyLeaseId,
        entry: NewEntry,
    },
    /// Drops the entry, because the writer may or may not have taken a write. It also ends the lease.
    Invalidate {
        lease: KeyLeaseId,
    },
}

/// By what right a command passes the locks on its key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    /// It waits for other callers' locks.
    Plain,
    /// A read that pays no heed to locks. With a token it is `Fenced`.
    Unlocked,
    Fenced(FencingToken),
    InTransaction(TransactionId),
    /// The put or remove that ends a write-through.
    UnderLease(KeyLeaseId),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Put {
    pub entry: NewEntry,
    /// An entry that is already there keeps its expiry and its groups.
    pub keeps_expiry: bool,
    pub terms: Terms,
    pub writer: Writer,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct NewEntry {
    pub value: Bytes,
    pub lifetime: Lifetime,
    pub groups: Vec<String>,
}

/// None stands for the cache's setting, and zero for no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lifetime {
    pub to_live_ms: Option<u64>,
    pub to_idle_ms: Option<u64>,
}

/// What a write wants to know of the entry that it finds.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Terms {
    pub condition: Option<Box<Condition>>,
    pub returns_previous: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    Present(bool),
    Version(Version),
    Value(Bytes),
    InGroup(String),
    /// No write has overtaken this load.
    HoldsLease(KeyLeaseId),
}

/// What a write has to do with its cache's writer.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Writer {
    #[default]
    Bypass,
    /// It also goes into the write-behind queue.
    Behind,
    /// The writer has taken it, or in a transaction will before the commit.
    Through,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AcquireLoad {
    pub lease: KeyLeaseId,
    /// The load that the caller has waited for. If that found nothing, it is not repeated.
    pub waited_for: Option<KeyLeaseId>,
    /// A version that counts as a miss, because the sidecar of an Invalidation cache lacks its value.
    pub lacks: Option<Version>,
    /// A write follows, so without an entry the caller needs the lease even if there is nothing to load.
    pub precedes_write: bool,
}

impl KeyOp {
    pub const GET: Self = Self::Get { is_quiet: false, keep_below: 0, with_lifetimes: false };

    pub fn put(value: Bytes) -> Self {
        Self::Put(Put { entry: NewEntry { value, ..NewEntry::default() }, ..Put::default() })
    }

    pub fn remove() -> Self {
        Self::Remove { terms: Terms::default(), writer: Writer::Bypass }
    }

    pub fn entry(&self) -> Option<&NewEntry> {
        let (Self::Put(Put { entry, .. }) | Self::StoreLoaded { entry, .. }) = self else { return None };
        Some(entry)
    }

    pub fn entry_mut(&mut self) -> Option<&mut NewEntry> {
        let (Self::Put(Put { entry, .. }) | Self::StoreLoaded { entry, .. }) = self else { return None };
        Some(entry)
    }

    pub fn terms(&self) -> Option<&Terms> {
        match self {
            Self::Put(Put { terms, .. }) | Self::Remove { terms, .. } | Self::AcquireWrite { terms, .. } => Some(terms),
            _ => None,
        }
    }

    pub fn terms_mut(&mut self) -> Option<&mut Terms> {
        match self {
            Self::Put(Put { terms, .. }) | Self::Remove { terms, .. } | Self::AcquireWrite { terms, .. } => Some(terms),
            _ => None,
        }
    }

    pub fn writer(&self) -> Writer {
        match *self {
            Self::Put(Put { writer, .. }) | Self::Remove { writer, .. } | Self::Increment { writer, .. } => writer,
            _ => Writer::Bypass,
        }
    }
}

impl Access {
    /// For a caller that may have a token, where zero stands for none.
    pub fn with_token(token: u64) -> Self {
        if token == 0 { Self::Plain } else { Self::Fenced(FencingToken(token)) }
    }

    pub fn is_fenced(self) -> bool {
        matches!(self, Self::Fenced(_))
    }

    pub fn transaction(self) -> Option<TransactionId> {
        if let Self::InTransaction(id) = self { Some(id) } else { None }
    }
}

impl Terms {
    pub fn only_if(condition: Condition) -> Self {
        Self { condition: Some(Box::new(condition)), returns_previous: false }
    }

    pub fn is_empty(&self) -> bool {
        self.condition.is_none() && !self.returns_previous
    }

    pub fn expected_value(&self) -> Option<&Bytes> {
        if let Condition::Value(value) = self.condition.as_deref()? { Some(value) } else { None }
    }

    pub fn expected_value_mut(&mut self) -> Option<&mut Bytes> {
        if let Condition::Value(value) = self.condition.as_deref_mut()? { Some(value) } else { None }
    }
}
