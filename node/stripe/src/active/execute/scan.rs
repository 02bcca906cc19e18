use bytes::Bytes;
use terrace_model::{CacheOp, Command, KeyPattern, Operation, Page, Refusal, Scan, ScanPosition, UsageOp, WaitOn};
use terrace_proto::{
    SHARDS,
    internal::{ScannedDetails, ScannedEntry, intent::Change},
    limits::{BATCH_CALLS, MESSAGE_TARGET},
};
use terrace_store::Cursor;

use super::{
    Call, Executor,
    intents::{Found, own_write},
};
use crate::replica::{Held, expiry_of};

/// What a scan does if its first value has to be read from the disk.
#[derive(PartialEq)]
pub enum IfOnDisk {
    Wait,
    /// A replica asks again by itself.
    ReturnEmpty,
}

/// A page ends after so much matching, in bytes looked at. That is about a millisecond.
pub const MOST_WORK: usize = 1 << 19;
/// What it takes to reach an entry.
const ENTRY_WORK: usize = 64;

struct Draft<'a> {
    entries: Vec<ScannedEntry>,
    bytes: usize,
    matching: Option<&'a KeyPattern>,
    work: usize,
    limit: usize,
    keys_only: bool,
    with_details: bool,
}

impl<'a> Draft<'a> {
    fn new(asked: &'a Scan) -> Self {
        let &Scan { limit, keys_only, with_details, ref matching, from: _ } = asked;
        let (limit, matching) = ((limit as usize).clamp(1, BATCH_CALLS), matching.as_deref());
        Self { entries: Vec::new(), bytes: 0, matching, work: 0, limit, keys_only, with_details }
    }

    fn is_full(&self) -> bool {
        self.entries.len() >= self.limit || self.bytes >= MESSAGE_TARGET || self.work >= MOST_WORK
    }

    fn wants(&mut self, key: &[u8]) -> bool {
        self.matching.is_none_or(|pattern| {
            self.work += ENTRY_WORK;
            pattern.matches(key, &mut self.work)
        })
    }

    fn pass(&mut self, key: &[u8]) {
        self.bytes += key.len() + 24;
    }

    fn push(&mut self, entry: ScannedEntry) {
        self.pass(&entry.key);
        let groups = entry.details.iter().flat_map(|details| &details.groups);
        self.bytes += entry.value.len() + groups.map(String::len).sum::<usize>();
        self.entries.push(entry);
    }
}

impl Executor<'_> {
    /// A search has a short reply however long it takes, so no queue would hold a run of them back.
    pub fn must_wait_to_search(&self, operation: &Operation) -> bool {
        self.guards.searched >= MOST_WORK
            && match &operation.command {
                Command::Cache { op: CacheOp::Scan(scan), .. } => scan.matching.is_some(),
                command => matches!(command, Command::Usage(UsageOp::HotKeys)),
            }
    }

    pub(super) fn scan(&mut self, call: &Call, asked: &Scan, if_on_disk: IfOnDisk) -> Result<Page, Refusal> {
        let (cache, own) = (call.cache, self.own_branch(call)?);
        // A page ends with the run of slots that it begins in. Only a fill may begin before one.
        let run = self.slots.run_from(asked.from.shard).unwrap_or(SHARDS..SHARDS);
        let from = Cursor { shard: run.start, after: asked.from.after.as_ref().map(|key| key.to_vec()) };
        let (mut page, mut expired, mut next) = (Draft::new(asked), Vec::new(), None);
        if !own.is_some_and(|held| held.clears(cache.0)) {
            next = self.replica.store.scan_until(cache, &from, run.end as usize, |entry| {
                if page.is_full() {
                    return false;
                }
                if !page.wants(entry.key()) {
                    return true;
                }
                let key = Bytes::copy_from_slice(entry.key());
                if entry.expiry().is_over(self.time) {
                    page.pass(&key);
                    expired.push(key);
                } else if own.is_some_and(|held| own_write(held, cache.0, &key).is_some()) {
                    page.pass(&key);
                } else {
                    let value = if page.keys_only { Some(Bytes::new()) } else { self.replica.value(cache, entry) };
                    let Some(value) = value else { return false };
                    page.push(self.scanned(&page, cache.0, key, value, Found::Stored(entry)));
                }
                true
            });
        }
        if let Some(on_disk) = next.as_ref().filter(|_| !page.is_full()) {
            self.replica.read_ahead(cache, on_disk, run.end as usize);
            if page.bytes == 0 && if_on_disk == IfOnDisk::Wait {
                return Err(WaitOn::Disk.into());
            }
        }
        next = next.or((run.end < SHARDS).then_some(Cursor { shard: run.end, after: None }));
        if let Some(held) = own {
            next = self.add_own_puts(&mut page, held, cache.0, &from, next);
        }
        self.guards.searched += page.work;
        expired.into_iter().for_each(|key| self.expire(cache, key));
        let next = next.map(|Cursor { shard, after }| ScanPosition { shard, after: after.map(Bytes::from) });
        Ok(Page { entries: page.entries, next })
    }

    fn scanned(&self, page: &Draft, cache: u64, key: Bytes, value: Bytes, found: Found) -> ScannedEntry {
        let details = page.with_details.then(|| {
            let lifetimes = self.lifetimes(found.expiry());
            Box::new(ScannedDetails {
                time_to_live_ms: lifetimes.to_live_ms,
                time_to_idle_ms: lifetimes.to_idle_ms,
                groups: match found {
                    Found::Stored(_) => self.replica.groups.of(cache, &key),
                    Found::Intended(put) => put.groups.clone(),
                },
            })
        });
        let value = if page.keys_only { Bytes::new() } else { value };
        ScannedEntry { key, value, version: found.version().0, details, ..ScannedEntry::default() }
    }

    /// Each takes the place that it will have in the store, so a key that is written during a scan comes only once.
    /// Returns where the page now ends.
    fn add_own_puts(
        &self,
        page: &mut Draft,
        held: &Held,
        cache: u64,
        from: &Cursor,
        to: Option<Cursor>,
    ) -> Option<Cursor> {
        let stored = std::mem::take(&mut page.entries).into_iter().map(|entry| (Cursor::after(&entry.key), Ok(entry)));
        let own = held.intents_in(cache).filter_map(|change| match change {
            Change::Put(put) if !expiry_of(put).is_over(self.time) => Some((Cursor::after(&put.key), Err(put))),
            _ => None,
        });
        let own = own.filter(|(place, _)| from < place && to.as_ref().is_none_or(|to| place <= to));
        let mut candidates: Vec<_> = stored.chain(own).collect();
        candidates.sort_by(|(one, _), (other, _)| one.cmp(other));
        // The page must get on, though the store has used up its work.
        (page.bytes, page.work) = (0, page.work.min(MOST_WORK / 2));
        let mut last = None;
        for (place, candidate) in candidates {
            if page.is_full() {
                return last;
            }
            match candidate {
                Ok(entry) => page.push(entry),
                Err(put) if page.wants(&put.key) => {
                    page.push(self.scanned(page, cache, put.key.clone(), put.value.clone(), Found::Intended(put)))
                }
                Err(_) => {}
            }
            last = Some(place);
        }
        to
    }
}
