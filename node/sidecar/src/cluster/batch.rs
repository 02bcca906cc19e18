//! Calls on many keys.
//!
//! A batch of gets keeps its values until the last has come. Several could each take a part of the memory for replies,
//! and wait for ever for the rest. So in a shortage one goes on, and the others let go and start again after it.

use std::{
    collections::VecDeque,
    pin::Pin,
    time::{Duration, Instant},
};

use bytes::Bytes;
use futures::{
    FutureExt,
    future::{MaybeDone, maybe_done},
};
use terrace_model::Output;
use terrace_proto::{
    limits::{BATCH_CALLS, KIB},
    v1::{ErrorCode, KeyResult, call::Request, key_result, reply::Response},
};
use terrace_sidecar_core::{
    Answer, Error, FutureAnswer,
    call::{Call, CallKind, find_cache, transaction_for},
};
use tokio::{
    task::unconstrained,
    time::{sleep, timeout},
};

use super::Cluster;
use crate::memory::PATIENCE;

/// How often a batch of gets that waits looks whether it is in the way.
const LOOK: Duration = Duration::from_millis(50);
/// With fewer bytes of values, it is not.
const LEAST_IN_THE_WAY: usize = 64 * KIB;

/// A key, and its call unless that was refused.
type Started = (Bytes, Result<(CallKind, MaybeDone<FutureAnswer>), Error>);

fn value_bytes(answer: &Answer) -> usize {
    answer.reply.as_ref().ok().and_then(Output::value).map_or(0, Bytes::len)
}

struct Batch<'a> {
    cluster: &'a Cluster,
    waiting: VecDeque<Started>,
    results: Vec<KeyResult>,
    /// Of the values in `results`.
    bytes: usize,
}

impl Batch<'_> {
    /// It may be cancelled, and called again.
    async fn finish(&mut self) -> Vec<KeyResult> {
        while let Some((_, call)) = self.waiting.front_mut() {
            if let Ok((_, answer)) = call {
                answer.await;
            }
            let Some((key, call)) = self.waiting.pop_front() else { break };
            let response = call.and_then(|(kind, answer)| self.respond(kind, answer)).unwrap_or_else(|error| {
                self.cluster.metrics().failed(&error);
                key_result::Response::Error(error.into())
            });
            self.results.push(KeyResult { key, response: Some(response) });
        }
        std::mem::take(&mut self.results)
    }

    fn respond(&mut self, kind: CallKind, mut answer: MaybeDone<FutureAnswer>) -> Result<key_result::Response, Error> {
        let (answer, budget) =
            (Pin::new(&mut answer).take_output().expect("it was awaited")?, self.cluster.memory().budget);
        let bytes = Some(self.bytes + value_bytes(&answer)).filter(|&bytes| bytes <= budget.batch);
        self.bytes = bytes.ok_or_else(|| budget.too_large("response"))?;
        match kind.respond(answer)? {
            Response::Get(get) => Ok(key_result::Response::Get(get)),
            Response::Put(put) => Ok(key_result::Response::Put(put)),
            Response::Remove(remove) => Ok(key_result::Response::Remove(remove)),
            _ => Err(Error::invalid("only gets, puts and removes have a result per key")),
        }
    }

    /// Of all the values that have come.
    fn held_bytes(&mut self) -> usize {
        let bytes = |(_, call): &mut Started| {
            let (_, answer) = call.as_mut().ok()?;
            unconstrained(&mut *answer).now_or_never()?;
            Some(value_bytes(Pin::new(answer).output_mut()?.as_ref().ok()?))
        };
        self.bytes + self.waiting.iter_mut().filter_map(bytes).sum::<usize>()
    }

    fn into_keys(self) -> Vec<Bytes> {
        self.results.into_iter().map(|it| it.key).chain(self.waiting.into_iter().map(|(key, _)| key)).collect()
    }
}

impl Cluster {
    /// Makes a put or a remove for each key. `limit` shortens the cache's timeout.
    pub async fn write_all(
        &self,
        cache: &str,
        transaction: &str,
        requests: impl ExactSizeIterator<Item = (Bytes, Request)>,
        limit: Option<Duration>,
    ) -> Result<Vec<KeyResult>, Error> {
        Ok(self.start_all(cache, transaction, requests, limit).await?.finish().await)
    }

    /// The same for gets.
    pub async fn get_all(
        &self,
        cache: &str,
        transaction: &str,
        keys: Vec<Bytes>,
        get: impl Fn(Bytes) -> Request,
        limit: Option<Duration>,
    ) -> Result<Vec<KeyResult>, Error> {
        let (started, memory) = (Instant::now(), self.memory());
        let left = || limit.map(|limit| limit.saturating_sub(started.elapsed()));
        let start = |keys: Vec<Bytes>| {
            self.start_all(cache, transaction, keys.into_iter().map(|it| (it.clone(), get(it))), left())
        };
        let mut batch = start(keys).await?;
        loop {
            tokio::select! {
                biased;
                results = batch.finish() => return Ok(results),
                () = sleep(LOOK) => {}
            }
            if memory.wanted().is_some() && batch.held_bytes() >= LEAST_IN_THE_WAY {
                break;
            }
        }
        if let Ok(_turn) = memory.batch_turn.try_lock() {
            return Ok(batch.finish().await);
        }
        let (keys, patience) = (batch.into_keys(), left().map_or(PATIENCE, |left| left.min(PATIENCE)));
        let full = |_| Error::new(ErrorCode::Overloaded, "the sidecar's memory stayed full of other batches");
        let _turn = timeout(patience, memory.batch_turn.lock()).await.map_err(full)?;
        Ok(start(keys).await?.finish().await)
    }

    async fn start_all(
        &self,
        cache: &str,
        transaction: &str,
        requests: impl ExactSizeIterator<Item = (Bytes, Request)>,
        limit: Option<Duration>,
    ) -> Result<Batch<'_>, Error> {
        if requests.len() > BATCH_CALLS {
            let message = format!("the request has more keys than the limit of {BATCH_CALLS}");
            return Err(Error::new(ErrorCode::LimitExceeded, message));
        }
        let (started, view) = (Instant::now(), self.view_of(cache, limit).await?);
        transaction_for(find_cache(&view.topology, cache)?, transaction)?;
        self.memory().room_for_calls(requests.len()).await?;
        let mut waiting = VecDeque::with_capacity(requests.len());
        for (key, request) in requests {
            waiting.push_back(match Call::new(&view.topology, request) {
                Ok(call) => (key, Ok((call.kind, maybe_done(self.gather(&view, call, started, limit).await)))),
                Err(error) => (key, Err(error)),
            });
        }
        Ok(Batch { cluster: self, results: Vec::with_capacity(waiting.len()), waiting, bytes: 0 })
    }
}
