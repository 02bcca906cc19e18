//! Follows the journals of all stripes. Nothing is asked for until the watcher has taken what came before.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use futures::{
    StreamExt,
    future::{ready, try_join_all},
    stream::{self, BoxStream},
};
use terrace_proto::{
    internal::{Extra, Journal, Operation, Outcome, Verdict, operation::Kind},
    v1::{ErrorCode, WatchEvent, WatchRequest, watch_event, watch_request::Keys},
};

use super::Backing;
use crate::Error;

const PAUSE: Duration = Duration::from_millis(100);

/// Follows one stripe.
struct Follower {
    backing: Arc<Backing>,
    stripe: u32,
    /// It has the place in the journal.
    ask: Operation,
    values: bool,
    old_values: bool,
    is_interrupted: bool,
}

fn notice(kind: watch_event::Kind) -> WatchEvent {
    WatchEvent { kind: kind.into(), ..WatchEvent::default() }
}

/// Slices would count against the memory for everyone's replies, for as long as the watcher does not read.
fn with_own_bytes(mut outcome: Outcome) -> Outcome {
    for WatchEvent { key, value, old_value, .. } in outcome.detail.iter_mut().flat_map(|detail| &mut detail.events) {
        [key].into_iter().chain(value).chain(old_value).for_each(|bytes| *bytes = Bytes::copy_from_slice(bytes));
    }
    outcome
}

impl Backing {
    /// Pays no heed to the request's cache.
    pub async fn watch(
        self: &Arc<Self>,
        cache: u64,
        request: WatchRequest,
    ) -> Result<BoxStream<'static, Result<Vec<WatchEvent>, Error>>, Error> {
        let WatchRequest { keys, values, old_values, .. } = request;
        let (key, is_prefix) = match keys {
            Some(Keys::Key(key)) => (key, false),
            Some(Keys::Prefix(prefix)) => (prefix, true),
            None => (Default::default(), true),
        };
        let journal = Some(Journal { has_values: values || old_values, ..Journal::default() });
        let ask = Operation { key, ..Operation::new(Kind::Changes, cache) }.with(Extra {
            journal,
            is_prefix,
            ..Extra::default()
        });
        let start = |stripe| {
            let mut follower =
                Follower { backing: self.clone(), stripe, ask: ask.clone(), values, old_values, is_interrupted: false };
            async move {
                follower.advance(Duration::MAX).await?;
                Ok::<_, Error>(stream::try_unfold(follower, Follower::next).boxed())
            }
        };
        let followers = try_join_all((0..self.stripes.count()).map(start)).await?;
        Ok(stream::once(ready(Ok(vec![notice(watch_event::Kind::Ready)]))).chain(stream::select_all(followers)).boxed())
    }
}

impl Follower {
    async fn advance(&mut self, limit: Duration) -> Result<Outcome, Error> {
        let (job, ask) = (self.backing.job(self.ask.cache, self.stripe, limit)?, self.ask.clone());
        let outcome = self.backing.stripes.detach(async move { job.ask(ask).await.map(with_own_bytes) }).await;
        let outcome = outcome.unwrap_or_else(|_| Err(Error::new(ErrorCode::Unavailable, "the sidecar is stopping")))?;
        self.ask.resumed = outcome.verdict() == Verdict::Pending;
        if let Some(place) = outcome.detail.as_ref().and_then(|detail| detail.journal) {
            self.ask.extra.get_or_insert_default().journal = Some(place);
        }
        Ok(outcome)
    }

    async fn next(mut self) -> Result<Option<(Vec<WatchEvent>, Self)>, Error> {
        loop {
            // One wait for news and one for an answer, so silence is reported within a lease.
            let limit = self.backing.state.lock().lease / 2;
            let mut events = match self.advance(limit).await {
                Ok(outcome) => {
                    let resumes = self.is_interrupted && (outcome.is_final || self.ask.resumed);
                    self.is_interrupted &= !resumes;
                    let events = outcome.detail.into_iter().flat_map(|detail| detail.events);
                    events.chain(resumes.then(|| notice(watch_event::Kind::Resumed))).collect()
                }
                Err(error) if !matches!(error.code, ErrorCode::Unavailable | ErrorCode::Overloaded) => {
                    return Err(error);
                }
                Err(_) if !std::mem::replace(&mut self.is_interrupted, true) => {
                    vec![notice(watch_event::Kind::Interrupted)]
                }
                Err(_) => {
                    self.backing.stripes.sleep(PAUSE).await;
                    Vec::new()
                }
            };
            for event in &mut events {
                event.value.take_if(|_| !self.values);
                event.old_value.take_if(|_| !self.old_values);
            }
            if !events.is_empty() {
                return Ok(Some((events, self)));
            }
        }
    }
}
