//! Hit ratios, the pause in a move, and the time to come back from disk.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use terrace_e2e::{Client, Dev, Writer, eventually_within, load::Load};

use crate::{Size, report::Results};

const POLICIES: [&str; 4] = ["S3Fifo", "Lru", "Lfu", "Fifo"];
const KEYS: usize = 10_000;

pub async fn run(size: &Size, results: &mut Results) -> Result<()> {
    for (policy, ratio) in POLICIES.iter().zip(hit_ratios(size.entries / 10).await?) {
        results.row("eviction", policy, "").value("Hit ratio, %", ratio * 100.0);
    }
    let pause = pause_in_moves(size.entries).await?;
    results.row("moves", "From one stripe to two and back", "").millis("Longest pause, ms", pause);
    for (what, keys, value_len) in [("100 B", size.entries, 100), ("4 KiB", size.entries / 4, 4096)] {
        let seconds = restart(Load { keys, value_len, ..Load::SMALL }).await?.as_secs_f64();
        let per_gib = seconds * f64::from(1 << 30) / (keys * (16 + value_len as u64)) as f64;
        let mut row = results.row("restarts", &format!("Values of {what}"), "");
        row.value("Entries", keys as f64).value("Restart, s", seconds).value("Per GiB, s", per_gib);
    }
    Ok(())
}

async fn hit_ratios(reads: u64) -> Result<Vec<f64>> {
    let settings = format!("quota: {{entries: {}}}, nearCache: {{memory: 0}}", KEYS / 100);
    let caches = POLICIES.map(|it| format!("{{name: {}, eviction: {it}, {settings}}}", it.to_lowercase())).join(", ");
    let dev = Dev::start(&format!("{{mirrors: 0, caches: [{caches}]}}"), 1).await;
    let client = dev.client(0, "").await;
    try_join_all(POLICIES.map(|policy| hit_ratio(client.on(&policy.to_lowercase()), reads))).await
}

/// Reads keys with Zipf 1.0, and puts what it misses. A tenth more, to warm up, does not count.
async fn hit_ratio(client: Client, reads: u64) -> Result<f64> {
    let add = |sum: &mut f64, rank| {
        *sum += 1.0 / rank as f64;
        Some(*sum)
    };
    let (sums, mut random, mut hits) = (Vec::from_iter((1..=KEYS).scan(0.0, add)), fastrand::Rng::with_seed(1), 0);
    for left in (0..reads + reads / 10).rev() {
        let draw = random.f64() * sums[KEYS - 1];
        let key = sums.partition_point(|&sum| sum < draw).to_string();
        match client.get(&key).await? {
            Some(_) => hits += u64::from(left < reads),
            None => _ = client.put(&key, "value").await?,
        }
    }
    Ok(hits as f64 / reads as f64)
}

async fn pause_in_moves(entries: u64) -> Result<Duration> {
    let spec = |stripes| format!("{{stripes: {stripes}, memory: 1Gi, caches: [{{name: a, consistency: Strong}}]}}");
    let dev = Dev::start(&spec(1), 1).await;
    let (client, load) = (dev.client(0, "a").await, Load { keys: entries, ..Load::SMALL });
    load.run(&client, |number| number < entries).await?;
    let writer = Writer::start(&client);
    for stripes in [2, 1] {
        dev.set_spec(&spec(stripes));
        dev.resharded(stripes).await;
    }
    let report = writer.report().await;
    ensure!(report.problems.is_empty(), "{report:#?}");
    load.read(&client, |number| number < entries).await?;
    Ok(report.longest_call)
}

/// From the end of every member until the stripe answers with all its entries.
async fn restart(load: Load) -> Result<Duration> {
    let cache = "{name: a, persistence: Synced, nonstop: {readTimeout: 60s, writeTimeout: 60s}}";
    let dev = Dev::start(&format!("{{mirrors: 0, memory: 2Gi, storage: {{size: 8Gi}}, caches: [{cache}]}}"), 1).await;
    let client = dev.client(0, "a").await;
    load.run(&client, |number| number < load.keys).await?;
    let killed = dev.kill_members(Instant::now).await;
    let size = eventually_within(Duration::from_secs(600), "it is back", async || client.size().await.ok()).await;
    ensure!(size == load.keys, "{size} of {} entries came back", load.keys);
    Ok(killed.elapsed())
}
