//! Puts or gets through `Pipeline`, as fast as they are acknowledged.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use futures::future::try_join_all;
use terrace_proto::v1::{Call, GetRequest, PipelineRequest, PutRequest, call::Request, reply::Response};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use crate::Client;

#[derive(Clone, Copy)]
pub struct Load {
    pub streams: u64,
    /// Each stream sends this many calls, and waits for all their replies.
    pub batch: u64,
    /// The calls go round this many 16-byte keys.
    pub keys: u64,
    pub value_len: usize,
    pub time_to_live: Option<Duration>,
}

impl Load {
    /// 256 puts of 100 bytes in flight.
    pub const SMALL: Self = Self { streams: 4, batch: 64, keys: 100_000, value_len: 100, time_to_live: None };

    /// The key of the put with this number.
    pub fn key(&self, number: u64) -> [u8; 16] {
        let (mut key, mut rest) = (*b"key:000000000000", number % self.keys);
        for digit in key[4..].iter_mut().rev() {
            (*digit, rest) = (b'0' + (rest % 10) as u8, rest / 10);
        }
        key
    }

    /// The number of the first put of each of a stream's batches.
    pub fn batches(&self, stream: u64) -> impl Iterator<Item = u64> + use<> {
        (stream * self.batch..).step_by((self.streams * self.batch) as usize)
    }

    /// Goes on while `more` holds for the number of a batch's first put. Returns how many puts were acknowledged.
    pub async fn run(&self, client: &Client, more: impl Fn(u64) -> bool) -> Result<u64> {
        let value = Bytes::from(vec![b'v'; self.value_len]);
        let time_to_live = self.time_to_live.map(TryInto::try_into).transpose()?;
        let put = |cache, key| {
            Request::Put(PutRequest { cache, key, value: value.clone(), time_to_live, ..Default::default() })
        };
        let is_right = |response: &Response| matches!(response, Response::Put(put) if put.applied);
        let streams = (0..self.streams).map(|stream| self.stream(client, stream, &more, put, is_right));
        Ok(try_join_all(streams).await?.iter().sum())
    }

    /// The same with gets, each of which must find what [`Self::run`] puts.
    pub async fn read(&self, client: &Client, more: impl Fn(u64) -> bool) -> Result<u64> {
        let value = vec![b'v'; self.value_len];
        let get = |cache, key| Request::Get(GetRequest { cache, key, ..GetRequest::default() });
        let is_right = |response: &Response| matches!(response, Response::Get(get) if get.entry.as_ref().is_some_and(|entry| entry.value == value));
        let streams = (0..self.streams).map(|stream| self.stream(client, stream, &more, get, is_right));
        Ok(try_join_all(streams).await?.iter().sum())
    }

    async fn stream(
        &self,
        client: &Client,
        stream: u64,
        more: impl Fn(u64) -> bool,
        request: impl Fn(String, Bytes) -> Request,
        is_right: impl Fn(&Response) -> bool,
    ) -> Result<u64> {
        let (batches, requests) = mpsc::channel(1);
        let mut replies = client.grpc().pipeline(ReceiverStream::new(requests)).await?.into_inner();
        let mut answered = 0;
        for first in self.batches(stream).take_while(|&first| more(first)) {
            let keys = Bytes::from_iter((first..first + self.batch).flat_map(|number| self.key(number)));
            let call = |(id, key)| Call { id, request: Some(request(client.cache.clone(), keys.slice_ref(key))) };
            batches.send(PipelineRequest { calls: (first..).zip(keys.chunks(16)).map(call).collect() }).await?;

            let goal = answered + self.batch;
            while answered < goal {
                for reply in replies.message().await?.context("the stream ended")?.replies {
                    match reply.response {
                        Some(response) if is_right(&response) => answered += 1,
                        other => bail!("call {} was answered with {other:?}", reply.id),
                    }
                }
            }
        }
        Ok(answered)
    }
}
