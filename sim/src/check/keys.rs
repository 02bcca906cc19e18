//! The checks of the calls on one key.
//!
//! Every write has a version of its own, and versions order the writes. So the calls are linearizable if none sees
//! an earlier state than a call that had ended before it began, each version has one value, and every absence has a
//! cause.

use std::collections::BTreeMap;

use crate::{
    history::{Answer, Cache, Call, History, Kind, Verdict},
    network::Time,
};

pub struct Key<'a> {
    pub history: &'a History,
    pub cache: Cache,
    /// With their numbers, in the order in which they began.
    pub calls: &'a [(u64, &'a Call)],
    pub clears: &'a [(u64, &'a Call)],
    pub lease: Time,
}

/// What an answer shows of the key.
#[derive(Clone, Copy)]
struct Sight<'a> {
    call: &'a Call,
    /// The version that it found, zero for none, if it tells.
    found: Option<u64>,
    /// The version that it wrote.
    wrote: u64,
    removed: bool,
}

impl<'a> Sight<'a> {
    fn of(call: &'a Call) -> Option<Self> {
        let Answer::Given { verdict, version, previous, .. } = call.answer else { return None };
        let told = call.returns_previous.then_some(previous);
        let (found, wrote) = match (call.kind, verdict) {
            (_, Verdict::Miss) => (Some(0), 0),
            (_, Verdict::ConditionFailed) => (told, 0),
            (Kind::Get | Kind::Contains, Verdict::Done) => (Some(version), 0),
            (_, Verdict::Done) => (told.or(call.expects), version),
            _ => return None,
        };
        Some(Self { call, found, wrote, removed: call.kind.is_write() && verdict == Verdict::Done && wrote == 0 })
    }

    fn version(&self) -> u64 {
        self.found.unwrap_or(0).max(self.wrote)
    }
}

