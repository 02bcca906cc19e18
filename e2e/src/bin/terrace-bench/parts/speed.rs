//! Gets and puts: in batches, one by one, and over more stripes.

use std::process;

use anyhow::{Result, ensure};
use terrace_client::{Client, Embedded, codec::Raw};
use terrace_e2e::Dev;
use terrace_load::{
    Load,
    Work::{Get, Put},
};

use super::{CACHES, connect, socket};
use crate::{
    Size,
    peers::{Jvms, Memcached, bare, callers::OneByOne, redis::Pair},
    race::{Entrant, race, servers},
    report::Results,
};

/// Each with the calls a second at which latency is measured.
pub const SIZES: [(&str, Load, u64); 3] = [
    ("100 B", Load::SMALL, 20_000),
    ("4 KiB", Load { keys: 8192, value_len: 4096, ..Load::SMALL }, 4000),
    ("256 KiB", Load { keys: 128, value_len: 256 << 10, batch: 4, ..Load::SMALL }, 200),
];

pub async fn clients(size: &Size, results: &mut Results) -> Result<()> {
    let (dev, redis) = (Dev::start(&format!("{{{CACHES}}}"), 1).await, Pair::start().await?);
    let (near, load) = (connect(&dev, "near").await?, Load { keys: 10_240, ..Load::SMALL });
    let (fifty, alone) = (Load { streams: 50, batch: 1, ..load }, Load { streams: 1, ..load });
    let (each_key, rate) = (|number| number < load.keys, Some(size.pick(1000, 10_000)));
    load.fill(&near).await?;
    load.fill(&redis.tcp()).await?;
    load.read(&near, each_key).await?;

    let misses = async || dev.metric("sidecar-0", "terrace_sidecar_near_reads_total{result=\"miss\"}").await;
    let before = misses().await.unwrap_or_default();
    let entrants = &mut [
        Entrant::new("Terrace", servers(&dev), &near, load, Get).await?,
        Entrant::new("Redis", redis.pids(), &redis.unix(), load, Get).await?,
        redis.own_benchmark(redis.unix(), load, Get),
    ];
    race(size, results, ("clients", "Near hits"), rate, entrants).await?;

    let (bare, bare_client) = bare::start(&dev.path("bare.sock")).await?;
    let entrants = &mut [
        Entrant::new("Terrace", servers(&dev), &OneByOne(near.clone()), fifty, Get).await?,
        Entrant::new("Bare tonic", vec![bare.pid()], &OneByOne(bare_client), fifty, Get).await?,
    ];
    race(size, results, ("clients", "Unary near hits"), rate, entrants).await?;
    let missed = misses().await.unwrap_or(f64::MAX) - before;
    ensure!(missed < dev.near_hits(0).await / 100.0, "{missed} of the gets were no near hits");

    let far = OneByOne(Client::new(&socket(&dev))?.cache_with("far", Raw));
    load.fill(&near.on("far")).await?;
    let entrants = &mut [
        Entrant::new("Terrace", servers(&dev), &far, fifty, Get).await?,
        Entrant::new("Redis", redis.pids(), &redis.tcp(), fifty, Get).await?,
        redis.own_benchmark(redis.tcp(), fifty, Get),
    ];
    race(size, results, ("clients", "Reads by 50 callers"), rate, entrants).await?;

    let embedded = OneByOne(Embedded::dev(dev.path(""))?.start().await.cache_with("near", Raw));
    let moka = OneByOne(moka::sync::Cache::new(2 * load.keys));
    tokio::try_join!(load.read(&embedded, each_key), load.fill(&moka))?;
    let entrants = &mut [
        Entrant::new("Terrace", [servers(&dev), vec![process::id()]].concat(), &embedded, alone, Get).await?,
        Entrant::new("moka", vec![process::id()], &moka, alone, Get).await?,
    ];
    race(size, results, ("clients", "Embedded near hits"), None, entrants).await
}

pub async fn batches(size: &Size, results: &mut Results, jvms: &Jvms) -> Result<()> {
    let dev = Dev::start(&format!("{{{CACHES}}}"), 1).await;
    let (far, redis, memcached) = (connect(&dev, "far").await?, Pair::start().await?, Memcached::start().await?);
    for (name, load, rate) in SIZES {
        let (load, tcp) = (Load { keys: load.keys / size.pick(16, 1), ..load }, redis.tcp());
        let job = |work| format!("{work} {} {} {}", load.keys, load.value_len, load.streams * load.batch);
        tokio::try_join!(load.fill(&far), load.fill(&tcp), load.fill(&memcached))?;
        jvms.ask(&job("fill"))?;
        let warm_up = size.pick(1, if load.value_len == 100 { 20_000 } else { 1000 });
        ["put", "get"].iter().try_for_each(|work| jvms.ask(&format!("{} {warm_up} 0", job(work))).map(drop))?;

        for (work, title, command) in [(Get, "Reads", "get"), (Put, "Puts", "put")] {
            let mut entrants = vec![
                Entrant::new("Terrace", servers(&dev), &far, load, work).await?,
                Entrant::new("Redis", redis.pids(), &tcp, load, work).await?,
                Entrant::new("memcached, no replica", vec![memcached.process.pid()], &memcached, load, work).await?,
                jvms.entrant("Hazelcast", jvms.members(), job(command)),
            ];
            entrants.extend((load.value_len == 100).then(|| redis.own_benchmark(redis.tcp(), load, work)));
            let rate = Some(rate / size.pick(4, 1));
            race(size, results, ("batches", &format!("{title} of {name}")), rate, &mut entrants).await?;
        }
    }
    ensure!(dev.record().stripes[0].is_whole() && dev.record().stripes[0].promotions == 0, "the mirror dropped out");
    Ok(())
}

/// Counts the time of the first active alone, which is what limits a cluster with a core for each.
pub async fn stripes(size: &Size, results: &mut Results) -> Result<()> {
    let (mut clusters, mut entrants) = (Vec::new(), Vec::new());
    for (stripes, system) in [(1, "1 stripe"), (2, "2 stripes"), (4, "4 stripes")] {
        let dev = Dev::start(&format!("{{stripes: {stripes}}}"), 1).await;
        let (client, active) = (connect(&dev, "default").await?, vec![dev.pid(&dev.active(0).await.0)]);
        let load = Load { batch: 64 * stripes, keys: size.entries / 10, ..Load::SMALL };
        entrants.push(Entrant::new(system, active, &client, load, Put).await?);
        clusters.push(dev);
    }
    race(size, results, ("stripes", "Puts"), None, &mut entrants).await
}
