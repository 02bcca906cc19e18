//! What a stripe answers.

use bytes::Bytes;
use terrace_proto::{
    SlotSet,
    internal::{Branch, GivenUp, Journal, Queued, ScannedEntry, WaitsFor},
    v1::{HotKeysResponse, InspectResponse, WatchEvent},
};

use crate::{FencingToken, LogPosition, ScanPosition, StripeTime, Version};

pub type Reply = Result<Output, Refusal>;

/// A reply on its way to a sidecar.
#[derive(Clone, Debug, PartialEq)]
pub struct Response {
    pub reply: Reply,
    /// The sidecar holds the reply until then, so that the replies behind it need not wait on the stripe.
    pub hold: Option<Hold>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Hold {
    /// The reply rests on a write that is not yet on every disk. A notice tells when it is.
    UntilSynced(LogPosition),
    /// It repeats a write that lacks mirrors. The stripe ends the link once there are enough.
    UntilLinkEnds,
}

/// Why a command was not carried out.
#[derive(Clone, Debug, PartialEq)]
pub enum Refusal {
    /// It is deferred: the sidecar keeps it, and sends it again on a notice. Every later command on the key that keeps
    /// order gets the same, until the sidecar knows of this.
    Retry(WaitOn),
    /// The slot is another stripe's.
    Moved,
    /// A clear has taken effect in its other slots, and has to go on in these.
    PartlyMoved(Box<SlotSet>),
    /// A read has met these prepared branches, whose outcomes are on other stripes.
    InDoubt(Vec<Branch>),
    Failed(Fault),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WaitOn {
    /// Sidecars still have copies.
    Recall,
    /// Another caller has the key's lock, soft lock or write lease.
    Lock,
    /// The write-behind queue is full.
    Queue,
    /// The value is being read, the disks are behind, or the cache has fewer mirrors than it asks for.
    Disk,
    /// There is nothing for it yet. The ticket, unless zero, names what it waits for: another's load, or a recall.
    News { ticket: u64 },
    /// The reply would have about this size, and the sidecar has not said that it has room for that.
    Room { bytes: u32 },
}

impl WaitOn {
    /// What the calls behind a deferred write wait on, and its own retry. They have asked for no room, and only the
    /// member that has run the write is sure to know of pacing.
    pub fn for_followers(self) -> Self {
        if let Self::Room { .. } = self { Self::Recall } else { self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The stripe does not know the command, or the command contradicts itself.
    Invalid,
    UnknownCache,
    Full,
    OverQuota,
    DiskFull,
    DiskFailed,
    /// A retry of a write whose reply is no longer remembered. It was not applied again.
    Forgotten,
    LockLost,
    /// The owner of a read lock has asked for the write lock.
    Upgrade,
    TooManyLocks,
    NotANumber,
    Overflow,
    /// The transaction has no open branch here.
    NoBranch,
    /// The write would replace its transaction's earlier one, which is meant for the write-behind queue.
    Unqueues,
    /// The stripe does not keep the sidecar's replica up to date, or cannot begin to just now.
    NoReplica,
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Self::Failed(fault)
    }
}

impl From<WaitOn> for Refusal {
    fn from(cause: WaitOn) -> Self {
        Self::Retry(cause)
    }
}

macro_rules! outputs {
    ($($(#[$doc:meta])* $name:ident($payload:ty),)*) => {
        /// What a command that was carried out gives back. Each payload has its own type, so `into` and `try_into` find
        /// the variant.
        #[derive(Clone, Debug, PartialEq)]
        pub enum Output {
            Nothing,
            $($(#[$doc])* $name($payload),)*
        }

        $(
            impl From<$payload> for Output {
                #[inline]
                fn from(payload: $payload) -> Self {
                    Self::$name(payload)
                }
            }

            impl TryFrom<Output> for $payload {
                type Error = Output;

                #[inline]
                fn try_from(output: Output) -> Result<Self, Output> {
                    if let Output::$name(payload) = output { Ok(payload) } else { Err(output) }
                }
            }
        )*
    };
}

outputs! {
    Read(Read),
    Written(Written),
    Counter(Counter),
    Count(u64),
    Flag(bool),
    Page(Box<Page>),
    Keys(KeyPage),
    /// The caller has the lease, and is to load the key.
    LoadLease(LoadLease),
    WriteLease(WriteLease),
    Lease(Lease),
    Lock(LockStatus),
    Opened(Opened),
    /// As it stands after the command.
    Branch(Box<Branch>),
    Branches(Branches),
    Waits(Vec<WaitsFor>),
    ReplicaPage(Box<ReplicaPage>),
    Changes(Box<Changes>),
    Batch(Vec<Queued>),
    GivenUp(Vec<GivenUp>),
    Inspected(Box<InspectResponse>),
    HotKeys(Box<HotKeysResponse>),
}

impl Output {
    /// The value that was read, or the previous one.
    pub fn value(&self) -> Option<&Bytes> {
        match self {
            Self::Read(read) => read.value.as_ref(),
            _ => Some(&self.previous()?.value),
        }
    }

    pub fn value_mut(&mut self) -> Option<&mut Bytes> {
        match self {
            Self::Read(read) => read.value.as_mut(),
            _ => Some(&mut self.previous_mut()?.as_mut()?.value),
        }
    }

    pub fn previous(&self) -> Option<&Previous> {
        let (Self::Written(Written { previous, .. }) | Self::WriteLease(WriteLease { previous, .. })) = self else {
            return None;
        };
        previous.as_deref()
    }

    pub fn previous_mut(&mut self) -> Option<&mut Option<Box<Previous>>> {
        let (Self::Written(Written { previous, .. }) | Self::WriteLease(WriteLease { previous, .. })) = self else {
            return None;
        };
        Some(previous)
    }
}

/// The default is a miss.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Read {
    /// None if there is none, or the command does not ask for it.
    pub value: Option<Bytes>,
    /// None without an entry. There may still be a value, from the write-behind queue or a loader.
    pub version: Option<Version>,
    /// There is no entry, and a load would add nothing to this reply.
    pub is_final: bool,
    /// The sidecar may keep the value.
    pub copy: Option<CopyTerms>,
    /// Only if the get has asked for them.
    pub lifetimes: Option<Box<Lifetimes>>,
}

/// Zero is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lifetimes {
    /// What is left of it.
    pub to_live_ms: u64,
    pub to_idle_ms: u64,
}

impl Read {
    #[inline]
    pub fn hit(value: Bytes, version: Version) -> Self {
        Self { value: Some(value), version: Some(version), is_final: false, copy: None, lifetimes: None }
    }

    pub fn without_entry(value: Option<Bytes>) -> Self {
        Self { value, is_final: true, ..Self::default() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CopyTerms {
    /// Above zero.
    pub keep_ms: u32,
    /// How often to report near hits. Zero: never.
    pub touch_ms: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Written {
    pub status: WriteStatus,
    /// That of the entry which the write leaves.
    pub version: Option<Version>,
    pub previous: Option<Box<Previous>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WriteStatus {
    Applied,
    /// There was no entry to remove or to expire.
    Missed,
    ConditionFailed,
    /// Its lease was over, so it has stored nothing.
    LeaseLost,
}

impl From<WriteStatus> for Written {
    #[inline]
    fn from(status: WriteStatus) -> Self {
        Self { status, version: None, previous: None }
    }
}

impl Written {
    pub fn is_applied(&self) -> bool {
        self.status == WriteStatus::Applied
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Previous {
    pub value: Bytes,
    pub version: Version,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Counter {
    pub count: i64,
    pub version: Option<Version>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Page {
    pub entries: Vec<ScannedEntry>,
    pub next: Option<ScanPosition>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct KeyPage {
    pub keys: Vec<Bytes>,
    /// None at the end.
    pub next_after: Option<Bytes>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LoadLease;

#[derive(Clone, Debug, PartialEq)]
pub struct WriteLease {
    /// False if the entry fails the condition.
    pub is_granted: bool,
    pub previous: Option<Box<Previous>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lease {
    pub length_ms: u64,
    /// If not, the stripe no longer knows what the sidecar keeps.
    pub is_unbroken: bool,
    pub time: StripeTime,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LockStatus {
    pub state: LockState,
    /// For how long the stripe keeps the request without a renewal.
    pub lease_ms: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LockState {
    Held(FencingToken),
    /// Another owner has the lock, or is ahead.
    Contended,
    /// It is next, once sidecars have dropped their copies.
    Recalling,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Opened {
    pub generation: u64,
    /// If the transaction's id lags: when the newest transaction that the stripe remembers began.
    pub newest_begun_unix_us: Option<u64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Branches {
    pub branches: Vec<Branch>,
    pub generation: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ReplicaPage {
    pub page: Page,
    /// That of the latest recall or push.
    pub serial: u64,
    /// In the first page: the hashes of the keys that the replica must not answer for.
    pub pending_keys: Vec<u64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Changes {
    pub events: Vec<WatchEvent>,
    /// The place after them.
    pub journal: Journal,
    pub is_at_end: bool,
}
