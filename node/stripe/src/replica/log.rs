use std::{collections::VecDeque, mem};

use bytes::Bytes;
use terrace_proto::{
    internal::Record,
    limits::{MESSAGE_TARGET, SMALL_MESSAGE},
    packed::pack_record,
};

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
