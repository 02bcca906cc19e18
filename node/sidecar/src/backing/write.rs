//! Write-through, and the wait until replicas have a write.

use std::time::Duration;

use bytes::Bytes;
use terrace_proto::{
    Slot,
    internal::{Extra, Operation, Outcome, Verdict, Writing, operation::Kind},
    v1::{ErrorCode, Write},
};

use super::{Backing, Job, Trouble};
use crate::{Error, error::UNCHANGED};

impl Job {
    /// The turn keeps the writes of a key in one order, for the writer and the cache. If this sidecar dies with it,
    /// the stripe drops the entry.
    pub(super) async fn write_through(&self, mut operation: Operation) -> Result<Outcome, Error> {
        let (key, turn) = (operation.key.clone(), self.backing.new_id());
        let ask = Operation { key: key.clone(), terms: operation.terms.take(), ..self.operation(Kind::WriteTurn) };
        let granted = match self.ask(ask.with(Extra { turn, ..Extra::default() })).await {
            Ok(outcome) => self.shown(&operation, outcome),
            Err(error) => {
                self.end_turn(&key, turn, Writing::Plain).await;
                return Err(error);
            }
        };
        if granted.verdict() == Verdict::ConditionFailed {
            return Ok(granted);
        }
        let value = (operation.kind() == Kind::Put).then(|| operation.value.clone());
        let written = self.give_to_writer(vec![Write { key: key.clone(), value, version: 0 }]).await;
        if let Err(error) = written {
            match error.code {
                ErrorCode::WriterFailed => self.end_turn(&key, turn, Writing::Plain).await,
                _ => drop(self.spoil(key, Some(turn)).await),
            }
            return Err(error);
        }

        operation.extra.get_or_insert_default().turn = turn;
        let slot = operation.slot();
        let stored = if granted.degraded { self.spoil(key, Some(turn)).await } else { self.tell(operation).await };
        let stored = stored.map_err(|error| {
            let message = "the writer has taken the write, but the cache may show the old value for a while";
            Error::new(ErrorCode::OutcomeUnknown, format!("{message}: {}", error.without_consequence()))
        })?;
        self.after_write(slot, &stored).await;
        let (degraded, found_none) = (granted.degraded || stored.degraded, stored.verdict() == Verdict::Miss);
        let verdict = if found_none && !degraded { Verdict::Miss } else { Verdict::Done };
        Ok(Outcome {
            degraded,
            value: granted.value,
            previous: granted.previous,
            ..Outcome::new(verdict, stored.number)
        })
    }

    /// With WRITER_FAILED the writer has applied nothing.
    pub(crate) async fn give_to_writer(&self, writes: Vec<Write>) -> Result<(), Error> {
        let (name, count) = (&self.cache.settings.name, writes.len());
        let (trouble, is_clean) = match self.call_writer(writes).await {
            Ok(mut rejected) if !rejected.is_empty() => (Trouble::Failed(rejected.swap_remove(0).reason), count == 1),
            Ok(_) => return Ok(()),
            Err(trouble) => (trouble.clone(), !matches!(trouble, Trouble::InDoubt(_))),
        };
        Err(match is_clean {
            true => Error::new(ErrorCode::WriterFailed, format!("the writer of {name:?} failed: {trouble}{UNCHANGED}")),
            false => {
                Error::new(ErrorCode::OutcomeUnknown, format!("the writer of {name:?} may have written: {trouble}"))
            }
        })
    }

    /// Drops the entry of a key for which the system of record may have another value.
    pub(crate) async fn spoil(&self, key: Bytes, turn: Option<u64>) -> Result<Outcome, Error> {
        let remove = Operation { key, writing: Writing::Spoiled.into(), ..self.operation(Kind::Remove) };
        self.tell(remove.with(Extra { turn: turn.unwrap_or_else(|| self.backing.new_id()), ..Extra::default() })).await
    }

    /// The write is committed, and no replica shows an older value, whatever comes of this.
    pub(super) async fn after_write(&self, slot: Option<Slot>, outcome: &Outcome) {
        let settings = &self.cache.settings;
        if settings.strong && settings.is_replicated() && outcome.verdict() == Verdict::Done {
            let _ = self.on(slot.map_or(0, |slot| self.backing.stripes.topology().stripe_of(slot))).spread().await;
        }
    }

    pub(super) async fn spread(&self) -> Result<(), Error> {
        let limit = self.left().min(self.cache.settings.timeout(Kind::Spread));
        self.backing.spread_as(self.operation(Kind::Spread), self.stripe, limit).await
    }
}

impl Backing {
    /// Waits until every sidecar with a lease has acted on all that the stripe has sent it so far.
    pub(crate) async fn spread(&self, stripe: u32, limit: Duration) -> Result<(), Error> {
        self.spread_as(Operation::new(Kind::Spread, 0), Some(stripe), limit).await
    }

    async fn spread_as(&self, mut ask: Operation, stripe: Option<u32>, limit: Duration) -> Result<(), Error> {
        let (stripes, give_up) = (&self.stripes, self.stripes.now() + limit);
        while stripes.now() < give_up {
            let outcome = stripes.send(stripe, ask.clone(), stripes.until(give_up)).await.await?;
            if outcome.verdict() != Verdict::Pending {
                return Ok(());
            }
            ask = Operation { resumed: true, ..ask.with(Extra { after: outcome.number, ..Extra::default() }) };
        }
        Err(Error::new(ErrorCode::Unavailable, "another sidecar did not give up its copies in time"))
    }
}
