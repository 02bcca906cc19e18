use bytes::Bytes;
use prost::Message;
use terrace_proto::{
    Slot, SlotSet,
    internal::{Target, Topology, TransactionId},
};

use crate::{
    Access, BranchCommand, CacheId, CacheOp, Command, FeedOp, KeyCommand, KeyFilter, KeyOp, KeyPattern, LeaseOp,
    NewEntry, Scan, Terms, TransactionOp, UsageOp,
};

/// A command on its way to a stripe.
#[derive(Clone, Debug, PartialEq)]
pub struct Operation {
    /// For a command that is not about a cache, this one sets the timeout.
    pub cache: CacheId,
    pub command: Command,
    /// Rises with each write of a session. Zero in all but writes.
    pub sequence: u64,
    /// It was deferred before, and is sent again on a notice.
    pub is_resumed: bool,
    /// Its slot has changed hands since it was queued. It is answered as moved unless it is a retry, so that it cannot
    /// pass an earlier one, even if the slot has come back.
    pub is_redirected: bool,
    /// The sidecar has resolved the branches that put this read in doubt. Any that was prepared since commits after
    /// the read began, and need not show.
    pub is_past_doubt: bool,
    /// The bytes that the sidecar has set aside for the reply, after [`crate::WaitOn::Room`].
    pub reply_room: u32,
}

impl Operation {
    #[inline]
    pub fn new(cache: CacheId, command: impl Into<Command>) -> Self {
        let command = command.into();
        Self {
            cache,
            command,
            sequence: 0,
            is_resumed: false,
            is_redirected: false,
            is_past_doubt: false,
            reply_room: 0,
        }
    }

    #[inline]
    pub fn on_key(cache: CacheId, key: Bytes, op: KeyOp) -> Self {
        Self::new(cache, Command::Key(KeyCommand { key, op, access: Access::Plain }))
    }

    pub fn on_branch(cache: CacheId, command: BranchCommand) -> Self {
        Self::new(cache, TransactionOp::Branch(command))
    }

    /// Only a command on a key has one.
    pub fn with_access(mut self, access: Access) -> Self {
        if let Command::Key(command) = &mut self.command {
            command.access = access;
        }
        self
    }

    pub fn in_transaction(mut self, id: TransactionId) -> Self {
        if let Command::Cache { transaction, .. } = &mut self.command {
            *transaction = Some(id);
        }
        self.with_access(Access::InTransaction(id))
    }

    #[inline]
    pub fn access(&self) -> Access {
        match self.command {
            Command::Key(KeyCommand { access, .. }) => access,
            Command::Cache { transaction: Some(id), .. } => Access::InTransaction(id),
            _ => Access::Plain,
        }
    }

    /// That of a command on a key or its lock.
    #[inline]
    pub fn key(&self) -> Option<&Bytes> {
        let (Command::Key(KeyCommand { key, .. }) | Command::Lock { key, .. }) = &self.command else { return None };
        Some(key)
    }

    #[inline]
    pub fn key_op(&self) -> Option<&KeyOp> {
        if let Command::Key(command) = &self.command { Some(&command.op) } else { None }
    }

    #[inline]
    pub fn key_op_mut(&mut self) -> Option<&mut KeyOp> {
        if let Command::Key(command) = &mut self.command { Some(&mut command.op) } else { None }
    }

    #[inline]
    pub fn cache_op(&self) -> Option<&CacheOp> {
        if let Command::Cache { op, .. } = &self.command { Some(op) } else { None }
    }

    pub fn is_clear(&self) -> bool {
        matches!(self.cache_op(), Some(CacheOp::Clear { .. }))
    }

    pub fn cleared_slots(&self) -> Option<SlotSet> {
        if let CacheOp::Clear { slots } = self.cache_op()? { slots.as_deref().copied() } else { None }
    }

    /// The value that it writes.
    pub fn value(&self) -> Option<&Bytes> {
        Some(&self.key_op()?.entry()?.value)
    }

