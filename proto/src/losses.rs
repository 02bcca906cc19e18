//! When stripes have lost their data, by the record's history.

use std::time::{Duration, SystemTime};

use crate::{
    internal::{CacheSettings, Cause, Topology, Transition},
    v1::DataLoss,
};

impl Transition {
    pub fn has_lost(&self, cache: &CacheSettings) -> bool {
        match self.cause() {
            Cause::NewGeneration => true,
            Cause::Recovery => !cache.is_synced(),
            Cause::Unspecified | Cause::ActiveUnreachable | Cause::ActiveGone | Cause::Handover | Cause::Created => {
                false
            }
        }
    }
}

impl Topology {
    /// Oldest first.
    pub fn losses(&self) -> Vec<DataLoss> {
        let losses = self.history.iter().filter(|it| self.caches.iter().any(|cache| it.has_lost(cache)));
        let describe = |it: &Transition| DataLoss {
            stripe: it.stripe,
            epoch: it.epoch,
            time: SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(it.unix_ms)).map(Into::into),
            spared_caches: self.caches.iter().filter(|cache| !it.has_lost(cache)).map(|it| it.name.clone()).collect(),
        };
        losses.map(describe).collect()
    }
}
