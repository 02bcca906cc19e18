//! The `Pipeline` stream: batches of calls in, batches of whatever replies are ready out.

use std::{
    collections::VecDeque,
    pin::Pin,
    sync::{Arc, Weak},
    task::{Context, Poll, Waker},
    time::{Duration, Instant},
};

use bytes::Bytes;
use futures::{FutureExt, Stream};
use parking_lot::Mutex;
use terrace_proto::{
    limits::{BATCH_CALLS, KIB},
    packed::{Packed, PackedCall, PackedReply},
    v1::{self, ErrorCode, Reply, call::Request, reply::Response},
};
use terrace_runtime::connections::OpenCall;
use terrace_sidecar_core::{
    Answer, Error,
    call::{Call, CallKind},
    error::code_name,
    session::Admission,
};
use tokio::{sync::Notify, time::sleep};
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::{Status, Streaming};

use super::loads::{Answers, Loads};
use crate::{
    Cluster,
    cluster::{Caller, Hits, Recipient, View},
    spans::Span,
};

/// Well below the 4 MiB that gRPC clients accept by default.
const RESPONSE_BYTES: usize = 512 * KIB;
/// No further batch is read while this much waits for the app.
const UNREAD_BYTES: usize = 4 * RESPONSE_BYTES;
/// What a reply takes beside its payload.
const REPLY_BYTES: usize = 64;
/// About what a call takes until it is answered.
pub const CALL_BYTES: usize = 512;
/// A smaller change of its weight is not worth telling.
const WEIGHED_BYTES: usize = 32 * KIB;
/// An app that reads no replies for so many periods loses its stream. While others need the memory, one is enough.
const STALLED_PERIODS: u32 = 10;
const PERIOD: Duration = Duration::from_secs(1);

enum Ready {
    One(PackedReply<Bytes>),
    Written { replies: usize, bytes: Vec<u8> },
}

impl Ready {
    fn size(&self) -> usize {
        match self {
            Self::One(reply) => REPLY_BYTES + reply.payload(),
            Self::Written { bytes, .. } => REPLY_BYTES + bytes.len(),
        }
    }

    fn replies(&self) -> usize {
        match self {
            Self::One(_) => 1,
            Self::Written { replies, .. } => *replies,
        }
    }

    fn write(&self, batch: &mut Vec<u8>) {
        match self {
            Self::One(reply) => reply.write(batch),
            Self::Written { bytes, .. } => batch.extend_from_slice(bytes),
        }
    }
}

#[derive(Default)]
struct State {
    /// Each with its size.
    ready: VecDeque<(usize, Ready)>,
    ready_bytes: usize,
    /// Calls whose replies the stream has not yet taken.
    outstanding: usize,
    /// Those of them that are a `load` or a `fill` without a reply yet. They have bounds of their own, and must not
    /// keep the stream from reading the fill that they wait for.
    loading: usize,
    /// Set once no more calls will come. The stream ends with it when none is outstanding.
    end: Option<Result<(), Status>>,
    responses: u64,
    /// What its connection has been told of.
    weight: usize,
    waker: Option<Waker>,
}

struct Outbox {
    cluster: Cluster,
    /// The outbox may outlive its stream.
    call: Weak<OpenCall>,
    state: Mutex<State>,
    room: Notify,
}

pub fn start(cluster: Cluster, call: Option<Arc<OpenCall>>, requests: Streaming<Packed>) -> Replies {
    let call = call.as_ref().map(Arc::downgrade).unwrap_or_default();
    let outbox = Arc::new(Outbox { cluster, call, state: Mutex::default(), room: Notify::new() });
    let dropped = CancellationToken::new();
    let replies = Replies { outbox: outbox.clone(), _reading: dropped.clone().drop_guard() };
    tokio::spawn(dropped.run_until_cancelled_owned(async move {
        let read = async {
            let end = outbox.read(requests).await;
            outbox.change(|state| state.end = Some(end));
            std::future::pending().await
        };
        tokio::select! {
            () = read => {}
            () = outbox.stalled() => outbox.abandon(),
        }
    }));
    replies
}

