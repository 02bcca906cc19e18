//! Holds the messages of a gRPC call to the gate, before tonic has decoded them.

use std::sync::Arc;

use axum::{
    body::{Body, BodyDataStream},
    extract::Request,
    middleware::Next,
    response::Response,
};
use bytes::Bytes;
use futures::{StreamExt, stream::try_unfold};
use http_body_util::BodyExt;
use terrace_proto::limits::{MESSAGE_BYTES, VALUE_BYTES};
use terrace_runtime::wire::{Share, counted};
use terrace_sidecar_core::Error;
use tonic::Status;

use super::{Gate, Upload};
use crate::front::shape::Shape;

/// A flag and a length precede each gRPC message.
const PREFIX: usize = 5;

/// A unary request keeps its share until it is answered, a batch until the next is read.
pub async fn guard_grpc(gate: &Arc<Gate>, request: Request, next: Next) -> Response {
    let method = request.uri().path().rsplit('/').next();
    let streaming = Shape::of(request.uri().path()) == Shape::StreamsBoth;
    let is_batch = matches!(method, Some("Pipeline" | "GetAll" | "PutAll" | "RemoveAll"));
    let upload = Upload::new(gate.clone(), request.extensions());
    let _share = upload.share.clone();
    let watched = |body| try_unfold(Watcher::new(upload, body, streaming, is_batch), Watcher::next);
    let request = request.map(watched).map(Body::from_stream);
    let mut response = next.run(request).await;
    let Some(share) = response.extensions_mut().remove::<Arc<Share>>() else { return response };
    response.map(|body| Body::new(body.map_frame(move |frame| frame.map_data(|data| counted(data, share.clone())))))
}

/// Follows the boundaries of the messages in a request body.
struct Watcher {
    upload: Upload,
    body: BodyDataStream,
    streaming: bool,
    is_batch: bool,
    prefix: Vec<u8>,
    /// What is left of the current message.
    unread: usize,
    /// Of a stream's messages. Its buffer keeps that size.
    largest: usize,
    /// To be passed on before anything more is read.
    passed: Option<Bytes>,
}

impl Watcher {
    fn new(upload: Upload, body: Body, streaming: bool, is_batch: bool) -> Self {
        Self {
            upload,
            body: body.into_data_stream(),
            streaming,
            is_batch,
            prefix: Vec::new(),
            unread: 0,
            largest: 0,
            passed: None,
        }
    }

    async fn next(mut self) -> Result<Option<(Bytes, Self)>, Status> {
        if let Some(chunk) = self.passed.take() {
            return Ok(Some((chunk, self)));
        }
        if self.streaming && self.unread == 0 {
            self.upload.expect(0);
        }
        // Tonic allocates a message as soon as it sees its length, so a large one's start stays here until it has room.
        let mut start = Vec::new();
        while let Some(chunk) = self.upload.wait_for(self.body.next()).await? {
            let chunk = chunk.map_err(|error| Status::from_error(error.into_inner()))?;
            self.follow(&chunk).await?;
            if !self.upload.has_room_for_all() {
                start.extend_from_slice(&chunk);
            } else if start.is_empty() {
                return Ok(Some((chunk, self)));
            } else {
                self.passed = Some(chunk);
                return Ok(Some((start.into(), self)));
            }
        }
        if start.is_empty() { Ok(None) } else { Err(Error::invalid("the request ends inside a message").into()) }
    }

    async fn follow(&mut self, chunk: &[u8]) -> Result<(), Error> {
        let mut rest = chunk;
        loop {
            let skipped = self.unread.min(rest.len());
            self.unread -= skipped;
            self.upload.received(skipped).await?;
            if let Some(call) =
                self.upload.call.as_ref().filter(|_| self.streaming && self.upload.received > self.largest)
            {
                call.set_weight(&mut self.largest, self.upload.received);
            }
            let (prefix, after) = rest[skipped..].split_at((PREFIX - self.prefix.len()).min(rest.len() - skipped));
            self.prefix.extend_from_slice(prefix);
            let [_, a, b, c, d] = self.prefix[..] else { return Ok(()) };
            self.prefix.clear();
            (self.unread, rest) = (u32::from_be_bytes([a, b, c, d]) as usize, after);
            let budget = &self.upload.gate.memory.budget;
            match self.is_batch {
                true if self.unread > budget.batch => return Err(budget.too_large("batch")),
                false if self.unread > MESSAGE_BYTES => return Err(Error::too_large("value", VALUE_BYTES)),
                _ => self.upload.expect(self.unread),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use futures::{TryStreamExt, stream};

    use super::*;

    #[test]
    fn fuzz_the_boundaries_however_the_body_is_cut() {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let gate = Gate::for_requests(&Arc::new(crate::Memory::unlimited()));
        let passes = |body: &[u8], chunk_size: usize| {
            let chunks: Vec<_> = body.chunks(chunk_size).map(|chunk| Ok::<_, Infallible>(chunk.to_vec())).collect();
            let body = Body::from_stream(stream::iter(chunks));
            let watcher = Watcher::new(Upload::new(gate.clone(), &Default::default()), body, true, false);
            runtime.block_on(try_unfold(watcher, Watcher::next).try_collect::<Vec<_>>()).ok().map(|it| it.concat())
        };
        terrace_fuzz::fuzz(&[b"\0\0\0\0\x03abc\0\0\0\0\0\0\0\0\0\x01d"], |body| {
            let passed = passes(body, usize::MAX);
            assert!([1, 2, 7].iter().all(|&chunk_size| passes(body, chunk_size) == passed));
            passed.inspect(|passed| assert_eq!(passed, body)).is_some()
        });
    }
}
