use terrace_model::Fault;
use terrace_proto::{
    CatalogRefusal,
    v1::{self, ERROR_HEADER, ErrorCode},
};
use tonic::{Code, Status, metadata::MetadataValue};

pub const IN_DOUBT: &str = "; the write may or may not be applied";
pub const UNCHANGED: &str = "; nothing was changed";

/// Why a session has given up an operation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    /// A read, or a write that was not applied and never will be.
    NotApplied,
    /// The same, because another sidecar did not confirm that it has dropped its copy.
    Recalling,
    /// The same, because another owner has the key's lock.
    Locked,
    /// The same, and the lock was taken through this sidecar.
    LockedHere,
    /// The same, because the write-behind queue is full.
    Backlogged,
    /// The same, because the stripe's disks are too slow.
    AwaitsDisk,
    /// The same, because the stripe has fewer mirrors in sync than the cache asks for.
    TooFewMirrors,
    /// The same, because the sidecar or the caller has no room for the reply.
    NoRoom,
    OutcomeUnknown,
    /// It may be what has killed the actives that it was sent to, and is not sent to another.
    Suspect {
        may_be_applied: bool,
    },
}

/// Why a call failed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub code: ErrorCode,
    pub message: String,
}

impl Error {
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::InvalidRequest, message)
    }

    pub fn unheard_of() -> Self {
        Self::new(
            ErrorCode::Unavailable,
            "this sidecar knows no such cache, and no stripe answers whether an app has created it",
        )
    }

    pub fn too_large(what: &str, limit: usize) -> Self {
        let limit = if limit < 1 << 20 { format!("{} KiB", limit >> 10) } else { format!("{} MiB", limit >> 20) };
        Self::new(ErrorCode::LimitExceeded, format!("the {what} is larger than the limit of {limit}"))
    }

    pub fn of_fault(stripe: u32, fault: Fault) -> Self {
        let (code, message) = match fault {
            Fault::Unqueues => (
                ErrorCode::TransactionRefused,
                "a clear, or a write that bypasses the writer, cannot replace the transaction's write for the writer"
                    .into(),
            ),
            Fault::NoBranch => (
                ErrorCode::TransactionRolledBack,
                format!("stripe {stripe} has timed its part out, or has lost every copy"),
            ),
            Fault::Full => (
                ErrorCode::CacheFull,
                format!(
                    "stripe {stripe} is full of entries that it may not evict (eviction: None); \
                     remove some, or raise the cluster's memory"
                ),
            ),
            Fault::OverQuota => (
                ErrorCode::CacheFull,
                format!(
                    "the entry does not fit the cache's quota on stripe {stripe}; raise the quota, or remove other entries if there are any"
                ),
            ),
            Fault::DiskFull => (
                ErrorCode::CacheFull,
                format!(
                    "the disk of stripe {stripe} is full of entries that it may not evict; remove some, or raise storage.size"
                ),
            ),
            Fault::DiskFailed => {
                (ErrorCode::Unavailable, format!("the only disk of stripe {stripe} takes no writes{UNCHANGED}"))
            }
            Fault::UnknownCache => {
                (ErrorCode::UnknownCache, "the cache is being added to the cluster, or removed from it".into())
            }
            Fault::LockLost => (
                ErrorCode::LockLost,
                "the fencing token is not that of a lock which this key has now (for a write: its write lock)".into(),
            ),
            Fault::NotANumber => (ErrorCode::NotACounter, "the value is not a 64-bit number in decimal".into()),
            Fault::Overflow => (ErrorCode::NotACounter, "the sum does not fit 64 bits".into()),
            Fault::Upgrade => {
                (ErrorCode::InvalidRequest, "the owner has the read lock; release it to take the write lock".into())
            }
            Fault::TooManyLocks => (
                ErrorCode::Overloaded,
                format!("stripe {stripe} has as many locks, loads or transactions as it has room for"),
            ),
            Fault::Forgotten => {
                (ErrorCode::OutcomeUnknown, format!("stripe {stripe} no longer knows the write's result{IN_DOUBT}"))
            }
            Fault::Invalid | Fault::NoReplica => (
                ErrorCode::InvalidRequest,
                format!("stripe {stripe} refused the request; it may run an earlier release than this sidecar"),
            ),
        };
        Self { code, message }
    }

    /// `trouble` is why the stripe's last connection ended, if it has none.
    pub fn of_failure(stripe: u32, failure: Failure, trouble: Option<&str>) -> Self {
        let unavailable =
            format!("stripe {stripe} is unavailable ({})", trouble.unwrap_or("no answer within the timeout"));
        let (code, cause) = match failure {
            Failure::OutcomeUnknown => {
                return Self::new(ErrorCode::OutcomeUnknown, unavailable + IN_DOUBT);
            }
            Failure::Suspect { may_be_applied } => {
                let cause =
                    format!("two actives of stripe {stripe} failed before they answered, so this call is given up");
                if may_be_applied {
                    return Self::new(ErrorCode::OutcomeUnknown, cause + IN_DOUBT);
                }
                (ErrorCode::Unavailable, cause)
            }
            Failure::Locked => {
                (ErrorCode::Locked, "another owner's lock, or write through, keeps this call out".into())
            }
            Failure::LockedHere => (
                ErrorCode::Locked,
                "this pod itself holds the lock that keeps this call out; \
                 release the lock first, or give a call on that key the lock's fencing token"
                    .into(),
            ),
            Failure::Backlogged => {
                (ErrorCode::Overloaded, format!("the write-behind queue of stripe {stripe} stayed full"))
            }
            Failure::AwaitsDisk => (ErrorCode::Overloaded, format!("the disks of stripe {stripe} did not keep up")),
            Failure::NoRoom => {
                (ErrorCode::Overloaded, "the sidecar had no room for the reply, as earlier ones were unread".into())
            }
            Failure::TooFewMirrors => (
                ErrorCode::Unavailable,
                format!("stripe {stripe} has fewer mirrors in sync than the cache's minMirrors"),
            ),
            Failure::Recalling if trouble.is_none() => {
                (ErrorCode::Unavailable, "another sidecar did not give up its near copy in time".into())
            }
            Failure::Recalling | Failure::NotApplied => (ErrorCode::Unavailable, unavailable),
        };
        Self::new(code, cause + UNCHANGED)
    }

    pub fn misfit() -> Self {
        Self::new(ErrorCode::OutcomeUnknown, "the stripe's reply does not fit the call")
    }

    /// For a removal of many keys, of which some may be gone by now.
    pub fn of_a_part(self, of_what: &str) -> Self {
        match self.code {
            ErrorCode::Unavailable | ErrorCode::Locked | ErrorCode::Overloaded | ErrorCode::OutcomeUnknown => {
                Self::new(
                    ErrorCode::OutcomeUnknown,
                    format!("a part {of_what} may be left: {}", self.without_consequence()),
                )
            }
            _ => self,
        }
    }

    /// A stripe's failure, less what it means for a single write.
    pub fn without_consequence(&self) -> &str {
        [IN_DOUBT, UNCHANGED].iter().find_map(|it| self.message.strip_suffix(it)).unwrap_or(&self.message)
    }

    pub fn code_name(&self) -> &'static str {
        code_name(self.code)
    }
}

