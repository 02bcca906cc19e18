//! A sidecar's calls to one stripe, as a state machine without I/O or a clock.
//!
//! Calls wait in one queue, and are sent and answered in its order. After a broken link the unanswered ones are sent
//! again, in the same order and with the same sequence numbers, by which the stripe recognises a write.

use std::{collections::VecDeque, time::Duration};

use terrace_proto::{
    internal::{Attach, Attached, FromSidecar, Operation, Operations, Outcome, Verdict, from_sidecar},
    limits::{MESSAGE_TARGET, SESSION_WINDOW},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    /// A read, or a write that was not applied and never will be.
    NotApplied,
    OutcomeUnknown,
}

#[derive(Debug, thiserror::Error)]
#[error("the stripe sent a message out of turn")]
pub struct OutOfTurn;

/// Down → (a stream is opened) Opened → (Attach is sent) Greeted → (Attached has come) Up. Any of them → Down.
enum Link {
    Down,
    Opened(Attach),
    Greeted,
    Up,
}

struct Call<T> {
    sequence: u64,
    operation: Operation,
    deadline: Duration,
    /// None after a timeout. The call then only keeps the place of its outcome.
    caller: Option<T>,
    was_sent: bool,
}

impl<T> Call<T> {
    fn failure(&self) -> Failure {
        if self.was_sent && self.operation.kind().is_write() { Failure::OutcomeUnknown } else { Failure::NotApplied }
    }
}

/// `T` stands for a caller. Times count from any fixed point.
pub struct Session<T> {
    link: Link,
    calls: VecDeque<Call<T>>,
    /// How many of `calls` went out on this link.
    sent: usize,
    last_sequence: u64,
    bytes: usize,
    /// The generation, and the version at which it opened this session.
    opened: Option<(u64, u64)>,
    /// No call's deadline is earlier.
    next_deadline: Option<Duration>,
    /// The stripe keeps results until a later batch shows that they have arrived. An idle session says so itself.
    release_due: bool,
    /// When the link last showed life, or last had nothing to answer.
    heard: Duration,
}

impl<T> Default for Session<T> {
    fn default() -> Self {
        Self {
            link: Link::Down,
            calls: VecDeque::new(),
            sent: 0,
            last_sequence: 0,
            bytes: 0,
            opened: None,
            next_deadline: None,
            release_due: false,
            heard: Duration::ZERO,
        }
    }
}

impl<T> Session<T> {
    pub fn is_attached(&self) -> bool {
        matches!(self.link, Link::Up)
    }

    pub fn is_idle(&self) -> bool {
        self.calls.is_empty()
    }

    /// The weight of the waiting calls.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn next_deadline(&self) -> Option<Duration> {
        self.next_deadline
    }

    /// For how long calls have waited without any answer from the stripe.
    pub fn silence(&self, now: Duration) -> Duration {
        if self.is_idle() { Duration::ZERO } else { now.saturating_sub(self.heard) }
    }

    pub fn submit(&mut self, now: Duration, mut operation: Operation, deadline: Duration, caller: T) {
        if self.is_idle() {
            self.heard = now;
        }
        self.last_sequence += 1;
        operation.sequence = if operation.kind().is_write() { self.last_sequence } else { 0 };
        self.bytes += operation.weight();
        self.next_deadline = Some(self.next_deadline.map_or(deadline, |next| next.min(deadline)));
        let call = Call { sequence: self.last_sequence, operation, deadline, caller: Some(caller), was_sent: false };
        self.calls.push_back(call);
    }

    pub fn on_opened(&mut self, attach: Attach) {
        self.on_closed();
        self.link = Link::Opened(attach);
    }

    pub fn on_closed(&mut self) {
        (self.link, self.sent) = (Link::Down, 0);
        self.drop_answered();
    }

    /// The next message to send, with as many waiting calls as fit.
    pub fn poll(&mut self) -> Option<FromSidecar> {
        let message = match &self.link {
            Link::Down | Link::Greeted => return None,
            Link::Opened(attach) => {
                let message = from_sidecar::Message::Attach(attach.clone());
                self.link = Link::Greeted;
                message
            }
            Link::Up if self.is_idle() => {
                let release = Operations { floor: self.last_sequence + 1, operations: Vec::new() };
                std::mem::take(&mut self.release_due).then_some(from_sidecar::Message::Operations(release))?
            }
            Link::Up => {
                let floor = self.calls.front()?.sequence;
                let unsent = self.sent..self.calls.len().min(SESSION_WINDOW);
                let (mut operations, mut bytes) = (Vec::with_capacity(unsent.len().min(1024)), 0);
                for call in self.calls.range_mut(unsent) {
                    call.was_sent = true;
                    operations.push(call.operation.clone());
                    bytes += call.operation.weight();
                    if bytes >= MESSAGE_TARGET {
                        break;
                    }
                }
                self.sent += operations.len();
                (!operations.is_empty())
                    .then_some(from_sidecar::Message::Operations(Operations { floor, operations }))?
            }
        };
        Some(FromSidecar { message: Some(message) })
    }

    pub fn on_attached(
        &mut self,
        now: Duration,
        attached: &Attached,
        mut fail: impl FnMut(T, Failure),
    ) -> Result<(), OutOfTurn> {
        let Link::Greeted = self.link else { return Err(OutOfTurn) };
        (self.link, self.heard) = (Link::Up, now);
        let before = self.opened.replace((attached.generation, attached.opened));
        // A new generation has no trace of the earlier attempt, so a retry there is the only one.
        if before.is_some_and(|(generation, opened)| generation == attached.generation && opened != attached.opened) {
            for call in self.calls.iter_mut().filter(|call| call.failure() == Failure::OutcomeUnknown) {
                call.caller.take().into_iter().for_each(|caller| fail(caller, Failure::OutcomeUnknown));
            }
            self.drop_answered();
        }
        Ok(())
    }

    pub fn on_outcomes(
        &mut self,
        now: Duration,
        outcomes: Vec<Outcome>,
        mut answer: impl FnMut(T, Result<Outcome, Failure>),
    ) -> Result<(), OutOfTurn> {
        self.sent = self.sent.checked_sub(outcomes.len()).ok_or(OutOfTurn)?;
        self.heard = now;
        for (call, outcome) in self.calls.drain(..outcomes.len()).zip(outcomes) {
            self.bytes -= call.operation.weight();
            let forgotten = outcome.verdict() == Verdict::Forgotten;
            if let Some(caller) = call.caller {
                answer(caller, if forgotten { Err(Failure::OutcomeUnknown) } else { Ok(outcome) });
            }
        }
        Ok(())
    }

    /// Fails the calls whose deadline has come. They are never sent again.
    pub fn expire(&mut self, now: Duration, mut fail: impl FnMut(T, Failure)) {
        for call in self.calls.iter_mut().filter(|call| call.deadline <= now) {
            if let Some(caller) = call.caller.take() {
                fail(caller, call.failure());
                self.bytes -= std::mem::take(&mut call.operation).weight();
                self.bytes += call.operation.weight();
            }
        }
        self.drop_answered();
        self.release_due = self.is_idle();
        self.next_deadline = self.calls.iter().filter(|call| call.caller.is_some()).map(|call| call.deadline).min();
    }

    /// Drops the calls that have no caller, except those for which this link will still bring an outcome.
    fn drop_answered(&mut self) {
        let mut place = 0;
        self.calls.retain(|call| {
            place += 1;
            let keep = place <= self.sent || call.caller.is_some();
            self.bytes -= if keep { 0 } else { call.operation.weight() };
            keep
        });
    }
}

