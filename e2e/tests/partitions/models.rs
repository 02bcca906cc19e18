//! What the histories are held against.

use std::{collections::BTreeMap, time::Duration};

use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};

/// One key of a Strong cache, whose values are numbers.
#[derive(Clone)]
pub struct Register;

/// A result is None if the outcome is unknown.
#[derive(Clone, Debug)]
pub enum Access {
    Get(Option<i64>),
    Put(i64),
    Remove { removed: Option<bool> },
    Swap { from: Option<i64>, to: i64, applied: Option<bool> },
    Increment { count: Option<i64> },
}

impl Model for Register {
    type State = Option<i64>;
    type Op = Access;
    type Metadata = ();

    fn init() -> Self::State {
        None
    }

    fn step(&state: &Self::State, access: &Access) -> (bool, Self::State) {
        match *access {
            Access::Get(value) => (value == state, state),
            Access::Put(value) => (true, Some(value)),
            Access::Remove { removed } => (removed.is_none_or(|it| it == state.is_some()), None),
            Access::Swap { from, to, applied } => {
                (applied.is_none_or(|it| it == (state == from)), if state == from { Some(to) } else { state })
            }
            Access::Increment { count } => {
                let next = state.unwrap_or(0) + 1;
                (count.is_none_or(|count| count == next), Some(next))
            }
        }
    }
}

/// The versions that one sidecar reads and writes of a key in an Eventual cache. They never fall.
#[derive(Clone)]
pub struct Monotonic;

impl Model for Monotonic {
    type State = u64;
    type Op = u64;
    type Metadata = ();

    fn init() -> u64 {
        0
    }

    fn step(&latest: &u64, &version: &u64) -> (bool, u64) {
        (version >= latest, version)
    }
}

/// A write lock: one holder, and rising tokens.
#[derive(Clone)]
pub struct Mutex;

#[derive(Clone, Debug)]
pub enum Turn {
    Acquire(u64),
    End(u64),
}

impl Model for Mutex {
    /// The latest token, and whether it is held.
    type State = (u64, bool);
    type Op = Turn;
    type Metadata = ();

    fn init() -> Self::State {
        (0, false)
    }

    fn step(&(latest, held): &Self::State, turn: &Turn) -> (bool, Self::State) {
        match *turn {
            Turn::Acquire(token) => (!held && token > latest, (token, true)),
            Turn::End(token) => (held && token == latest, (token, false)),
        }
    }
}

pub fn operation<M: Model>(call_time: i64, return_time: i64, op: M::Op) -> Operation<M> {
    Operation { client_id: None, call_time, return_time, op, metadata: None }
}

#[derive(Default)]
pub struct Histories {
    /// By key.
    pub strong: BTreeMap<String, Vec<Operation<Register>>>,
    /// By sidecar.
    pub eventual: BTreeMap<usize, Vec<Operation<Monotonic>>>,
    pub lock: Vec<Operation<Mutex>>,
}

impl Histories {
    pub fn check(self) {
        self.strong.into_iter().for_each(|(key, history)| check(&key, history, Access::Get(Some(-1))));
        self.eventual.into_iter().for_each(|(sidecar, history)| check(&format!("sidecar {sidecar}"), history, 1));
        check("the lock", self.lock, Turn::Acquire(1));
    }
}

/// Also shows that the check can fail, by putting `impossible` into the history.
fn check<M: Model>(what: &str, mut history: Vec<Operation<M>>, impossible: M::Op) {
    let judge = |history: &[Operation<M>]| check_operations_timeout(history, Duration::from_secs(120));
    eprintln!("{what}: {} operations", history.len());
    assert!(history.len() > 50, "{what} was hardly used");
    history.sort_by_key(|operation| operation.call_time);
    let verdict = judge(&history);
    if verdict != CheckResult::Ok {
        history.iter().for_each(|it| eprintln!("{} {} {:?}", it.call_time, it.return_time, it.op));
    }
    assert_eq!(verdict, CheckResult::Ok, "the history of {what}");

    let at = history[50].call_time;
    history.push(operation(at, at, impossible));
    assert_eq!(judge(&history), CheckResult::Illegal, "a falsified history of {what}");
}
