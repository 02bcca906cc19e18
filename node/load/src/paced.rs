//! Calls that arrive at a fixed rate, however slow the answers are.

use std::{
    cell::RefCell,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use hdrhistogram::Histogram;
use tokio::sync::mpsc::{self, Receiver, Sender};

use crate::{Link, Load, Work};

/// Calls arrive in at most this many bursts a second.
const BURSTS: u64 = 2000;
const MOST_WAITING: usize = 1 << 16;

/// From when a call was due, not when it was sent, so that a stall counts for every call behind it.
#[derive(Clone, Copy, Debug)]
pub struct Latency {
    pub p50: Duration,
    pub p99: Duration,
    pub p999: Duration,
}

/// So many calls, and when they were due.
type Arrival = (u64, Instant);

impl Load {
    /// Makes `rate` calls a second.
    pub async fn pace<L: Link>(&self, links: &mut [L], work: Work, rate: u64, time: Duration) -> Result<Latency> {
        let (senders, receivers): (Vec<_>, Vec<_>) = links.iter().map(|_| mpsc::channel(MOST_WAITING)).unzip();
        let batch = self.batch;
        // Tokio's timer is too coarse.
        let pacer = thread::spawn(move || release(&senders, batch, rate, time));
        let (micros, numbers) = (RefCell::new(Histogram::<u64>::new(3)?), RefCell::new(0..));
        let stream = async |(link, mut arrivals): (&mut L, Receiver<Arrival>)| {
            while let Some(first) = arrivals.recv().await {
                let (mut taken, mut count) = (vec![first], first.0);
                while count < batch
                    && let Ok(next) = arrivals.try_recv()
                {
                    count += taken.push_mut(next).0;
                }
                let keys =
                    Vec::from_iter(numbers.borrow_mut().by_ref().take(count as usize).map(|it| self.scattered_key(it)));
                link.exchange(self, work, &keys).await?;
                for (count, due) in taken {
                    micros.borrow_mut().record_n(due.elapsed().as_micros() as u64, count)?;
                }
            }
            anyhow::Ok(())
        };
        try_join_all(links.iter_mut().zip(receivers).map(stream)).await?;
        ensure!(pacer.join().is_ok_and(|all| all.is_some()), "the answers fell far behind {rate} calls a second");
        let [p50, p99, p999] =
            [0.5, 0.99, 0.999].map(|it| Duration::from_micros(micros.borrow().value_at_quantile(it)));
        Ok(Latency { p50, p99, p999 })
    }
}

/// None if a stream has no room for more, or has ended.
fn release(streams: &[Sender<Arrival>], batch: u64, rate: u64, time: Duration) -> Option<()> {
    let (started, bursts, mut turns, mut released) = (Instant::now(), rate.min(BURSTS), streams.iter().cycle(), 0);
    for burst in 1..=(time.as_secs_f64() * bursts as f64).ceil() as u64 {
        let due = started + Duration::from_secs_f64(burst as f64 / bursts as f64);
        thread::sleep(due.saturating_duration_since(Instant::now()));
        while let count @ 1.. = (burst * rate / bursts - released).min(batch) {
            turns.next()?.try_send((count, due)).ok()?;
            released += count;
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Key;

    /// Stalls once, at its first call.
    struct Stalling(usize);

    impl Link for Stalling {
        async fn exchange(&mut self, _: &Load, _: Work, keys: &[Key]) -> Result<()> {
            if self.0 == 0 {
                tokio::time::sleep(Duration::from_millis(300)).await;
            }
            self.0 += keys.len();
            Ok(())
        }
    }

    #[tokio::test]
    async fn a_stall_counts_for_every_call_that_was_due_meanwhile() {
        let mut links = [Stalling(0)];
        let latency = Load::SMALL.pace(&mut links, Work::Get, 5000, Duration::from_millis(100)).await.unwrap();
        assert_eq!(links[0].0, 500);
        assert!(latency.p50 >= Duration::from_millis(200), "{latency:?}");
    }
}
