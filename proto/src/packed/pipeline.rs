//! The batches of the `Pipeline` stream.

use bytes::{Buf, BufMut, Bytes};
use prost::{
    DecodeError, Message,
    encoding::{DecodeContext, WireType, skip_field},
};
use tonic::{
    IntoStreamingRequest, Status, Streaming,
    client::{Grpc, GrpcService},
    codegen::{Body, StdError, http::uri::PathAndQuery},
};
use tonic_prost::ProstCodec;

use super::fields::{Blob, Fields, Generic, Nested, Number, Reader};
use crate::{
    limits::{BATCH_BYTES, BATCH_CALLS},
    v1::{
        Call, Entry, GetRequest, GetResponse, PipelineRequest, PipelineResponse, PutRequest, PutResponse, Reply,
        call::Request, reply::Response,
    },
};

/// A `PipelineRequest` or a `PipelineResponse`, as it is on the wire.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Packed(pub Bytes);

impl Message for Packed {
    fn encode_raw(&self, buf: &mut impl BufMut) {
        buf.put_slice(&self.0);
    }

    fn merge(&mut self, mut buf: impl Buf) -> Result<(), DecodeError> {
        self.0 = buf.copy_to_bytes(buf.remaining());
        Ok(())
    }

    fn merge_field(
        &mut self,
        tag: u32,
        form: WireType,
        buf: &mut impl Buf,
        cx: DecodeContext,
    ) -> Result<(), DecodeError> {
        skip_field(form, tag, buf, cx)
    }

    fn encoded_len(&self) -> usize {
        self.0.len()
    }

    fn clear(&mut self) {
        self.0.clear();
    }
}

impl Packed {
    /// Stops at one more than [`BATCH_CALLS`].
    pub fn calls(&self) -> Result<Vec<PackedCall<'_>>, DecodeError> {
        let (mut rest, mut calls) = (Reader(&self.0), Vec::with_capacity((self.0.len() / 24).min(256)));
        while calls.len() <= BATCH_CALLS {
            let Some(call) = rest.nested(1) else {
                let others = PipelineRequest::decode(self.0.slice_ref(rest.0))?.calls;
                calls.extend(others.into_iter().take(BATCH_CALLS + 1 - calls.len()).map(PackedCall::other));
                break;
            };
            calls.push(match Plain::read(call) {
                Some(plain) => PackedCall::Plain(plain),
                None => PackedCall::other(Call::decode(self.0.slice_ref(call.0))?),
            });
        }
        Ok(calls)
    }

    pub fn replies(&self) -> Result<Vec<PackedReply<&[u8]>>, DecodeError> {
        let (mut rest, mut replies) = (Reader(&self.0), Vec::with_capacity((self.0.len() / 16).min(256)));
        while let Some(reply) = rest.nested(1) {
            replies.push(match PackedReply::read(reply) {
                Some(plain) => plain,
                None => PackedReply::Other(Box::new(Reply::decode(self.0.slice_ref(reply.0))?)),
            });
        }
        let others = PipelineResponse::decode(self.0.slice_ref(rest.0))?.replies;
        replies.extend(others.into_iter().map(|reply| PackedReply::Other(Box::new(reply))));
        Ok(replies)
    }
}

/// A get, or with a value a put, that has no option.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Plain<'a> {
    pub id: u64,
    pub cache: &'a str,
    pub key: &'a [u8],
    pub value: Option<&'a [u8]>,
}

impl<'a> Plain<'a> {
    #[inline]
    fn read(mut call: Reader<'a>) -> Option<Self> {
        let id = call.number(1)?;
        let (mut request, is_put) = call.nested(2).map(|get| (get, false)).or_else(|| Some((call.nested(3)?, true)))?;
        let (cache, key) = (str::from_utf8(request.blob(1)?).ok()?, request.blob(2)?);
        let value = if is_put { Some(request.blob(3)?) } else { None };
        request.end().and(call.end()).map(|()| Self { id, cache, key, value })
    }

    /// Adds it to a `PipelineRequest`.
    #[inline]
    pub fn write(self, batch: &mut Vec<u8>) {
        let request = (Blob(1, self.cache.as_bytes()), Blob(2, self.key), Blob(3, self.value.unwrap_or_default()));
        Nested(1, (Number(1, self.id), Nested(if self.value.is_some() { 3 } else { 2 }, request))).write(batch);
    }
}

/// Adds any call to a `PipelineRequest`.
pub fn write_call(id: u64, request: &Request, batch: &mut Vec<u8>) {
    write_traced_call(id, request, "", batch);
}

pub fn write_traced_call(id: u64, request: &Request, traceparent: &str, batch: &mut Vec<u8>) {
    Nested(1, (Number(1, id), request, Blob(13, traceparent.as_bytes()))).write(batch);
}

