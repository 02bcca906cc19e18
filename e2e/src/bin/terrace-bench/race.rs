//! Gives several systems the same work, in rounds that take turns.

use std::time::{Duration, Instant};

use anyhow::Result;
use futures::{FutureExt, future::LocalBoxFuture};
use terrace_e2e::{Dev, process::cpu_seconds};
use terrace_load::{Latency, Link, Load, Target, Work};

use crate::{
    Size,
    report::{RATE, Results},
};

pub struct Round {
    pub calls: u64,
    pub seconds: f64,
}

pub trait Driver {
    fn flat_out(&mut self, time: Duration) -> LocalBoxFuture<'_, Result<Round>>;

    /// None if it cannot keep to a rate.
    fn paced(&mut self, _rate: u64, _time: Duration) -> Option<LocalBoxFuture<'_, Result<Latency>>> {
        None
    }
}

pub struct Entrant<'a> {
    pub system: &'a str,
    /// The processes whose time counts.
    pub servers: Vec<u32>,
    pub driver: Box<dyn Driver + 'a>,
}

impl<'a> Entrant<'a> {
    pub async fn new<T>(system: &'a str, servers: Vec<u32>, target: &T, load: Load, work: Work) -> Result<Self>
    where
        T: Target<Link: 'a>,
    {
        Ok(Self { system, servers, driver: Box::new(Links { links: load.open(target).await?, load, work }) })
    }

    fn cpu_seconds(&self) -> f64 {
        self.servers.iter().copied().map(cpu_seconds).sum()
    }
}

struct Links<L> {
    links: Vec<L>,
    load: Load,
    work: Work,
}

impl<L: Link> Driver for Links<L> {
    fn flat_out(&mut self, time: Duration) -> LocalBoxFuture<'_, Result<Round>> {
        let round = async move {
            let started = Instant::now();
            let calls = self.load.scatter(&mut self.links, self.work, |_| started.elapsed() < time).await?;
            Ok(Round { calls, seconds: started.elapsed().as_secs_f64() })
        };
        round.boxed_local()
    }

    fn paced(&mut self, rate: u64, time: Duration) -> Option<LocalBoxFuture<'_, Result<Latency>>> {
        Some(self.load.pace(&mut self.links, self.work, rate, time).boxed_local())
    }
}

/// The first sidecar and every member.
pub fn servers(dev: &Dev) -> Vec<u32> {
    let members = dev.record().stripes.into_iter().flat_map(|stripe| stripe.wanted);
    members.chain(["sidecar-0".into()]).map(|name| dev.pid(&name)).collect()
}

/// With `rate`, each entrant is also given so many calls a second.
pub async fn race(
    size: &Size,
    results: &mut Results,
    (table, work): (&str, &str),
    rate: Option<u64>,
    entrants: &mut [Entrant<'_>],
) -> Result<()> {
    let mut samples = vec![(Vec::new(), 0, 0.0); entrants.len()];
    // The first is to warm up.
    for round in 0..=size.rounds {
        for (entrant, (rates, calls, cpu)) in entrants.iter_mut().zip(&mut samples) {
            let before = entrant.cpu_seconds();
            let done = entrant.driver.flat_out(size.round).await?;
            if round > 0 {
                rates.push(done.calls as f64 / done.seconds);
                (*calls, *cpu) = (*calls + done.calls, *cpu + entrant.cpu_seconds() - before);
            }
        }
    }
    for (entrant, (rates, calls, cpu)) in entrants.iter_mut().zip(samples) {
        let mut row = results.row(table, work, entrant.system);
        row.spread(RATE, rates).value("Per CPU-second", calls as f64 / cpu.max(0.01));
        if let Some((rate, paced)) = rate.and_then(|rate| Some((rate, entrant.driver.paced(rate, 3 * size.round)?))) {
            let Latency { p50, p99, p999 } = paced.await?;
            row.value("At a rate of", rate as f64)
                .millis("p50, ms", p50)
                .millis("p99, ms", p99)
                .millis("p99.9, ms", p999);
        }
    }
    Ok(())
}
