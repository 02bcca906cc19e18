//! Makes up calls, and checks their answers.
//!
//! Every put has a value of its own, and every answer has a version. So a history is linearizable if no call sees a
//! lower version than one that had finished before it began, and each value has one version.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use fastrand::Rng;
use terrace_proto::internal::{Condition, Operation, Outcome, Topology, Verdict, operation::Kind};
use terrace_sidecar::session::Failure;

pub const KEYS: u8 = 24;

pub enum Ticket {
    Get {
        key: u8,
        least: u64,
    },
    Put {
        key: u8,
        least: u64,
        value: u64,
        swaps: Option<u64>,
    },
    /// On the cache that is only compared between members.
    Churn,
}

#[derive(Default)]
pub struct History {
    pub answers: u64,
    pub failures: u64,
    /// Versions below this belong to lost generations.
    generation_start: u64,
    /// The highest version that a finished call has seen.
    latest: BTreeMap<u8, u64>,
    value_at: BTreeMap<u64, u64>,
    version_of: BTreeMap<u64, u64>,
    not_applied: BTreeSet<u64>,
    swapped: BTreeSet<u64>,
    values: u64,
}

fn operation(kind: Kind, cache: u64, key: u8) -> Operation {
    Operation { kind: kind.into(), cache, key: Bytes::from(vec![key]), ..Operation::default() }
}

impl History {
    pub fn follow(&mut self, record: &Topology) {
        self.generation_start = record.stripes[0].generation_epoch << 40;
    }

    pub fn get(&self, record: &Topology, key: u8) -> (Operation, Ticket) {
        let least = self.latest.get(&key).copied().unwrap_or(0);
        (operation(Kind::Get, record.caches[0].id, key), Ticket::Get { key, least })
    }

    pub fn any_call(&mut self, rng: &mut Rng, record: &Topology) -> (Operation, Ticket) {
        let key = rng.u8(..KEYS);
        let padded = |rng: &mut Rng, start: u64| {
            let mut value = vec![0; if rng.u32(..8) == 0 { 40_000 } else { 8 }];
            value[..8].copy_from_slice(&start.to_le_bytes());
            Bytes::from(value)
        };
        match rng.u32(..10) {
            0..5 => self.get(record, key),
            kind @ 5..8 => {
                self.values += 1;
                let (value, least) = (self.values, self.latest.get(&key).copied().unwrap_or(0));
                let swaps = (kind == 5 && least > 0).then_some(least);
                let condition = swaps.map_or(Condition::Unspecified, |_| Condition::Version).into();
                let put = operation(Kind::Put, record.caches[0].id, key);
                (
                    Operation { value: padded(rng, value), condition, expected: least, ..put },
                    Ticket::Put { key, least, value, swaps },
                )
            }
            _ => {
                let kind = match rng.u32(..200) {
                    0 => Kind::Clear,
                    1..20 => Kind::Remove,
                    20..50 => Kind::Get,
                    _ => Kind::Put,
                };
                let churn = operation(kind, record.caches[1].id, rng.u8(..));
                let [time_to_live_ms, time_to_idle_ms] =
                    [(); 2].map(|()| (rng.u32(..4) == 0).then(|| rng.u64(1..1000)));
                (Operation { value: padded(rng, 0), time_to_live_ms, time_to_idle_ms, ..churn }, Ticket::Churn)
            }
        }
    }

    pub fn finish(&mut self, ticket: Ticket, result: Result<Outcome, Failure>) {
        self.answers += u64::from(result.is_ok());
        self.failures += u64::from(result.is_err());
        match (ticket, result.map(|outcome| (outcome.verdict(), outcome))) {
            (Ticket::Get { key, least }, Ok((Verdict::Done, found))) => {
                assert!(found.number >= least, "key {key} was read at {}, after {least} had been seen", found.number);
                self.saw(key, found.number, u64::from_le_bytes(found.value[..8].try_into().unwrap()));
            }
            (Ticket::Get { key, least }, Ok((verdict, _))) => {
                assert!(verdict == Verdict::Miss && least < self.generation_start, "key {key} lost version {least}");
            }
            (Ticket::Put { key, least, value, swaps }, Ok((Verdict::Done, done))) => {
                assert!(done.number > least, "key {key} was written at {}, after {least} had been seen", done.number);
                assert!(swaps.is_none_or(|version| self.swapped.insert(version)), "two swaps of {swaps:?} won");
                self.saw(key, done.number, value);
            }
            (Ticket::Put { value, .. }, Ok(_) | Err(Failure::NotApplied)) => {
                let was_seen = self.version_of.get(&value).is_some_and(|&version| version >= self.generation_start);
                assert!(!was_seen, "value {value} was read, and its put then reported as not applied");
                self.not_applied.insert(value);
            }
            (_, Err(_)) | (Ticket::Churn, _) => {}
        }
    }

    fn saw(&mut self, key: u8, version: u64, value: u64) {
        assert!(
            !self.not_applied.contains(&value) || version < self.generation_start,
            "value {value} was not to be applied"
        );
        assert_eq!(*self.value_at.entry(version).or_insert(value), value, "version {version} has two values");
        let other = self.version_of.insert(value, version).unwrap_or(version);
        assert!(other == version || other.min(version) < self.generation_start, "value {value} was applied twice");
        let latest = self.latest.entry(key).or_default();
        *latest = version.max(*latest);
    }
}
