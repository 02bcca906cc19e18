//! The cost of a call, and the longest waits, in a small store and a large one.

use std::{
    cell::RefCell,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use terrace_e2e::{Client, Dev, eventually_within, process::Signal};
use terrace_load::{Link, Load, Target, Work};
use tokio::time::sleep;

use super::{CACHES, connect};
use crate::{
    Size,
    race::{Entrant, race, servers},
    report::{LONGEST, Results},
};

const PATIENCE: Duration = Duration::from_secs(600);
const ONE_STREAM: Load = Load { streams: 1, batch: 256, ..Load::SMALL };

pub async fn run(size: &Size, results: &mut Results) -> Result<()> {
    let mut stores = Vec::new();
    for (name, keys) in [("1 million entries", size.entries), ("10 million entries", 10 * size.entries)] {
        let dev = Dev::start(&format!("{{memory: 4Gi, {CACHES}}}"), 1).await;
        let (client, times) = (connect(&dev, "far").await?, RefCell::new(Vec::new()));
        let more = |number| {
            times.borrow_mut().push(Instant::now());
            number < keys
        };
        Load { keys, ..ONE_STREAM }.run(&client, more).await?;
        let waits = times.take().windows(2).map(|pair| pair[1] - pair[0]).collect();
        stores.push((name, dev, client, Load { keys, ..Load::SMALL }, waits));
    }
    for (work, title) in [(Work::Get, "Reads"), (Work::Put, "Puts")] {
        let mut entrants = Vec::new();
        for (name, dev, client, load, _) in &stores {
            entrants.push(Entrant::new(name, servers(dev), client, *load, work).await?);
        }
        race(size, results, ("growth", title), None, &mut entrants).await?;
    }

    let (_, dev, client, load, filling) = stores.pop().expect("there are two");
    drop(stores);
    note(results, "The tables grow", filling);
    note(results, "Nothing happens", probe(&client, sleep(10 * size.round)).await?);
    note(results, "A mirror copies everything", copy(&dev, &client).await?);
    note(results, "A million entries expire", expire(&client, size.entries, load.keys).await?);
    Ok(())
}

fn note(results: &mut Results, what: &str, mut waits: Vec<Duration>) {
    waits.sort_unstable();
    let at = |share: f64| waits[((waits.len() - 1) as f64 * share) as usize];
    let mut row = results.row("waits", what, "");
    row.value("Samples", waits.len() as f64)
        .millis("p50, ms", at(0.5))
        .millis("p99.9, ms", at(0.999))
        .millis(LONGEST, at(1.0));
}

/// The times of puts, a millisecond apart, until `event` has ended.
async fn probe(client: &Client, event: impl Future<Output = ()>) -> Result<Vec<Duration>> {
    let (load, mut waits) = (Load { keys: 1, ..Load::SMALL }, Vec::new());
    let mut link = client.on("default").open(&load).await?;
    tokio::pin!(event);
    loop {
        let started = Instant::now();
        link.exchange(&load, Work::Put, &[load.key(0)]).await?;
        waits.push(started.elapsed());
        tokio::select! {
            () = &mut event => return Ok(waits),
            () = sleep(Duration::from_millis(1)) => {}
        }
    }
}

async fn copy(dev: &Dev, client: &Client) -> Result<Vec<Duration>> {
    dev.signal(&dev.record().stripes[0].mirrors[0].name, Signal::SIGKILL);
    dev.stripe(0, "the mirror is dropped", |stripe| !stripe.is_whole()).await;
    client.on("default").put("key", "it serves again").await?;
    let is_whole = async || dev.record().stripes[0].is_whole().then_some(());
    probe(client, eventually_within(PATIENCE, "the mirror is back", is_whole)).await
}

/// Gives `count` of the entries lifetimes that all end at one time.
async fn expire(client: &Client, count: u64, all: u64) -> Result<Vec<Duration>> {
    let (mut load, started) = (Load { keys: count, ..ONE_STREAM }, Instant::now());
    load.fill(client).await?;
    let (end, mut link) = (Instant::now() + 3 * started.elapsed() + Duration::from_secs(1), client.open(&load).await?);
    for first in (0..count).step_by(load.batch as usize) {
        load.time_to_live = end.checked_duration_since(Instant::now());
        ensure!(load.time_to_live.is_some(), "the entries began to expire before all had a lifetime");
        link.exchange(&load, Work::Put, &Vec::from_iter((first..first + load.batch).map(|it| load.key(it)))).await?;
    }
    let are_gone = async || client.size().await.ok().filter(|&size| size == all - count).map(drop);
    probe(client, eventually_within(PATIENCE, "the entries have expired", are_gone)).await
}
