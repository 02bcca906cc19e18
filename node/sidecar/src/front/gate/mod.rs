//! Bounds the memory of large messages. A request takes its share once it has brought more than a small one may have.
//! A large gRPC reply takes one before it is encoded, and keeps it until it has left.

mod grpc;
mod upload;

use std::{sync::Arc, time::Duration};

use terrace_proto::{
    limits::{KIB, VALUE_BYTES},
    v1::ErrorCode,
};
use terrace_runtime::{
    connections::OpenCall,
    wire::{Allowance, Share},
};
use terrace_sidecar_core::Error;
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

pub use self::{grpc::guard_grpc, upload::Upload};
use crate::{Memory, memory::PATIENCE};

const FREE_REQUEST: usize = 64 * KIB;
const REMINDER: Duration = Duration::from_millis(100);

/// A request's values are copied, one by one, on their way to the stripe.
fn copied_bytes(request_bytes: usize) -> usize {
    request_bytes.min(VALUE_BYTES)
}

pub struct Gate {
    pub memory: Arc<Memory>,
    allowance: Allowance,
    /// Its shares are held by callers that have yet to read, not by those that have yet to write.
    is_for_responses: bool,
    /// Each caller that waits for a share holds a receiver.
    waiting: watch::Sender<()>,
}

impl Gate {
    fn new(memory: &Arc<Memory>, bytes: usize, is_for_responses: bool) -> Arc<Gate> {
        let (memory, allowance) = (memory.clone(), Allowance::new(bytes));
        Arc::new(Self { memory, allowance, is_for_responses, waiting: watch::Sender::new(()) })
    }

    pub fn for_requests(memory: &Arc<Memory>) -> Arc<Gate> {
        Self::new(memory, memory.budget.requests, false)
    }

    pub fn for_responses(memory: &Arc<Memory>) -> Arc<Gate> {
        Self::new(memory, memory.budget.responses, true)
    }

    pub async fn admit(&self, bytes: usize, call: Option<&OpenCall>) -> Result<Option<Share>, Error> {
        if bytes <= FREE_REQUEST {
            return Ok(None);
        }
        if let Some(own) = call.and_then(|call| call.connection().own.try_take(bytes)) {
            return Ok(Some(own));
        }
        let _waiting = self.waiting.subscribe();
        let take = async {
            let share = self.allowance.take(bytes).await;
            self.memory.room_for(bytes + if self.is_for_responses { 0 } else { copied_bytes(bytes) }).await;
            share
        };
        let remind = async {
            loop {
                sleep(REMINDER).await;
                self.memory.note_shortage(0);
            }
        };
        tokio::select! {
            biased;
            share = timeout(PATIENCE, take) => share.map(Some).map_err(|_| {
                Error::new(ErrorCode::Overloaded, "the sidecar's memory for large messages stayed full")
            }),
            never = remind, if self.is_for_responses => never,
        }
    }

    fn has_waiters(&self) -> bool {
        self.waiting.receiver_count() > 0
    }
}
