//! The session's side of the stream to the active.

use std::{collections::BTreeMap, time::Duration};

use crate::{Answer, Wait};
use terrace_model::{
    CacheOp, Command, Fault, KeyOp, Lease, LogPosition, Output, Refusal, Reply, Response, UsageOp, WaitOn,
    wire::{self, Unknown},
};
use terrace_proto::{
    PROTOCOLS,
    internal::{
        Attach, Attached, FromSidecar, Notice, Operations, Outcome, Outcomes, Target, ToSidecar, Topology,
        from_sidecar, notice::News, recall::Purpose, to_sidecar::Message,
    },
};

use super::{
    LockEvent, Session,
    call::{Call, Caller, Failure},
    lanes::Waiter,
    trusted,
};

/// Why a stream must be given up.
#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("the stripe sent a message out of order")]
    OutOfOrder,
    #[error("the stripe sent a message that this sidecar does not know")]
    UnknownMessage,
    #[error("the stripe sent a reply or a notice that cannot be read: {0}")]
    Unreadable(#[from] Unknown),
    #[error("the stripe chose the protocol {0}, which this sidecar does not speak")]
    UnknownProtocol(u32),
    #[error("{0}")]
    Refused(String),
}

/// The topology that a message brings. The router must follow it before the session gets the message.
pub fn take_topology(message: &mut ToSidecar) -> Option<Topology> {
    match message.message.as_mut()? {
        Message::Attached(attached) => attached.topology.take().filter(|_| PROTOCOLS.has(attached.protocol)),
        Message::Topology(topology) => Some(std::mem::take(topology)),
        Message::Refusal(refusal) => refusal.topology.take(),
        Message::Outcomes(_) => None,
    }
}

/// Down → (a stream is opened) Opened → (Attach is sent) Greeted → (Attached has come) Up. Any of them → Down.
pub enum Link {
    Down,
    Opened(Attach),
    Greeted,
    Up {
        /// The serial of the latest recall.
        recalled: u64,
        /// The stripe should hear from this sidecar even if there is nothing to ask.
        report_due: bool,
    },
}

impl<T> Session<T> {
    pub fn on_opened(&mut self, now: Duration, attach: Attach) {
        self.on_closed(now);
        self.attempts += 1;
        self.link = Link::Opened(Attach { attempt: self.attempts, ..attach });
    }

    pub fn on_closed(&mut self, now: Duration) {
        self.note_time(now);
        (self.link, self.next_deadline) = (Link::Down, now);
        self.replicas.on_closed();
        let is_clean_up = |call: &Call<T>| {
            matches!(call.operation.key_op(), Some(KeyOp::Evict))
                || call.operation.cache_op() == Some(&CacheOp::EvictAll)
        };
        let ended = self.queue.rewind(|call| {
            // Sent again, a report might count twice.
            let is_report = matches!(call.operation.command, Command::Usage(UsageOp::Report(_)));
            is_clean_up(call) || is_report || matches!(call.caller, Caller::Lease | Caller::Fill(_) | Caller::Replica)
        });
        ended.into_iter().filter(is_clean_up).for_each(|call| self.dropped.add(call.target, call.key()));
    }

    /// The next message to send, with as many waiting calls as fit.
    pub fn poll(&mut self) -> Option<FromSidecar> {
        let message = match &mut self.link {
            Link::Down | Link::Greeted => return None,
            Link::Opened(attach) => {
                let message = from_sidecar::Message::Attach(attach.clone());
                (self.link, self.near.lease_until) = (Link::Greeted, Duration::ZERO);
                message
            }
            Link::Up { recalled, report_due } => {
                // First, so that this sidecar never reads what it has dropped a write of.
                for operation in std::iter::from_fn(|| self.dropped.next_clean_up()).take(self.queue.window()) {
                    self.queue.push_next(Call::new(self.awake_at, operation, Caller::Internal));
                }
                let (low_watermark, heard_below, operations) =
                    (self.queue.low_watermark(), self.queue.heard_below(), self.queue.next_batch());
                (std::mem::take(report_due) || !operations.is_empty()).then_some(from_sidecar::Message::Operations(
                    Operations {
                        low_watermark,
                        heard_below,
                        operations,
                        recalled: *recalled,
                        pacing: self.pacing.terms(),
                    },
                ))?
            }
        };
        Some(FromSidecar { message: Some(message) })
    }

