use crate::{
    Expiry,
    arena::{Arena, Handle},
    chunk::{self, VERSION},
};

/// A stored entry, which may have expired.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    chunk: &'a [u8],
    blocks: &'a [Box<[u8]>],
}

impl<'a> Entry<'a> {
    pub(crate) fn at(arena: &'a Arena, handle: Handle) -> Self {
        Self { chunk: arena.chunk(handle), blocks: arena.blocks(handle) }
    }

    pub fn key(&self) -> &'a [u8] {
        chunk::key(self.chunk)
    }

    pub fn version(&self) -> u64 {
        VERSION.get(self.chunk)
    }

    pub fn expiry(&self) -> Expiry {
        chunk::expiry(self.chunk)
    }

    pub fn value_len(&self) -> usize {
        match chunk::tail(self.chunk).try_into() {
            Ok(len) if self.is_stub() => u32::from_le_bytes(len) as usize,
            _ => self.blocks.iter().map(|block| block.len()).sum::<usize>() + chunk::tail(self.chunk).len(),
        }
    }

    pub fn payload(&self) -> usize {
        self.key().len() + self.value_len()
    }

    /// Whether its value has left memory.
    pub fn is_stub(&self) -> bool {
        chunk::is_stub(self.chunk)
    }

    /// The value, in the pieces in which it is stored.
    ///
    /// # Panics
    /// If the entry is a stub.
    pub fn value_parts(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        assert!(!self.is_stub());
        self.blocks.iter().map(|block| &**block).chain([chunk::tail(self.chunk)])
    }
}
