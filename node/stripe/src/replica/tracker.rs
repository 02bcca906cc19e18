//! Notes which keys of the slots that are moving have changed, so that they are sent again.

use std::collections::BTreeMap;

use bytes::Bytes;
use terrace_proto::{SlotSet, limits::MIB};

const KEY_OVERHEAD: usize = 96;
const MOST_BYTES: usize = 4 * MIB;

#[derive(Default)]
pub struct Tracker {
    slots: SlotSet,
    /// By cache and key, the length of the value.
    changed: BTreeMap<(u64, Bytes), usize>,
    key_bytes: usize,
    value_bytes: usize,
    /// A cache was cleared, which no list of keys describes. The move has to start over.
    pub is_void: bool,
}

impl Tracker {
    pub fn of(slots: SlotSet) -> Self {
        Self { slots, ..Self::default() }
    }

    pub fn note(&mut self, cache: u64, key: &[u8], value_len: usize) {
        if self.slots.has_key(key) {
            self.value_bytes += value_len;
            match self.changed.insert((cache, Bytes::copy_from_slice(key)), value_len) {
                Some(earlier) => self.value_bytes -= earlier,
                None => self.key_bytes += KEY_OVERHEAD + key.len(),
            }
        }
    }

    pub fn first(&self) -> Option<(u64, Bytes)> {
        self.changed.keys().next().cloned()
    }

    pub fn pop_first(&mut self) {
        if let Some(((_, key), value_len)) = self.changed.pop_first() {
            self.key_bytes -= KEY_OVERHEAD + key.len();
            self.value_bytes -= value_len;
        }
    }

    /// About what is still to be sent.
    pub fn backlog(&self) -> usize {
        self.key_bytes + self.value_bytes
    }

    pub fn is_full(&self) -> bool {
        self.key_bytes >= MOST_BYTES
    }
}
