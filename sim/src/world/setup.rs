//! Draws a run's cluster: its members, caches and settings.

use std::sync::{Arc, Mutex};

use fastrand::Rng;
use terrace_proto::{
    Plan,
    internal::{Behavior, CacheSettings, Durations, Persistence, Placement, Transactions},
};

use super::{Ambush, SECOND, SIDECARS, World};
use crate::{
    Coverage,
    arbiter::Arbiter,
    backed::{self as rows, Ledger},
    bank as accounts,
    disk::Disk,
    history::{CACHES, Cache, History},
    invariants::{Digests, hot_keys},
    network::Network,
    sidecar::Sidecar,
};

impl<'a> World<'a> {
    pub(super) fn new(mut rng: Rng, coverage: &'a mut Coverage) -> Self {
        let min_mirrors = u32::from(rng.get_seed() % 4 == 3);
        let ambush = Ambush::of(rng.get_seed());
        let sizes = [if ambush == Some(Ambush::TwoPromotions) { 4 } else { rng.usize(2..=4) }, 2, 2];
        let stripes: Vec<u32> = (0..).zip(sizes).flat_map(|(stripe, size)| vec![stripe; size]).collect();
        let count = stripes.len();
        // Without near caches no write waits for a sidecar, which would hide a mistake in the members' own leases.
        let (timeout_ms, near_bytes) = (rng.u64(1500..4000), if rng.u32(..5) == 0 { 0 } else { 64 << 10 });
        let cache = |cache: Cache| {
            let behaviors =
                [Behavior::Exception, Behavior::LocalReadsAndExceptionOnWrite, Behavior::Noop, Behavior::LocalReads];
            CacheSettings {
                name: format!("{cache:?}"),
                strong: cache.is_strong(),
                evictable: !cache.keeps_entries(),
                near_bytes,
                min_mirrors: if cache.keeps_entries() { min_mirrors } else { 0 },
                placement: if rng.u32(..if ambush == Some(Ambush::Eviction) { 2 } else { 3 }) == 0 {
                    Placement::Replicated
                } else {
                    Placement::Partitioned
                }
                .into(),
                behavior: behaviors[rng.usize(..if cache.keeps_entries() { 2 } else { 4 })].into(),
                read_timeout_ms: timeout_ms,
                write_timeout_ms: timeout_ms,
                ..CacheSettings::default()
            }
        };
        let mut caches = Vec::from(CACHES.map(cache));
        for cache in caches.iter_mut().filter(|cache| cache.evictable) {
            if rng.u32(..3) == 0 {
                (cache.quota_entries, cache.quota_bytes) = (rng.u64(2..8) << rng.u32(..3), rng.u64(10..60) << 10);
            }
        }
        let template = Some(CacheSettings { name: String::new(), ..caches[Cache::Volatile as usize].clone() });
        let transactions = Transactions::XaStrict.into();
        caches.extend(accounts::CACHES.map(|name| CacheSettings {
            name: name.into(),
            transactions,
            ..caches[0].clone()
        }));
        caches.extend(rows::CACHES.map(|cache| cache.settings(&mut rng, &caches[0])));
        let has_disks =
            rng.bool() || matches!(ambush, Some(Ambush::StalledDisks | Ambush::TwoPromotions | Ambush::DeadSuccessor));
        for (place, cache) in caches.iter_mut().enumerate().filter(|(_, cache)| has_disks && !cache.holds_hashes()) {
            if place > 3 {
                cache.set_placement(Placement::Partitioned);
            }
            // What Periodic may lose has no bound in a world whose disks stall.
            let is_synced = !cache.is_replicated()
                && !matches!(cache.behavior(), Behavior::Noop | Behavior::LocalReads)
                && (place > 3 || rng.u32(..4) > 0);
            cache.set_persistence(if is_synced { Persistence::Synced } else { Persistence::None });
            cache.overflows = rng.bool();
        }
        let hosts: Vec<_> = (0..count).collect();
        let members = hosts.chunk_by(|&one, &other| stripes[one] == stripes[other]);
        let members: Vec<Vec<_>> = members.map(|hosts| hosts.iter().map(|host| format!("m{host}")).collect()).collect();
        let plan = Plan {
            members: members[..if ambush == Some(Ambush::RetiredStripe) { 2 } else { rng.usize(1..=3) }].to_vec(),
            disk_budget: rng.u64(200..4000) << 10,
            move_rate: rng.u64(16..1024) << 10,
            caches,
            template,
            most_created: 2,
            feature_level: min_mirrors,
            // Small, so that entries are evicted, and the log and the table of holders fill up.
            memory: match ambush {
                Some(Ambush::FastClock) => rng.u64(96..160),
                _ if rng.bool() => rng.u64(96..384),
                _ => rng.u64(384..1024),
            } << 10,
            durations: Durations {
                lease_ms: rng.u64(500..2000),
                // The default outlasts the restart of a lost stripe, which the others seldom do.
                lock_lease_ms: if ambush == Some(Ambush::LostLock) { 15_000 } else { rng.u64(1000..6000) },
                ..Durations::default()
            },
            ..Plan::default()
        };
        let arbiter = Arbiter::new(plan);
        let (layout, ledger) = (Arc::new(arbiter.record().clone()), Arc::<Mutex<Ledger>>::default());
        Self {
            pods: (0..count).map(|_| Err((rng.u64(..SECOND), has_disks.then(Disk::default)))).collect(),
            sidecars: (count..count + SIDECARS)
                .map(|host| Sidecar::start(&mut rng, 0, host, &layout, ledger.clone()))
                .collect(),
            books: Arc::default(),
            has_resharded: false,
            crashes: 0,
            hot_keys: hot_keys(&layout),
            digests: Digests::default(),
            leased_answers: 0,
            layout,
            members,
            ledger,
            stripes,
            arbiter,
            shortages: Vec::new(),
            level_known_in: 0,
            history: History::default(),
            network: Network::default(),
            coverage,
            rng,
        }
    }
}
