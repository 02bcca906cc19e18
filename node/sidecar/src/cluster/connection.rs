//! Keeps a stream open to one stripe's active.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll, Waker},
};

use bytes::Bytes;
use futures::stream::poll_fn;
use terrace_model::Output;
use terrace_proto::{
    internal::{Attach, Frame, Member, ToSidecar, node_client::NodeClient},
    limits::KIB,
    v1::ErrorCode,
};
use terrace_runtime::{
    net::Unreachable,
    wire::{self, Incoming, Outgoing},
};
use terrace_sidecar_core::{
    Answer, Error,
    session::{Dialer, LinkError, Session, take_topology},
};
use tokio::time::sleep;
use tonic::Streaming;

use super::{
    Pending, Shared, Source, View,
    sessions::{Sessions, State},
};
use crate::memory::SMALL_REPLY;

/// Smaller messages are not counted.
const FREE_MESSAGE: usize = 4 * KIB;

pub async fn maintain(shared: Arc<Shared>, sessions: Arc<Sessions>, stripe: u32) {
    let mut views = shared.view.subscribe();
    let mut dialer = Dialer::new(stripe, sessions.id);
    loop {
        // The view follows the sessions by a moment, and a removed stripe may be added again.
        let is_there = |view: &Option<Arc<View>>| {
            view.as_ref().is_some_and(|it| Arc::ptr_eq(&it.sessions, &sessions) && it.topology.stripe(stripe).is_some())
        };
        let view = views.wait_for(is_there).await.ok().and_then(|view| view.clone());
        let Some(dial) = view.and_then(|view| dialer.dial(&view.topology)) else { return };
        let attempt = async {
            let Err(error) = match &dial.active {
                Some(active) => converse(&shared, &sessions, active, dial.attach.clone()).await,
                None => Err(Unreachable::because("it has no active")),
            };
            dial.active.iter().for_each(|active| shared.finder.members.forget(&active.address));
            sleep(dialer.on_failed(disconnect(&sessions, stripe, error.reason))).await;
        };
        let superseded = views.wait_for(|view| view.as_ref().is_none_or(|view| dial.is_superseded(&view.topology)));
        tokio::select! {
            () = attempt => {}
            () = async { drop(superseded.await) } => {
                disconnect(&sessions, stripe, "its active has changed".into());
                dialer.on_superseded();
            }
        }
    }
}

/// Returns whether the session was attached.
fn disconnect(sessions: &Sessions, stripe: u32, reason: String) -> bool {
    let was_attached = sessions.with(stripe, |session, line, now| {
        let was_attached = session.is_attached();
        if was_attached {
            tracing::info!(stripe, reason, "lost the stripe's active");
        }
        session.on_closed(now);
        line.connection += 1;
        line.trouble = Some(reason);
        line.writer.take().into_iter().for_each(Waker::wake);
        was_attached
    });
    sessions.room.notify_waiters();
    was_attached
}

async fn converse(
    shared: &Arc<Shared>,
    sessions: &Arc<Sessions>,
    active: &Member,
    attach: Attach,
) -> Result<Infallible, Unreachable> {
    let mut node = NodeClient::new(shared.finder.members.connect(&shared.finder.tls, &active.address).await?);
    let stripe = attach.stripe;
    let mut frames = node.attach(poll_fn(outbound(sessions.clone(), attach))).await?.into_inner();
    loop {
        let (mut message, may_keep) = receive(shared, &mut frames).await?;
        shared.adopt(take_topology(&mut message), Source::Remembered);
        let taken = sessions.with(stripe, |session, line, now| {
            let was_attached = session.is_attached();
            let taken = session.on_message(now, message);
            if !may_keep {
                shed_values(session);
            }
            if session.is_attached() && !was_attached {
                tracing::info!(stripe, active = active.name, "attached");
                shared.metrics.attached();
                line.trouble = None;
            }
            taken
        });
        taken.map_err(|error| match error {
            LinkError::Refused(reason) => Unreachable::because(format!("refused at {}: {reason}", active.address)),
            error => Unreachable::from_error(&error),
        })?;
        sessions.room.notify_waiters();
    }
}

/// The frames to send. HTTP/2 polls for them only while the active has room, so a batch is whatever waits by then.
fn outbound(sessions: Arc<Sessions>, attach: Attach) -> impl FnMut(&mut Context) -> Poll<Option<Frame>> {
    let stripe = attach.stripe;
    let own = sessions.with(stripe, |session, line, now| {
        session.on_opened(now, attach);
        line.connection
    });
    let mut outgoing = Outgoing::default();
    move |cx| {
        let State { router, lines, .. } = &mut *sessions.state.lock();
        let room = sessions.reply_room(lines.len());
        let (session, line) = (&mut router.sessions[stripe as usize], &mut lines[stripe as usize]);
        if line.connection != own {
            return Poll::Ready(None);
        }
        session.pacing.room = Some(room);
        match outgoing.next_frame().or_else(|| session.poll().map(|message| outgoing.start(&message))) {
            Some(frame) => Poll::Ready(Some(frame)),
            None => {
                line.writer = Some(cx.waker().clone());
                Poll::Pending
            }
        }
    }
}

/// Also returns whether there is memory to keep the message's values.
async fn receive(shared: &Shared, frames: &mut Streaming<Frame>) -> Result<(ToSidecar, bool), Unreachable> {
    let (message, memory) = (Incoming::start(frames).await?.finish(frames).await?, &shared.memory);
    let size = message.len();
    memory.on_allocated(size);
    if size <= FREE_MESSAGE {
        return Ok((wire::decode(message)?, true));
    }
    let may_keep = !memory.replies.is_overrun();
    if !may_keep {
        memory.note_shortage(0);
    }
    Ok((wire::decode(wire::counted(message, memory.replies.charge(size)))?, may_keep))
}

/// Lets go of the message that the answers came in.
fn shed_values(session: &mut Session<Pending>) {
    let has_value = |answer: &Answer| match &answer.reply {
        Ok(Output::Page(_) | Output::Keys(_) | Output::Changes(_) | Output::Batch(_) | Output::GivenUp(_)) => true,
        reply => reply.as_ref().ok().and_then(Output::value).is_some_and(|value| value.len() > SMALL_REPLY),
    };
    for (Pending { caller, .. }, result) in session.answers.extract_if(.., |(_, it)| it.as_ref().is_ok_and(has_value)) {
        // A write that returns the previous value may have been applied.
        let was_write = result.is_ok_and(|answer| answer.reply.is_ok_and(|output| output.previous().is_some()));
        let code = if was_write { ErrorCode::OutcomeUnknown } else { ErrorCode::Overloaded };
        caller.answer(Err(Error::new(code, "the sidecar's memory is full of replies that nobody has read")));
    }
    let outputs = session.answers.iter_mut().filter_map(|(_, result)| result.as_mut().ok()?.reply.as_mut().ok());
    outputs.filter_map(Output::value_mut).for_each(|value| *value = Bytes::copy_from_slice(value));
}
