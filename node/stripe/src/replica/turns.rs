//! Who is loading which key, or is giving it to a writer. A turn is named by its key's hash, as a lock is.

use std::{collections::BTreeMap, ops::Bound};

use bytes::Bytes;
use terrace_proto::internal::{Target, Turn};

/// Beside its key.
pub const TURN_BYTES: usize = 256;

#[derive(Default)]
pub struct Turns {
    turns: BTreeMap<Target, Turn>,
    bytes: usize,
}

impl Turns {
    pub fn is_empty(&self) -> bool {
        self.turns.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn get(&self, key: Target) -> Option<&Turn> {
        self.turns.get(&key)
    }

    pub fn is_writing(&self, key: Target) -> bool {
        self.get(key).is_some_and(|turn| turn.writes)
    }

    pub fn within(&self, target: Target) -> impl Iterator<Item = (Target, &Turn)> {
        self.turns.range(target.span()).map(|(&key, turn)| (key, turn))
    }

    pub fn first_after(&self, after: Bound<Target>) -> Option<(&Target, &Turn)> {
        self.turns.range((after, Bound::Unbounded)).next()
    }

    /// Returns its key.
    pub fn set(&mut self, mut turn: Turn) -> Target {
        turn.key = Bytes::copy_from_slice(&turn.key);
        let key = Target::key(turn.cache, &turn.key);
        self.remove(key);
        self.bytes += TURN_BYTES + turn.key.len();
        self.turns.insert(key, turn);
        key
    }

    pub fn remove(&mut self, key: Target) -> Option<Turn> {
        self.turns.remove(&key).inspect(|turn| self.bytes -= TURN_BYTES + turn.key.len())
    }
}
