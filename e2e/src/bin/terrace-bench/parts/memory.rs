//! What an entry takes, and what a sidecar takes while nobody calls it.

use std::time::Duration;

use anyhow::Result;
use terrace_e2e::{
    Dev,
    process::{cpu_seconds, memory},
};
use terrace_load::{Load, Target};
use tokio::time::sleep;

use super::{CACHES, connect};
use crate::{
    Size,
    peers::{Memcached, redis::Pair},
    report::{BYTES, Results},
};

pub async fn run(size: &Size, results: &mut Results) -> Result<()> {
    let dev = Dev::start(&format!("{{memory: 1Gi, {CACHES}}}"), 1).await;
    let (client, sidecar, time) = (connect(&dev, "default").await?, dev.pid("sidecar-0"), 30 * size.round);
    // With a copy, so that it keeps renewing its lease.
    client.put("key", "value").await?;
    client.get("key").await?;
    let before = cpu_seconds(sidecar);
    sleep(time).await;
    results
        .row("idle", "An idle sidecar", "")
        .value("Resident, MiB", mebibytes(sidecar, "VmRSS"))
        .value("Not from its program's file, MiB", mebibytes(sidecar, "RssAnon"))
        .value("Of a core, %", (cpu_seconds(sidecar) - before) * 100.0 / time.as_secs_f64());

    let (redis, memcached) = (Pair::start().await?, Memcached::start().await?);
    for (system, bytes) in [
        ("Terrace", per_entry(size, &client.on("far"), dev.pid(&dev.active(0).await.0)).await?),
        ("Redis", per_entry(size, &redis.tcp(), redis.primary.pid()).await?),
        ("memcached", per_entry(size, &memcached, memcached.process.pid()).await?),
    ] {
        results.row("memory", "An entry", system).value(BYTES, bytes);
    }
    Ok(())
}

pub fn mebibytes(pid: u32, field: &str) -> f64 {
    memory(pid, field) as f64 / f64::from(1 << 20)
}

/// The growth of the resident memory of the process that takes the writes.
async fn per_entry(size: &Size, target: &impl Target, pid: u32) -> Result<f64> {
    let load = Load { keys: size.entries, time_to_live: Some(Duration::from_secs(3600)), ..Load::SMALL };
    // Buffers and code are no part of an entry.
    Load { keys: 1, ..load }.run(target, |number| number < 10_000).await?;
    let before = memory(pid, "VmRSS");
    load.fill(target).await?;
    let growth = memory(pid, "VmRSS").saturating_sub(before);
    load.read(target, |number| number < load.keys).await?;
    Ok(growth as f64 / load.keys as f64)
}
