//! Puts concurrent calls into batches on one stream. A batch is whatever waits when the stream has room.

use std::{
    collections::{HashMap, VecDeque},
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll, Waker},
    time::Duration,
};

use futures::stream::poll_fn;
use parking_lot::Mutex;
use terrace_proto::{
    limits::{BATCH_BYTES, BATCH_CALLS, MESSAGE_BYTES, MIB},
    packed::{Packed, open_pipeline, write_call},
    v1::{ErrorCode, call::Request, reply::Response},
};
use tokio::{
    sync::{Notify, OwnedSemaphorePermit, Semaphore, oneshot},
    time::{Instant, timeout_at},
};
use tonic::Status;

use crate::{
    Error, Result,
    connection::{Backoff, Connection},
};

const BATCH_TARGET: usize = MIB;
/// What a call takes beside its request.
const OVERHEAD: usize = 512;

struct Job {
    /// Kept for a read that has been sent, which may have to be sent again.
    request: Option<Request>,
    caller: oneshot::Sender<Result<Response>>,
    _room: OwnedSemaphorePermit,
}

#[derive(Default)]
struct State {
    last_id: u64,
    jobs: HashMap<u64, Job>,
    unsent: VecDeque<u64>,
    /// Rises when a stream ends.
    stream: u64,
    /// Nothing is sent before the sidecar has accepted the stream, so no write is in doubt without need.
    is_open: bool,
    writer: Option<Waker>,
    trouble: Option<String>,
}

pub struct Pipeline {
    state: Mutex<State>,
    room: Arc<Semaphore>,
    wanted: Notify,
}

impl Default for Pipeline {
    fn default() -> Self {
        Self { state: Mutex::default(), room: Arc::new(Semaphore::new(BATCH_BYTES)), wanted: Notify::new() }
    }
}

impl Pipeline {
    pub async fn call(&self, request: Request, limit: Duration) -> Result<Response> {
        let (deadline, size) = (Instant::now() + limit, request.encoded_len());
        if size > MESSAGE_BYTES {
            return Err(Error::new(ErrorCode::LimitExceeded, "the call is over the limit of 8 MiB for a value"));
        }
        let room = timeout_at(deadline, self.room.clone().acquire_many_owned((OVERHEAD + size) as u32)).await;
        let full = || Error::new(ErrorCode::Overloaded, "the client's queue of calls stayed full");
        let room = room.ok().and_then(std::result::Result::ok).ok_or_else(full)?;
        let (caller, answer) = oneshot::channel();
        let id = {
            let state = &mut *self.state.lock();
            state.last_id += 1;
            state.jobs.insert(state.last_id, Job { request: Some(request), caller, _room: room });
            state.unsent.push_back(state.last_id);
            state.writer.take().into_iter().for_each(Waker::wake);
            if !state.is_open {
                self.wanted.notify_one();
            }
            state.last_id
        };
        match timeout_at(deadline, answer).await {
            Ok(Ok(result)) => result,
            _ => {
                // An unsent job whose caller is gone is never sent.
                let state = self.state.lock();
                let in_doubt = state.jobs.get(&id).is_none_or(|job| job.request.is_none());
                Err(Error::unanswered(
                    in_doubt,
                    state.trouble.as_deref().unwrap_or("the sidecar did not answer in time"),
                ))
            }
        }
    }

    pub async fn run(self: Arc<Self>, connection: Connection) {
        let mut backoff = Backoff::default();
        loop {
            while self.state.lock().jobs.is_empty() {
                self.wanted.notified().await;
            }
            let Err(status) = self.converse(&connection, &mut backoff).await;
            self.state.lock().on_closed(connection.explain(&status));
            backoff.wait().await;
        }
    }

