//! Puts through `Pipeline`, as fast as they are acknowledged.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use futures::future::try_join_all;
use terrace_proto::v1::{Call, PipelineRequest, PutRequest, call::Request, reply::Response};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use crate::Client;

#[derive(Clone, Copy)]
pub struct Load {
    pub streams: u64,
    /// Each stream sends this many puts, and waits for all their replies.
    pub batch: u64,
    /// The puts go round this many 16-byte keys.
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
        let streams = (0..self.streams).map(|stream| self.stream(client, stream, &more));
        Ok(try_join_all(streams).await?.iter().sum())
    }

    async fn stream(&self, client: &Client, stream: u64, more: impl Fn(u64) -> bool) -> Result<u64> {
        let (batches, requests) = mpsc::channel(1);
        let mut replies = client.grpc().pipeline(ReceiverStream::new(requests)).await?.into_inner();
        let value = Bytes::from(vec![b'v'; self.value_len]);
        let time_to_live = self.time_to_live.map(TryInto::try_into).transpose()?;
        let mut acknowledged = 0;
        for first in self.batches(stream).take_while(|&first| more(first)) {
            let keys = Bytes::from_iter((first..first + self.batch).flat_map(|number| self.key(number)));
            let put = |key| {
                let (cache, key, value) = (client.cache.clone(), keys.slice_ref(key), value.clone());
                Some(Request::Put(PutRequest { cache, key, value, time_to_live, time_to_idle: None }))
            };
            let calls = (first..).zip(keys.chunks(16)).map(|(id, key)| Call { id, request: put(key) }).collect();
            batches.send(PipelineRequest { calls }).await?;

            let goal = acknowledged + self.batch;
            while acknowledged < goal {
                for reply in replies.message().await?.context("the stream ended")?.replies {
                    match reply.response {
                        Some(Response::Put(put)) if put.version > 0 => acknowledged += 1,
                        other => bail!("put {} was answered with {other:?}", reply.id),
                    }
                }
            }
        }
        Ok(acknowledged)
    }
}
