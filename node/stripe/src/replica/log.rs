use std::{collections::VecDeque, mem};

use bytes::Bytes;
use terrace_proto::{
    internal::Record,
    limits::{MESSAGE_TARGET, SMALL_MESSAGE},
    packed::pack_record,
};
use xxhash_rust::xxh3::xxh3_64;

/// So many hashes fit a message, beside the largest topology record.
const LONGEST_TAIL: usize = 8192;

/// The batches that some member may still need. Positions count batches, and go on from one epoch to the next.
pub struct Log {
    /// The position before the first batch.
    start: u64,
    batches: VecDeque<Bytes>,
    /// Records that will be the next batch.
    open: Vec<u8>,
    sealed_bytes: usize,
}

impl Log {
    pub fn after(start: u64) -> Self {
        Self { start, batches: VecDeque::new(), open: Vec::new(), sealed_bytes: 0 }
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    /// The position of the last sealed batch.
    pub fn end(&self) -> u64 {
        self.start + self.batches.len() as u64
    }

    /// The position that covers every record so far.
    pub fn head(&self) -> u64 {
        self.end() + u64::from(!self.open.is_empty())
    }

    pub fn bytes(&self) -> usize {
        self.sealed_bytes + self.open.len()
    }

    pub fn batch(&self, position: u64) -> &Bytes {
        &self.batches[(position - self.start - 1) as usize]
    }

    /// A hash of each batch after `position`, or of the last ones if they are too many.
    pub fn tail(&self, position: u64) -> Vec<u64> {
        let after = position.max(self.start).max(self.end().saturating_sub(LONGEST_TAIL as u64));
        (after + 1..=self.end()).map(|position| xxh3_64(self.batch(position))).collect()
    }

    /// How far another member's log is the same as this one, given its end and its [`Self::tail`]. Two logs may differ
    /// if their members last followed different actives. What this one has forgotten was committed, and so is in both.
    /// None if the tail was cut too short to tell.
    pub fn common_end(&self, end: u64, tail: &[u64]) -> Option<u64> {
        if tail.len() >= LONGEST_TAIL && end.saturating_sub(tail.len() as u64) > self.start {
            return None;
        }
        let kept = self.start + 1..=self.end();
        let hashes = (1..=end).rev().zip(tail.iter().rev()).filter(|(position, _)| kept.contains(position));
        let conflicts = hashes.filter(|&(position, &hash)| xxh3_64(self.batch(position)) != hash);
        Some(conflicts.map(|(position, _)| position - 1).fold(end.min(self.end()), u64::min))
    }

    pub fn push(&mut self, record: &Record) {
        pack_record(record, &mut self.open);
        if self.open.len() >= MESSAGE_TARGET / 2 {
            self.seal();
        }
    }

    pub fn seal(&mut self) {
        if self.open.len() > SMALL_MESSAGE {
            let batch = mem::take(&mut self.open).into_boxed_slice();
            self.append(batch.into());
        } else if !self.open.is_empty() {
            self.append(Bytes::copy_from_slice(&self.open));
            self.open.clear();
        }
    }

    pub fn append(&mut self, batch: Bytes) {
        self.sealed_bytes += weight(&batch);
        self.batches.push_back(batch);
    }

    /// Drops the batches up to and including `position`.
    pub fn forget_through(&mut self, position: u64) {
        while self.start < position
            && let Some(batch) = self.batches.pop_front()
        {
            self.sealed_bytes -= weight(&batch);
            self.start += 1;
        }
    }

    /// Drops the batches after `position`.
    pub fn truncate(&mut self, position: u64) {
        while self.end() > position
            && let Some(batch) = self.batches.pop_back()
        {
            self.sealed_bytes -= weight(&batch);
        }
    }
}

fn weight(batch: &Bytes) -> usize {
    size_of::<Bytes>() + batch.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log(start: u64, batches: &str) -> Log {
        let mut log = Log::after(start);
        batches.bytes().for_each(|batch| log.append(vec![batch].into()));
        log
    }

    #[test]
    fn two_logs_are_the_same_up_to_their_first_conflict() {
        let common = |start, batches| {
            let other = log(start, batches);
            log(10, "abcd").common_end(other.end(), &other.tail(0)).unwrap()
        };
        assert_eq!([common(10, "ab"), common(10, "abcdef"), common(8, "yzabc"), common(12, "")], [12, 14, 13, 12]);
        assert_eq!([common(10, "aXcX"), common(8, "yzX"), common(12, "cXe")], [11, 10, 13]);
        assert_eq!(log(0, "a").common_end(1, &[7; 5]), Some(0));

        let long = log(0, &"a".repeat(LONGEST_TAIL + 1));
        let common = |start| log(start, "aa").common_end(long.end(), &long.tail(0));
        assert_eq!([common(0), common(1)], [None, Some(3)]);
    }
}