impl Outbox {
    async fn read(self: &Arc<Self>, mut requests: Streaming<Packed>) -> Result<(), Status> {
        let loads = ClosedOnDrop(Loads::new(self.cluster.clone(), self.clone()));
        while let Some(batch) = requests.message().await? {
            let calls = batch.calls().map_err(|error| Error::invalid(format!("the batch is malformed: {error}")))?;
            if calls.len() > BATCH_CALLS {
                let message = format!("the batch has more calls than the limit of {BATCH_CALLS}");
                return Err(Error::new(ErrorCode::LimitExceeded, message).into());
            }
            self.expect(calls.len());
            if let Err(error) = self.cluster.memory().room_for_calls(calls.len()).await {
                calls.into_iter().for_each(|call| self.fail(call.unpack(&batch).id, error.clone()));
                self.wait_for_room().await;
                continue;
            }
            let started = Instant::now();
            let (mut view, mut is_current) = (self.cluster.view(None).await, true);
            let mut caches = calls.iter().filter_map(PackedCall::cache);
            if let Ok(old) = &view
                && old.topology.template.is_some()
                && caches.any(|cache| old.may_lack(cache))
            {
                is_current = old.catch_up(None).await;
                view = self.cluster.view(None).await;
            }
            let mut calls = calls.into_iter();
            loop {
                if let (Ok(view), [PackedCall::Plain(_), ..]) = (&view, calls.as_slice()) {
                    let (taken, hits) = self.cluster.submit_plain(view, (&batch, calls.as_slice()), started, self);
                    calls.by_ref().take(taken).for_each(drop);
                    let Hits { count, written: bytes, shared } = hits;
                    let written = (!bytes.is_empty()).then(|| Ready::Written { replies: count - shared.len(), bytes });
                    self.push(written.into_iter().chain(shared.into_iter().map(Ready::One)));
                }
                let Some(call) = calls.next() else { break };
                let v1::Call { id, request, traceparent } = call.unpack(&batch);
                let span = |name: &str| Span::begin(self.cluster.tracer()?, &traceparent, || name.into());
                match request {
                    Some(Request::Load(load)) => {
                        self.state.lock().loading += 1;
                        match span("load") {
                            Some(span) => span.sync_scope(|| loads.0.load(id, load)),
                            None => loads.0.load(id, load),
                        }
                    }
                    Some(Request::Fill(fill)) => {
                        self.state.lock().loading += 1;
                        loads.0.fill(id, fill);
                    }
                    request => {
                        let submit = self.submit(&view, is_current, (id, request), started);
                        match span("") {
                            Some(span) => span.scope(submit).await,
                            None => submit.await,
                        }
                    }
                }
            }
            drop(calls);
            drop(batch);
            self.wait_for_room().await;
        }
        Ok(())
    }

    async fn wait_for_room(&self) {
        while self.is_backed_up() {
            self.room.notified().await;
        }
    }

    /// `is_current` is false if the view may lack a new cache.
    async fn submit(
        self: &Arc<Self>,
        view: &Result<Arc<View>, Error>,
        is_current: bool,
        (id, request): (u64, Option<Request>),
        started: Instant,
    ) {
        let view = view.as_ref().map_err(Error::clone);
        let request = request.ok_or_else(|| Error::invalid("the call has no request that this sidecar knows"));
        match view.and_then(|view| Ok((view, Call::new(&view.topology, request?)?))) {
            Ok((view, call)) if call.is_simple() => {
                let span =
                    Span::current().inspect(|span| span.note_call(call.kind, view.cache_name(call.operation.cache)));
                let caller = Caller::Streaming { recipient: self.clone(), id, kind: call.kind, span };
                self.cluster.submit(view, call, started, caller).await;
            }
            Ok((view, call)) => {
                let (outbox, kind) = (self.clone(), call.kind);
                let mut reply = self.cluster.gather(view, call, started, None).await;
                match (&mut reply).now_or_never() {
                    Some(result) => self.deliver(id, kind, result),
                    None => drop(tokio::spawn(async move { outbox.deliver(id, kind, reply.await) })),
                }
            }
            Err(error) if error.code == ErrorCode::UnknownCache && !is_current => self.fail(id, Error::unheard_of()),
            Err(error) => self.fail(id, error),
        }
    }

    fn is_backed_up(&self) -> bool {
        let state = self.state.lock();
        state.outstanding.saturating_sub(state.loading) >= BATCH_CALLS || state.ready_bytes >= UNREAD_BYTES
    }

    async fn stalled(&self) {
        let mut periods = 0;
        while periods < STALLED_PERIODS && (periods == 0 || self.cluster.memory().wanted().is_none()) {
            let waiting = |state: &State| (!state.ready.is_empty()).then_some(state.responses);
            let before = waiting(&self.state.lock());
            sleep(PERIOD).await;
            periods = if before.is_some() && before == waiting(&self.state.lock()) { periods + 1 } else { 0 };
        }
    }

