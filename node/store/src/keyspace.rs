//! The index and the eviction order of one cache's entries.

use hashbrown::HashTable;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::{
    CacheId,
    arena::{Arena, Handle},
    chunk,
    policy::S3Fifo,
    queues::Queues,
};

/// The index is split so that growing it, or sorting a part for a scan, is a short pause.
pub const SHARDS: usize = 1024;

/// The same on every member, so that a scan's cursor outlives a promotion. It is the key's slot modulo `SHARDS`.
pub fn shard_of(key: &[u8]) -> usize {
    xxh3_64(key) as usize % SHARDS
}

/// Seeded, so that nobody can choose keys that collide in a table.
pub struct KeyHasher(pub u64);

impl KeyHasher {
    pub fn hash(&self, key: &[u8]) -> u64 {
        xxh3_64_with_seed(key, self.0)
    }
}

pub struct Keyspace {
    /// None once the cache is cleared or dropped, while its entries are being freed.
    pub cache: Option<CacheId>,
    pub evictable: bool,
    pub len: usize,
    pub queues: Queues,
    pub policy: S3Fifo,
    /// Empty until the first entry.
    shards: Vec<HashTable<Handle>>,
    table_bytes: usize,
}

impl Keyspace {
    pub fn new(cache: CacheId, evictable: bool) -> Self {
        Self {
            cache: Some(cache),
            evictable,
            len: 0,
            queues: Queues::default(),
            policy: S3Fifo::default(),
            shards: Vec::new(),
            table_bytes: 0,
        }
    }

    /// What the keyspace takes outside the arena.
    pub fn overhead(&self) -> usize {
        size_of_val(self.shards.as_slice()) + self.table_bytes + self.policy.bytes()
    }

    pub fn bytes(&self) -> usize {
        self.queues.total_bytes() + self.overhead()
    }

    /// The most that indexing a new `key` adds to [`Self::overhead`].
    pub fn growth(&self, key: &[u8]) -> usize {
        const FIRST_TABLE: usize = 64;
        match self.shards.get(shard_of(key)) {
            None => SHARDS * size_of::<HashTable<Handle>>() + FIRST_TABLE,
            Some(table) if table.len() == table.capacity() => table.allocation_size() + FIRST_TABLE,
            Some(_) => 0,
        }
    }

    pub fn shard(&self, shard: usize) -> impl Iterator<Item = Handle> {
        self.shards.get(shard).into_iter().flatten().copied()
    }

    pub fn find(&self, arena: &Arena, hasher: &KeyHasher, key: &[u8]) -> Option<Handle> {
        let table = self.shards.get(shard_of(key))?;
        table.find(hasher.hash(key), |&handle| chunk::key(arena.chunk(handle)) == key).copied()
    }

    pub fn index(&mut self, arena: &Arena, hasher: &KeyHasher, handle: Handle) {
        self.shards.resize_with(SHARDS, HashTable::new);
        self.len += 1;
        self.with_table(arena, hasher, handle, |table, hash, rehash| {
            table.insert_unique(hash, handle, rehash);
        });
    }

    pub fn unindex(&mut self, arena: &Arena, hasher: &KeyHasher, handle: Handle) {
        self.len -= 1;
        self.with_table(arena, hasher, handle, |table, hash, rehash| {
            table.find_entry(hash, |&found| found == handle).expect("every entry is indexed").remove();
            if table.len() <= table.capacity() / 8 {
                table.shrink_to(table.len() * 2, rehash);
            }
        });
    }

    /// Follows an entry that the arena has moved.
    pub fn moved(&mut self, arena: &mut Arena, hasher: &KeyHasher, from: Handle, to: Handle) {
        self.queues.moved(arena, to);
        self.with_table(arena, hasher, to, |table, hash, _| {
            *table.find_mut(hash, |&found| found == from).expect("every entry is indexed") = to;
        });
    }

    fn with_table(
        &mut self,
        arena: &Arena,
        hasher: &KeyHasher,
        handle: Handle,
        change: impl FnOnce(&mut HashTable<Handle>, u64, &dyn Fn(&Handle) -> u64),
    ) {
        let key = chunk::key(arena.chunk(handle));
        let table = &mut self.shards[shard_of(key)];
        self.table_bytes -= table.allocation_size();
        change(table, hasher.hash(key), &|&other| hasher.hash(chunk::key(arena.chunk(other))));
        self.table_bytes += table.allocation_size();
    }
}