    /// Whether [`Self::poll`] may have something.
    pub fn may_send(&self) -> bool {
        match self.link {
            Link::Down | Link::Greeted => false,
            Link::Opened(_) => true,
            Link::Up { report_due, .. } => report_due || !self.dropped.is_empty() || self.queue.has_unsent(),
        }
    }

    pub fn on_message(&mut self, now: Duration, message: ToSidecar) -> Result<(), LinkError> {
        match message.message.ok_or(LinkError::UnknownMessage)? {
            Message::Outcomes(batch) => self.on_outcomes(now, batch),
            Message::Attached(attached) if PROTOCOLS.has(attached.protocol) => self.on_attached(now, &attached),
            Message::Attached(attached) => Err(LinkError::UnknownProtocol(attached.protocol)),
            Message::Topology(_) => Ok(()),
            Message::Refusal(refusal) => Err(LinkError::Refused(refusal.reason)),
        }
    }

    pub(super) fn on_attached(&mut self, now: Duration, attached: &Attached) -> Result<(), LinkError> {
        let Link::Greeted = self.link else { return Err(LinkError::OutOfOrder) };
        self.note_time(now);
        (self.link, self.heard) = (Link::Up { recalled: 0, report_due: false }, now);
        self.pacing.heard = 0;
        // The stripe no longer knows who holds what.
        self.near.forget(Target::ALL);
        self.replicas.forget();
        self.near.renew_at = Some(now);

        let before = self.opened.replace((attached.generation, attached.opened));
        let new_generation = before.is_some_and(|(generation, _)| generation != attached.generation);
        // A new generation has no trace of the earlier attempt, so a retry there is the only one.
        if before.is_some_and(|(_, opened)| opened != attached.opened) {
            // Unless its effect has left with its slot.
            let is_doubtful =
                |call: &Call<T>| call.failure == Failure::OutcomeUnknown && (!new_generation || call.has_seen_move);
            let doubtful = self.queue.extract(|call| is_doubtful(call).then_some(Caller::Nobody));
            doubtful.into_iter().for_each(|call| self.fail(now, call));
        }
        self.resume(now, Target::ALL);
        if before.is_some() {
            self.queue.iter_mut().for_each(|call| call.journey.add(Wait::Failover));
        }
        self.end_locks(now, |_, is_held| is_held && new_generation);
        self.request_locks_again(now);
        self.pass_clears(now);
        Ok(())
    }

    pub(super) fn on_outcomes(&mut self, now: Duration, batch: Outcomes) -> Result<(), LinkError> {
        let Link::Up { .. } = self.link else { return Err(LinkError::OutOfOrder) };
        self.note_time(now);
        self.heard = now;
        self.pacing.heard += batch.outcomes.len() as u64;
        let mut deferred = BTreeMap::new();
        let taken = batch.outcomes.into_iter().try_for_each(|outcome| self.on_outcome(now, outcome, &mut deferred));
        // The stripe defers every call on those keys that was sent before now. Taking them back at once keeps them
        // ahead of the calls that come later.
        if !deferred.is_empty() {
            let is_behind = |call: &Call<T>| call.keeps_order && deferred.contains_key(&call.target);
            for mut call in self.queue.extract(|call| is_behind(call).then_some(Caller::Pulled)) {
                call.defer(deferred[&call.target]);
                self.park(call);
            }
        }
        let noted = batch.notices.into_iter().try_for_each(|notice| self.on_notice(now, notice));
        self.pass_clears(now);
        self.start_fills(now);
        taken.and(noted)
    }

    /// Adds the key of a write that was deferred to `deferred`. A call whose reply cannot be read stays in the queue.
    fn on_outcome(
        &mut self,
        now: Duration,
        outcome: Outcome,
        deferred: &mut BTreeMap<Target, WaitOn>,
    ) -> Result<(), LinkError> {
        let call = self.queue.first_sent().ok_or(LinkError::OutOfOrder)?;
        if !call.is_live() {
            let is_news = call.leads() && !matches!(call.caller, Caller::Pulled);
            if let Some(cause) = wire::decode_deferral(outcome).filter(|_| is_news) {
                deferred.insert(call.target, cause);
                if let WaitOn::Room { .. } = cause {
                    // No notice will come for those behind it.
                    self.waiting.lanes.push(0, 0, Waiter::Write(call.target));
                }
            }
            self.queue.pop_sent();
            return Ok(());
        }
        let Response { reply, hold } = wire::decode_response(&call.operation.command, outcome)?;
        let mut call = self.queue.pop_sent().ok_or(LinkError::OutOfOrder)?;
        if let Err(Refusal::Retry(cause)) = reply {
            // The stripe tells those behind a paced write that they wait for a recall.
            if let Some(&first @ WaitOn::Room { .. }) = deferred.get(&call.target).filter(|_| call.keeps_order) {
                call.defer(first);
                self.park(call);
                return Ok(());
            }
            if call.leads() {
                deferred.entry(call.target).or_insert(cause);
            }
        }
        match hold {
            Some(until) => {
                call.journey.add(Wait::Disk);
                self.queue.hold(call, reply, until);
            }
            None => self.on_reply(now, call, reply),
        }
        Ok(())
    }

