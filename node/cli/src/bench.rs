//! `terrace bench`.

use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use clap::{Args, value_parser};
use serde_json::{Value, json};
use terrace_load::{Load, Pipeline, Work};
use terrace_proto::{
    limits::{BATCH_BYTES, BATCH_CALLS, VALUE_BYTES},
    v1::{
        DescribeCacheRequest, RemoveAllRequest, SizeRequest, cluster_service_client::ClusterServiceClient,
        key_result::Response,
    },
};

use crate::{client::print, sidecar::Sidecar, view::Format};

const MOST_STREAMS: u64 = 4;

#[derive(Args)]
pub struct Options {
    /// The cache's name. The keys from load000000000000 upwards are written, and removed at the end
    cache: String,
    /// How many keys
    #[arg(long, default_value_t = 100_000, value_parser = value_parser!(u64).range(1..=1_000_000_000))]
    keys: u64,
    /// The size of each value, in bytes
    #[arg(long, default_value_t = 100, value_parser = value_parser!(u64).range(..=VALUE_BYTES as u64))]
    value_size: u64,
    /// How many calls are under way at once
    #[arg(long, default_value_t = 256, value_parser = value_parser!(u64).range(1..=BATCH_CALLS as u64))]
    in_flight: u64,
    /// How many rounds follow the warm-up
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u64).range(1..=1000))]
    rounds: u64,
    /// The length of each round
    #[arg(long, default_value = "2s", value_name = "DURATION", value_parser = crate::duration::parse)]
    round: Duration,
    /// The calls a second at which latency is measured [default: a fifth of the median]
    #[arg(long, value_parser = value_parser!(u64).range(1..=100_000_000))]
    rate: Option<u64>,
    /// Run although the cache has entries, which the load may evict
    #[arg(long)]
    force: bool,
    /// The form of the output
    #[arg(short, long, default_value = "text")]
    output: Format,
    #[command(flatten)]
    sidecar: Sidecar,
}

pub async fn run(options: Options) -> Result<()> {
    let streams = (1..=MOST_STREAMS).rev().find(|&it| options.in_flight.is_multiple_of(it)).unwrap_or(1);
    let (batch, value_len) = (options.in_flight / streams, options.value_size as usize);
    ensure!(
        batch as usize * value_len <= BATCH_BYTES / 4,
        "with values of this size, lower --in-flight to {}",
        (BATCH_BYTES / 4 / value_len.max(1)) as u64 * MOST_STREAMS
    );
    ensure!((1..=3_600_000).contains(&options.round.as_millis()), "--round must be from 1ms to 1h");
    check(&options).await?;

    let load = Load { streams, batch, keys: options.keys, value_len, time_to_live: None };
    let stop = terrace_runtime::stop_signal()?;
    let measured = tokio::select! {
        measured = measure(&options, &load) => measured,
        () = stop => Err(anyhow::anyhow!("interrupted")),
    };
    let again = terrace_runtime::stop_signal()?;
    let cleaned = tokio::select! {
        cleaned = remove_keys(&options, &load) => cleaned,
        () = again => Err(anyhow::anyhow!("interrupted")),
    };
    if let Err(error) = &cleaned {
        eprintln!("some keys from load000000000000 upwards may be left: {error:#}");
    }
    let rows = measured?;
    print(
        match options.output {
            Format::Json => format!("{:#}\n", Value::from(rows)),
            Format::Text => to_text(&rows),
        }
        .as_bytes(),
    )?;
    cleaned
}

async fn check(Options { cache, force, sidecar, .. }: &Options) -> Result<()> {
    let mut cluster = ClusterServiceClient::new(sidecar.connect().await?);
    let described = cluster.describe_cache(DescribeCacheRequest { cache: cache.clone() }).await;
    let described = described.map_err(|status| sidecar.explain(status))?.into_inner();
    ensure!(!described.has_loader && !described.has_writer, "the load would reach the loader or writer of {cache:?}");
    let size = sidecar.cache().await?.size(SizeRequest { cache: cache.clone(), ..Default::default() }).await;
    let entries = size.map_err(|status| sidecar.explain(status))?.get_ref().entries;
    ensure!(entries == 0 || *force, "{cache:?} has entries, which the load may evict; --force runs all the same");
    Ok(())
}

