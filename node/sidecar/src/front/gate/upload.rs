//! The memory of a request that is still arriving. A slow one keeps its share only while nobody else needs it.

use std::{pin::pin, sync::Arc, time::Duration};

use axum::http::Extensions;
use parking_lot::Mutex;
use terrace_proto::{limits::KIB, v1::ErrorCode};
use terrace_runtime::{connections::OpenCall, wire::Share};
use terrace_sidecar_core::{Error, error::UNCHANGED};
use tokio::time::{Instant, timeout_at};

use super::{FREE_REQUEST, Gate, copied_bytes};
use crate::memory::Promise;

/// An upload is slow if it brings fewer bytes than this in that time.
const LEAST_BYTES: usize = 256 * KIB;
const PERIOD: Duration = Duration::from_secs(1);

/// Call [`Self::expect`] at the start of each message, and [`Self::received`] for each part of it.
pub struct Upload {
    pub(super) gate: Arc<Gate>,
    pub(super) call: Option<Arc<OpenCall>>,
    /// With the room for the copy that goes to the stripe. They stay until the next message, or until all that hold this
    /// are dropped.
    pub(super) share: Arc<Mutex<Option<(Share, Promise)>>>,
    promise: Option<Promise>,
    size: usize,
    pub(super) received: usize,
    /// While it has a share and more to come: by when it is to have received how much.
    due: Option<(Instant, usize)>,
}

impl Upload {
    pub fn new(gate: Arc<Gate>, request: &Extensions) -> Self {
        Self {
            gate,
            call: request.get().cloned(),
            share: Arc::default(),
            promise: None,
            size: 0,
            received: 0,
            due: None,
        }
    }

    /// `size` is the most that the message may have.
    pub fn expect(&mut self, size: usize) {
        self.share.lock().take();
        self.promise = None;
        (self.size, self.received, self.due) = (size, 0, None);
    }

    pub fn has_room_for_all(&self) -> bool {
        self.size <= FREE_REQUEST || self.received > FREE_REQUEST
    }

    pub async fn received(&mut self, bytes: usize) -> Result<(), Error> {
        let had_room = self.has_room_for_all();
        self.received += bytes;
        self.promise.iter_mut().for_each(|promise| promise.on_arrived(bytes));
        if !had_room && self.has_room_for_all() {
            let share = self.gate.admit(self.size, self.call.as_deref()).await?;
            *self.share.lock() = share.zip(Some(self.gate.memory.promise_request(copied_bytes(self.size))));
            self.promise = Some(self.gate.memory.promise_request(self.size.saturating_sub(self.received)));
            self.start_period();
        } else if self.due.is_some_and(|(_, least)| self.received >= least) {
            self.start_period();
        }
        self.due.take_if(|_| self.received >= self.size);
        Ok(())
    }

    /// The message has ended, perhaps short of the most that it might have had.
    pub fn finish(&mut self) {
        self.promise = None;
    }

    fn start_period(&mut self) {
        self.due = Some((Instant::now() + PERIOD, self.received + LEAST_BYTES));
    }

    /// Waits for the next part, unless the upload is slow and in somebody's way.
    pub async fn wait_for<T>(&mut self, part: impl Future<Output = T>) -> Result<T, Error> {
        let mut part = pin!(part);
        while let Some((due, _)) = self.due {
            match timeout_at(due, &mut part).await {
                Ok(part) => return Ok(part),
                Err(_) if self.gate.has_waiters() || self.gate.memory.wanted().is_some() => {
                    self.expect(0);
                    let message = format!("the request arrived too slowly, and others needed its memory{UNCHANGED}");
                    return Err(Error::new(ErrorCode::Overloaded, message));
                }
                Err(_) => self.start_period(),
            }
        }
        Ok(part.await)
    }
}
