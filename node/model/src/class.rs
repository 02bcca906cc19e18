//! What both a sidecar and a stripe must know of each command. No match here has a catch-all arm, so a new command
//! does not compile until it has its place in each.

use std::time::Duration;

use terrace_proto::internal::CacheSettings;

use crate::{
    Access, BranchCommand, BranchOp, CacheOp, Command, FeedOp, KeyCommand, KeyOp, LeaseOp, LockOp, TransactionOp,
    UsageOp,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    /// A read, or housekeeping. It can be repeated without harm.
    Read,
    /// The same, but it may wait for news, so its time says nothing about the stripe.
    LongPoll,
    /// It can be repeated too, but it has the write timeout.
    Control,
    /// The same, and without a reply nobody knows whether it has taken effect.
    Decision,
    /// It has a sequence, by which the stripe applies it once however often it is sent.
    Write,
}

impl Class {
    pub fn leaves_doubt(self) -> bool {
        matches!(self, Self::Decision | Self::Write)
    }

    pub fn timeout(self, cache: &CacheSettings) -> Duration {
        Duration::from_millis(match self {
            Self::Read | Self::LongPoll => cache.read_timeout_ms,
            Self::Control | Self::Decision | Self::Write => cache.write_timeout_ms,
        })
    }
}

impl Command {
    #[inline]
    pub fn class(&self) -> Class {
        match self {
            Self::Key(KeyCommand { op, .. }) => match op {
                KeyOp::Get { .. } | KeyOp::Contains | KeyOp::Touch | KeyOp::Evict | KeyOp::Release { .. } => {
                    Class::Read
                }
                KeyOp::Inspect => Class::Read,
                KeyOp::AcquireLoad(_) => Class::LongPoll,
                KeyOp::GetForUpdate { .. } | KeyOp::AcquireWrite { .. } => Class::Control,
                KeyOp::Put(_) | KeyOp::Expire { .. } | KeyOp::Remove { .. } | KeyOp::Increment { .. } => Class::Write,
                KeyOp::StoreLoaded { .. } | KeyOp::Invalidate { .. } => Class::Write,
            },
            Self::Cache { op, .. } => match op {
                CacheOp::Size | CacheOp::Scan(_) | CacheOp::ListGroup { .. } | CacheOp::EvictAll => Class::Read,
                CacheOp::CountBulkLoaders | CacheOp::IsRecalling => Class::Read,
                CacheOp::StartBulkLoad | CacheOp::EndBulkLoad => Class::Control,
                CacheOp::Clear { .. } => Class::Write,
            },
            Self::Lease(LeaseOp::Renew | LeaseOp::End) | Self::Lock { op: LockOp::Release { .. }, .. } => Class::Read,
            Self::Lease(LeaseOp::AwaitRecalls { .. }) | Self::Lock { op: LockOp::Acquire(_), .. } => Class::Control,
            Self::Transaction(TransactionOp::List { .. } | TransactionOp::ListWaits) => Class::Read,
            Self::Transaction(TransactionOp::Branch(BranchCommand { op, .. })) => match op {
                BranchOp::Open { .. } => Class::Write,
                BranchOp::Inquire { .. } => Class::Control,
                BranchOp::Prepare { .. } | BranchOp::Commit(_) | BranchOp::RollBack(_) => Class::Decision,
                BranchOp::Finish { .. } | BranchOp::Settle { .. } => Class::Decision,
                BranchOp::Forget | BranchOp::Stake { .. } => Class::Decision,
            },
            Self::Feed(op) => match op {
                FeedOp::Changes { .. } | FeedOp::TakeBatch { .. } => Class::LongPoll,
                FeedOp::StartReplica { .. } | FeedOp::FillReplica { .. } | FeedOp::DropReplica => Class::Read,
                FeedOp::ReportBatch { .. } | FeedOp::ListGivenUp { .. } => Class::Read,
            },
            Self::Usage(UsageOp::Report(_) | UsageOp::HotKeys) => Class::Read,
        }
    }

    #[inline]
    pub fn is_write(&self) -> bool {
        self.class() == Class::Write
    }

    /// Whether it stays behind an earlier write of its key that was deferred. That write may be waiting for a lock or
    /// a lease, so their holders must be able to pass it. A transaction keeps its own order.
    #[inline]
    pub fn keeps_order(&self) -> bool {
        match self {
            Self::Key(KeyCommand { op, access, .. }) => match op {
                KeyOp::Get { .. }
                | KeyOp::Contains
                | KeyOp::Put(_)
                | KeyOp::Expire { .. }
                | KeyOp::Remove { .. }
                | KeyOp::Increment { .. }
                | KeyOp::AcquireLoad(_)
                | KeyOp::AcquireWrite { .. } => matches!(access, Access::Plain),
                KeyOp::GetForUpdate { .. } | KeyOp::Inspect | KeyOp::Touch | KeyOp::Evict => false,
                KeyOp::Release { .. } | KeyOp::StoreLoaded { .. } | KeyOp::Invalidate { .. } => false,
            },
            Self::Cache { transaction, .. } => transaction.is_none() && self.is_write(),
            Self::Lease(_) | Self::Lock { .. } | Self::Transaction(_) | Self::Feed(_) | Self::Usage(_) => false,
        }
    }
}

impl KeyOp {
    /// Whether the stripe needs the entry's value in memory to carry it out.
    #[inline]
    pub fn reads_value(&self) -> bool {
        match self {
            Self::Get { .. } | Self::GetForUpdate { .. } | Self::AcquireLoad(_) => true,
            Self::Expire { .. } | Self::Increment { .. } => true,
            Self::Put(crate::Put { terms, .. }) | Self::Remove { terms, .. } | Self::AcquireWrite { terms, .. } => {
                terms.returns_previous || terms.expected_value().is_some()
            }
            Self::Contains | Self::Inspect | Self::Touch | Self::Evict => false,
            Self::Release { .. } | Self::StoreLoaded { .. } | Self::Invalidate { .. } => false,
        }
    }
}
