//! What counting a call and sampling its key cost, beside the cheapest call: a near hit on `Pipeline`.
//!
//! Two builds in a race differ by more noise than that, so this times the sidecar's own code by itself.

use std::{hint::black_box, time::Instant};

use anyhow::Result;
use terrace_e2e::{Dev, process::cpu_seconds};
use terrace_load::{Load, Work::Get};
use terrace_sidecar_core::session::Usage;

use super::{CACHES, connect};
use crate::{
    Size,
    report::{Results, SHARE, median},
};

/// The seconds for one report's worth of calls, each on another key, which is the most work for the sampler.
fn count(calls: u64) -> f64 {
    let (mut usage, started) = (Usage::default(), Instant::now());
    (0..calls).for_each(|hash| black_box(&mut usage).count_shortcut(black_box(1), black_box(hash), &[0; 16]));
    black_box(usage.take_report());
    started.elapsed().as_secs_f64()
}

pub async fn run(size: &Size, results: &mut Results) -> Result<()> {
    let dev = Dev::start(&format!("{{{CACHES}}}"), 1).await;
    let (near, load, sidecar) =
        (connect(&dev, "near").await?, Load { keys: 10_240, ..Load::SMALL }, dev.pid("sidecar-0"));
    load.fill(&near).await?;
    load.read(&near, |number| number < load.keys).await?;
    let (mut links, mut hits, mut counts) = (load.open(&near).await?, Vec::new(), Vec::new());
    for _ in 0..size.rounds {
        let (started, before) = (Instant::now(), cpu_seconds(sidecar));
        let calls = load.scatter(&mut links, Get, |_| started.elapsed() < size.round).await?;
        hits.push((cpu_seconds(sidecar) - before).max(0.01) * 1e9 / calls as f64);
        counts.push(count(calls) * 1e9 / calls as f64);
    }
    let (hit, count) = (median(&hits), median(&counts));
    let mut row = results.row("sampling", "Counting and sampling", "");
    row.value("ns a call", count).value("A near hit's CPU, ns", hit).value(SHARE, 100.0 * count / hit);
    Ok(())
}
