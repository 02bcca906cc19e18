//! How much memory the sidecar has, and how close to that it is.
//!
//! Its buffers have bounds that follow the limit. But libraries and the allocator hold memory that no bound counts, so it
//! also measures. When memory is tight, large messages wait and near caches shrink. When it is critical, the connections
//! that take the most are no longer read, and if that does not help, they are closed.

mod promise;
mod replies;

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use terrace_proto::{
    limits::{KIB, MIB},
    v1::ErrorCode,
};
use terrace_runtime::{
    connections::Pause,
    pressure::{Cgroup, Reading, Resident},
};
use terrace_sidecar_core::{Budget, Error, error::UNCHANGED};
use tokio::{
    sync::Notify,
    time::{sleep, timeout},
};

pub(crate) use self::{
    promise::Promise,
    replies::{Charge, LINK_BYTES, Replies, SMALL_REPLY},
};

/// It measures again after so many bytes have come in, and before so many are allocated at once.
const MEASURED_BYTES: usize = 128 * KIB;
const NEW_CALL_BYTES: usize = KIB;
/// For how long a call waits for memory.
pub(crate) const PATIENCE: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_millis(10);
/// For how long a shortage counts after somebody last waited.
const SHORTAGE: Duration = Duration::from_millis(200);

pub struct Memory {
    pub(crate) budget: Budget,
    pub(crate) replies: Arc<Replies>,
    /// Notified when memory has become critical, or somebody needs more than there is.
    pub(crate) alarm: Notify,
    /// Held by the one batch of gets that keeps its values in a shortage.
    pub(crate) batch_turn: tokio::sync::Mutex<()>,
    resident: Option<Resident>,
    /// Only if the container has nothing but this process.
    container: Option<Cgroup>,
    is_limited: bool,
    tight: usize,
    critical: usize,
    desperate: usize,
    /// Replies come whatever the sidecar does, so they count as used. Requests can be held up.
    promised_replies: Arc<AtomicUsize>,
    promised_requests: Arc<AtomicUsize>,
    /// What the container has beside this process's pages, such as the buffers of sockets.
    outside: AtomicUsize,
    usage: AtomicUsize,
    unmeasured: AtomicUsize,
    /// The most that anybody has waited for lately, and when somebody last did.
    wanted: Mutex<Option<(usize, Instant)>>,
}

impl Memory {
    /// For a sidecar inside an app, whose memory is not its own to manage.
    pub fn unlimited() -> Self {
        Self::new(usize::MAX, None, None)
    }

    /// For a process that is a sidecar and nothing else. Without `limit`, it goes by that of its cgroup.
    pub fn of_process(limit: Option<u64>) -> Self {
        let found = Cgroup::find(Path::new("/")).and_then(|cgroup| Some((cgroup.read()?.limit, cgroup)));
        let least = limit.into_iter().chain(found.as_ref().map(|(limit, _)| *limit)).min();
        // A cgroup with a higher limit, or one that was not announced, may have other processes.
        let container = found.filter(|(of_cgroup, _)| Some(*of_cgroup) <= limit).map(|(_, cgroup)| cgroup);
        Self::new(least.map_or(usize::MAX, |limit| limit as usize), Resident::open(), container)
    }

    fn new(limit: usize, resident: Option<Resident>, container: Option<Cgroup>) -> Self {
        // For what is allocated between two measurements, such as the copies of a large value.
        let (budget, headroom) = (Budget::within(limit), (limit / 3).min(48 * MIB));
        Self {
            budget,
            replies: Arc::new(Replies::new(budget.replies)),
            alarm: Notify::new(),
            batch_turn: tokio::sync::Mutex::new(()),
            resident,
            container,
            is_limited: limit < usize::MAX,
            tight: limit - headroom,
            critical: limit - headroom * 3 / 4,
            desperate: limit - headroom * 2 / 3,
            promised_replies: Arc::default(),
            promised_requests: Arc::default(),
            outside: AtomicUsize::new(0),
            usage: AtomicUsize::new(0),
            unmeasured: AtomicUsize::new(0),
            wanted: Mutex::default(),
        }
    }

    pub(crate) fn is_measured(&self) -> bool {
        self.resident.is_some()
    }

    /// Whether [`Self::reading`] covers all that its cgroup has.
    pub(crate) fn covers_container(&self) -> bool {
        self.is_measured() && self.container.is_some()
    }

    fn resident(&self) -> usize {
        self.resident.as_ref().and_then(Resident::read).unwrap_or(0) as usize
    }

