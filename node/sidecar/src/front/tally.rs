//! Tells each connection what its calls take, so that the right one is closed when memory runs out.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use axum::{
    body::{Body, HttpBody},
    extract::Request,
    response::Response,
};
use bytes::Bytes;
use hyper::body::{Frame, SizeHint};
use terrace_proto::limits::KIB;
use terrace_runtime::{
    connections::{Connection, OpenCall},
    wire::counted,
};

use super::shape::Shape;
use crate::Memory;

/// What a call allocates before it has read anything.
const NEW_CALL_BYTES: usize = 4 * KIB;
/// A connection may have so many even while memory is critical.
const FEW_CALLS: usize = 16;
/// A longer part of a response keeps its call open until it has left.
const SHORT_FRAME: usize = KIB;

/// On a response that is not encoded yet.
#[derive(Clone, Copy)]
pub struct ResponseBytes(pub usize);

pub fn is_stream(path: &str) -> bool {
    match path.strip_prefix("/v1/caches/") {
        Some(rest) => rest.split_once('/').is_some_and(|(_, rest)| rest == "watch"),
        None => Shape::of(path) != Shape::Unary,
    }
}

/// Gives each request that has a connection an `Arc<OpenCall>` as an extension.
pub async fn tally<F: Future<Output = Response>>(
    memory: &Memory,
    mut request: Request,
    serve: impl FnOnce(Request) -> F,
) -> Response {
    let Some(connection) = request.extensions_mut().remove::<Arc<Connection>>() else { return serve(request).await };
    memory.on_allocated(NEW_CALL_BYTES);
    // Only gRPC has several at once.
    if connection.calls() >= FEW_CALLS
        && let Err(error) = memory.check()
    {
        return tonic::Status::from(error).into_http();
    }
    let (path, is_stream) = (request.uri().path(), is_stream(request.uri().path()));
    let call = Arc::new(connection.open_call(is_stream && path.ends_with("/Lock")));
    request.extensions_mut().insert(call.clone());
    let tallied = |body, side| Body::new(Tallied { body, call: call.clone(), side });
    let response = serve(request.map(|body| tallied(body, Side::Request { is_stream }))).await;
    let unencoded = response.extensions().get::<ResponseBytes>().map_or(0, |bytes| bytes.0);
    let known = response.body().size_hint().lower() as usize + 2 * unencoded;
    call.add_weight(known);
    if !is_stream {
        call.on_reply();
    }
    response.map(|body| tallied(body, Side::Response { largest: known }))
}

enum Side {
    /// The gate counts a stream's messages, since only it knows where they end.
    Request { is_stream: bool },
    /// A stream's buffer keeps the size of its largest message.
    Response { largest: usize },
}

struct Tallied {
    body: Body,
    call: Arc<OpenCall>,
    side: Side,
}

impl HttpBody for Tallied {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let Self { body, call, side } = &mut *self;
        let count = |data: Bytes| match side {
            Side::Request { is_stream } => {
                call.on_taken(data.len());
                if !*is_stream {
                    call.add_weight(data.len());
                }
                data
            }
            Side::Response { .. } if data.len() <= SHORT_FRAME => data,
            Side::Response { largest } => {
                if data.len() > *largest {
                    call.set_weight(largest, data.len());
                }
                counted(data, call.clone())
            }
        };
        Poll::Ready(ready!(Pin::new(body).poll_frame(cx)).map(|frame| frame.map(|frame| frame.map_data(count))))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
