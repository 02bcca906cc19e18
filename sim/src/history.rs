//! What the apps did and saw.

use std::collections::BTreeMap;

use terrace_model::{Fault, Output, Refusal, Reply, Version, WriteStatus};
use terrace_proto::SlotSet;
use terrace_sidecar_core::session::Failure;

use super::{app::key_bytes, network::Time};

/// True time, and then the order of events within it.
pub type Moment = (Time, u64);
pub const NEVER: Moment = (Time::MAX, 0);

/// The caches, in the order of the plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cache {
    Strong,
    Eventual,
    /// Strong too, but its entries are evicted and expire, and it drops writes.
    Volatile,
    /// Eventual, with the same.
    Loose,
}

pub const CACHES: [Cache; 4] = [Cache::Strong, Cache::Eventual, Cache::Volatile, Cache::Loose];

impl Cache {
    pub fn is_strong(self) -> bool {
        matches!(self, Self::Strong | Self::Volatile)
    }

    pub fn keeps_entries(self) -> bool {
        matches!(self, Self::Strong | Self::Eventual)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Get,
    Contains,
    Put,
    Remove,
    Increment,
    Clear,
}

impl Kind {
    pub fn is_write(self) -> bool {
        !matches!(self, Self::Get | Self::Contains)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Done,
    Miss,
    ConditionFailed,
    Failed(Fault),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Answer {
    /// `value` is a put's number, or a counter.
    Given {
        verdict: Verdict,
        version: u64,
        previous: u64,
        value: Option<u64>,
    },
    Degraded,
    Failed(Failure),
}

#[derive(Clone, Debug)]
pub struct Call {
    /// One run of a sidecar.
    pub sidecar: u64,
    pub cache: Cache,
    /// None for a clear.
    pub key: Option<u16>,
    pub kind: Kind,
    /// Those of a clear.
    pub slots: SlotSet,
    /// The version that a swap expects, or zero for an absent key.
    pub expects: Option<u64>,
    /// The number of the put whose value a swap expects.
    pub expects_value: Option<u64>,
    pub returns_previous: bool,
    pub token: u64,
    pub unlocked: bool,
    /// It has a deadline that may be too short for any answer.
    pub hurried: bool,
    pub started: Moment,
    pub ended: Moment,
    /// A call that never ends has an unknown outcome.
    pub answer: Answer,
}

impl Call {
    pub fn new(sidecar: u64, kind: Kind, cache: Cache, key: Option<u16>, started: Moment) -> Self {
        Self {
            sidecar,
            cache,
            key,
            kind,
            slots: SlotSet::default(),
            expects: None,
            expects_value: None,
            returns_previous: false,
            token: 0,
            unlocked: false,
            hurried: false,
            started,
            ended: NEVER,
            answer: Answer::Failed(Failure::OutcomeUnknown),
        }
    }

    pub fn verdict(&self) -> Option<Verdict> {
        match self.answer {
            Answer::Given { verdict, .. } => Some(verdict),
            _ => None,
        }
    }

    pub fn reaches(&self, slots: SlotSet) -> bool {
        self.key.map_or(!(slots & self.slots).is_empty(), |key| slots.has_key(&key_bytes(key)))
    }

    pub fn keeps_order(&self) -> bool {
        self.token == 0 && !self.unlocked
    }

    pub fn is_in_doubt(&self) -> bool {
        self.kind.is_write()
            && matches!(
                self.answer,
                Answer::Degraded | Answer::Failed(Failure::OutcomeUnknown | Failure::Suspect { may_be_applied: true })
            )
    }
}

/// A time in which an app could count on a lock.
#[derive(Clone, Debug)]
pub struct Hold {
    pub sidecar: u64,
    pub owner: u64,
    pub cache: Cache,
    pub key: u16,
    pub write: bool,
    pub token: u64,
    pub from: Moment,
    pub until: Moment,
}

/// A stripe has lost its entries, or only its locks and what was not on disk.
pub struct Loss {
    pub at: Time,
    /// The first after it.
    pub epoch: u64,
    pub slots: SlotSet,
    /// The caches whose entries have come back.
    pub kept: Vec<Cache>,
}

#[derive(Default)]
pub struct History {
    /// A put's value is its place here.
    pub calls: Vec<Call>,
    pub holds: Vec<Hold>,
    pub losses: Vec<Loss>,
    /// When the Eventual cache was first put in bulk-load mode, and when that was last seen to be over.
    pub load: Option<(Time, Time)>,
    /// Some gets ask for lifetimes. That makes stripes recall more, so half of the runs go without.
    pub asks_lifetimes: bool,
    /// The highest version seen of each key, for swaps to expect.
    latest: BTreeMap<(Cache, Option<u16>), u64>,
    events: u64,
}

impl History {
    pub fn moment(&mut self, now: Time) -> Moment {
        self.events += 1;
        (now, self.events)
    }

    /// Whether the generation of a version was given up before the call ended.
    pub fn is_lost(&self, version: u64, call: &Call) -> bool {
        self.losses_for(call).any(|loss| loss.at <= call.ended.0 && version >> 40 < loss.epoch)
    }

    /// No disk keeps a lock.
    pub fn is_lock_lost(&self, token: u64, call: &Call) -> bool {
        self.losses.iter().any(|loss| call.reaches(loss.slots) && loss.at <= call.ended.0 && token >> 40 < loss.epoch)
    }

    pub fn losses_for(&self, call: &Call) -> impl Iterator<Item = &Loss> {
        self.losses.iter().filter(|loss| call.reaches(loss.slots) && !loss.kept.contains(&call.cache))
    }

    pub fn latest(&self, cache: Cache, key: u16) -> u64 {
        self.latest.get(&(cache, Some(key))).copied().unwrap_or(0)
    }

    pub fn finish(&mut self, now: Time, number: usize, result: Result<terrace_sidecar_core::Answer, Failure>) {
        let ended = self.moment(now);
        let call = &mut self.calls[number];
        assert!(call.ended == NEVER, "answered twice: {call:?}");
        call.ended = ended;
        call.answer = match result {
            Ok(answer) if answer.is_degraded() => Answer::Degraded,
            Ok(answer) => given(&answer.reply),
            Err(failure) => Answer::Failed(failure),
        };
        if let Answer::Given { version, .. } = call.answer {
            let latest = self.latest.entry((call.cache, call.key)).or_default();
            *latest = version.max(*latest);
        }
    }
}

fn given(reply: &Reply) -> Answer {
    let output = reply.as_ref().ok();
    let digits = output.and_then(Output::value).and_then(|value| value.split(|&byte| byte == b' ').next());
    let mut value = digits.and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
    let (verdict, version) = match reply {
        Ok(Output::Nothing) => (Verdict::Done, None),
        Ok(Output::Read(read)) => (read.version.map_or(Verdict::Miss, |_| Verdict::Done), read.version),
        Ok(Output::Counter(counter)) => {
            value = counter.count.try_into().ok();
            (Verdict::Done, counter.version)
        }
        Ok(Output::Written(written)) if written.status == WriteStatus::Applied => (Verdict::Done, written.version),
        Ok(Output::Written(written)) if written.status == WriteStatus::Missed => (Verdict::Miss, None),
        Ok(Output::Written(written)) if written.status == WriteStatus::ConditionFailed => {
            (Verdict::ConditionFailed, None)
        }
        Err(Refusal::Failed(fault)) => (Verdict::Failed(*fault), None),
        _ => panic!("an app was answered {reply:?}"),
    };
    let previous = output.and_then(Output::previous).map_or(0, |previous| previous.version.0);
    Answer::Given { verdict, version: Version::or_zero(version), previous, value }
}
