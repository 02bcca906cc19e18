//! Read-through. Of all the callers that miss a key, the stripe lets one load it.

use std::time::Duration;

use bytes::Bytes;
use terrace_model::{
    AcquireLoad, Class, KeyLeaseId, KeyOp, NewEntry, Operation, Output, Read, Refusal, WaitOn, Written,
};
use terrace_proto::{
    limits::VALUE_BYTES,
    v1::{ErrorCode, Loaded},
};

use super::{Job, Role, Trouble, key_of};
use crate::{
    Answer, Error, Wait,
    call::{checked_groups, lifetime},
};

impl Job {
    pub(crate) fn may_load(&self) -> bool {
        (self.loader.is_some() || self.cache.settings.loader.is_some()) && !self.options.bypasses_loader
    }

    /// Whether this is the answer to a get, and a loader may have what it lacks.
    pub(crate) fn calls_for_load(&self, operation: &Operation, answer: &Answer) -> bool {
        matches!(operation.key_op(), Some(KeyOp::Get { .. } | KeyOp::GetForUpdate { .. }))
            && answer.read().is_some_and(|read| read.value.is_none() && !read.is_final)
            && self.may_load()
    }

    /// Goes on from the answer to a get.
    pub(crate) async fn read_through(&self, operation: &Operation, answer: Answer) -> Result<Answer, Error> {
        if !self.calls_for_load(operation, &answer) {
            return Ok(answer);
        }
        let loaded = match answer.is_degraded() {
            true => self.load_unaided(&key_of(operation)).await,
            false => self.look_up(operation, self.backing.new_lease(), Purpose::Read).await,
        };
        Ok(loaded?.after(Wait::Loader))
    }

    /// Reads the operation's key on the stripe, and loads it if there is a loader. A swap that is left without an entry
    /// keeps the lease, and its answer is final unless it was overtaken.
    pub(super) async fn look_up(
        &self,
        operation: &Operation,
        lease: KeyLeaseId,
        purpose: Purpose,
    ) -> Result<Answer, Error> {
        let (settings, stripes, key) = (&self.cache.settings, &self.backing.stripes, &key_of(operation));
        // Time for one load to overrun, and for the next to succeed.
        let give_up = self.deadline.min(stripes.now() + 2 * settings.load_timeout() + Class::Read.timeout(settings));
        let mut request =
            AcquireLoad { lease, waited_for: None, lacks: None, precedes_write: purpose == Purpose::Swap };
        while stripes.now() < give_up {
            let mut ask = self.on_key(key, KeyOp::AcquireLoad(request)).with_access(operation.access());
            ask.is_resumed = request.waited_for.is_some();
            let answer = match self.ask(ask.clone()).await {
                Ok(answer) => self.shown(&ask, answer),
                Err(error) => {
                    self.release(key, lease).await;
                    return Err(error);
                }
            };
            match answer.reply {
                Err(Refusal::Retry(WaitOn::News { ticket })) => request.waited_for = Some(KeyLeaseId(ticket)),
                Ok(Output::Read(_)) if answer.is_degraded() && self.may_load() => return self.load_unaided(key).await,
                Ok(Output::Read(Read { value: None, version: Some(version), .. })) if purpose == Purpose::Read => {
                    request.lacks = Some(version);
                }
                Ok(Output::LoadLease(_)) => return self.load(key, lease, purpose).await,
                _ => return Ok(answer),
            }
        }
        Err(Error::new(
            ErrorCode::LoaderFailed,
            "other callers were loading the key for as long as this one could wait",
        ))
    }

    async fn load(&self, key: &Bytes, lease: KeyLeaseId, purpose: Purpose) -> Result<Answer, Error> {
        let loaded = if self.may_load() { self.call_loader(key).await } else { Ok(None) };
        let entry = match loaded {
            Ok(Some(entry)) => entry,
            Ok(None) => {
                if purpose == Purpose::Read {
                    self.end_lease(key, KeyOp::Release { lease, found_nothing: true }).await;
                }
                return Ok(Answer::of(Read::without_entry(None)));
            }
            Err(error) => {
                self.release(key, lease).await;
                return Err(error);
            }
        };
        let value = Some(entry.value.clone());
        let stored = self.tell(self.on_key(key, KeyOp::StoreLoaded { lease, entry })).await;
        let is_final = stored.as_ref().is_err_and(|error| error.code == ErrorCode::CacheFull);
        let version = stored.and_then(Answer::into_output::<Written>).ok().and_then(|written| written.version);
        if version.is_none() && purpose == Purpose::Read {
            self.release(key, lease).await;
        }
        Ok(self.loaded(Read { value, version, is_final, ..Read::default() }))
    }

    /// While the stripe does not answer, every caller loads for itself.
    async fn load_unaided(&self, key: &Bytes) -> Result<Answer, Error> {
        let value = self.call_loader(key).await?.map(|entry| entry.value);
        Ok(self.loaded(Read { value, ..Read::default() }).degraded_if(true))
    }

    async fn call_loader(&self, key: &Bytes) -> Result<Option<NewEntry>, Error> {
        let settings = &self.cache.settings;
        let load = async {
            let loader = self.loader.clone().map_or_else(|| self.backing.backends.find(settings, Role::Loader), Ok)?;
            let load = loader.load(key.clone(), self.options.context.clone());
            let loaded = self.call_backend(Role::Loader, settings.load_timeout(), load).await?;
            entry_of(loaded).map_err(|error| Trouble::Failed(error.message))
        };
        let failed = |trouble| {
            Error::new(ErrorCode::LoaderFailed, format!("the loader of {:?} failed: {trouble}", settings.name))
        };
        load.await.map_err(failed)
    }

    pub(super) async fn release(&self, key: &Bytes, lease: KeyLeaseId) {
        self.end_lease(key, KeyOp::Release { lease, found_nothing: false }).await;
    }

    /// If this does not arrive, the lease runs out.
    async fn end_lease(&self, key: &Bytes, release: KeyOp) {
        drop(self.send(self.on_key(key, release), Duration::MAX).await);
    }
}

/// Why a key is looked up.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Read,
    Swap,
}

fn entry_of(loaded: Loaded) -> Result<Option<NewEntry>, Error> {
    let Some(value) = loaded.value else { return Ok(None) };
    if value.len() > VALUE_BYTES {
        return Err(Error::too_large("value", VALUE_BYTES));
    }
    let lifetime = lifetime(loaded.time_to_live, loaded.time_to_idle)?;
    Ok(Some(NewEntry { value, lifetime, groups: checked_groups(loaded.groups)? }))
}
