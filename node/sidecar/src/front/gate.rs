//! Bounds the memory of large requests. Each takes its share when its size is announced, before it is read.
//! A large gRPC reply takes one before it is encoded, and keeps it until it has left.

use std::{sync::Arc, time::Duration};

use axum::{
    body::{Body, BodyDataStream},
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use bytes::Bytes;
use futures::{StreamExt, stream::try_unfold};
use http_body_util::BodyExt;
use parking_lot::Mutex;
use terrace_proto::{
    limits::{BATCH_BYTES, KIB, MESSAGE_BYTES, MIB, VALUE_BYTES},
    v1::ErrorCode,
};
use terrace_runtime::wire::{Allowance, Share, counted};
use tokio::time::timeout;
use tonic::Status;

use crate::Error;

const REQUEST_BYTES: usize = 96 * MIB;
const REPLY_BYTES: usize = 64 * MIB;
const FREE_REQUEST: usize = 64 * KIB;
const PATIENCE: Duration = Duration::from_secs(5);
/// A flag and a length precede each gRPC message.
const PREFIX: usize = 5;

#[derive(Clone)]
pub struct Gate(Allowance);

impl Gate {
    pub fn for_requests() -> Self {
        Self(Allowance::new(REQUEST_BYTES))
    }

    pub fn for_replies() -> Self {
        Self(Allowance::new(REPLY_BYTES))
    }

    pub async fn admit(&self, bytes: usize) -> Result<Option<Share>, Error> {
        if bytes <= FREE_REQUEST {
            return Ok(None);
        }
        let full = |_| Error::new(ErrorCode::Overloaded, "the sidecar's memory for large messages stayed full");
        timeout(PATIENCE, self.0.take(bytes)).await.map(Some).map_err(full)
    }
}

/// Middleware for gRPC. A unary request keeps its share until it is answered, a batch until the next is read.
pub async fn guard_grpc(State(gate): State<Gate>, request: Request, next: Next) -> Response {
    let method = request.uri().path().rsplit('/').next();
    let streaming = matches!(method, Some("Pipeline" | "Lock" | "Serve"));
    let is_batch = matches!(method, Some("Pipeline" | "GetAll" | "PutAll" | "RemoveAll"));
    let share = Arc::new(Mutex::new(None));
    let request = request.map(|body| {
        let body = body.into_data_stream();
        let watcher = Watcher { gate, body, streaming, is_batch, share: share.clone(), prefix: Vec::new(), unread: 0 };
        Body::from_stream(try_unfold(watcher, Watcher::next))
    });
    let mut response = next.run(request).await;
    let Some(share) = response.extensions_mut().remove::<Arc<Share>>() else { return response };
    response.map(|body| Body::new(body.map_frame(move |frame| frame.map_data(|data| counted(data, share.clone())))))
}

/// Follows the boundaries of the messages in a request body.
struct Watcher {
    gate: Gate,
    body: BodyDataStream,
    streaming: bool,
    is_batch: bool,
    share: Arc<Mutex<Option<Share>>>,
    prefix: Vec<u8>,
    /// What is left of the current message.
    unread: usize,
}

impl Watcher {
    async fn next(mut self) -> Result<Option<(Bytes, Self)>, Status> {
        if self.streaming && self.unread == 0 {
            self.share.lock().take();
        }
        let Some(chunk) = self.body.next().await else { return Ok(None) };
        let chunk = chunk.map_err(|error| Status::from_error(error.into_inner()))?;
        let mut rest = &chunk[..];
        loop {
            let skipped = self.unread.min(rest.len());
            self.unread -= skipped;
            let (prefix, after) = rest[skipped..].split_at((PREFIX - self.prefix.len()).min(rest.len() - skipped));
            self.prefix.extend_from_slice(prefix);
            let [_, a, b, c, d] = self.prefix[..] else { return Ok(Some((chunk, self))) };
            self.prefix.clear();
            (self.unread, rest) = (u32::from_be_bytes([a, b, c, d]) as usize, after);
            self.admit().await?;
        }
    }

    async fn admit(&mut self) -> Result<(), Error> {
        match self.is_batch {
            true if self.unread > BATCH_BYTES => return Err(Error::too_large("batch", BATCH_BYTES)),
            false if self.unread > MESSAGE_BYTES => return Err(Error::too_large("value", VALUE_BYTES)),
            _ => self.share.lock().take(),
        };
        let share = self.gate.admit(self.unread).await?;
        *self.share.lock() = share;
        Ok(())
    }
}
