//! Invalidation caches. The stripes and the near cache have hashes, and the values stay here.
//!
//! A value is found by its hash alone. So it needs no invalidation of its own: once no entry has that hash it is never
//! shown, and in time it makes room.

use bytes::Bytes;
use parking_lot::Mutex;
use quick_cache::{Weighter, unsync::Cache};
use ring::digest::{SHA256, digest};
use terrace_proto::{
    internal::{Detail, Operation, Outcome, Scanned, ScannedEntry, Verdict, operation::Kind, terms::Condition},
    limits::MESSAGE_TARGET,
};
use terrace_store::Cursor;

use super::Job;
use crate::session::NearUsage;

/// What a value takes beside itself.
const OVERHEAD: usize = 208;

#[derive(Clone)]
struct Weight;

impl Weighter<Bytes, Bytes> for Weight {
    fn weight(&self, _: &Bytes, value: &Bytes) -> u64 {
        (OVERHEAD + value.len()) as u64
    }
}

pub struct Values(Mutex<Cache<Bytes, Bytes, Weight, foldhash::fast::FixedState>>);

fn hash_of(value: &[u8]) -> Bytes {
    Bytes::copy_from_slice(digest(&SHA256, value).as_ref())
}

impl Values {
    pub fn new(bytes: u64) -> Self {
        Self(Mutex::new(Cache::with(bytes, Weight, Default::default(), Default::default())))
    }

    pub fn usage(&self) -> NearUsage {
        let values = self.0.lock();
        NearUsage { entries: values.len() as u64, bytes: values.weight() }
    }

    fn get(&self, hash: &[u8]) -> Option<Bytes> {
        self.0.lock().get(hash).cloned()
    }

    /// Returns its hash.
    fn keep(&self, value: &[u8]) -> Bytes {
        let hash = hash_of(value);
        self.0.lock().insert(hash.clone(), Bytes::copy_from_slice(value));
        hash
    }
}

impl Job {
    /// The operation as the stripe may see it.
    pub(super) fn hashed(&self, mut operation: Operation) -> Operation {
        if let Some(extra) = &mut operation.extra {
            extra.context.clear();
        }
        let Some(values) = self.cache.values.as_ref().filter(|_| !operation.is_hash()) else { return operation };
        if operation.kind() == Kind::Put && !operation.retimes() {
            operation.value = values.keep(&operation.value);
        }
        if let Some(Condition::Value(expected)) = operation.terms.as_mut().and_then(|terms| terms.condition.as_mut()) {
            *expected = hash_of(expected);
        }
        operation
    }

    /// Whether the outcome of a get has a value for the app.
    pub(super) fn is_hit(&self, outcome: &Outcome) -> bool {
        outcome.verdict() == Verdict::Done
            && self.cache.values.as_ref().is_none_or(|it| it.get(&outcome.value).is_some())
    }

    /// The outcome as the app may see it. An entry whose value is not here counts as absent, but keeps its version.
    pub(super) fn shown(&self, operation: &Operation, mut outcome: Outcome) -> Outcome {
        let Some(values) = self.cache.values.as_ref().filter(|_| !operation.is_hash()) else { return outcome };
        if let Some(page) = &mut outcome.scanned {
            if operation.page.as_ref().is_some_and(|asked| !asked.keys_only) {
                page.entries.retain_mut(|entry| values.get(&entry.value).map(|value| entry.value = value).is_some());
                cut(page);
            }
        } else if outcome.previous != 0 {
            let value = values.get(&outcome.value);
            outcome.previous *= u64::from(value.is_some());
            outcome.value = value.unwrap_or_default();
        } else if matches!(operation.kind(), Kind::Get | Kind::LoadTurn) && outcome.verdict() == Verdict::Done {
            let (value, value_hash) = (values.get(&outcome.value), std::mem::take(&mut outcome.value));
            outcome.set_verdict(if value.is_some() { Verdict::Done } else { Verdict::Miss });
            outcome.value = value.unwrap_or_default();
            return outcome.with(Detail { value_hash, ..Detail::default() });
        }
        outcome
    }

    /// The outcome of a get that has loaded its value.
    pub(super) fn with_hash(&self, outcome: Outcome) -> Outcome {
        let value_hash = self.cache.values.as_ref().map(|_| hash_of(&outcome.value));
        Outcome { detail: value_hash.map(|value_hash| Box::new(Detail { value_hash, ..Detail::default() })), ..outcome }
    }
}

/// The stripe has cut the page by the size of its hashes.
fn cut(page: &mut Scanned) {
    let mut bytes = 0;
    let is_last = |entry: &ScannedEntry| {
        bytes += entry.value.len();
        bytes >= MESSAGE_TARGET
    };
    if let Some(last) = page.entries.iter().position(is_last) {
        page.entries.truncate(last + 1);
        let key = page.entries[last].key.clone();
        (page.next_shard, page.next_after) = (Some(Cursor::after(&key).shard), Some(key));
    }
}

/// Has a swap compare hashes, if it has found an entry whose value is not here.
pub fn go_by_hash(swap: &mut Operation, found: &mut Outcome) {
    let Some(detail) = found.detail.as_ref().filter(|_| found.verdict() == Verdict::Miss) else { return };
    found.value = detail.value_hash.clone();
    found.set_verdict(Verdict::Done);
    let terms = swap.terms.get_or_insert_default();
    terms.return_previous = false;
    if let Some(Condition::Value(expected)) = &mut terms.condition {
        *expected = hash_of(expected);
    }
}
