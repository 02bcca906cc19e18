//! The store against a map.

use std::collections::BTreeMap;

use proptest::{prelude::*, test_runner::RngSeed};
use terrace_store::{CacheId, Cursor, Entry, Eviction, Expiry, LONGEST_RESIDENT, Rules, Store};

const POLICIES: [Eviction; 4] = [Eviction::S3Fifo, Eviction::Lru, Eviction::Lfu, Eviction::Fifo];
const CACHES: [CacheId; 2] = [CacheId(1), CacheId(2)];

/// The first is evictable, and both overflow.
fn rules(eviction: Eviction) -> [(CacheId, Rules); 2] {
    CACHES.map(|cache| (cache, Rules { evictable: cache == CacheId(1), overflows: true, eviction }))
}

#[derive(Clone, Debug)]
enum Step {
    Put { cache: CacheId, key: Vec<u8>, len: usize, live: u64, idle: u64 },
    Get(CacheId, Vec<u8>),
    Remove(CacheId, Vec<u8>),
    Prolong(CacheId, Vec<u8>, u64),
    Clear(CacheId),
    Reclaim(usize),
    Evict,
    Spill,
    Switch(Eviction),
    Expire(u64),
}

fn step() -> impl Strategy<Value = Step> {
    let cache = || (1..=2u64).prop_map(CacheId);
    let key = || {
        let long = prop::sample::select(&[127, 128, 4095, 4096][..]).prop_map(|len| vec![1; len]);
        prop_oneof![20 => prop::collection::vec(0..4u8, 0..4), 2 => long]
    };
    let len = prop_oneof![8 => 0..12usize, 1 => 510..514usize, 2 => 0..3000usize, 2 => 26_000..34_000usize, 1 => 0..200_000usize];
    prop_oneof![
        30 => (cache(), key(), len, 0..50u64, prop_oneof![Just(0), 0..50u64])
            .prop_map(|(cache, key, len, live, idle)| Step::Put { cache, key, len, live, idle }),
        8 => (cache(), key()).prop_map(|(cache, key)| Step::Get(cache, key)),
        8 => (cache(), key()).prop_map(|(cache, key)| Step::Remove(cache, key)),
        3 => (cache(), key(), 0..50u64).prop_map(|(cache, key, by)| Step::Prolong(cache, key, by)),
        1 => cache().prop_map(Step::Clear),
        2 => (0..8usize).prop_map(Step::Reclaim),
        4 => Just(Step::Evict),
        4 => Just(Step::Spill),
        1 => prop::sample::select(&POLICIES[..]).prop_map(Step::Switch),
        2 => (0..10u64).prop_map(Step::Expire),
    ]
}

/// Of a stub's value, the length is left.
type Stored = (Result<Vec<u8>, usize>, u64, Expiry);

fn stored(entry: Entry) -> Stored {
    let value =
        if entry.is_stub() { Err(entry.value_len()) } else { Ok(entry.value_parts().collect::<Vec<_>>().concat()) };
    (value, entry.version(), entry.expiry())
}

fn contents(store: &Store) -> BTreeMap<(CacheId, Vec<u8>), Stored> {
    let mut all = BTreeMap::new();
    for cache in CACHES {
        let mut next = Some(Cursor::default());
        while let Some(cursor) = next {
            let mut room = 3;
            next = store.scan(cache, &cursor, |entry| {
                room -= 1;
                room >= 0 && all.insert((cache, entry.key().to_vec()), stored(entry)).is_none()
            });
            assert_ne!(next.as_ref(), Some(&cursor), "an entry came twice");
        }
    }
    all
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_store_behaves_like_a_map_and_gives_all_memory_back(steps in prop::collection::vec(step(), 0..300)) {
        let mut store = Store::new(7);
        store.set_caches(&rules(Eviction::S3Fifo));
        let mut model = BTreeMap::new();
        let mut now = 1;
        for (version, step) in (1u64..).zip(steps) {
            match step {
                Step::Put { cache, key, len, live, idle } => {
                    let mut value = vec![0; len];
                    fastrand::Rng::with_seed(version).fill(&mut value);
                    let expiry = Expiry::new(now, live, idle);
                    let promised = store.used() + store.net_cost(cache, &key, &value, expiry);
                    store.put(cache, &key, &value, version, expiry);
                    prop_assert!(store.used() <= promised);
                    model.insert((cache, key), (Ok(value), version, expiry));
                }
                Step::Get(cache, key) => {
                    prop_assert_eq!(store.get(cache, &key).map(stored), model.get(&(cache, key)).cloned());
                }
                Step::Remove(cache, key) => {
                    prop_assert_eq!(store.remove(cache, &key), model.remove(&(cache, key)).is_some());
                }
                Step::Prolong(cache, key, by) => {
                    store.set_expires_at(cache, &key, now + by);
                    model.entry((cache, key)).and_modify(|entry| entry.2.at = now + by);
                }
                Step::Clear(cache) => {
                    store.clear(cache);
                    model.retain(|(of, _), _| *of != cache);
                }
                Step::Reclaim(entries) => _ = store.reclaim(entries),
                Step::Evict => match store.victim().map(|(cache, entry)| (cache, entry.key().to_vec())) {
                    Some((cache, key)) => {
                        prop_assert_eq!(cache, CacheId(1));
                        prop_assert!(store.remove(cache, &key) && model.remove(&(cache, key)).is_some());
                    }
                    None => prop_assert!(model.keys().all(|(cache, _)| *cache == CacheId(2))),
                },
                Step::Spill => {
                    if let Some((cache, key)) = store.next_to_spill().map(|(cache, entry)| (cache, entry.key().to_vec())) {
                        store.spill(cache, &key);
                        let value = &mut model.get_mut(&(cache, key)).unwrap().0;
                        let len = value.as_ref().unwrap().len();
                        if len > LONGEST_RESIDENT {
                            *value = Err(len);
                        }
                    }
                }
                Step::Switch(eviction) => store.set_caches(&rules(eviction)),
                Step::Expire(by) => {
                    now += by;
                    while store.reclaim(100) {}
                    let mut due = Vec::new();
                    while store.expired(now, |cache, key| due.push((cache, key.to_vec()))) {
                        for (cache, key) in due.drain(..) {
                            prop_assert!(store.remove(cache, &key));
                        }
                    }
                    model.retain(|_, entry| !entry.2.is_over(now));
                }
            }
            let entries: usize = CACHES.iter().map(|&cache| store.usage(cache).entries).sum();
            prop_assert_eq!(entries, model.len());
            let payload = model.iter().map(|((_, key), it)| key.len() + it.0.as_ref().map_or_else(|&len| len, Vec::len));
            prop_assert_eq!(CACHES.iter().map(|&cache| store.usage(cache).payload).sum::<usize>(), payload.sum::<usize>());
        }
        prop_assert!(contents(&store) == model);

        store.set_caches(&[]);
        while store.reclaim(100) {}
        prop_assert_eq!(store.used(), 0);
    }
}
