//! Runs the tasks of a sidecar and of its app on simulated time and in a fixed order.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll, Wake, Waker},
    time::Duration,
};

use futures::{FutureExt, StreamExt, channel::oneshot, future::BoxFuture, stream::FuturesUnordered};
use terrace_model::{Operation, Refusal};
use terrace_proto::internal::Topology;
use terrace_sidecar_core::{Answer, Error, FutureAnswer, Stripes, session::Failure};

pub type Answerer = oneshot::Sender<Result<Answer, Failure>>;

pub struct Sent {
    pub stripe: Option<u32>,
    pub operation: Operation,
    pub limit: Duration,
    pub answerer: Answerer,
}

#[derive(Default)]
struct Mail {
    now: Duration,
    topology: Arc<Topology>,
    sent: VecDeque<Sent>,
    timers: BTreeMap<Duration, Vec<oneshot::Sender<()>>>,
    spawned: Vec<BoxFuture<'static, ()>>,
}

/// What tasks see of the world.
pub struct Surroundings {
    mail: Mutex<Mail>,
    woken: AtomicBool,
}

impl Surroundings {
    pub fn set_topology(&self, topology: Arc<Topology>) {
        self.mail().topology = topology;
    }

    fn mail(&self) -> MutexGuard<'_, Mail> {
        self.mail.lock().expect("a panic ends the run")
    }
}

impl Wake for Surroundings {
    fn wake(self: Arc<Self>) {
        self.woken.store(true, Relaxed);
    }
}

impl Stripes for Surroundings {
    fn topology(&self) -> Arc<Topology> {
        self.mail().topology.clone()
    }

    fn send(&self, stripe: Option<u32>, operation: Operation, limit: Duration) -> BoxFuture<'_, FutureAnswer> {
        let (answerer, answer) = oneshot::channel();
        self.mail().sent.push_back(Sent { stripe, operation, limit, answerer });
        let stripe = stripe.unwrap_or(0);
        let reply = answer.map(move |answer| match answer.expect("a session answers every call") {
            Ok(Answer { reply: Err(Refusal::Failed(fault)), .. }) => Err(Error::of_fault(stripe, fault)),
            Ok(answer) => Ok(answer),
            Err(failure) => Err(Error::of_failure(stripe, failure, None)),
        });
        std::future::ready(reply.boxed()).boxed()
    }

    /// Only the caches that tasks do not use are loaded in bulk.
    fn is_loading(&self, _: u64) -> bool {
        false
    }

    fn now(&self) -> Duration {
        self.mail().now
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()> {
        let (mut mail, (alarm, woken)) = (self.mail(), oneshot::channel());
        let at = mail.now.saturating_add(time);
        mail.timers.entry(at).or_default().push(alarm);
        woken.map(drop).boxed()
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.mail().spawned.push(task);
    }
}

pub struct Tasks {
    pub surroundings: Arc<Surroundings>,
    running: FuturesUnordered<BoxFuture<'static, ()>>,
}

impl Tasks {
    pub fn new(topology: Arc<Topology>) -> Self {
        let surroundings =
            Arc::new(Surroundings { mail: Mutex::new(Mail { topology, ..Mail::default() }), woken: false.into() });
        Self { surroundings, running: FuturesUnordered::new() }
    }

    /// Runs until every task waits, and returns what they have sent.
    pub fn run(&mut self, now: Duration) -> VecDeque<Sent> {
        let mut mail = self.surroundings.mail();
        mail.now = now;
        while let Some(due) = mail.timers.first_entry().filter(|first| *first.key() <= now) {
            due.remove();
        }
        if mail.spawned.is_empty() && !self.surroundings.woken.load(Relaxed) {
            return std::mem::take(&mut mail.sent);
        }
        drop(mail);
        let waker = Waker::from(self.surroundings.clone());
        loop {
            let spawned = std::mem::take(&mut self.surroundings.mail().spawned);
            if !self.surroundings.woken.swap(false, Relaxed) && spawned.is_empty() {
                return std::mem::take(&mut self.surroundings.mail().sent);
            }
            self.running.extend(spawned);
            while self.running.poll_next_unpin(&mut Context::from_waker(&waker)) == Poll::Ready(Some(())) {}
        }
    }
}

/// Waiting tasks and their surroundings refer to each other.
impl Drop for Tasks {
    fn drop(&mut self) {
        self.running.clear();
        self.surroundings.mail.lock().into_iter().for_each(|mut mail| mail.spawned.clear());
    }
}

