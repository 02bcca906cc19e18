//! Gets or puts, as fast as they are answered or at a fixed rate. Every reply is checked.

mod paced;
mod pipeline;

use std::time::Duration;

use anyhow::Result;
use futures::future::try_join_all;

pub use self::{
    paced::Latency,
    pipeline::{Pipeline, Sidecar},
};

pub const KEY_LEN: usize = 16;
pub type Key = [u8; KEY_LEN];
const FILLER: u8 = b'v';

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Work {
    Get,
    Put,
}

/// Something to put under load.
pub trait Target {
    type Link: Link;

    fn open(&self, load: &Load) -> impl Future<Output = Result<Self::Link>>;
}

pub trait Link {
    /// Makes a call for each key, and checks all the replies.
    fn exchange(&mut self, load: &Load, work: Work, keys: &[Key]) -> impl Future<Output = Result<()>>;
}

#[derive(Clone, Copy)]
pub struct Load {
    pub streams: u64,
    /// Each stream sends this many calls, and waits for all their replies.
    pub batch: u64,
    /// The calls go round this many keys.
    pub keys: u64,
    pub value_len: usize,
    pub time_to_live: Option<Duration>,
}

impl Load {
    /// 256 calls with 100 bytes in flight.
    pub const SMALL: Self = Self { streams: 4, batch: 64, keys: 100_000, value_len: 100, time_to_live: None };

    /// The key of the call with this number.
    pub fn key(&self, number: u64) -> Key {
        let (mut key, mut rest) = (*b"load000000000000", number % self.keys);
        for digit in key[4..].iter_mut().rev() {
            (*digit, rest) = (b'0' + (rest % 10) as u8, rest / 10);
        }
        key
    }

    /// The same in an order that no processor's cache foresees.
    fn scattered_key(&self, number: u64) -> Key {
        let mixed = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.key((mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 16)
    }

    /// A value to be given to [`sign`].
    pub fn blank_value(&self) -> Vec<u8> {
        vec![FILLER; self.value_len]
    }

    /// Puts the keys in order, while `more` holds for the number of a batch's first. Returns how many it has put.
    pub async fn run(&self, target: &impl Target, more: impl Fn(u64) -> bool) -> Result<u64> {
        self.drive(&mut self.open(target).await?, Work::Put, Self::key, more).await
    }

    /// The same with gets, each of which must find what [`Self::run`] puts.
    pub async fn read(&self, target: &impl Target, more: impl Fn(u64) -> bool) -> Result<u64> {
        self.drive(&mut self.open(target).await?, Work::Get, Self::key, more).await
    }

    /// Puts every key.
    pub async fn fill(&self, target: &impl Target) -> Result<u64> {
        self.run(target, |number| number < self.keys).await
    }

    /// As [`Self::run`] or [`Self::read`], with keys as if drawn at random.
    pub async fn scatter(&self, links: &mut [impl Link], work: Work, more: impl Fn(u64) -> bool) -> Result<u64> {
        self.drive(links, work, Self::scattered_key, more).await
    }

    /// A link for each stream.
    pub async fn open<T: Target>(&self, target: &T) -> Result<Vec<T::Link>> {
        try_join_all((0..self.streams).map(|_| target.open(self))).await
    }

    async fn drive<L: Link>(
        &self,
        links: &mut [L],
        work: Work,
        key: impl Fn(&Self, u64) -> Key,
        more: impl Fn(u64) -> bool,
    ) -> Result<u64> {
        let stream = async |(stream, link): (u64, &mut L)| {
            let (mut keys, mut answered) = (Vec::new(), 0);
            let firsts = (stream * self.batch..).step_by((self.streams * self.batch) as usize);
            for first in firsts.take_while(|&first| more(first)) {
                keys.clear();
                keys.extend((first..first + self.batch).map(|number| key(self, number)));
                link.exchange(self, work, &keys).await?;
                answered += self.batch;
            }
            anyhow::Ok(answered)
        };
        Ok(try_join_all((0..).zip(links).map(stream)).await?.iter().sum())
    }
}

/// Makes a blank value the key's own, so that a reply with another key's value shows.
#[inline]
pub fn sign<'a>(value: &'a mut [u8], key: &Key) -> &'a [u8] {
    let len = value.len().min(KEY_LEN);
    value[..len].copy_from_slice(&key[KEY_LEN - len..]);
    value
}
