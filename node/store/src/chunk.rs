//! The bytes of one entry: a header, the lengths if they are long, the idle settings if it has any, the key and the end of the value.

use crate::{Expiry, NEVER, arena::Handle};

/// A little-endian number in a chunk.
#[derive(Clone, Copy)]
pub struct Field {
    offset: usize,
    width: usize,
    /// The bits of those bytes that are its own.
    mask: u64,
}

const fn field(offset: usize, width: usize) -> Field {
    Field { offset, width, mask: u64::MAX >> (64 - 8 * width) }
}

pub const PREVIOUS: Field = field(0, 4);
pub const NEXT: Field = field(4, 4);
pub const VERSION: Field = field(8, 8);
pub const EXPIRES_AT: Field = field(16, 6);
pub const KEYSPACE: Field = field(22, 2);
/// The lengths of the key and the tail, unless the entry is long.
const SHORT_LENS: Field = field(24, 2);
/// Which of its keyspace's queues the entry is in.
pub const QUEUE: Field = Field { mask: 0x0f, ..field(26, 1) };
const FLAGS: Field = Field { mask: 0xf0, ..field(26, 1) };
/// The eviction policy's own.
pub const HITS: Field = field(27, 1);
const HEADER: usize = 28;

const KEY_BITS: u32 = 7;
const TAIL_BITS: u32 = 16 - KEY_BITS;
/// A long entry has its key's length in place of both, and this after the header.
const LONG_TAIL_LEN: Field = field(HEADER, 2);
/// These two come last before the key.
const IDLE: Field = field(0, 6);
const IDLE_UNTIL: Field = field(6, 6);
const IDLE_BYTES: usize = 12;

const IDLES: u64 = 1 << 7;
const HAS_BLOCKS: u64 = 1 << 6;
/// The value is elsewhere, and the tail is its length.
const IS_STUB: u64 = 1 << 5;
const IS_LONG: u64 = 1 << 4;

impl Field {
    #[inline(always)]
    fn bits(self, chunk: &[u8]) -> u64 {
        let mut bytes = [0; 8];
        bytes[..self.width].copy_from_slice(&chunk[self.offset..self.offset + self.width]);
        u64::from_le_bytes(bytes)
    }

    #[inline(always)]
    pub fn get(self, chunk: &[u8]) -> u64 {
        self.bits(chunk) & self.mask
    }

    #[inline(always)]
    pub fn set(self, chunk: &mut [u8], value: u64) {
        let bits = self.bits(chunk) & !self.mask | value & self.mask;
        chunk[self.offset..self.offset + self.width].copy_from_slice(&bits.to_le_bytes()[..self.width]);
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
    fn flags(&self) -> u64 {
        let is_long = self.key.len() >> KEY_BITS != 0 || self.tail.len() >> TAIL_BITS != 0;
        let flag = |is_set: bool, bit: u64| if is_set { bit } else { 0 };
        flag(self.expiry.idle > 0, IDLES)
            | flag(self.has_blocks, HAS_BLOCKS)
            | flag(self.is_stub, IS_STUB)
            | flag(is_long, IS_LONG)
    }

    pub fn size(&self) -> usize {
        key_offset(self.flags()) + self.key.len() + self.tail.len()
    }

    /// Leaves the links, the keyspace and the policy's fields as they are.
    pub fn write(&self, chunk: &mut [u8]) {
        let (flags, key_len, tail_len) = (self.flags(), self.key.len() as u64, self.tail.len() as u64);
        VERSION.set(chunk, self.version);
        EXPIRES_AT.set(chunk, self.expiry.at.min(NEVER));
        FLAGS.set(chunk, flags);
        if flags & IS_LONG == 0 {
            SHORT_LENS.set(chunk, key_len | tail_len << KEY_BITS);
        } else {
            SHORT_LENS.set(chunk, key_len);
            LONG_TAIL_LEN.set(chunk, tail_len);
        }
        if flags & IDLES != 0 {
            let idling = &mut chunk[key_offset(flags) - IDLE_BYTES..];
            IDLE.set(idling, self.expiry.idle.min(NEVER));
            IDLE_UNTIL.set(idling, self.expiry.idle_until.min(NEVER));
        }
        let (key, rest) = chunk[key_offset(flags)..].split_at_mut(self.key.len());
        key.copy_from_slice(self.key);
        rest[..self.tail.len()].copy_from_slice(self.tail);
    }
}

#[inline]
fn key_offset(flags: u64) -> usize {
    HEADER
        + if flags & IS_LONG != 0 { LONG_TAIL_LEN.width } else { 0 }
        + if flags & IDLES != 0 { IDLE_BYTES } else { 0 }
}

/// Where the key starts, and the lengths of it and the tail.
#[inline]
fn bounds(chunk: &[u8]) -> (usize, usize, usize) {
    let (flags, lens) = (FLAGS.get(chunk), SHORT_LENS.get(chunk) as usize);
    match flags & IS_LONG {
        0 => (key_offset(flags), lens % (1 << KEY_BITS), lens >> KEY_BITS),
        _ => (key_offset(flags), lens, LONG_TAIL_LEN.get(chunk) as usize),
    }
}

#[inline]
pub fn key(chunk: &[u8]) -> &[u8] {
    let (start, key_len, _) = bounds(chunk);
    &chunk[start..][..key_len]
}

#[inline]
pub fn tail(chunk: &[u8]) -> &[u8] {
    let (start, key_len, tail_len) = bounds(chunk);
    &chunk[start + key_len..][..tail_len]
}

#[inline]
pub fn has_blocks(chunk: &[u8]) -> bool {
    FLAGS.get(chunk) & HAS_BLOCKS != 0
}

#[inline]
pub fn is_stub(chunk: &[u8]) -> bool {
    FLAGS.get(chunk) & IS_STUB != 0
}

#[inline]
pub fn expiry(chunk: &[u8]) -> Expiry {
    let (at, flags) = (EXPIRES_AT.get(chunk), FLAGS.get(chunk));
    if flags & IDLES == 0 {
        return Expiry { at, ..Expiry::NONE };
    }
    let idling = &chunk[key_offset(flags) - IDLE_BYTES..];
    Expiry { at, idle: IDLE.get(idling), idle_until: IDLE_UNTIL.get(idling) }
}
