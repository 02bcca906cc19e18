//! The calls that wait for room for their replies. Each caller has a lane for each size, and the lanes take turns.

use std::{
    collections::{BTreeMap, VecDeque},
    ops::Bound::{Excluded, Unbounded},
};

use terrace_proto::{internal::Target, limits::KIB};

use super::call::Call;

/// A caller, and which of the sizes.
pub type LaneId = (u64, usize);

/// The largest replies in each but the last of a caller's lanes.
const SIZES: [u32; 3] = [64 * KIB as u32, 256 * KIB as u32, 1024 * KIB as u32];

pub enum Waiter<T> {
    Call(Box<Call<T>>),
    /// It is parked, with the later calls on its key behind it.
    Write(Target),
}

struct Lane<T> {
    waiters: VecDeque<Waiter<T>>,
    bytes: usize,
}

pub struct Lanes<T> {
    /// None is empty.
    lanes: BTreeMap<LaneId, Lane<T>>,
    last_turn: LaneId,
    bytes: usize,
}

impl<T> Waiter<T> {
    fn call(&self) -> Option<&Call<T>> {
        if let Self::Call(call) = self { Some(call) } else { None }
    }

    fn into_call(self) -> Option<Call<T>> {
        if let Self::Call(call) = self { Some(*call) } else { None }
    }

    fn weight(&self) -> usize {
        size_of::<Self>() + self.call().map_or(0, Call::weight)
    }
}

impl<T> Lanes<T> {
    pub fn new() -> Self {
        Self { lanes: BTreeMap::new(), last_turn: (0, 0), bytes: 0 }
    }

    pub fn count(&self) -> usize {
        self.lanes.len()
    }

    pub fn calls(&self) -> impl Iterator<Item = &Call<T>> {
        self.lanes.values().flat_map(|lane| &lane.waiters).filter_map(Waiter::call)
    }

    pub fn calls_mut(&mut self) -> impl Iterator<Item = &mut Call<T>> {
        let waiters = self.lanes.values_mut().flat_map(|lane| &mut lane.waiters);
        waiters.filter_map(|it| if let Waiter::Call(call) = it { Some(&mut **call) } else { None })
    }

    pub fn push(&mut self, caller: u64, reply_bytes: u32, waiter: Waiter<T>) {
        let lane = (caller, SIZES.partition_point(|&size| size < reply_bytes));
        self.grow(lane, waiter.weight()).push_back(waiter);
    }

    pub fn put_back(&mut self, lane: LaneId, waiter: Waiter<T>) {
        self.grow(lane, waiter.weight()).push_front(waiter);
    }

    fn grow(&mut self, id: LaneId, bytes: usize) -> &mut VecDeque<Waiter<T>> {
        let lane = self.lanes.entry(id).or_insert_with(|| Lane { waiters: VecDeque::new(), bytes: 0 });
        (lane.bytes, self.bytes) = (lane.bytes + bytes, self.bytes + bytes);
        &mut lane.waiters
    }

    /// The first waiter of the lane whose turn it is. It has to be put back, or its turn is over.
    pub fn pop_next(&mut self) -> Option<(LaneId, Waiter<T>)> {
        let later = self.lanes.range((Excluded(self.last_turn), Unbounded)).next();
        self.last_turn = *later.or_else(|| self.lanes.first_key_value())?.0;
        self.remove(self.last_turn, 0).map(|waiter| (self.last_turn, waiter))
    }

    /// The last call of the heaviest lane, while all take more than `capacity`. Parked writes have a bound of their own.
    pub fn pop_excess(&mut self, capacity: usize) -> Option<Call<T>> {
        let (&id, lane) = (self.bytes > capacity).then(|| self.lanes.iter().max_by_key(|(_, lane)| lane.bytes))??;
        self.remove(id, lane.waiters.iter().rposition(|waiter| waiter.call().is_some())?)?.into_call()
    }

    fn remove(&mut self, id: LaneId, place: usize) -> Option<Waiter<T>> {
        let lane = self.lanes.get_mut(&id)?;
        let waiter = lane.waiters.remove(place)?;
        (lane.bytes, self.bytes) = (lane.bytes - waiter.weight(), self.bytes - waiter.weight());
        if lane.waiters.is_empty() {
            self.lanes.remove(&id);
        }
        Some(waiter)
    }

    pub fn extract(&mut self, choose: impl Fn(&Call<T>) -> bool) -> Vec<Call<T>> {
        let is_chosen = |waiter: &Waiter<T>| waiter.call().is_some_and(&choose);
        let mut taken = Vec::new();
        self.lanes.retain(|_, lane| {
            if lane.waiters.iter().any(is_chosen) {
                let (chosen, rest): (VecDeque<_>, _) = lane.waiters.drain(..).partition(is_chosen);
                let bytes: usize = chosen.iter().map(Waiter::weight).sum();
                (lane.waiters, lane.bytes, self.bytes) = (rest, lane.bytes - bytes, self.bytes - bytes);
                taken.extend(chosen.into_iter().filter_map(Waiter::into_call));
            }
            !lane.waiters.is_empty()
        });
        taken
    }

    pub fn take_all(&mut self) -> Vec<Call<T>> {
        let calls = self.extract(|_| true);
        *self = Self::new();
        calls
    }
}