    fn abandon(&self) {
        let error = Error::new(ErrorCode::OutcomeUnknown, "the app stopped reading replies, and they were dropped");
        self.change(|state| {
            (state.ready, state.ready_bytes, state.outstanding) = (VecDeque::new(), 0, 0);
            state.end = Some(Err(error.into()));
        });
    }

    fn fail(&self, id: u64, error: Error) {
        self.cluster.metrics().failed(&error);
        Span::current().inspect(|span| span.note_error(code_name(error.code)));
        let reply = Reply { id, response: Some(Response::Error(error.into())) };
        self.push([Ready::One(PackedReply::Other(Box::new(reply)))]);
    }

    fn push(&self, replies: impl IntoIterator<Item = Ready>) {
        let mut state = self.state.lock();
        if state.outstanding > 0 {
            for reply in replies {
                let size = reply.size();
                state.ready_bytes += size;
                state.ready.push_back((size, reply));
                state.waker.take().into_iter().for_each(Waker::wake);
            }
            self.weigh(&mut state);
        }
    }

    fn expect(&self, replies: usize) {
        let state = &mut *self.state.lock();
        state.outstanding += replies;
        self.weigh(state);
    }

    fn weigh(&self, state: &mut State) {
        let weight = state.outstanding * CALL_BYTES + state.ready_bytes;
        if weight.abs_diff(state.weight) >= WEIGHED_BYTES
            && let Some(call) = self.call.upgrade()
        {
            call.set_weight(&mut state.weight, weight);
        }
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.state.lock();
        change(&mut state);
        self.weigh(&mut state);
        state.waker.take().into_iter().for_each(Waker::wake);
    }
}

impl Recipient for Outbox {
    fn deliver(&self, id: u64, kind: CallKind, result: Result<Answer, Error>) {
        match result.and_then(|answer| kind.reply(id, answer)) {
            Ok(reply) => self.push([Ready::One(reply)]),
            Err(error) => self.fail(id, error),
        }
    }

    fn admission(&self) -> Admission {
        match &*self.state.lock() {
            State { outstanding: 0, .. } => Admission::Never,
            state if state.ready_bytes >= UNREAD_BYTES => Admission::Later,
            _ => Admission::Now,
        }
    }
}

impl Answers for Outbox {
    fn answer(&self, id: u64, result: Result<Response, Error>) {
        let reply = Reply { id, response: Some(result.unwrap_or_else(|error| Response::Error(error.into()))) };
        self.state.lock().loading -= 1;
        self.push([Ready::One(PackedReply::Other(Box::new(reply)))]);
    }
}

/// However the reading of a stream ends, its turns pass on.
struct ClosedOnDrop(Arc<Loads>);

impl Drop for ClosedOnDrop {
    fn drop(&mut self) {
        self.0.close();
    }
}

pub struct Replies {
    outbox: Arc<Outbox>,
    _reading: DropGuard,
}

impl Drop for Replies {
    /// The calls that are still under way keep the outbox.
    fn drop(&mut self) {
        self.outbox.abandon();
    }
}

impl Stream for Replies {
    type Item = Result<Packed, Status>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let mut state = self.outbox.state.lock();
        if state.ready.is_empty() {
            if state.outstanding == 0
                && let Some(end) = &mut state.end
            {
                return Poll::Ready(std::mem::replace(end, Ok(())).err().map(Err));
            }
            state.waker = Some(cx.waker().clone());
            return Poll::Pending;
        }
        let totals = state.ready.iter().scan(0, |total, (size, _)| {
            *total += size;
            Some(*total)
        });
        let count = totals.take_while(|&total| total <= RESPONSE_BYTES).count().max(1);
        let taken: Vec<_> = state.ready.drain(..count).collect();
        let bytes = taken.iter().map(|(size, _)| size).sum();
        state.ready_bytes -= bytes;
        state.outstanding -= taken.iter().map(|(_, ready)| ready.replies()).sum::<usize>();
        state.responses += 1;
        self.outbox.weigh(&mut state);
        drop(state);
        self.outbox.room.notify_one();
        let mut batch = Vec::with_capacity(bytes);
        taken.into_iter().for_each(|(_, ready)| ready.write(&mut batch));
        Poll::Ready(Some(Ok(Packed(batch.into()))))
    }
}