impl Key<'_> {
    pub fn check(&self) {
        let sights: Vec<_> = self.calls.iter().filter_map(|(_, call)| Sight::of(call)).collect();
        self.check_values();
        self.check_swaps(&sights);
        self.check_real_time(&sights);
        self.check_order(&sights);
    }

    fn generation(&self, version: u64) -> usize {
        self.history.losses_for(self.calls[0].1).filter(|loss| version >> 40 >= loss.epoch).count()
    }

    /// Whether the stripe lost its data while the call was under way, so that its retry may be a second attempt.
    fn spans_a_loss(&self, call: &Call) -> bool {
        self.losses_during(call) > 0
    }

    fn losses_during(&self, call: &Call) -> u64 {
        self.history.losses_for(call).filter(|loss| call.started.0 <= loss.at && loss.at <= call.ended.0).count() as u64
    }

    fn check_values(&self) {
        let mut values = BTreeMap::new();
        for &(number, call) in self.calls {
            let Answer::Given { version, previous, value, .. } = call.answer else { continue };
            let (own, other) = match call.kind {
                Kind::Put => (Some(number), value),
                Kind::Remove => (None, value),
                _ => (value, None),
            };
            for (version, value) in [(version, own), (previous, other)] {
                let Some(value) = value.filter(|_| version != 0) else { continue };
                assert_eq!(*values.entry(version).or_insert(value), value, "a version has two values: {call:?}");
            }
        }
        if self.calls.iter().any(|(_, call)| call.kind == Kind::Increment) {
            return self.check_counter(&values);
        }
        let mut versions = BTreeMap::new();
        for (&version, &value) in &values {
            let put = &self.history.calls[value as usize];
            let may_be = put.verdict() == Some(Verdict::Done) || put.is_in_doubt() || self.spans_a_loss(put);
            assert!(may_be, "a put that was not to be applied was seen at {version}: {put:?}");
            let again = versions.insert((value, self.generation(version)), version);
            assert!(again.is_none(), "a put was applied at {again:?} and at {version}: {put:?}");
        }
    }

    /// From one count to the next, the counter rises by what was added in between.
    fn check_counter(&self, values: &BTreeMap<u64, u64>) {
        let adds = || self.calls.iter().map(|(_, call)| call).filter(|call| call.kind == Kind::Increment);
        // An attempt that a loss has wiped out may have been seen before, whatever became of its retry.
        let mut doubts: u64 = adds().map(|call| u64::from(call.is_in_doubt()) + self.losses_during(call)).sum();
        let known: Vec<_> = adds().filter_map(|call| Sight::of(call)).map(|sight| sight.wrote).collect();
        let may_restart = !self.cache.keeps_entries() || !self.clears.is_empty();
        let mut last = (0, 0);
        for (&version, &count) in values {
            let before = if self.generation(last.0) == self.generation(version) { last.1 } else { 0 };
            let before = if may_restart && count <= before { 0 } else { before };
            assert!(count > before, "the counter went from {last:?} to {count} at {version}");
            let unexplained = count - before - u64::from(known.contains(&version));
            doubts = doubts
                .checked_sub(unexplained)
                .unwrap_or_else(|| panic!("an increment before {version} counted twice"));
            last = (version, count);
        }
    }

    fn check_swaps(&self, sights: &[Sight]) {
        let versions: Vec<_> = sights.iter().flat_map(|sight| [sight.wrote, sight.found.unwrap_or(0)]).collect();
        let mut replaced = BTreeMap::new();
        for sight in sights.iter().filter(|sight| sight.call.kind.is_write()) {
            let (Sight { call, wrote, removed, .. }, Some(found)) = (*sight, sight.found) else { continue };
            let Answer::Given { verdict, value, .. } = call.answer else { continue };
            if let Some(holds) = call.expects.map(|it| found == it).or(call.expects_value.map(|it| value == Some(it))) {
                assert_eq!(verdict != Verdict::ConditionFailed, holds, "a condition was misjudged: {call:?}");
            }
            if found != 0 && (wrote != 0 || removed) {
                assert!(replaced.insert(found, call).is_none(), "two writes replaced {found}: {call:?}");
                assert!(!versions.iter().any(|it| (found + 1..wrote).contains(it)), "a write came between: {call:?}");
            }
        }
    }

    /// Whether `later` must see what `earlier` saw.
    fn binds(&self, earlier: &Call, later: &Call) -> bool {
        if earlier.ended >= later.started {
            return false;
        }
        if self.cache.is_strong() || later.kind.is_write() || later.token != 0 {
            return true;
        }
        let is_own_write = earlier.sidecar == later.sidecar && earlier.kind.is_write();
        if self.history.load.is_some_and(|(from, to)| later.ended.0 >= from && later.started.0 <= to) {
            return is_own_write;
        }
        earlier.sidecar == later.sidecar || earlier.ended.0 + self.lease < later.started.0
    }

    fn check_real_time(&self, sights: &[Sight]) {
        let clears = self.clears.iter().filter_map(|(_, call)| Sight::of(call));
        let mut all: Vec<_> = sights.iter().copied().chain(clears).collect();
        all.sort_by_key(|sight| sight.call.started);
        // For each call, the version up to which it shows that all are gone.
        let mut gone = Vec::with_capacity(all.len());
        for (place, sight) in all.iter().enumerate() {
            let call = sight.call;
            let (mut least, mut dead) = (0, 0);
            for (earlier, &its_gone) in all[..place].iter().zip(&gone).filter(|(it, _)| self.binds(it.call, call)) {
                (least, dead) = (least.max(earlier.version()), dead.max(its_gone));
            }
            assert!(sight.wrote == 0 || sight.wrote > least, "wrote a version below {least}: {call:?}");
            match sight.found {
                Some(0) => self.check_absence(call, least, dead, sights),
                Some(found) => {
                    assert!(found >= least && found > dead, "saw neither {least} nor the end of {dead}: {call:?}")
                }
                None => {}
            }
            // An unlocked read, or a write with a token, does not wait for the recall of an evicted entry.
            let is_absent = (sight.found == Some(0) && call.keeps_order()) || sight.removed;
            gone.push(if is_absent { least.max(sight.found.unwrap_or(0)) } else { 0 });
        }
    }

    /// Something must have taken away the version `least`, or a later one.
    fn check_absence(&self, call: &Call, least: u64, dead: u64, sights: &[Sight]) {
        if least <= dead || !self.cache.keeps_entries() {
            return;
        }
        let is_lost = self.history.is_lost(least, call);
        let is_removed = sights.iter().any(|it| it.removed && it.found >= Some(least) && it.call.started < call.ended);
        // A clear that had ended before the write began cannot have taken it.
        let written = sights.iter().find(|it| it.wrote == least).map(|it| it.call.started).unwrap_or_default();
        let may_have = |other: &Call| match other.kind {
            Kind::Clear => other.is_in_doubt() || (other.verdict() == Some(Verdict::Done) && other.ended > written),
            kind => kind == Kind::Remove && (other.is_in_doubt() || self.spans_a_loss(other)),
        };
        let is_taken = self.calls.iter().chain(self.clears).any(|(_, it)| it.started < call.ended && may_have(it));
        assert!(is_lost || is_removed || is_taken, "the acknowledged version {least} was lost: {call:?}");
    }

    /// A sidecar's writes take effect in the order of their calls, and its later reads see them.
    fn check_order(&self, sights: &[Sight]) {
        let mut written = BTreeMap::new();
        for sight in sights.iter().filter(|sight| sight.call.keeps_order() && sight.version() != 0) {
            let last: &mut u64 = written.entry(sight.call.sidecar).or_default();
            let in_order = sight.version() >= *last || self.spans_a_loss(sight.call);
            assert!(in_order, "passed the sidecar's earlier write of {last}: {:?}", sight.call);
            // The first attempt of a write that spans a loss had a lower version.
            *last = if self.spans_a_loss(sight.call) { *last } else { sight.wrote.max(*last) };
        }
    }
}
