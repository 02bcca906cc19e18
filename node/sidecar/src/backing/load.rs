//! Read-through. Of all the callers that miss a key, the stripe lets one load it.

use std::time::Duration;

use bytes::Bytes;
use terrace_proto::{
    internal::{Extra, Operation, Outcome, Terms, Verdict, Writing, operation::Kind},
    limits::VALUE_BYTES,
    v1::{ErrorCode, Loaded},
};

use super::{Job, Role, Trouble};
use crate::{
    Error,
    call::{checked_groups, lifetimes},
};

impl Job {
    pub(crate) fn may_load(&self, operation: &Operation) -> bool {
        (self.loader.is_some() || self.cache.settings.loader.is_some()) && !operation.bypasses_loader()
    }

    /// Goes on from the outcome of a get.
    pub(crate) async fn read_through(&self, operation: &Operation, outcome: Outcome) -> Result<Outcome, Error> {
        let is_get = matches!(operation.kind(), Kind::Get | Kind::GetForUpdate);
        if !is_get || outcome.verdict() != Verdict::Miss || outcome.is_final || !self.may_load(operation) {
            return Ok(outcome);
        }
        if outcome.degraded {
            return self.load_unaided(operation).await;
        }
        self.look_up(operation, Extra { turn: self.backing.new_id(), ..Extra::default() }).await
    }

    /// Reads the operation's key on the stripe, and loads it if there is a loader. A swap that is left without an entry
    /// keeps the turn, and its outcome is final unless it was overtaken.
    pub(super) async fn look_up(&self, operation: &Operation, mut extra: Extra) -> Result<Outcome, Error> {
        let (settings, stripes) = (&self.cache.settings, &self.backing.stripes);
        // Time for one load to overrun, and for the next to succeed.
        let give_up = self.deadline.min(stripes.now() + 2 * settings.load_timeout() + settings.timeout(Kind::Get));
        let (key, unlocked, token) = (operation.key.clone(), operation.unlocked, operation.token());
        let terms = (token != 0).then(|| Box::new(Terms { token, ..Terms::default() }));
        let mut ask = Operation { key, unlocked, terms, ..self.operation(Kind::LoadTurn) };
        while stripes.now() < give_up {
            let outcome = match self.ask(ask.clone().with(extra.clone())).await {
                Ok(outcome) => self.shown(&ask, outcome),
                Err(error) => {
                    self.end_turn(&ask.key, extra.turn, Writing::Plain).await;
                    return Err(error);
                }
            };
            match outcome.verdict() {
                Verdict::Pending => (extra.after, ask.resumed) = (outcome.number, true),
                Verdict::Miss if outcome.degraded && self.may_load(operation) => {
                    return self.load_unaided(operation).await;
                }
                Verdict::Miss if outcome.number != 0 && !extra.swaps => extra.lacks = outcome.number,
                Verdict::Turn => return self.take_turn(operation, &extra).await,
                _ => return Ok(outcome),
            }
        }
        Err(Error::new(
            ErrorCode::LoaderFailed,
            "other callers were loading the key for as long as this one could wait",
        ))
    }

    async fn take_turn(&self, operation: &Operation, &Extra { turn, swaps, .. }: &Extra) -> Result<Outcome, Error> {
        let loaded = if self.may_load(operation) { self.call_loader(operation).await } else { Ok(None) };
        let mut put = match loaded {
            Ok(Some(put)) => put,
            Ok(None) => {
                if !swaps {
                    self.end_turn(&operation.key, turn, Writing::Loaded).await;
                }
                return Ok(Outcome { is_final: true, ..Outcome::new(Verdict::Miss, 0) });
            }
            Err(error) => {
                self.end_turn(&operation.key, turn, Writing::Plain).await;
                return Err(error);
            }
        };
        put.extra.get_or_insert_default().turn = turn;
        let (value, stored) = (put.value.clone(), self.tell(put).await);
        let version = stored.as_ref().map_or(0, |outcome| outcome.number);
        if version == 0 && !swaps {
            self.end_turn(&operation.key, turn, Writing::Plain).await;
        }
        let is_final = stored.is_err_and(|error| error.code == ErrorCode::CacheFull);
        Ok(self.with_hash(Outcome { value, is_final, ..Outcome::new(Verdict::Done, version) }))
    }

    /// While the stripe does not answer, every caller loads for itself.
    async fn load_unaided(&self, operation: &Operation) -> Result<Outcome, Error> {
        let found = |put: Operation| self.with_hash(Outcome { value: put.value, ..Outcome::default() });
        let outcome = self.call_loader(operation).await?.map_or(Outcome::new(Verdict::Miss, 0), found);
        Ok(Outcome { degraded: true, ..outcome })
    }

    /// Returns the put that stores the value, if there is one.
    async fn call_loader(&self, operation: &Operation) -> Result<Option<Operation>, Error> {
        let (settings, key) = (&self.cache.settings, &operation.key);
        let load = async {
            let loader = self.loader.clone().map_or_else(|| self.backing.backends.find(settings, Role::Loader), Ok)?;
            let context = operation.extra.as_ref().map(|extra| extra.context.clone()).unwrap_or_default();
            let loaded =
                self.call_backend(Role::Loader, settings.load_timeout(), loader.load(key.clone(), context)).await?;
            self.put_of(key, loaded).map_err(|error| Trouble::Failed(error.message))
        };
        let failed = |trouble| {
            Error::new(ErrorCode::LoaderFailed, format!("the loader of {:?} failed: {trouble}", settings.name))
        };
        load.await.map_err(failed)
    }

    fn put_of(&self, key: &Bytes, loaded: Loaded) -> Result<Option<Operation>, Error> {
        let Some(value) = loaded.value else { return Ok(None) };
        if value.len() > VALUE_BYTES {
            return Err(Error::too_large("value", VALUE_BYTES));
        }
        let [time_to_live_ms, time_to_idle_ms] = lifetimes(loaded.time_to_live, loaded.time_to_idle)?;
        let (key, writing) = (key.clone(), Writing::Loaded.into());
        let put = Operation { key, value, time_to_live_ms, time_to_idle_ms, writing, ..self.operation(Kind::Put) };
        Ok(Some(put.with(Extra { groups: checked_groups(loaded.groups)?, ..Extra::default() })))
    }

    /// If this does not arrive, the turn runs out.
    pub(super) async fn end_turn(&self, key: &Bytes, turn: u64, writing: Writing) {
        let end = Operation { key: key.clone(), writing: writing.into(), ..self.operation(Kind::EndTurn) };
        drop(self.send(end.with(Extra { turn, ..Extra::default() }), Duration::MAX).await);
    }
}
