//! Keeps a stream open to one stripe's active.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll, Waker},
    time::Duration,
};

use bytes::Bytes;
use futures::stream::poll_fn;
use terrace_proto::{
    PROTOCOLS,
    internal::{Attach, Frame, Member, Outcome, Outcomes, ToSidecar, node_client::NodeClient, to_sidecar::Message},
    limits::KIB,
    v1::ErrorCode,
};
use terrace_runtime::{
    net::{self, Unreachable},
    wire::{self, Incoming, Outgoing},
};
use terrace_tls::Role;
use tokio::time::{sleep, timeout};
use tonic::Streaming;

use super::{
    Shared, Source,
    stripe::{Pending, State, Stripe},
};
use crate::{Error, session::OutOfTurn};

const FIRST_BACKOFF: Duration = Duration::from_millis(10);
const LONGEST_BACKOFF: Duration = Duration::from_millis(500);
/// Smaller messages are taken without a share of the allowance for outcomes.
const FREE_MESSAGE: usize = 16 * KIB;
/// Such as a counter. It is passed on however full the allowance is.
const SMALL_VALUE: usize = 64;
/// Waiting for an app to take its values holds up all other calls to the stripe.
const OUTCOME_PATIENCE: Duration = Duration::from_millis(500);

pub async fn maintain(shared: Arc<Shared>, stripe: Arc<Stripe>) {
    let mut views = shared.view.subscribe();
    let mut backoff = FIRST_BACKOFF;
    loop {
        let Some(view) = views.borrow().clone() else { return };
        let recorded = view.topology.stripe(stripe.index).cloned().unwrap_or_default();
        let attach = Attach {
            protocols: Some(PROTOCOLS),
            cluster_uid: view.topology.uid().into(),
            stripe: stripe.index,
            session: stripe.session_id,
            epoch: recorded.epoch,
            attempt: 0,
        };
        let attempt = async {
            let Err(error) = match &recorded.active {
                Some(active) => converse(&shared, &stripe, active, attach).await,
                None => Err(Unreachable::because("it has no active")),
            };
            if disconnect(&stripe, error.reason) {
                backoff = FIRST_BACKOFF;
            }
            sleep(backoff).await;
            backoff = LONGEST_BACKOFF.min(backoff * 2);
        };
        let superseded = views.wait_for(|view| {
            view.as_ref()
                .and_then(|view| view.topology.stripe(stripe.index))
                .is_some_and(|it| it.epoch != recorded.epoch)
        });
        tokio::select! {
            () = attempt => {}
            () = async { drop(superseded.await) } => {
                disconnect(&stripe, "its active has changed".into());
                backoff = FIRST_BACKOFF;
            }
        }
    }
}

/// Returns whether the session was attached.
fn disconnect(stripe: &Stripe, reason: String) -> bool {
    let was_attached = stripe.with(|state, now| {
        let was_attached = state.session.is_attached();
        if was_attached {
            tracing::info!(stripe = stripe.index, reason, "lost the stripe's active");
        }
        state.session.on_closed(now);
        state.connection += 1;
        state.trouble = Some(reason);
        state.writer.take().into_iter().for_each(Waker::wake);
        was_attached
    });
    stripe.room.notify_waiters();
    was_attached
}

async fn converse(
    shared: &Arc<Shared>,
    stripe: &Arc<Stripe>,
    active: &Member,
    attach: Attach,
) -> Result<Infallible, Unreachable> {
    let mut node = NodeClient::new(net::connect(&shared.finder.tls, Role::Member, &active.address).await?);
    let mut frames = node.attach(poll_fn(outbound(stripe.clone(), attach))).await?.into_inner();
    loop {
        let (message, may_keep) = receive(shared, &mut frames).await?;
        let in_turn: Result<(), OutOfTurn> = match message.message {
            Some(Message::Outcomes(batch)) => stripe.with(|state, now| take_outcomes(state, now, batch, may_keep)),
            Some(Message::Attached(attached)) if !PROTOCOLS.has(attached.protocol) => Err(OutOfTurn),
            Some(Message::Attached(mut attached)) => {
                shared.adopt(attached.topology.take(), Source::Remembered);
                tracing::info!(stripe = stripe.index, active = active.name, "attached");
                shared.metrics.attached();
                stripe.with(|state, now| {
                    state.trouble = None;
                    state.session.on_attached(now, &attached)
                })
            }
            Some(Message::Topology(topology)) => {
                shared.adopt(Some(topology), Source::Remembered);
                Ok(())
            }
            Some(Message::Refusal(refusal)) => {
                shared.adopt(refusal.topology, Source::Remembered);
                return Err(Unreachable::because(format!("refused at {}: {}", active.address, refusal.reason)));
            }
            None => Err(OutOfTurn),
        };
        in_turn.map_err(|error| Unreachable::from_error(&error))?;
        stripe.room.notify_waiters();
    }
}

/// The frames to send. HTTP/2 polls for them only while the active has room, so a batch is whatever waits by then.
fn outbound(stripe: Arc<Stripe>, attach: Attach) -> impl FnMut(&mut Context) -> Poll<Option<Frame>> {
    let own = stripe.with(|state, now| {
        state.session.on_opened(now, attach);
        state.connection
    });
    let mut outgoing = Outgoing::default();
    move |cx| {
        let State { session, connection, writer, .. } = &mut *stripe.state.lock();
        if *connection != own {
            return Poll::Ready(None);
        }
        match outgoing.next_frame().or_else(|| session.poll().map(|message| outgoing.start(&message))) {
            Some(frame) => Poll::Ready(Some(frame)),
            None => {
                *writer = Some(cx.waker().clone());
                Poll::Pending
            }
        }
    }
}

/// Also returns whether there is memory to keep the message's values.
async fn receive(shared: &Shared, frames: &mut Streaming<Frame>) -> Result<(ToSidecar, bool), Unreachable> {
    let incoming = Incoming::start(frames).await?;
    if incoming.size() <= FREE_MESSAGE {
        return Ok((wire::decode(incoming.finish(frames).await?)?, true));
    }
    let share = timeout(OUTCOME_PATIENCE, shared.outcomes.take(incoming.size())).await;
    let message = incoming.finish(frames).await?;
    match share {
        Ok(share) => Ok((wire::decode(wire::counted(message, Arc::new(share)))?, true)),
        Err(_) => Ok((wire::decode(message)?, false)),
    }
}

fn take_outcomes(state: &mut State, now: Duration, batch: Outcomes, may_keep: bool) -> Result<(), OutOfTurn> {
    let in_turn = state.session.on_outcomes(now, batch);
    let has_value =
        |outcome: &Outcome| outcome.value.len() > SMALL_VALUE || outcome.scanned.is_some() || outcome.detail.is_some();
    let too_much =
        state.session.answers.extract_if(.., |(_, result)| !may_keep && result.as_ref().is_ok_and(has_value));
    for (Pending { caller, .. }, result) in too_much {
        // A write that returns the previous value may have been applied.
        let was_write = result.is_ok_and(|outcome| outcome.previous != 0);
        let code = if was_write { ErrorCode::OutcomeUnknown } else { ErrorCode::Overloaded };
        caller.answer(Err(Error::new(code, "the sidecar's memory is full of replies that nobody has read")));
    }
    if !may_keep {
        for outcome in state.session.answers.iter_mut().filter_map(|(_, result)| result.as_mut().ok()) {
            outcome.value = Bytes::copy_from_slice(&outcome.value);
        }
    }
    in_turn
}
