use bytes::Bytes;
use futures::future::BoxFuture;
use terrace_model::{Output, Read, Refusal, Reply, WaitOn, WriteStatus};

use crate::{Error, Journey, Wait};

/// A stripe's faults are errors here, so an answer has none.
pub type FutureAnswer = BoxFuture<'static, Result<Answer, Error>>;

/// A reply, with what the sidecar adds to it.
#[derive(Clone, Debug, PartialEq)]
pub struct Answer {
    pub reply: Reply,
    pub origin: Origin,
    pub journey: Journey,
    /// In an Invalidation cache, that of the entry which a read has found.
    pub value_hash: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    /// Or a copy under the stripe's lease.
    Stripe,
    /// The cache's nonstop behaviour has made it up. A write that was sent before may still have been applied.
    Nonstop { was_sent: bool },
    /// The write is only queued.
    Backlog { write_id: u64 },
}

impl From<Reply> for Answer {
    #[inline]
    fn from(reply: Reply) -> Self {
        Self { reply, origin: Origin::Stripe, journey: Journey::default(), value_hash: Bytes::new() }
    }
}

impl Answer {
    #[inline]
    pub fn of(output: impl Into<Output>) -> Self {
        Ok(output.into()).into()
    }

    pub fn is_degraded(&self) -> bool {
        matches!(self.origin, Origin::Nonstop { .. })
    }

    /// For one that builds on another answer.
    pub fn degraded_if(self, is_degraded: bool) -> Self {
        if is_degraded && !self.is_degraded() {
            Self { origin: Origin::Nonstop { was_sent: true }, ..self }
        } else {
            self
        }
    }

    /// For one that came only after this wait.
    pub fn after(mut self, wait: Wait) -> Self {
        self.journey.is_near = false;
        self.journey.add(wait);
        self
    }

    pub fn read(&self) -> Option<&Read> {
        if let Ok(Output::Read(read)) = &self.reply { Some(read) } else { None }
    }

    pub fn write_status(&self) -> Option<WriteStatus> {
        if let Ok(Output::Written(written)) = &self.reply { Some(written.status) } else { None }
    }

    /// Whether the write that it answers has taken effect.
    pub fn is_applied(&self) -> bool {
        match &self.reply {
            Ok(Output::Written(written)) => written.is_applied(),
            Ok(Output::Nothing) => !self.is_degraded(),
            Ok(output) => matches!(output, Output::Counter(_)),
            Err(_) => false,
        }
    }

    /// If there is nothing for the operation yet: the ticket with which to ask again.
    pub fn ticket(&self) -> Option<u64> {
        if let Err(Refusal::Retry(WaitOn::News { ticket })) = self.reply { Some(ticket) } else { None }
    }

    pub fn into_output<T: TryFrom<Output>>(self) -> Result<T, Error> {
        self.reply.ok().and_then(|output| output.try_into().ok()).ok_or_else(Error::misfit)
    }

    /// The answer to an operation on all stripes, from those of two parts.
    pub fn joined(self, other: Self) -> Self {
        let (is_degraded, journey) = (other.is_degraded(), self.journey.joined(other.journey));
        let reply = match (self.reply, other.reply) {
            (Ok(Output::Count(one)), Ok(Output::Count(other))) => Ok(Output::Count(one + other)),
            (Ok(Output::Flag(one)), Ok(Output::Flag(other))) => Ok(Output::Flag(one || other)),
            (one, other) => one.and(other),
        };
        Self { reply, journey, ..self }.degraded_if(is_degraded)
    }
}