impl Fields for &Request {
    fn size(&self) -> usize {
        self.encoded_len()
    }

    fn write(self, out: &mut Vec<u8>) {
        self.encode(out);
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum PackedCall<'a> {
    Plain(Plain<'a>),
    Other(Box<Call>),
}

impl PackedCall<'_> {
    fn other(call: Call) -> Self {
        Self::Other(Box::new(call))
    }

    pub fn cache(&self) -> Option<&str> {
        match self {
            Self::Plain(plain) => Some(plain.cache),
            Self::Other(call) => call.request.as_ref().map(Request::cache).filter(|name| !name.is_empty()),
        }
    }

    /// `batch` must be the one that it was read from.
    pub fn unpack(self, batch: &Packed) -> Call {
        let Plain { id, cache, key, value } = match self {
            Self::Plain(plain) => plain,
            Self::Other(call) => return *call,
        };
        let (cache, key) = (cache.into(), batch.0.slice_ref(key));
        let request = match value.map(|value| batch.0.slice_ref(value)) {
            Some(value) => Request::Put(PutRequest { cache, key, value, ..PutRequest::default() }),
            None => Request::Get(GetRequest { cache, key, ..GetRequest::default() }),
        };
        Call { id, request: Some(request), traceparent: String::new() }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum PackedReply<V> {
    Found { id: u64, value: V, version: u64 },
    Applied { id: u64, version: u64 },
    Other(Box<Reply>),
}

impl<'a> PackedReply<&'a [u8]> {
    #[inline]
    fn read(mut reply: Reader<'a>) -> Option<Self> {
        let id = reply.number(1)?;
        if let Some(mut get) = reply.nested(2) {
            let mut entry = get.nested(1)?;
            let found = Self::Found { id, value: entry.blob(2)?, version: entry.number(3)? };
            return entry.end().and(get.end()).and(reply.end()).map(|()| found);
        }
        let mut put = reply.nested(3)?;
        let (version, applied) = (put.number(1)?, put.number(2)?);
        put.end().and(reply.end()).filter(|()| applied == 1).map(|()| Self::Applied { id, version })
    }

    /// `batch` must be the one that it was read from.
    pub fn unpack(self, batch: &Packed) -> Reply {
        let (id, response) = match self {
            Self::Found { id, value, version } => {
                let entry = Some(Entry { key: Bytes::new(), value: batch.0.slice_ref(value), version });
                (id, Response::Get(GetResponse { entry, ..GetResponse::default() }))
            }
            Self::Applied { id, version } => {
                (id, Response::Put(PutResponse { version, applied: true, ..PutResponse::default() }))
            }
            Self::Other(reply) => return *reply,
        };
        Reply { id, response: Some(response) }
    }
}

impl<V: AsRef<[u8]>> PackedReply<V> {
    /// The bytes that it holds outside itself, about.
    #[inline]
    pub fn payload(&self) -> usize {
        match self {
            Self::Found { value, .. } => value.as_ref().len(),
            Self::Applied { .. } => 0,
            Self::Other(reply) => size_of::<Reply>() + reply.encoded_len(),
        }
    }

    /// Adds it to a `PipelineResponse`.
    #[inline]
    pub fn write(&self, batch: &mut Vec<u8>) {
        match *self {
            Self::Found { id, ref value, version } => {
                let entry = Nested(1, (Blob(2, value.as_ref()), Number(3, version)));
                Nested(1, (Number(1, id), Nested(2, entry))).write(batch);
            }
            Self::Applied { id, version } => {
                Nested(1, (Number(1, id), Nested(3, (Number(1, version), Number(2, 1))))).write(batch);
            }
            Self::Other(ref reply) => Nested(1, Generic(&**reply)).write(batch),
        }
    }
}

/// What the generated client's `pipeline` does, with batches that stay packed.
pub async fn open_pipeline<T>(
    channel: T,
    batches: impl IntoStreamingRequest<Message = Packed>,
) -> Result<Streaming<Packed>, Status>
where
    T: GrpcService<tonic::body::Body>,
    T::ResponseBody: Body<Data = Bytes> + Send + 'static,
    <T::ResponseBody as Body>::Error: Into<StdError> + Send,
{
    let mut grpc = Grpc::new(channel).max_decoding_message_size(2 * BATCH_BYTES);
    grpc.ready().await.map_err(|error| Status::from_error(error.into()))?;
    let path = PathAndQuery::from_static("/terrace.v1.CacheService/Pipeline");
    Ok(grpc.streaming(batches.into_streaming_request(), path, ProstCodec::default()).await?.into_inner())
}
