//! Messages as frames on a gRPC stream.

use std::{sync::Arc, time::Duration};

use bytes::{Bytes, BytesMut};
use prost::Message;
use terrace_proto::{
    internal::Frame,
    limits::{MESSAGE_BYTES, SMALL_MESSAGE},
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};
use tonic::Streaming;

use crate::net::Unreachable;

/// A sender that stops in mid-message holds memory that others are waiting for.
const FRAME_TIMEOUT: Duration = Duration::from_secs(2);

/// The part of a message that is still to be sent.
#[derive(Default)]
pub struct Outgoing {
    rest: Bytes,
}

impl Outgoing {
    /// Returns the message's first frame.
    pub fn start(&mut self, message: &impl Message) -> Frame {
        self.rest = message.encode_to_vec().into();
        Frame { message_size: self.rest.len() as u32, data: self.cut() }
    }

    pub fn next_frame(&mut self) -> Option<Frame> {
        (!self.rest.is_empty()).then(|| Frame { message_size: 0, data: self.cut() })
    }

    fn cut(&mut self) -> Bytes {
        if self.rest.len() <= SMALL_MESSAGE {
            std::mem::take(&mut self.rest)
        } else {
            self.rest.split_to(SMALL_MESSAGE)
        }
    }
}

/// The start of a message. The rest is not taken from the stream until [`Incoming::finish`].
pub struct Incoming(Frame);

impl Incoming {
    pub async fn start(frames: &mut Streaming<Frame>) -> Result<Self, Unreachable> {
        let first = next(frames).await?;
        if !(first.data.len()..=MESSAGE_BYTES).contains(&(first.message_size as usize)) {
            return Err(Unreachable::because(format!("the peer announced a message of {} bytes", first.message_size)));
        }
        Ok(Self(first))
    }

    pub fn size(&self) -> usize {
        self.0.message_size as usize
    }

    pub async fn finish(self, frames: &mut Streaming<Frame>) -> Result<Bytes, Unreachable> {
        let size = self.size();
        if self.0.data.len() == size {
            return Ok(self.0.data);
        }
        let mut message = BytesMut::with_capacity(size);
        message.extend_from_slice(&self.0.data);
        drop(self);
        while message.len() < size {
            let stalled = |_| Unreachable::because("the peer stopped in the middle of a message");
            let frame = timeout(FRAME_TIMEOUT, next(frames)).await.map_err(stalled)??;
            if frame.message_size != 0 || message.len() + frame.data.len() > size {
                return Err(Unreachable::because("the peer sent a frame that does not fit its message"));
            }
            message.extend_from_slice(&frame.data);
        }
        Ok(message.freeze())
    }
}

pub fn decode<M: Message + Default>(message: Bytes) -> Result<M, Unreachable> {
    M::decode(message).map_err(|error| Unreachable::from_error(&error))
}

/// For a link that has no need to share its memory with others.
pub async fn receive<M: Message + Default>(frames: &mut Streaming<Frame>) -> Result<M, Unreachable> {
    decode(Incoming::start(frames).await?.finish(frames).await?)
}

async fn next(frames: &mut Streaming<Frame>) -> Result<Frame, Unreachable> {
    frames.message().await?.ok_or_else(|| Unreachable::because("the peer closed the stream"))
}

/// A number of bytes that many holders share, first come first served.
#[derive(Clone)]
pub struct Allowance {
    free: Arc<Semaphore>,
    bytes: usize,
}

/// Gives its bytes back when dropped.
pub type Share = OwnedSemaphorePermit;

impl Allowance {
    pub fn new(bytes: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(bytes)), bytes }
    }

    pub async fn take(&self, bytes: usize) -> Share {
        self.free.clone().acquire_many_owned(bytes.min(self.bytes) as u32).await.expect("never closed")
    }
}