    fn on_notice(&mut self, now: Duration, notice: Notice) -> Result<(), LinkError> {
        match notice.news.ok_or(Unknown("notice"))? {
            News::Recall(recall) => {
                let purpose = Purpose::try_from(recall.purpose).map_err(|_| Unknown("purpose"))?;
                self.near.forget(recall.target.unwrap_or_default());
                self.on_replica_news(now, &recall);
                self.counters.recalls += u64::from(matches!(purpose, Purpose::Drop | Purpose::MarkPending));
                if let Link::Up { recalled, report_due } = &mut self.link {
                    (*recalled, *report_due) = (recall.serial, true);
                }
            }
            News::Retry(target) => self.resume(now, target),
            News::Granted(id) => self.on_granted(now, id),
            News::Unresolved(branch) => self.unresolved.push(*branch),
            News::Synced(position) => {
                for (call, reply) in self.queue.release(LogPosition(position)) {
                    self.on_reply(now, call, reply);
                }
            }
        }
        Ok(())
    }

    fn on_reply(&mut self, now: Duration, mut call: Call<T>, reply: Reply) {
        match (&call.caller, &reply) {
            (_, Err(Refusal::Moved)) if call.is_redirected => return self.send_on(call),
            (_, Err(Refusal::PartlyMoved(rest))) if call.is_redirected => return self.send_rest_on(call, rest.clone()),
            (Caller::App(_), &Err(Refusal::Retry(cause))) => {
                call.defer(cause);
                call.pending = if let WaitOn::News { ticket } = cause { Some(ticket) } else { None };
                if let WaitOn::Room { bytes } = cause {
                    return self.await_room(now, Call { reply_bytes: bytes, ..call });
                }
                let gives_up = call.is_plain_clear() && cause == WaitOn::Lock;
                return if gives_up { self.fail(now, call) } else { self.park(call) };
            }
            (Caller::App(_), Err(Refusal::Failed(Fault::Forgotten))) => return self.fail(now, call),
            // A refusal would say that nothing has changed.
            (Caller::App(_), Err(Refusal::Failed(_))) if call.is_half_done => return self.fail(now, call),
            (Caller::App(_), Ok(Output::Read(read))) if call.is_get() => {
                self.counters.remote_hits += u64::from(read.value.is_some());
                self.counters.remote_misses += u64::from(read.value.is_none());
                self.count_get(call.target.cache, read.value.is_some());
                self.near.fill(&call, read);
                self.supply_replica(now, &call, read);
            }
            // The stripe keeps a previous value until it hears that it has arrived.
            (Caller::App(_), Ok(output)) if output.previous().is_some() => self.report(),
            (Caller::Replica, Ok(Output::Read(read))) => self.supply_replica(now, &call, read),
            (&Caller::Fill(attempt), _) => self.on_page(now, &call.operation, attempt, &reply),
            (Caller::Lease, &Ok(Output::Lease(lease))) if !self.leaving => self.on_lease(call.submitted, lease),
            (&Caller::Lock(id), _) => self.on_lock_reply(now, id, call.submitted, &reply),
            (&Caller::Release(id), _) => self.lock_events.push((id, LockEvent::Released)),
            _ => {}
        }
        if let Caller::App(caller) = call.caller {
            self.answers.push((caller, Ok(Answer { journey: call.journey, ..reply.into() })));
        }
    }

    fn on_lease(&mut self, asked: Duration, Lease { length_ms, is_unbroken, time }: Lease) {
        if !is_unbroken {
            self.near.forget(Target::ALL);
            self.replicas.forget();
        }
        self.replicas.clock = (time, asked);
        self.near.lease_until = asked + trusted(length_ms);
        self.near.renew_at = Some(asked + Duration::from_millis(length_ms) / 4);
    }

    pub(super) fn report(&mut self) {
        if let Link::Up { report_due, .. } = &mut self.link {
            *report_due = true;
        }
    }
}