/// As in `UNKNOWN_CACHE`.
pub fn code_name(code: ErrorCode) -> &'static str {
    code.as_str_name().trim_start_matches("ERROR_CODE_")
}

impl From<CatalogRefusal> for Error {
    fn from(refusal: CatalogRefusal) -> Self {
        let code = match refusal {
            CatalogRefusal::BadName => ErrorCode::InvalidRequest,
            CatalogRefusal::TooMany(_) | CatalogRefusal::NoRoom => ErrorCode::LimitExceeded,
            CatalogRefusal::NoTemplate(_) | CatalogRefusal::Declared(_) => ErrorCode::NotAllowed,
        };
        Self::new(code, refusal.to_string())
    }
}

impl From<Error> for v1::Error {
    fn from(error: Error) -> Self {
        Self { code: error.code.into(), message: error.message }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let code = match error.code {
            ErrorCode::InvalidRequest | ErrorCode::LimitExceeded => Code::InvalidArgument,
            ErrorCode::UnknownCache => Code::NotFound,
            ErrorCode::CacheFull | ErrorCode::Overloaded => Code::ResourceExhausted,
            ErrorCode::Unavailable | ErrorCode::LoaderFailed | ErrorCode::WriterFailed => Code::Unavailable,
            ErrorCode::OutcomeUnknown => Code::DeadlineExceeded,
            ErrorCode::Locked
            | ErrorCode::TransactionTimeout
            | ErrorCode::TransactionConflict
            | ErrorCode::TransactionRolledBack => Code::Aborted,
            ErrorCode::LockLost
            | ErrorCode::NotACounter
            | ErrorCode::NotAllowed
            | ErrorCode::TransactionRequired
            | ErrorCode::TransactionRefused
            | ErrorCode::TransactionEnded => Code::FailedPrecondition,
            ErrorCode::Unspecified => Code::Unknown,
        };
        let mut status = Self::new(code, &error.message);
        status.metadata_mut().insert(ERROR_HEADER, MetadataValue::from_static(error.code_name()));
        status
    }
}
