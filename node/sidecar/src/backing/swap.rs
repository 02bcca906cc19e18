//! Writes that depend on the entry, where the stripe cannot be left to decide them. An entry that was evicted must
//! not pass for a key without a value, and a writer must be given the sum of an increment.

use bytes::Bytes;
use terrace_proto::{
    internal::{Extra, Operation, Outcome, Terms, Verdict, Writing, operation::Kind, terms::Condition},
    v1::ErrorCode,
};

use super::{Job, hashes::go_by_hash};
use crate::{Error, error::UNCHANGED};

/// What such a write comes to, given the entry.
pub struct Swap {
    /// It has no condition. None if the caller's does not hold.
    pub write: Option<Operation>,
    /// The previous value and its version, or a counter.
    value: (Bytes, u64),
    degraded: bool,
}

impl Swap {
    pub fn new(mut operation: Operation, found: &Outcome) -> Result<Self, Error> {
        let (entry, terms) =
            ((found.verdict() == Verdict::Done).then_some(found), operation.terms.take().unwrap_or_default());
        let holds = match terms.condition {
            Some(Condition::Present(present)) => entry.is_some() == present,
            Some(Condition::Version(version)) => version != 0 && entry.is_some_and(|entry| entry.number == version),
            Some(Condition::Value(value)) => entry.is_some_and(|entry| entry.value == value),
            Some(Condition::Group(_) | Condition::Turn(_)) | None => true,
        };
        // A previous value is told from none by its version.
        let previous = entry.filter(|_| terms.return_previous).map(|entry| (entry.value.clone(), entry.number.max(1)));
        let mut value = previous.unwrap_or_default();
        if operation.kind() == Kind::Increment {
            let refusal = |verdict| Error::of_verdict(0, verdict).expect("the verdict is an error");
            let count = entry.map_or(Some(0_i64), |entry| str::from_utf8(&entry.value).ok()?.parse().ok());
            let count = count.ok_or_else(|| refusal(Verdict::NotANumber))?.checked_add(terms.delta);
            operation.value = count.ok_or_else(|| refusal(Verdict::Overflow))?.to_string().into();
            operation.set_kind(Kind::Put);
            operation.extra.get_or_insert_default().amends = true;
            value = (operation.value.clone(), 0);
        }
        Ok(Self { write: holds.then_some(operation), value, degraded: found.degraded })
    }

    /// `written` is the outcome of the write, if there was one.
    pub fn outcome(self, written: Option<Outcome>) -> Outcome {
        let written = written.unwrap_or(Outcome::new(Verdict::ConditionFailed, 0));
        Outcome { value: self.value.0, previous: self.value.1, degraded: self.degraded || written.degraded, ..written }
    }
}

impl Job {
    pub(crate) fn reads_first(&self, operation: &Operation) -> bool {
        let (kind, has_loader) = (operation.kind(), self.cache.settings.loader.is_some());
        let depends = match operation.condition() {
            Some(Condition::Group(_)) => false,
            condition => kind.is_write() && (condition.is_some() || operation.returns_previous()),
        };
        let increments = kind == Kind::Increment;
        (has_loader && !operation.is_hash() && !operation.retimes() && (depends || increments))
            || (increments && operation.writing() == Writing::Through)
    }

    /// Reads through, decides, and writes unless the entry has changed meanwhile.
    pub(super) async fn swap(&self, operation: Operation) -> Result<Outcome, Error> {
        let (settings, stripes) = (&self.cache.settings, &self.backing.stripes);
        let give_up = self.deadline.min(stripes.now() + settings.timeout(Kind::Put) + settings.writer_timeout());
        loop {
            let turn = self.backing.new_id();
            let found = self.look_up(&operation, Extra { turn, swaps: true, ..Extra::default() }).await?;
            let has_turn = found.number == 0 && !found.degraded;
            let swapped = self.swap_with(operation.clone(), found, turn).await;
            if has_turn {
                self.end_turn(&operation.key, turn, Writing::Plain).await;
            }
            if let Some(outcome) = swapped? {
                return Ok(outcome);
            }
            if stripes.now() >= give_up {
                return Err(Error::new(
                    ErrorCode::Overloaded,
                    format!("other writes of the key kept coming first{UNCHANGED}"),
                ));
            }
        }
    }

    /// None if the entry is no longer as it was found.
    async fn swap_with(
        &self,
        mut operation: Operation,
        mut found: Outcome,
        turn: u64,
    ) -> Result<Option<Outcome>, Error> {
        if found.degraded && !(self.may_load(&operation) && operation.writing() == Writing::Through) {
            return Err(Error::new(
                ErrorCode::Unavailable,
                format!(
                    "stripe {} is unavailable{UNCHANGED}",
                    self.backing.stripes.topology().owner(&operation).unwrap_or(0)
                ),
            ));
        }
        let slot = operation.slot();
        if found.number == 0 && !found.is_final && !found.degraded {
            return Ok(None);
        }
        go_by_hash(&mut operation, &mut found);
        let (token, mut swap) = (operation.token(), Swap::new(operation, &found)?);
        let Some(mut write) = swap.write.take() else { return Ok(Some(swap.outcome(None))) };
        if !found.degraded {
            // That there is no entry would also hold after a write that has left none.
            let unchanged = if found.number == 0 { Condition::Turn(turn) } else { Condition::Version(found.number) };
            write.terms = Some(Box::new(Terms { token, condition: Some(unchanged), ..Terms::default() }));
        }
        let written = match write.writing() {
            Writing::Through => self.write_through(write).await?,
            _ => {
                let written = self.ask(write).await?;
                self.after_write(slot, &written).await;
                written
            }
        };
        Ok((written.verdict() != Verdict::ConditionFailed).then(|| swap.outcome(Some(written))))
    }
}
