//! What must hold inside the members and sidecars at every moment, whether or not an app happens to look.

mod commits;
mod digests;
mod key_leases;
mod leases;
mod pacing;
mod roles;

use std::sync::Arc;

use bytes::Bytes;
use terrace_proto::{
    Slot,
    internal::{Target, ToMirror, ToSidecar, Topology},
};
use terrace_stripe::Inspection;

use self::{commits::Commits, key_leases::WriteLeases};
pub use self::{digests::Digests, leases::check_leased_answers, pacing::Window, roles::check_roles};
use crate::{app, bank, history::CACHES};

/// One of the keys that apps use all the time.
pub struct HotKey {
    pub cache: u64,
    pub key: Bytes,
    pub target: Target,
    pub slot: Slot,
    pub is_strong: bool,
}

pub fn hot_keys(layout: &Topology) -> Arc<[HotKey]> {
    let of_apps = CACHES.iter().flat_map(|&cache| (0..app::KEYS).map(move |key| (cache as usize, app::key_bytes(key))));
    let of_apps = of_apps.map(|(place, key)| (&layout.caches[place], key));
    let accounts = (0..bank::ACCOUNTS).map(|account| (bank::cache_of(layout, account), bank::key_of(account)));
    let keys = of_apps.chain(accounts);
    keys.map(|(cache, key)| {
        let (target, slot) = (Target::key(cache.id, &key), Slot::of(&key));
        HotKey { cache: cache.id, key, target, slot, is_strong: cache.strong }
    })
    .collect()
}

/// Checks what one member sends while it is the active.
pub struct Monitor {
    epoch: u64,
    commits: Commits,
    key_leases: WriteLeases,
}

impl Monitor {
    pub fn new(keys: Arc<[HotKey]>) -> Self {
        Self { epoch: 0, commits: Commits::new(keys), key_leases: WriteLeases::default() }
    }

    pub fn on_send_to_mirror(&mut self, active: Inspection, message: &ToMirror) {
        if std::mem::replace(&mut self.epoch, active.role_epoch()) != self.epoch {
            self.commits.reset();
            self.key_leases = WriteLeases::default();
        }
        self.commits.note(active);
        self.key_leases.check(message);
    }

    pub fn on_send_to_sidecar(&self, active: Inspection, message: &ToSidecar) {
        if self.epoch == active.role_epoch() {
            self.commits.check(active, message);
        }
    }
}
