//! What a call met on its way, for traces and the log of slow calls. No decision depends on it.

use terrace_model::WaitOn;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wait {
    /// For other sidecars to drop their near copies.
    Invalidation,
    /// For a lock, a transaction, or another caller's write-through.
    Lock,
    /// For the stripe's disks, or for as many mirrors as the cache asks for.
    Disk,
    /// For a new connection to the stripe's active.
    Failover,
    /// For its slot to arrive at another stripe.
    Move,
    /// For its own load, or another caller's.
    Loader,
    /// For the writer, or for room in the write-behind queue.
    Writer,
    /// For room for a large reply.
    Memory,
    /// For an earlier call of this sidecar on the same key.
    EarlierCall,
}

const NAMES: [(Wait, &str); 9] = [
    (Wait::Invalidation, "invalidation"),
    (Wait::Lock, "lock"),
    (Wait::Disk, "disk"),
    (Wait::Failover, "failover"),
    (Wait::Move, "move"),
    (Wait::Loader, "loader"),
    (Wait::Writer, "writer"),
    (Wait::Memory, "memory"),
    (Wait::EarlierCall, "earlier_call"),
];

impl From<WaitOn> for Wait {
    fn from(cause: WaitOn) -> Self {
        match cause {
            WaitOn::Recall | WaitOn::News { .. } => Self::Invalidation,
            WaitOn::Lock => Self::Lock,
            WaitOn::Queue => Self::Writer,
            WaitOn::Disk => Self::Disk,
            WaitOn::Room { .. } => Self::Memory,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Journey {
    /// A copy in this sidecar has answered it.
    pub is_near: bool,
    waits: u16,
}

impl Journey {
    pub const NEAR: Self = Self { is_near: true, waits: 0 };

    pub fn add(&mut self, wait: Wait) {
        self.waits |= 1 << wait as u16;
    }

    pub fn has(self, wait: Wait) -> bool {
        self.waits & 1 << wait as u16 != 0
    }

    /// That of a call with two parts.
    pub fn joined(self, other: Self) -> Self {
        Self { is_near: self.is_near && other.is_near, waits: self.waits | other.waits }
    }

    /// Their names.
    pub fn waits(self) -> impl Iterator<Item = &'static str> {
        NAMES.into_iter().filter(move |&(wait, _)| self.has(wait)).map(|(_, name)| name)
    }
}
