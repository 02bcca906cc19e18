use terrace_model::{Access, CacheId, Operation};
use terrace_proto::internal::{Target, TransactionId};

use super::{Sender, pacing::ReplyRoom};
use crate::replica::Replica;

/// What the checks and the handlers need to know of an operation, beside its command.
#[derive(Clone, Copy)]
pub struct Call {
    pub session: u64,
    pub reports_usage: bool,
    pub cache: CacheId,
    pub target: Target,
    pub access: Access,
    pub is_write: bool,
    pub reply_room: ReplyRoom,
    /// These three are false if the cache does not exist.
    pub has_cache: bool,
    pub is_strong: bool,
    pub overflows: bool,
}

impl Call {
    pub fn new(replica: &Replica, sender: &Sender, operation: &Operation) -> Self {
        let settings = replica.cache(operation.cache.0);
        Self {
            session: sender.session,
            reports_usage: sender.reports_usage,
            reply_room: sender.pacing.room(operation.reply_room),
            cache: operation.cache,
            target: operation.target(),
            access: operation.access(),
            is_write: operation.command.is_write(),
            has_cache: settings.is_some(),
            is_strong: settings.is_some_and(|cache| cache.strong),
            overflows: settings.is_some_and(|cache| cache.overflows),
        }
    }

    pub fn transaction(&self) -> Option<TransactionId> {
        self.access.transaction()
    }
}
