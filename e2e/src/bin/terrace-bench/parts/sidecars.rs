//! What each attached sidecar costs a stripe.

use std::time::Instant;

use anyhow::{Result, ensure};
use futures::future::{join_all, try_join_all};
use terrace_client::{Embedded, codec::Raw};
use terrace_e2e::{
    Dev,
    process::{Signal, cpu_seconds},
};
use terrace_load::{Load, Target, Work};
use tokio::time::sleep;

use super::{connect, memory::mebibytes};
use crate::{
    Size,
    peers::callers::OneByOne,
    report::{Results, median},
};

const STARTED_AT_ONCE: usize = 50;
/// A slow failover is a figure here, and no error.
const SPEC: &str = "{caches: [{name: near, consistency: Strong, nonstop: {readTimeout: 60s, writeTimeout: 60s}}, \
    {name: far, nearCache: {memory: 0}}]}";

pub async fn run(size: &Size, results: &mut Results) -> Result<()> {
    let dev = Dev::start(SPEC, 1).await;
    let (writer, load) = (connect(&dev, "near").await?, Load { keys: 10_240, ..Load::SMALL });
    load.fill(&writer.on("far")).await?;
    let mut sidecars = Vec::new();
    for &count in size.pick(&[3][..], &[1, 10, 100, 1000]) {
        while sidecars.len() < count {
            let embedded = Embedded::dev(dev.path(""))?;
            let more = (sidecars.len()..count).take(STARTED_AT_ONCE).map(|_| embedded.clone().start());
            sidecars.extend(join_all(more).await);
        }
        let (active, epoch) = dev.active(0).await;
        let (pid, mut row) = (dev.pid(&active), results.row("sidecars", &count.to_string(), ""));
        let caches = Vec::from_iter(sidecars.iter().map(|it| it.cache_with("near", Raw)));
        let all_read = async |value: &str| {
            let values = try_join_all(caches.iter().map(|cache| cache.get("key").into_future())).await?;
            ensure!(values.iter().all(|it| it.as_ref().is_some_and(|it| it == value)), "a read was stale");
            Ok(())
        };

        let mut puts = Vec::new();
        for value in (0..=2 * size.rounds).map(|number| number.to_string()) {
            let started = Instant::now();
            writer.put("key", &value).await?;
            puts.push(started.elapsed().as_secs_f64() * 1000.0);
            all_read(&value).await?;
        }
        let (before, time) = (cpu_seconds(pid), 4 * size.round);
        sleep(time).await;
        row.value("Active, MiB", mebibytes(pid, "VmRSS"));
        row.value("Active at rest, % of a core", (cpu_seconds(pid) - before) * 100.0 / time.as_secs_f64());
        row.value("Strong put of a key that all hold, ms", median(&puts));

        let mut links = Vec::new();
        for sidecar in &sidecars {
            links.push(OneByOne(sidecar.cache_with("far", Raw)).open(&load).await?);
        }
        let (each, before, started) =
            (Load { streams: count as u64, batch: 1, ..load }, cpu_seconds(pid), Instant::now());
        let calls = each.scatter(&mut links, Work::Get, |_| started.elapsed() < 2 * size.round).await?;
        row.value("Single reads per CPU-second of the active", calls as f64 / (cpu_seconds(pid) - before).max(0.01));

        let started = Instant::now();
        dev.signal(&active, Signal::SIGKILL);
        writer.put("key", "last").await?;
        all_read("last").await?;
        row.millis("From kill -9 until all have read a new put, ms", started.elapsed());
        dev.whole_after(0, epoch).await;
    }
    Ok(())
}