    pub(crate) fn measure(&self) -> usize {
        let usage = self.resident() + self.outside.load(Relaxed) + self.promised_replies.load(Relaxed);
        self.usage.store(usage, Relaxed);
        usage
    }

    /// The same, but it asks the cgroup too, which is slow. What somebody waits for counts as used.
    pub(crate) fn reading(&self) -> Reading {
        if let Some(reading) = self.container.as_ref().and_then(Cgroup::read) {
            self.outside.store((reading.usage as usize).saturating_sub(self.resident()), Relaxed);
        }
        Reading { usage: (self.measure() + self.wanted().unwrap_or(0)) as u64, limit: self.tight as u64 }
    }

    /// Notes bytes that have come in. Now and then it measures, and says who should not be read.
    pub(crate) fn on_input(&self, bytes: usize) -> Pause {
        if !self.is_limited || self.unmeasured.fetch_add(bytes, Relaxed) + bytes < MEASURED_BYTES {
            return Pause::None;
        }
        self.unmeasured.store(0, Relaxed);
        if self.measure() <= self.critical {
            return Pause::None;
        }
        self.alarm.notify_one();
        if self.is_desperate() { Pause::All } else { Pause::Heavy }
    }

    /// The same, for what does not come from a caller's socket. The next socket that is read learns of a pause.
    pub(crate) fn on_allocated(&self, bytes: usize) {
        if !matches!(self.on_input(bytes), Pause::None) {
            self.unmeasured.store(MEASURED_BYTES, Relaxed);
        }
    }

    /// By the latest measurement.
    pub(crate) fn is_tight(&self) -> bool {
        self.usage.load(Relaxed) > self.tight
    }

    /// How much has to be freed, if memory is critical.
    pub(crate) fn excess(&self) -> Option<usize> {
        Some(self.measure()).filter(|&usage| usage > self.critical).map(|usage| usage - self.tight)
    }

    /// By the latest measurement, there is no time to wait for anything to drain.
    pub(crate) fn is_desperate(&self) -> bool {
        self.usage.load(Relaxed) > self.desperate
    }

    pub(crate) fn promise_reply(&self, bytes: usize) -> Promise {
        Promise::new(self.promised_replies.clone(), bytes)
    }

    pub(crate) fn promise_request(&self, bytes: usize) -> Promise {
        Promise::new(self.promised_requests.clone(), bytes)
    }

    /// For a call that takes memory which no closing of its connection would free.
    pub(crate) fn check(&self) -> Result<(), Error> {
        let full = || Error::new(ErrorCode::Overloaded, format!("the sidecar is at its memory limit{UNCHANGED}"));
        if self.usage.load(Relaxed) > self.critical && self.excess().is_some() { Err(full()) } else { Ok(()) }
    }

    /// Whether a large message fits beside what is in use. If not, room is made.
    pub(crate) fn has_room_for(&self, bytes: usize) -> bool {
        let has_room = !self.is_limited || self.measure() + self.promised_requests.load(Relaxed) + bytes <= self.tight;
        if !has_room {
            self.note_shortage(bytes);
        }
        has_room
    }

    pub(crate) async fn room_for(&self, bytes: usize) {
        while !self.has_room_for(bytes) {
            sleep(RETRY).await;
        }
    }

    /// Must come right before so many calls are made of one message. They take many times its size.
    pub(crate) async fn room_for_calls(&self, count: usize) -> Result<(), Error> {
        if count * NEW_CALL_BYTES < MEASURED_BYTES {
            return Ok(());
        }
        let full = |_| Error::new(ErrorCode::Overloaded, format!("the sidecar had no memory for the batch{UNCHANGED}"));
        timeout(PATIENCE, self.room_for(count * NEW_CALL_BYTES)).await.map_err(full)
    }

    /// Somebody waits for memory, so callers that leave replies unread are in the way. `bytes` is what has to be freed
    /// elsewhere, if anything.
    pub(crate) fn note_shortage(&self, bytes: usize) {
        let before = self.wanted();
        *self.wanted.lock() = Some((bytes.max(before.unwrap_or(0)), Instant::now()));
        if before.is_none() {
            self.alarm.notify_one();
        }
    }

    /// None unless there is a shortage.
    pub(crate) fn wanted(&self) -> Option<usize> {
        self.wanted.lock().filter(|(_, at)| at.elapsed() < SHORTAGE).map(|(bytes, _)| bytes)
    }
}
