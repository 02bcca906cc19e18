//! The bytes of one entry: a header, the idle settings if it has any, the key and the end of the value.

use crate::{Expiry, NEVER, arena::Handle};

/// A little-endian number in a chunk.
#[derive(Clone, Copy)]
pub struct Field {
    offset: usize,
    width: usize,
}

const fn field(offset: usize, width: usize) -> Field {
    Field { offset, width }
}

pub const PREVIOUS: Field = field(0, 4);
pub const NEXT: Field = field(4, 4);
pub const VERSION: Field = field(8, 8);
pub const EXPIRES_AT: Field = field(16, 6);
pub const KEYSPACE: Field = field(22, 2);
const KEY_LEN_AND_FLAGS: Field = field(24, 2);
const TAIL_LEN: Field = field(26, 2);
/// Which of its keyspace's queues the entry is in.
pub const QUEUE: Field = field(28, 1);
/// The eviction policy's own.
pub const HITS: Field = field(29, 1);
const HEADER: usize = 30;

const IDLE: Field = field(HEADER, 6);
const IDLE_UNTIL: Field = field(HEADER + 6, 6);
const IDLE_BYTES: usize = 12;

const IDLES: u64 = 1 << 15;
const HAS_BLOCKS: u64 = 1 << 14;
/// The value is elsewhere, and the tail is its length.
const IS_STUB: u64 = 1 << 13;
const KEY_LEN: u64 = IS_STUB - 1;

impl Field {
    #[inline(always)]
    pub fn get(self, chunk: &[u8]) -> u64 {
        let mut bytes = [0; 8];
        bytes[..self.width].copy_from_slice(&chunk[self.offset..self.offset + self.width]);
        u64::from_le_bytes(bytes)
    }

    #[inline(always)]
    pub fn set(self, chunk: &mut [u8], value: u64) {
        chunk[self.offset..self.offset + self.width].copy_from_slice(&value.to_le_bytes()[..self.width]);
    }

    #[inline(always)]
    pub fn link(self, chunk: &[u8]) -> Option<Handle> {
        Handle::from_bits(self.get(chunk) as u32)
    }

    #[inline(always)]
    pub fn set_link(self, chunk: &mut [u8], link: Option<Handle>) {
        self.set(chunk, Handle::to_bits(link).into());
    }
}

/// What a chunk holds, apart from its place in the store.
pub struct Contents<'a> {
    pub key: &'a [u8],
    pub tail: &'a [u8],
    pub has_blocks: bool,
    pub is_stub: bool,
    pub version: u64,
    pub expiry: Expiry,
}

impl Contents<'_> {
    pub fn size(&self) -> usize {
        key_offset(self.expiry.idle > 0) + self.key.len() + self.tail.len()
    }

    /// Leaves the links, the keyspace and the policy's fields as they are.
    pub fn write(&self, chunk: &mut [u8]) {
        let idles = self.expiry.idle > 0;
        let flag = |is_set: bool, bit: u64| if is_set { bit } else { 0 };
        let flags = flag(idles, IDLES) | flag(self.has_blocks, HAS_BLOCKS) | flag(self.is_stub, IS_STUB);
        VERSION.set(chunk, self.version);
        EXPIRES_AT.set(chunk, self.expiry.at.min(NEVER));
        KEY_LEN_AND_FLAGS.set(chunk, self.key.len() as u64 | flags);
        TAIL_LEN.set(chunk, self.tail.len() as u64);
        if idles {
            IDLE.set(chunk, self.expiry.idle.min(NEVER));
            IDLE_UNTIL.set(chunk, self.expiry.idle_until.min(NEVER));
        }
        let (key, rest) = chunk[key_offset(idles)..].split_at_mut(self.key.len());
        key.copy_from_slice(self.key);
        rest[..self.tail.len()].copy_from_slice(self.tail);
    }
}

fn key_offset(idles: bool) -> usize {
    if idles { HEADER + IDLE_BYTES } else { HEADER }
}

fn key_bounds(chunk: &[u8]) -> (usize, usize) {
    let bits = KEY_LEN_AND_FLAGS.get(chunk);
    let start = key_offset(bits & IDLES != 0);
    (start, start + (bits & KEY_LEN) as usize)
}

pub fn key(chunk: &[u8]) -> &[u8] {
    let (start, end) = key_bounds(chunk);
    &chunk[start..end]
}

pub fn tail(chunk: &[u8]) -> &[u8] {
    let (_, start) = key_bounds(chunk);
    &chunk[start..start + TAIL_LEN.get(chunk) as usize]
}

pub fn has_blocks(chunk: &[u8]) -> bool {
    KEY_LEN_AND_FLAGS.get(chunk) & HAS_BLOCKS != 0
}

pub fn is_stub(chunk: &[u8]) -> bool {
    KEY_LEN_AND_FLAGS.get(chunk) & IS_STUB != 0
}

pub fn expiry(chunk: &[u8]) -> Expiry {
    let at = EXPIRES_AT.get(chunk);
    if KEY_LEN_AND_FLAGS.get(chunk) & IDLES == 0 {
        return Expiry { at, ..Expiry::NONE };
    }
    Expiry { at, idle: IDLE.get(chunk), idle_until: IDLE_UNTIL.get(chunk) }
}
