//! When stripes have lost their data, by the record's history.

use std::time::{Duration, SystemTime};

use crate::{
    internal::{CacheSettings, Cause, Topology, Transition},
    v1::DataLoss,
};

/// An Event has room for 1,024 bytes.
const NAMED_CACHES: usize = 3;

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
    fn lost_caches(&self, change: &Transition) -> Vec<&str> {
        self.caches.iter().filter(|cache| change.has_lost(cache)).map(|cache| cache.name.as_str()).collect()
    }

    pub fn is_loss(&self, change: &Transition) -> bool {
        change.cause() == Cause::NewGeneration || !self.lost_caches(change).is_empty()
    }

    /// For the user. After a recovery, it names the caches that the disk had not kept whole.
    pub fn describe(&self, change: &Transition) -> String {
        let lost = self.lost_caches(change);
        match (change.cause(), lost.split_at(lost.len().min(NAMED_CACHES))) {
            (Cause::Recovery, (named @ [_, ..], more)) => {
                let more = if more.is_empty() { String::new() } else { format!(" and {} more", more.len()) };
                format!("{change}; these caches have lost entries: {}{more}", named.join(", "))
            }
            _ => change.to_string(),
        }
    }

    /// Oldest first.
    pub fn losses(&self) -> Vec<DataLoss> {
        let losses = self.history.iter().filter(|it| self.is_loss(it));
        let describe = |it: &Transition| DataLoss {
            stripe: it.stripe,
            epoch: it.epoch,
            time: SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(it.unix_ms)).map(Into::into),
            spared_caches: self.caches.iter().filter(|cache| !it.has_lost(cache)).map(|it| it.name.clone()).collect(),
        };
        losses.map(describe).collect()
    }
}