    async fn converse(
        self: &Arc<Self>,
        connection: &Connection,
        backoff: &mut Backoff,
    ) -> std::result::Result<Infallible, Status> {
        let (this, stream) = (self.clone(), self.state.lock().stream);
        let batches = poll_fn(move |cx| this.state.lock().poll_batch(stream, cx));
        let mut replies = open_pipeline(connection.channel(), batches).await?;
        {
            let mut state = self.state.lock();
            (state.is_open, state.trouble) = (true, None);
            state.writer.take().into_iter().for_each(Waker::wake);
        }
        while let Some(batch) = replies.message().await? {
            *backoff = Backoff::default();
            let replies = batch.replies().map_err(|error| Status::internal(error.to_string()))?;
            let mut state = self.state.lock();
            for reply in replies.into_iter().map(|reply| reply.unpack(&batch)) {
                if let Some(job) = state.jobs.remove(&reply.id) {
                    let _ = job.caller.send(match reply.response {
                        Some(Response::Error(error)) => Err(error.into()),
                        response => response.ok_or_else(Error::misfit),
                    });
                }
            }
        }
        Err(Status::unavailable("it has ended the stream"))
    }
}

impl State {
    fn poll_batch(&mut self, stream: u64, cx: &Context) -> Poll<Option<Packed>> {
        if stream != self.stream {
            return Poll::Ready(None);
        }
        let (mut batch, mut calls) = (Vec::new(), 0);
        while self.is_open
            && batch.len() < BATCH_TARGET
            && calls < BATCH_CALLS
            && let Some(id) = self.unsent.pop_front()
        {
            let Some(job) = self.jobs.get_mut(&id).filter(|job| !job.caller.is_closed()) else {
                self.jobs.remove(&id);
                continue;
            };
            job.request.iter().for_each(|request| write_call(id, request, &mut batch));
            job.request.take_if(|request| is_write(request));
            calls += 1;
        }
        if calls == 0 {
            self.writer = Some(cx.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(Some(Packed(batch.into())))
    }

    fn on_closed(&mut self, trouble: String) {
        (self.stream, self.is_open) = (self.stream + 1, false);
        self.writer.take().into_iter().for_each(Waker::wake);
        for (_, job) in self.jobs.extract_if(|_, job| job.request.is_none() || job.caller.is_closed()) {
            let _ = job.caller.send(Err(Error::unanswered(true, &trouble)));
        }
        self.unsent = self.jobs.keys().copied().collect();
        self.unsent.make_contiguous().sort_unstable();
        self.trouble = Some(trouble);
    }
}

pub fn is_write(request: &Request) -> bool {
    !matches!(request, Request::Get(_) | Request::Contains(_) | Request::Size(_) | Request::Scan(_))
}

#[cfg(test)]
mod tests {
    use futures::{FutureExt, future::join_all, poll};
    use terrace_proto::v1;

    use super::*;

    fn next_ids(pipeline: &Pipeline) -> Vec<u64> {
        let mut state = pipeline.state.lock();
        let stream = state.stream;
        state.is_open = true;
        match state.poll_batch(stream, &Context::from_waker(Waker::noop())) {
            Poll::Ready(Some(batch)) => batch.calls().unwrap().into_iter().map(|call| call.unpack(&batch).id).collect(),
            _ => Vec::new(),
        }
    }

    #[tokio::test]
    async fn waiting_calls_share_a_batch_and_after_a_break_only_reads_are_sent_again() {
        let pipeline = Pipeline::default();
        let put = |len| Request::Put(v1::PutRequest { value: vec![0; len].into(), ..Default::default() });
        let requests = [put(1), Request::Get(Default::default()), put(BATCH_TARGET), put(1), put(1)];
        let mut calls = Vec::from(requests.map(|request| pipeline.call(request, Duration::from_secs(60)).boxed()));
        assert!(poll!(join_all(&mut calls)).is_pending());
        assert_eq!(next_ids(&pipeline), [1, 2, 3]);

        pipeline.state.lock().on_closed("broken".into());
        assert_eq!(calls.remove(0).await.unwrap_err().code(), Some(ErrorCode::OutcomeUnknown));
        calls.pop();
        assert_eq!(next_ids(&pipeline), [2, 4]);
    }
}