#[cfg(test)]
mod tests {
    use terrace_proto::internal::operation::Kind;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn submit(session: &mut Session<&'static str>, caller: &'static str, kind: Kind, seconds: u32) {
        session.submit(
            Duration::ZERO,
            Operation { kind: kind.into(), ..Operation::default() },
            SECOND * seconds,
            caller,
        );
    }

    /// Returns the calls that failed, and the sequences that were then sent.
    fn attach(session: &mut Session<&'static str>, generation: u64, opened: u64) -> (Vec<&'static str>, Vec<u64>) {
        session.on_opened(Attach::default());
        session.poll().unwrap();
        let mut failed = Vec::new();
        let attached = Attached { generation, opened, topology: None };
        session.on_attached(Duration::ZERO, &attached, |caller, _| failed.push(caller)).unwrap();
        let Some(from_sidecar::Message::Operations(batch)) = session.poll().unwrap().message else { panic!() };
        (failed, batch.operations.iter().map(|operation| operation.sequence).collect())
    }

    #[test]
    fn a_timeout_says_whether_the_write_may_have_been_applied() {
        let mut session = Session::default();
        submit(&mut session, "sent put", Kind::Put, 1);
        submit(&mut session, "sent get", Kind::Get, 1);
        submit(&mut session, "patient put", Kind::Put, 9);
        attach(&mut session, 1, 1);
        submit(&mut session, "unsent put", Kind::Put, 1);

        let mut failed = Vec::new();
        session.expire(SECOND, |caller, failure| failed.push((caller, failure)));
        let (unknown, not_applied) = (Failure::OutcomeUnknown, Failure::NotApplied);
        assert_eq!(failed, [("sent put", unknown), ("sent get", not_applied), ("unsent put", not_applied)]);
        assert_eq!(session.poll(), None);

        let mut answered = Vec::new();
        let outcomes = (1..=3).map(|number| Outcome::new(Verdict::Done, number)).collect();
        session
            .on_outcomes(SECOND, outcomes, |caller, outcome| answered.push((caller, outcome.unwrap().number)))
            .unwrap();
        assert_eq!((answered, session.bytes()), (vec![("patient put", 3)], 0));
    }

    #[test]
    fn a_write_is_retried_unless_the_stripe_has_forgotten_the_session() {
        let mut session = Session::default();
        submit(&mut session, "put", Kind::Put, 9);
        submit(&mut session, "get", Kind::Get, 9);
        assert_eq!(attach(&mut session, 1, 10), (vec![], vec![1, 0]));
        assert_eq!(attach(&mut session, 1, 10), (vec![], vec![1, 0]));
        assert_eq!(attach(&mut session, 2, 20), (vec![], vec![1, 0]));
        assert_eq!(attach(&mut session, 2, 30), (vec!["put"], vec![0]));
    }

    #[test]
    fn outcomes_that_nobody_asked_for_are_refused() {
        let mut session = Session::default();
        submit(&mut session, "get", Kind::Get, 9);
        assert!(session.on_outcomes(SECOND, vec![Outcome::default()], |_, _| panic!()).is_err());
    }
}