async fn measure(options: &Options, load: &Load) -> Result<Vec<Value>> {
    let target = terrace_load::Sidecar { channel: options.sidecar.connect().await?, cache: options.cache.clone() };
    load.fill(&target).await?;
    let mut links = load.open(&target).await?;
    // The keys may not all fit.
    links.iter_mut().for_each(|link| link.allows_misses = true);
    let mut rows = Vec::new();
    for (work, name) in [(Work::Put, "put"), (Work::Get, "get")] {
        let (mut rates, mut total) = (Vec::new(), 0);
        for round in 0..=options.rounds {
            let started = Instant::now();
            let calls =
                load.scatter(&mut links, work, |number| number == 0 || started.elapsed() < options.round).await?;
            rates.extend((round > 0).then(|| (calls as f64 / started.elapsed().as_secs_f64()) as u64));
            total += calls;
        }
        rates.sort_unstable();
        let misses: u64 = links.iter_mut().map(|link: &mut Pipeline| std::mem::take(&mut link.misses)).sum();
        let (median, rate) = (rates[rates.len() / 2], options.rate.unwrap_or(rates[rates.len() / 2] / 5).max(1));
        let latency = load.pace(&mut links, work, rate, options.round * 2).await?;
        let [p50, p99, p999] = [latency.p50, latency.p99, latency.p999].map(|it| it.as_micros() as f64 / 1000.0);
        rows.push(json!({
            "operation": name, "perSecond": median, "least": rates[0], "most": rates[rates.len() - 1],
            "missRatio": misses as f64 / total as f64, "rate": rate, "p50Ms": p50, "p99Ms": p99, "p999Ms": p999,
        }));
    }
    Ok(rows)
}

async fn remove_keys(Options { cache, sidecar, .. }: &Options, load: &Load) -> Result<()> {
    let mut client = sidecar.cache().await?;
    for first in (0..load.keys).step_by(BATCH_CALLS) {
        let keys = (first..load.keys).take(BATCH_CALLS).map(|number| load.key(number).to_vec().into()).collect();
        let removed = client.remove_all(RemoveAllRequest { cache: cache.clone(), keys, ..Default::default() }).await;
        for result in removed.map_err(|status| sidecar.explain(status))?.into_inner().results {
            match result.response {
                Some(Response::Error(error)) => bail!("{}", error.message),
                Some(Response::Remove(remove)) if remove.degraded => bail!("a stripe does not answer"),
                _ => {}
            }
        }
    }
    Ok(())
}

fn to_text(rows: &[Value]) -> String {
    let line = |[name, rate, range, misses, paced, p50, p99, p999]: [&str; 8]| {
        format!("{name:5}{rate:>11}{range:>22}{misses:>8}{paced:>11}{p50:>10}{p99:>10}{p999:>10}\n")
    };
    let lines = rows.iter().map(|row| {
        let number = |name: &str| row[name].as_f64().unwrap_or_default();
        let [p50, p99, p999] = ["p50Ms", "p99Ms", "p999Ms"].map(|name| format!("{:.2} ms", number(name)));
        let (range, misses) =
            (format!("{} to {}", row["least"], row["most"]), format!("{:.1}%", number("missRatio") * 100.0));
        let name = row["operation"].as_str().unwrap_or_default();
        line([name, &row["perSecond"].to_string(), &range, &misses, &row["rate"].to_string(), &p50, &p99, &p999])
    });
    line(["", "PER SECOND", "RANGE", "MISSES", "AT RATE", "P50", "P99", "P99.9"]) + &lines.collect::<String>()
}
