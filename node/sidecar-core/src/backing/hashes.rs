//! Invalidation caches. The stripes and the near cache have hashes, and the values stay here.
//!
//! A value is found by its hash alone. So it needs no invalidation of its own: once no entry has that hash it is never
//! shown, and in time it makes room.

use bytes::Bytes;
use parking_lot::Mutex;
use quick_cache::{Weighter, unsync::Cache};
use ring::digest::{SHA256, digest};
use terrace_model::{CacheOp, KeyOp, Operation, Output, Page, Read, Scan, ScanPosition, Terms};
use terrace_proto::{internal::ScannedEntry, limits::MESSAGE_TARGET};
use terrace_store::Cursor;

use super::Job;
use crate::{Answer, session::NearUsage};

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
    /// None unless the stripe has hashes, and the app does not give them itself.
    fn values(&self) -> Option<&Values> {
        self.cache.values.as_deref().filter(|_| !self.options.is_hash)
    }

    /// The operation as the stripe may see it.
    pub(super) fn hashed(&self, mut operation: Operation) -> Operation {
        if let Some((values, op)) = self.values().zip(operation.key_op_mut()) {
            op.entry_mut().into_iter().for_each(|entry| entry.value = values.keep(&entry.value));
            hash_expected_value(op);
        }
        operation
    }

    /// Whether the answer to a get has a value for the app.
    pub(super) fn is_hit(&self, answer: &Answer) -> bool {
        let stored = answer.read().and_then(|read| read.value.as_ref());
        stored.is_some_and(|stored| self.values().is_none_or(|values| values.get(stored).is_some()))
    }

    /// The answer as the app may see it. An entry whose value is not here counts as absent, but keeps its version.
    pub(super) fn shown(&self, operation: &Operation, mut answer: Answer) -> Answer {
        let (Some(values), Ok(output)) = (self.values(), &mut answer.reply) else { return answer };
        match output {
            Output::Page(page)
                if matches!(operation.cache_op(), Some(CacheOp::Scan(Scan { keys_only: false, .. }))) =>
            {
                page.entries.retain_mut(|entry| values.get(&entry.value).map(|value| entry.value = value).is_some());
                cut(page);
            }
            Output::Read(read) if operation.key_op().is_some_and(KeyOp::reads_value) => {
                answer.value_hash = read.value.clone().unwrap_or_default();
                read.value = read.value.take().and_then(|hash| values.get(&hash));
                if let Some(KeyOp::Get { .. }) = operation.key_op() {
                    self.backing.stripes.count_get(operation, read.value.is_some());
                }
            }
            _ => {
                if let Some(previous) = output.previous_mut() {
                    previous
                        .take_if(|previous| values.get(&previous.value).map(|value| previous.value = value).is_none());
                }
            }
        }
        answer
    }

    /// The answer to a get that has loaded its value.
    pub(super) fn loaded(&self, read: Read) -> Answer {
        let value_hash = self.values().and(read.value.as_deref()).map(hash_of).unwrap_or_default();
        Answer { value_hash, ..Answer::of(read) }
    }
}

fn hash_expected_value(op: &mut KeyOp) {
    op.terms_mut().and_then(Terms::expected_value_mut).into_iter().for_each(|expected| *expected = hash_of(expected));
}

/// The stripe has cut the page by the size of its hashes.
fn cut(page: &mut Page) {
    let mut bytes = 0;
    let is_last = |entry: &ScannedEntry| {
        bytes += entry.value.len();
        bytes >= MESSAGE_TARGET
    };
    if let Some(last) = page.entries.iter().position(is_last) {
        page.entries.truncate(last + 1);
        let key = page.entries[last].key.clone();
        page.next = Some(ScanPosition { shard: Cursor::after(&key).shard, after: Some(key) });
    }
}

/// Has a swap compare hashes, if it has found an entry whose value is not here.
pub fn go_by_hash(swap: &mut KeyOp, found: &mut Read, value_hash: Bytes) {
    if found.value.is_none() && !value_hash.is_empty() {
        found.value = Some(value_hash);
        swap.terms_mut().into_iter().for_each(|terms| terms.returns_previous = false);
        hash_expected_value(swap);
    }
}
