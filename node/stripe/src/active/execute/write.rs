use bytes::Bytes;
use terrace_proto::{
    internal::{
        Outcome, Receipt, Record, RemoveEntry, ResultValue, Verdict, operation::Kind, record::Effect, terms::Condition,
    },
    limits::{KEY_BYTES, VALUE_BYTES},
};
use terrace_store::Expiry;

use super::{Executor, Request, intents::Found};
use crate::replica::{INTENT_BYTES, put, value_bytes};

/// The value of a result that is no longer than this is kept even on a full stripe, as the result itself is.
const SMALL_VALUE: usize = 64;

/// A write that may go ahead.
#[derive(Default)]
struct Decision {
    verdict: Verdict,
    version: u64,
    effect: Option<Effect>,
    /// The previous value and its version, or a counter.
    value: Option<(Bytes, u64)>,
}

impl Executor<'_> {
    /// `behind` is the verdict of an earlier write of the key that was turned away.
    pub(super) fn write(&mut self, request: Request, floor: u64, behind: Option<Verdict>) -> Outcome {
        let (session, sequence, cache) = (request.session, request.operation.sequence, request.target.cache);
        let on_entries = request.kind != Kind::Open;
        let inside =
            request.operation.transaction().filter(|_| on_entries).map(|id| (id, request.operation.key.clone()));
        // A refusal is logged too. Otherwise its retry could succeed after the session's later writes.
        let decision = behind.map_or_else(|| self.decide(request), Err);
        let Decision { verdict, version, mut effect, value } =
            decision.unwrap_or_else(|verdict| Decision { verdict, ..Decision::default() });
        if effect.is_some() && on_entries {
            self.counters.writes += 1;
            self.calls.count(cache, |calls| &mut calls.writes);
        }
        if let Some((id, key)) = inside
            && matches!(verdict, Verdict::Done | Verdict::Miss | Verdict::ConditionFailed)
        {
            effect = self.intent(id, cache, key, effect);
        }

        let has_value = value.is_some();
        let (value, previous) = value.unwrap_or_default();
        if has_value {
            let kept = ResultValue { session, sequence, value: value.clone(), previous };
            self.replica.record_effect(Effect::KeepValue(kept));
        }
        let receipt = Receipt { session, sequence, floor, verdict: verdict.into(), version, has_value };
        self.replica.record(Record { effect, receipt: Some(receipt) });
        Outcome { value, previous, ..Outcome::new(verdict, version) }
    }

    fn decide(&mut self, request: Request) -> Result<Decision, Verdict> {
        let Request { kind, operation, .. } = &request;
        if operation.key.len() > KEY_BYTES || operation.value.len() > VALUE_BYTES {
            return Err(Verdict::Invalid);
        }
        if *kind == Kind::Open {
            let effect = Some(self.open_branch(&request)?);
            return Ok(Decision { version: self.stripe.generation, effect, ..Decision::default() });
        }
        match operation.transaction() {
            Some(id) => self.check_soft_lock(&request, id)?,
            None if *kind == Kind::Clear => {}
            None => self.check_locks(&request)?,
        }
        if *kind == Kind::Clear {
            match operation.step {
                Some(_) => self.clear_the_way(&request)?,
                None => self.clear_the_way_for_all(&request)?,
            }
            return Ok(Decision { effect: Some(Effect::ClearCache(operation.cache)), ..Decision::default() });
        }
        if *kind == Kind::Put && operation.terms.is_none() {
            return self.put(request, None, None);
        }

        let time = self.time;
        let entry = self.find(&request)?;
        let terms = operation.terms.as_deref();
        if *kind == Kind::Increment {
            let count = entry.map_or(Some(0), number).ok_or(Verdict::NotANumber)?;
            let count = count.checked_add(terms.map_or(0, |terms| terms.delta)).ok_or(Verdict::Overflow)?;
            let expiry = entry.map(|entry| entry.expiry());
            let expiry = expiry.map(|expiry| Expiry { at: expiry.after_read(time).unwrap_or(expiry.at), ..expiry });
            let mut request = request;
            request.operation.value = count.to_string().into();
            let count = Some((request.operation.value.clone(), 0));
            return self.put(request, expiry, count);
        }
        let wanted = entry.filter(|_| terms.is_some_and(|terms| terms.return_previous));
        let value = wanted.map(|entry| (entry.value(), entry.version()));
        if !operation.condition().is_none_or(|condition| holds(condition, entry)) {
            self.make_room(|_| room_for(&value))?;
            return Ok(Decision { verdict: Verdict::ConditionFailed, value, ..Decision::default() });
        }
        if *kind == Kind::Put {
            return self.put(request, None, value);
        }
        entry.ok_or(Verdict::Miss)?;
        self.clear_the_way(&request)?;
        let remove = RemoveEntry { cache: request.target.cache, key: request.operation.key };
        Ok(Decision { effect: Some(Effect::Remove(remove)), value, ..Decision::default() })
    }

    fn put(
        &mut self,
        request: Request,
        expiry: Option<Expiry>,
        result: Option<(Bytes, u64)>,
    ) -> Result<Decision, Verdict> {
        self.clear_the_way(&request)?;
        let (cache, operation) = (request.cache(), request.operation);
        let settings = self.replica.cache(cache.0).ok_or(Verdict::UnknownCache)?;
        let time_to_live = operation.time_to_live_ms.unwrap_or(settings.time_to_live_ms);
        let time_to_idle = operation.time_to_idle_ms.unwrap_or(settings.time_to_idle_ms);
        let expiry = expiry.unwrap_or_else(|| Expiry::new(self.time, time_to_live, time_to_idle));

        let (key, value, extra) = (operation.key, operation.value, room_for(&result));
        if operation.step.is_some() {
            let grows = self.replica.store.net_cost(cache, &key, &value, expiry) > 0;
            self.make_room_in_branch(INTENT_BYTES + key.len() + value.len() + extra, grows)?;
        } else if !self.has_room(self.replica.store.cost(cache, &key, &value, expiry) + extra) {
            self.make_room(|store| store.net_cost(cache, &key, &value, expiry) + extra)?;
        }
        let version = self.versions.draw();
        let effect = Some(put(cache, key, value, version, expiry));
        Ok(Decision { verdict: Verdict::Done, version, effect, value: result })
    }
}

fn room_for(result: &Option<(Bytes, u64)>) -> usize {
    result.as_ref().map(|(value, _)| value.len()).filter(|&len| len > SMALL_VALUE).map_or(0, value_bytes)
}

fn holds(condition: &Condition, entry: Option<Found>) -> bool {
    match condition {
        Condition::Present(present) => entry.is_some() == *present,
        Condition::Version(version) => entry.is_some_and(|entry| entry.version() == *version),
        Condition::Value(value) => entry.is_some_and(|entry| entry.has_value(value)),
    }
}

fn number(entry: Found) -> Option<i64> {
    let text = (entry.value_len() <= SMALL_VALUE).then(|| entry.value())?;
    str::from_utf8(&text).ok()?.parse().ok()
}