#[cfg(test)]
mod tests {
    use terrace_model::{BranchOp, CacheId, Command, KeyOp, Opened, TransactionOp, WriteStatus, Written};
    use terrace_proto::{
        Plan,
        internal::{Branch, CacheSettings, Stage, TransactionId},
    };
    use terrace_sidecar_core::{backing::Backing, call::LocalOptions, transactions::Transactions};

    use super::*;

    fn agree(operation: &Operation, newest_begun_unix_us: Option<u64>) -> Answer {
        let Command::Transaction(TransactionOp::Branch(branch)) = &operation.command else {
            return Answer::of(Written::from(WriteStatus::Applied));
        };
        match branch.op {
            BranchOp::Open { .. } => Answer::of(Opened { generation: 1, newest_begun_unix_us }),
            BranchOp::Prepare { .. } => Answer::of(Box::new(Branch::new(branch.id, Stage::Prepared))),
            _ => Answer::of(Box::new(Branch::new(branch.id, Stage::Committed))),
        }
    }

    fn put(key: u32) -> Operation {
        Operation::on_key(CacheId(1), key.to_string().into(), KeyOp::put(Default::default()))
    }

    fn call(transactions: &Arc<Transactions>, id: TransactionId, put: Operation) -> FutureAnswer {
        transactions.call(id, &CacheSettings::default(), None, put, LocalOptions::default(), Duration::MAX).unwrap()
    }

    /// How often a task has to wait for stripes that agree to everything.
    fn round_trips(tasks: &mut Tasks, task: impl Future<Output = ()> + Send + 'static) -> usize {
        let (done, mut result) = oneshot::channel();
        tasks.surroundings.spawn(task.map(|()| done.send(()).unwrap()).boxed());
        for rounds in 0.. {
            let sent = tasks.run(Duration::ZERO);
            if result.try_recv().unwrap().is_some() {
                return rounds;
            }
            assert!(!sent.is_empty());
            for Sent { operation, answerer, .. } in sent {
                let _ = answerer.send(Ok(agree(&operation, None)));
            }
        }
        unreachable!()
    }

    #[test]
    fn a_commit_takes_one_round_trip_on_one_stripe_and_two_on_several() {
        for (stripes, expected) in [(1, 1), (2, 2), (3, 2)] {
            let plan = Plan { members: vec![Vec::new(); 3], ..Plan::default() };
            let topology = Arc::new(terrace_arbiter::rules::create(Default::default(), &plan, 1));
            let (mut tasks, id) = (Tasks::new(topology.clone()), TransactionId::default());
            let transactions = Transactions::new(Backing::new(
                tasks.surroundings.clone(),
                Arc::default(),
                terrace_sidecar_core::Budget::LARGEST,
                0,
            ));
            transactions.begin(id, Duration::from_secs(1)).unwrap();
            for stripe in 0..stripes {
                let reply =
                    call(&transactions, id, (0..).map(put).find(|put| put.owner(&topology) == Some(stripe)).unwrap());
                assert_eq!(round_trips(&mut tasks, reply.map(|it| drop(it.unwrap()))), 1);
            }
            assert_eq!(round_trips(&mut tasks, async move { transactions.commit(id).await.unwrap() }), expected);
        }
    }

    #[test]
    fn ids_rise_past_a_clock_that_was_ahead_here_or_elsewhere() {
        let plan = Plan { members: vec![Vec::new()], ..Plan::default() };
        let mut tasks = Tasks::new(Arc::new(terrace_arbiter::rules::create(Default::default(), &plan, 1)));
        let transactions = Transactions::new(Backing::new(
            tasks.surroundings.clone(),
            Arc::default(),
            terrace_sidecar_core::Budget::LARGEST,
            0,
        ));
        let begun = |unix_us| transactions.new_id(unix_us, 0, 0).begun_unix_us;
        assert_eq!([begun(500), begun(100), begun(600)], [500, 501, 600]);

        let id = transactions.new_id(700, 0, 0);
        transactions.begin(id, Duration::from_secs(1)).unwrap();
        drop(call(&transactions, id, put(0)));
        for Sent { operation, answerer, .. } in tasks.run(Duration::ZERO) {
            answerer.send(Ok(agree(&operation, Some(9000)))).unwrap();
        }
        tasks.run(Duration::ZERO);
        assert_eq!(begun(800), 9001);
    }
}
