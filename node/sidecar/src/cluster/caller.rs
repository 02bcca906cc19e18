//! Who gets the answer to a call.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use terrace_model::{CacheId, Class, Operation};
use terrace_sidecar_core::{
    Answer, Error,
    call::CallKind,
    session::{Admission, LockEvent},
};
use tokio::sync::oneshot;

use crate::{
    memory::{Charge, Promise},
    spans::Span,
};

/// Takes the answers to many calls.
pub trait Recipient: Send + Sync {
    fn deliver(&self, id: u64, kind: CallKind, result: Result<Answer, Error>);

    /// Whether it would take a large reply.
    fn admission(&self) -> Admission;
}

/// Takes the events of many locks. It is called with the sessions locked.
pub trait Holder: Send + Sync {
    /// `now` is the session's time.
    fn deliver(&self, id: u64, now: Duration, event: Result<LockEvent, Error>);
}

pub enum Caller {
    Waiting(oneshot::Sender<Result<Answer, Error>>),
    Streaming { recipient: Arc<dyn Recipient>, id: u64, kind: CallKind, span: Option<Arc<Span>> },
}

impl Caller {
    /// All that wait for a single answer count as one.
    pub fn id(&self) -> u64 {
        match self {
            Self::Waiting(_) => 0,
            Self::Streaming { recipient, .. } => Arc::as_ptr(recipient).addr() as u64,
        }
    }

    pub fn admission(&self) -> Admission {
        match self {
            Self::Waiting(sender) if sender.is_closed() => Admission::Never,
            Self::Waiting(_) => Admission::Now,
            Self::Streaming { recipient, .. } => recipient.admission(),
        }
    }

    pub fn answer(self, result: Result<Answer, Error>) {
        match self {
            Self::Waiting(sender) => _ = sender.send(result),
            Self::Streaming { recipient, id, kind, span } => {
                span.inspect(|span| span.note_result(&result));
                recipient.deliver(id, kind, result);
            }
        }
    }
}

pub struct Pending {
    pub caller: Caller,
    pub started: Instant,
    pub cache: CacheId,
    pub class: Class,
    /// For a large reply that is on its way.
    pub reserved: Option<Box<(Charge, Promise)>>,
}

impl Pending {
    pub fn new(caller: Caller, started: Instant, operation: &Operation) -> Self {
        Self { caller, started, cache: operation.cache, class: operation.command.class(), reserved: None }
    }
}
