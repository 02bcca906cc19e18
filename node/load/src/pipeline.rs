//! Load through a sidecar's `Pipeline`.

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use terrace_proto::{
    packed::{Packed, PackedReply, Plain, open_pipeline, write_call},
    v1::{PutRequest, Reply, call::Request, reply::Response},
};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Streaming, transport::Channel};

use crate::{KEY_LEN, Key, Link, Load, Target, Work, sign};

/// One cache of a sidecar.
pub struct Sidecar {
    pub channel: Channel,
    pub cache: String,
}

pub struct Pipeline {
    cache: String,
    batches: mpsc::Sender<Packed>,
    replies: Streaming<Packed>,
    value: Vec<u8>,
    /// Zero is no id.
    last_id: u64,
    /// Whether a get may find nothing.
    pub allows_misses: bool,
    pub misses: u64,
}

impl Target for Sidecar {
    type Link = Pipeline;

    async fn open(&self, load: &Load) -> Result<Pipeline> {
        let (batches, requests) = mpsc::channel(1);
        let replies = open_pipeline(self.channel.clone(), ReceiverStream::new(requests)).await?;
        let (cache, value) = (self.cache.clone(), load.blank_value());
        Ok(Pipeline { cache, batches, replies, value, last_id: 0, allows_misses: false, misses: 0 })
    }
}

impl Pipeline {
    fn pack(&mut self, load: &Load, work: Work, keys: &[Key]) -> Result<Packed> {
        let each = self.cache.len() + KEY_LEN + 32 + if work == Work::Put { load.value_len } else { 0 };
        let mut batch = Vec::with_capacity(keys.len() * each);
        for key in keys {
            self.last_id += 1;
            let (id, value) = (self.last_id, (work == Work::Put).then(|| sign(&mut self.value, key)));
            let Some((value, time_to_live)) = value.zip(load.time_to_live) else {
                Plain { id, cache: &self.cache, key, value }.write(&mut batch);
                continue;
            };
            let (cache, key, value) = (self.cache.clone(), Bytes::copy_from_slice(key), Bytes::copy_from_slice(value));
            let put =
                PutRequest { cache, key, value, time_to_live: Some(time_to_live.try_into()?), ..Default::default() };
            write_call(id, &Request::Put(put), &mut batch);
        }
        Ok(Packed(batch.into()))
    }

    /// Returns the id of a reply that is neither a hit nor an applied put, if that is allowed.
    fn excuse(&mut self, work: Work, reply: Reply) -> Result<u64> {
        match reply.response {
            Some(Response::Error(error)) => bail!("{}", error.message),
            Some(Response::Get(get)) if get.degraded => bail!("a get was degraded: its stripe does not answer"),
            Some(Response::Put(put)) if put.degraded => bail!("a put was degraded: its stripe does not answer"),
            Some(Response::Get(get)) if work == Work::Get && get.entry.is_none() && self.allows_misses => {
                self.misses += 1;
                Ok(reply.id)
            }
            other => bail!("call {} was answered with {other:?}", reply.id),
        }
    }
}

impl Link for Pipeline {
    async fn exchange(&mut self, load: &Load, work: Work, keys: &[Key]) -> Result<()> {
        let (first, batch) = (self.last_id + 1, self.pack(load, work, keys)?);
        // If the stream has ended, the replies say why.
        let _ = self.batches.send(batch).await;
        let (mut awaited, mut left) = (vec![true; keys.len()], keys.len());
        while left > 0 {
            for reply in self.replies.message().await?.context("the stream ended")?.replies()? {
                let (id, found) = match (reply, work) {
                    (PackedReply::Found { id, value, .. }, Work::Get) => (id, Some(value)),
                    (PackedReply::Applied { id, .. }, Work::Put) => (id, None),
                    (PackedReply::Other(reply), _) => (self.excuse(work, *reply)?, None),
                    (reply, _) => bail!("a {work:?} was answered with {reply:?}"),
                };
                let place = id.wrapping_sub(first) as usize;
                ensure!(awaited.get_mut(place).is_some_and(std::mem::take), "call {id} has a reply that nobody awaits");
                let is_right = found.is_none_or(|value| value == sign(&mut self.value, &keys[place]));
                ensure!(is_right, "{} has a value that was not put", keys[place].escape_ascii());
                left -= 1;
            }
        }
        Ok(())
    }
}
