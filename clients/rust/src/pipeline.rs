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
    packed::{Packed, open_pipeline, write_traced_call},
    v1::{self, ErrorCode, call::Request, load_response, reply::Response},
};
use tokio::{
    sync::{Notify, OwnedSemaphorePermit, Semaphore, oneshot},
    time::{Instant, timeout, timeout_at},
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
    /// Empty without a trace.
    traceparent: String,
    /// None if nobody needs the reply.
    caller: Option<oneshot::Sender<Result<Reply>>>,
    /// A fill takes none, and a load only until it is sent: those that wait for a turn must not starve its holder.
    room: Option<OwnedSemaphorePermit>,
}

impl Job {
    fn is_abandoned(&self) -> bool {
        self.caller.as_ref().is_some_and(oneshot::Sender::is_closed)
    }

    /// Whether a later stream may carry it.
    fn outlives_stream(&self) -> bool {
        !self.is_abandoned() && !matches!(self.request, None | Some(Request::Fill(_)))
    }

    fn answer(self, result: Result<Reply>) {
        if let Some(caller) = self.caller {
            let _ = caller.send(result);
        }
    }
}

pub enum Reply {
    Response(Response),
    Turn(Ticket),
}

/// The turn to load a key. Dropping it passes the turn on.
pub struct Ticket {
    pipeline: Arc<Pipeline>,
    stream: u64,
    /// Zero once it is used.
    number: u64,
}

impl Ticket {
    pub async fn fill(mut self, loaded: v1::Loaded, limit: Duration) -> Result<Response> {
        let (v1::Loaded { value, time_to_live, time_to_idle, groups }, (caller, answer)) = (loaded, oneshot::channel());
        self.send(v1::FillRequest { value, time_to_live, time_to_idle, groups, ..Default::default() }, Some(caller));
        match timeout(limit, answer).await {
            Ok(Ok(reply)) => reply?.response(),
            _ => Err(Error::unanswered(false, "the sidecar that gave the turn does not answer")),
        }
    }

    fn send(&mut self, fill: v1::FillRequest, caller: Option<oneshot::Sender<Result<Reply>>>) {
        let (ticket, mut state) = (std::mem::take(&mut self.number), self.pipeline.state.lock());
        if ticket != 0 && state.stream == self.stream {
            state.push(Job {
                request: Some(Request::Fill(v1::FillRequest { ticket, ..fill })),
                traceparent: String::new(),
                caller,
                room: None,
            });
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let failed = Some("the load failed, or its caller has gone".into());
        self.send(v1::FillRequest { failed, ..Default::default() }, None);
    }
}

impl Reply {
    fn response(self) -> Result<Response> {
        match self {
            Self::Response(response) => Ok(response),
            Self::Turn(_) => Err(Error::misfit()),
        }
    }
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
    pub async fn call(&self, request: Request, traceparent: String, limit: Duration) -> Result<Response> {
        self.ask(request, traceparent, limit).await?.response()
    }

    pub async fn ask(&self, request: Request, traceparent: String, limit: Duration) -> Result<Reply> {
        let (deadline, size) = (Instant::now() + limit, request.encoded_len() + traceparent.len());
        if size > MESSAGE_BYTES {
            return Err(Error::new(ErrorCode::LimitExceeded, "the call is over the limit of 8 MiB for a value"));
        }
        let room = timeout_at(deadline, self.room.clone().acquire_many_owned((OVERHEAD + size) as u32)).await;
        let full = || Error::new(ErrorCode::Overloaded, "the client's queue of calls stayed full");
        let room = room.ok().and_then(std::result::Result::ok).ok_or_else(full)?;
        let (caller, answer) = oneshot::channel();
        let id = {
            let mut state = self.state.lock();
            if !state.is_open {
                self.wanted.notify_one();
            }
            state.push(Job { request: Some(request), traceparent, caller: Some(caller), room: Some(room) })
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
            let (mut state, mut turns) = (self.state.lock(), Vec::new());
            for reply in replies.into_iter().map(|reply| reply.unpack(&batch)) {
                let Some(job) = state.jobs.remove(&reply.id) else { continue };
                match (ticket_in(&reply), reply.response) {
                    (Some(number), _) => turns.push((job, number)),
                    (None, Some(Response::Error(error))) => job.answer(Err(error.into())),
                    (None, response) => job.answer(response.map(Reply::Response).ok_or_else(Error::misfit)),
                }
            }
            // A ticket whose caller has gone takes this lock, to pass the turn on.
            drop(state);
            for (job, number) in turns {
                job.answer(Ok(Reply::Turn(Ticket { pipeline: self.clone(), stream, number })));
            }
        }
        Err(Status::unavailable("it has ended the stream"))
    }
}

fn ticket_in(reply: &v1::Reply) -> Option<u64> {
    let Some(Response::Load(load)) = &reply.response else { return None };
    let Some(load_response::Response::Turn(turn)) = &load.response else { return None };
    Some(turn.ticket).filter(|&ticket| ticket != 0)
}

impl State {
    fn push(&mut self, job: Job) -> u64 {
        self.last_id += 1;
        self.jobs.insert(self.last_id, job);
        self.unsent.push_back(self.last_id);
        self.writer.take().into_iter().for_each(Waker::wake);
        self.last_id
    }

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
            let Some(job) = self.jobs.get_mut(&id).filter(|job| !job.is_abandoned()) else {
                self.jobs.remove(&id);
                continue;
            };
            job.request.iter().for_each(|request| write_traced_call(id, request, &job.traceparent, &mut batch));
            job.request.take_if(|request| is_write(request));
            job.room.take_if(|_| matches!(job.request, Some(Request::Load(_))));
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
        for (_, job) in self.jobs.extract_if(|_, job| !job.outlives_stream()) {
            job.answer(Err(Error::unanswered(true, &trouble)));
        }
        self.unsent = self.jobs.keys().copied().collect();
        self.unsent.make_contiguous().sort_unstable();
        self.trouble = Some(trouble);
    }
}

pub fn is_write(request: &Request) -> bool {
    match request {
        Request::Get(_) | Request::Contains(_) | Request::Size(_) | Request::Scan(_) | Request::Load(_) => false,
        Request::Put(_) | Request::Remove(_) | Request::Increment(_) | Request::SetExpiry(_) => true,
        Request::Clear(_) | Request::Fill(_) => true,
    }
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
        let mut calls =
            Vec::from(requests.map(|request| pipeline.call(request, String::new(), Duration::from_secs(60)).boxed()));
        assert!(poll!(join_all(&mut calls)).is_pending());
        assert_eq!(next_ids(&pipeline), [1, 2, 3]);

        pipeline.state.lock().on_closed("broken".into());
        assert_eq!(calls.remove(0).await.unwrap_err().code(), Some(ErrorCode::OutcomeUnknown));
        calls.pop();
        assert_eq!(next_ids(&pipeline), [2, 4]);
    }
}
