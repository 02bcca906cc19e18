//! Keeps large replies from a sidecar that has no room for them. They would fill its memory, and its small calls and
//! its leases would queue behind them. It sends such an operation again when its caller can take the reply.

use std::collections::VecDeque;

use bytes::Bytes;
use terrace_model::{Access, CacheId, KeyOp, Put, WaitOn};
use terrace_mutant::Mutant;
use terrace_proto::{
    internal::{self, Outcome},
    limits::{MESSAGE_TARGET, SESSION_WINDOW},
};

use super::{Call, Executor, intents};

/// The large replies that are on their way to one sidecar.
#[derive(Default)]
pub struct Pacing {
    /// None for a sidecar of an earlier release.
    terms: Option<internal::Pacing>,
    answered: u64,
    /// Each with its number among the outcomes, and its size.
    unheard: VecDeque<(u64, usize)>,
    unheard_bytes: usize,
    last_page_bytes: usize,
}

#[derive(Clone, Copy)]
pub struct ReplyRoom {
    bytes: usize,
    /// A page's size is not known before it is made, so the last one stands for it.
    page_bytes: usize,
}

impl Pacing {
    pub fn on_batch(&mut self, terms: Option<internal::Pacing>) {
        self.terms = terms;
        self.forget_through(terms.map_or(u64::MAX, |terms| terms.heard));
    }

    /// Must be told of every outcome.
    #[inline]
    pub fn on_outcome(&mut self, outcome: &Outcome) {
        self.answered += 1;
        let mut bytes = outcome.value.len();
        if let Some(page) = &outcome.scanned {
            bytes = page.entries.iter().map(|entry| entry.key.len() + entry.value.len()).sum();
            self.last_page_bytes = bytes;
        }
        if self.terms.is_some_and(|terms| bytes > terms.small_bytes as usize) {
            self.unheard.push_back((self.answered, bytes));
            self.unheard_bytes += bytes;
            self.forget_through(self.answered.saturating_sub(SESSION_WINDOW as u64));
        }
    }

    fn forget_through(&mut self, heard: u64) {
        while let Some((_, bytes)) = self.unheard.pop_front_if(|(number, _)| *number <= heard) {
            self.unheard_bytes -= bytes;
        }
    }

    #[inline]
    pub fn room(&self, set_aside: u32) -> ReplyRoom {
        let bytes = self.terms.map_or(usize::MAX, |terms| {
            let unheard = if Mutant::OverrunsWindow.is_planted() { 0 } else { self.unheard_bytes };
            let left = (terms.window_bytes as usize).saturating_sub(unheard);
            left.max(terms.small_bytes.max(set_aside) as usize)
        });
        ReplyRoom { bytes, page_bytes: self.last_page_bytes.max(MESSAGE_TARGET) }
    }
}

impl ReplyRoom {
    fn check(self, bytes: usize) -> Result<(), WaitOn> {
        if bytes <= self.bytes { Ok(()) } else { Err(WaitOn::Room { bytes: bytes as u32 }) }
    }

    pub(super) fn check_page(self) -> Result<(), WaitOn> {
        self.check(self.page_bytes)
    }
}

impl Executor<'_> {
    /// The length of the value that the reply may have.
    pub(super) fn value_in_reply(&self, cache: u64, key: &Bytes, op: &KeyOp, access: Access) -> Option<usize> {
        let own = || {
            let held = self.replica.branches.get(access.transaction()?)?;
            intents::own_write(held, cache, key)?.map(|put| put.value.len())
        };
        let stored = || Some(self.replica.store.peek(CacheId(cache), key)?.value_len());
        let queued = || self.replica.queues.get(cache, key)?.value.as_ref().map(Bytes::len);
        let has_value = match op {
            KeyOp::Get { .. } | KeyOp::GetForUpdate { .. } | KeyOp::AcquireLoad(_) => true,
            KeyOp::Put(Put { terms, .. }) | KeyOp::Remove { terms, .. } | KeyOp::AcquireWrite { terms, .. } => {
                terms.returns_previous
            }
            KeyOp::Contains | KeyOp::Expire { .. } | KeyOp::Increment { .. } | KeyOp::Touch | KeyOp::Evict => false,
            KeyOp::Inspect | KeyOp::Release { .. } | KeyOp::StoreLoaded { .. } | KeyOp::Invalidate { .. } => false,
        };
        has_value.then(|| own().or_else(stored).or_else(queued))?
    }

    #[inline]
    pub(super) fn check_reply_room(&self, call: &Call, key: &Bytes, op: &KeyOp) -> Result<(), WaitOn> {
        match call.access {
            // Nothing would keep the holder's later writes behind it. The sidecar sends only a few at once.
            Access::Fenced(_) | Access::UnderLease(_) if call.is_write => Ok(()),
            // This spares most reads a second lookup.
            Access::Plain if self.replica.longest_value <= call.reply_room.bytes => Ok(()),
            access => call.reply_room.check(self.value_in_reply(call.cache.0, key, op, access).unwrap_or(0)),
        }
    }
}
