//! The near cache: how fast it answers, and how long an Eventual copy stays stale.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use terrace_e2e::{Dev, load::Load};

use crate::{Size, alternate, redis::Pair};

pub async fn hits_per_second(size: &Size) -> Result<[Vec<f64>; 2]> {
    let (dev, redis) = (Dev::start("{caches: [{name: default, consistency: Strong}]}", 1).await, Pair::start().await?);
    let (client, load) = (dev.client(0, "default").await, Load { keys: 10_240, ..Load::SMALL });
    let each_key = |number| number < load.keys;
    tokio::try_join!(load.run(&client, each_key), redis.primary.load(&load, each_key))?;
    load.read(&client, each_key).await?;

    let misses = async || dev.metric("sidecar-0", "terrace_sidecar_near_reads_total{result=\"miss\"}").await;
    let before = misses().await.unwrap_or_default();
    let rates = alternate(
        size,
        async |more| load.read(&client, more).await,
        async |more| redis.primary.read(&load, more).await,
    );
    let rates = rates.await?;
    let missed = misses().await.unwrap_or(f64::MAX) - before;
    ensure!(missed < dev.near_hits(0).await / 100.0, "{missed} of the gets were no near hits");
    Ok(rates)
}

/// From the return of a put to that of the first get, through another sidecar with a copy, that shows it. Sorted.
pub async fn staleness(samples: usize) -> Result<Vec<Duration>> {
    let dev = Dev::start("{}", 2).await;
    let (writer, reader) = (dev.client(0, "default").await, dev.client(1, "default").await);
    let mut windows = Vec::new();
    for _ in 0..samples {
        let version = writer.put("key", [b'v'; 100]).await?;
        let written = Instant::now();
        while reader.entry("key").await?.is_none_or(|entry| entry.version < version) {}
        windows.push(written.elapsed());
    }
    let recalls = dev.metric("sidecar-1", "terrace_sidecar_recalls_total").await.unwrap_or_default();
    ensure!(recalls >= (samples - 1) as f64, "the reader had a copy for only {recalls} of {samples} puts");
    windows.sort_unstable();
    Ok(windows)
}
