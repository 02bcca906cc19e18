//! Planted bugs, with which the simulation shows that its checks can fail. A release build has none.
//!
//! To add one, name it here, ask [`Mutant::is_planted`] where the rule is kept, and run `make mutants`.

macro_rules! mutants {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Mutant {
            $($(#[$doc])* $name,)*
        }

        impl Mutant {
            pub const ALL: &[Self] = &[$(Self::$name,)*];
        }
    };
}

mutants! {
    // Replication and promotion.
    /// Counts a batch as committed before the mirrors hold it.
    CommitsAlone,
    /// An active goes on serving after its mirrors' leases have ended.
    ServesWithoutLease,
    /// A promoted mirror serves before the lease that it gave to the old active has ended.
    SkipsOldLease,
    /// An active keeps its role when its stripe gets a new epoch with the same active.
    KeepsActiveRole,
    /// A mirror keeps its role, and its link, in a new epoch.
    KeepsMirrorRole,
    /// A mirror keeps a batch from one earlier active where its new active has another's.
    KeepsForeignBatch,
    /// Applies a retried write again.
    ReappliesRetry,
    /// Shows a write before the mirrors hold it.
    ReadsUncommittedWrite,
    /// Shows a transaction's write before the mirrors hold its commit record.
    ReadsUncommittedTransaction,
    /// Forgets a commit at once if another sidecar's clock has been ahead.
    ForgetsLaggingCommit,
    /// Leaves the locks out of a joining mirror's snapshot.
    OmitsLocksFromSnapshot,
    /// Leaves the write-behind queues out of it.
    OmitsQueuesFromSnapshot,
    /// Lets later calls on a key pass a write whose reply the sidecar has no room for.
    PassesPacedWrite,
    /// Does not count the large replies that are already on their way to a sidecar.
    OverrunsWindow,
    /// Sends a call to a third active after it has killed two.
    ReplaysDeadlyCall,

    // Near copies.
    /// Applies a Strong write before its recall is over.
    WritesDuringRecall,
    /// A promoted mirror forgets the leases that sidecars have from the old active.
    ForgetsSidecarLeases,
    /// Shows that an entry was evicted while a sidecar may still show the entry.
    ShowsEvictionEarly,
    /// Lets replicas answer for a key again while one of them has yet to confirm its recall.
    ClearsPendingDuringRecall,
    /// Shortens an entry's life without recalling its copies.
    ShortensLifeWithoutRecall,
    /// Gives an entry other lifetimes without recalling the copies that tell the old ones.
    KeepsOldLifetimes,
    /// A sidecar shows its copies after its lease has ended.
    OutlivesLease,
    /// A sidecar keeps the value of a get that its own write has overtaken.
    KeepsOvertakenGet,

    // Locks.
    /// Grants a write lock while readers hold the key.
    GrantsOverReaders,
    /// Takes a write whose fencing token is no longer held.
    AcceptsOldToken,
    /// After the loss of a stripe, grants locks that their old holders still count on.
    SkipsLockFence,

    // Loaders, writers, quotas, conditions and clears.
    /// Applies a write while another's write-through has the key.
    IgnoresWriteLease,
    /// Stores a loaded value that a write has overtaken.
    StoresOvertakenLoad,
    /// Commits a transaction without calling its write-through writers.
    CommitsWithoutWriter,
    /// Commits a transaction without queueing its write-behind writes.
    CommitsWithoutQueueing,
    /// Takes a put without making room within the cache's quota.
    IgnoresQuota,
    /// Takes any entry for one with the expected value.
    IgnoresExpectedValue,
    /// A sidecar sends a clear to the first stripe alone.
    ClearsOneStripe,

    // Feature levels.
    /// Takes writes with fewer mirrors than `min_mirrors`.
    WritesWithoutMirrors,
    /// Acknowledges the writes that were in flight when a mirror was dropped.
    AcknowledgesAfterDrop,
    /// Acknowledges the retry of such a write.
    ReplaysWithoutMirrors,
    /// Acknowledges the retry of such a clear, if it goes on to another stripe.
    ReplaysPartialClear,
    /// Acknowledges a write that was waiting for the dropped mirror's disk.
    ReleasesAfterDrop,
    /// Goes by the record's feature level, though it has seen a higher one.
    ForgetsLevel,
    /// Lets a stripe that has no slots left coordinate a transaction.
    CommitsOnRetiredStripe,
    /// A deposed active marks its disk as useless, though the record still names it.
    DisownsDeposedDisk,
    /// A stripe's replica answers for a slot that the stripe does not have.
    ReadsReplicaOfOtherSlots,
}

#[cfg(debug_assertions)]
thread_local! {
    static PLANTED: std::cell::Cell<Option<Mutant>> = const { std::cell::Cell::new(None) };
}

impl Mutant {
    /// For the rest of this thread's life.
    #[cfg(debug_assertions)]
    pub fn plant(self) {
        PLANTED.set(Some(self));
    }

    #[inline]
    pub fn is_planted(self) -> bool {
        #[cfg(debug_assertions)]
        return PLANTED.get() == Some(self);
        #[cfg(not(debug_assertions))]
        false
    }
}
