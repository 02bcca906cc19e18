//! Eviction policies. Each is one file that implements [`Policy`], and a line in [`Eviction`].

mod fifo;
mod lfu;
mod lru;
mod s3fifo;

use crate::{
    arena::{Arena, Handle},
    chunk::{self, HITS},
    keyspace::KeyHasher,
    queues::Queues,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Eviction {
    #[default]
    S3Fifo,
    Lru,
    Lfu,
    Fifo,
}

impl Eviction {
    pub(crate) fn policy(self) -> Box<dyn Policy> {
        match self {
            Self::S3Fifo => Box::<s3fifo::S3Fifo>::default(),
            Self::Lru => Box::new(lru::Lru),
            Self::Lfu => Box::<lfu::Lfu>::default(),
            Self::Fifo => Box::new(fifo::Fifo),
        }
    }
}

/// Orders the entries of one cache, in up to eight queues and with one byte for each entry.
pub(crate) trait Policy: Send {
    /// How many of the queues it uses.
    fn queues(&self) -> usize {
        1
    }

    /// Puts a new entry into a queue. Its count is zero.
    fn admit(&mut self, order: &mut Order, entry: Handle) {
        order.push(0, entry);
    }

    /// The entry was read or written.
    fn used(&mut self, order: &mut Order, entry: Handle);

    /// The entry to evict next. It stays in its queue.
    fn victim(&mut self, order: &mut Order) -> Option<Handle> {
        order.queues.front(0)
    }

    /// What the policy has allocated.
    fn bytes(&self) -> usize {
        0
    }
}

/// What a policy sees of a cache.
pub(crate) struct Order<'a> {
    pub queues: &'a mut Queues,
    pub arena: &'a mut Arena,
    pub hasher: &'a KeyHasher,
    pub entries: usize,
}

impl Order<'_> {
    pub fn push(&mut self, queue: usize, entry: Handle) {
        self.queues.push_back(self.arena, queue, entry);
    }

    pub fn move_to_back(&mut self, queue: usize, entry: Handle) {
        self.queues.unlink(self.arena, entry);
        self.push(queue, entry);
    }

    pub fn count(&self, entry: Handle) -> u8 {
        HITS.get(self.arena.chunk(entry)) as u8
    }

    pub fn set_count(&mut self, entry: Handle, count: u8) {
        HITS.set(self.arena.chunk_mut(entry), count.into());
    }

    pub fn hash(&self, entry: Handle) -> u64 {
        self.hasher.hash(chunk::key(self.arena.chunk(entry)))
    }
}