    /// What it waits on when it is deferred.
    #[inline]
    pub fn target(&self) -> Target {
        let cache = self.cache.0;
        match &self.command {
            Command::Key(KeyCommand { key, .. }) | Command::Lock { key, .. } => Target::key(cache, key),
            Command::Transaction(TransactionOp::Branch(branch)) => branch.id.target(),
            Command::Lease(LeaseOp::AwaitRecalls { .. }) => Target::RECALLS,
            Command::Feed(FeedOp::Changes { .. }) => Target::journal(cache),
            Command::Feed(FeedOp::TakeBatch { .. }) => Target::queue(cache),
            Command::Cache { .. }
            | Command::Lease(_)
            | Command::Transaction(_)
            | Command::Feed(_)
            | Command::Usage(_) => Target::cache(cache),
        }
    }

    /// The slot that decides where it goes, unless it is about a whole stripe.
    pub fn slot(&self) -> Option<Slot> {
        self.slot_with(self.target())
    }

    /// The same, without hashing the key again.
    #[inline]
    pub fn slot_with(&self, target: Target) -> Option<Slot> {
        match &self.command {
            Command::Key(_) | Command::Lock { .. } => target.hash.map(Slot::of_hash),
            Command::Cache { op: CacheOp::Scan(scan), .. } => Some(Slot::first_in(scan.from.shard)),
            Command::Cache { .. } => self.cleared_slots()?.shards().next().map(Slot::first_in),
            Command::Lease(_) | Command::Transaction(_) | Command::Feed(_) | Command::Usage(_) => None,
        }
    }

    /// The stripe to which it goes, unless its caller has to name one.
    pub fn owner(&self, topology: &Topology) -> Option<u32> {
        self.slot().map(|slot| topology.stripe_of(slot))
    }

    /// Its bytes may be slices that keep their whole batch in memory, uncounted, for as long as it waits.
    pub fn own_bytes(&mut self) {
        let own = |bytes: &mut Bytes| *bytes = Bytes::copy_from_slice(bytes);
        match &mut self.command {
            Command::Key(KeyCommand { key, op, .. }) => {
                own(key);
                op.entry_mut().into_iter().for_each(|entry| own(&mut entry.value));
                op.terms_mut().and_then(Terms::expected_value_mut).into_iter().for_each(own);
            }
            Command::Lock { key, .. }
            | Command::Feed(FeedOp::Changes { keys: KeyFilter::Key(key) | KeyFilter::Prefix(key), .. }) => own(key),
            Command::Cache { op: CacheOp::Scan(Scan { from, .. }), .. } => from.after.iter_mut().for_each(own),
            Command::Cache { op: CacheOp::ListGroup { after, .. }, .. } => after.iter_mut().for_each(own),
            Command::Cache { .. }
            | Command::Lease(_)
            | Command::Transaction(_)
            | Command::Feed(_)
            | Command::Usage(_) => {}
        }
    }

    /// About what it occupies while it waits in a queue.
    #[inline]
    pub fn weight(&self) -> usize {
        let of_entry = |entry: &NewEntry| {
            entry.value.len() + entry.groups.iter().map(|group| size_of_val(group) + group.len()).sum::<usize>()
        };
        let length = |bytes: Option<&Bytes>| bytes.map_or(0, Bytes::len);
        let payload = match &self.command {
            Command::Key(KeyCommand { key, op, .. }) => {
                key.len() + op.entry().map_or(0, of_entry) + length(op.terms().and_then(Terms::expected_value))
            }
            Command::Lock { key, .. }
            | Command::Feed(FeedOp::Changes { keys: KeyFilter::Key(key) | KeyFilter::Prefix(key), .. }) => key.len(),
            Command::Cache { op: CacheOp::Scan(Scan { from, matching, .. }), .. } => {
                length(from.after.as_ref()) + length(matching.as_deref().map(KeyPattern::text))
            }
            Command::Usage(UsageOp::Report(report)) => {
                size_of_val(&report.caches[..]) + size_of_val(&report.near_hits[..]) + report.encoded_len()
            }
            Command::Cache { op: CacheOp::ListGroup { group, after }, .. } => group.len() + length(after.as_ref()),
            Command::Feed(FeedOp::ReportBatch { report, .. }) => {
                let reasons = report.rejected.values().chain(&report.failure).map(String::len);
                report.writes.iter().map(|write| size_of_val(write) + write.key.len()).chain(reasons).sum()
            }
            Command::Cache { .. }
            | Command::Lease(_)
            | Command::Transaction(_)
            | Command::Feed(_)
            | Command::Usage(_) => 0,
        };
        size_of::<Self>() + payload
    }
}
