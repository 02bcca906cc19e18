//! `terrace top`.

use std::{
    cmp::Reverse,
    collections::HashMap,
    io::{self, IsTerminal, Write},
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};
use clap::Args;
use terminal_size::{Height, Width, terminal_size};
use terrace_proto::{
    latency,
    v1::{CacheUsage, HotKeysRequest, Role, StripeStatus, Usage},
};
use terrace_runtime::stop_signal;
use tokio::time::sleep;

use super::{
    hot_keys,
    snapshot::{Snapshot, Source, Target},
    table::{MOST_NAMED, count, entries, memory, printable, size, table},
};
use crate::sidecar::Sidecar;

const CLEAR_SCREEN: &str = "\x1b[H\x1b[J";

#[derive(Args)]
pub struct Options {
    /// The time between two views
    #[arg(long, default_value = "1s", value_name = "DURATION", value_parser = crate::duration::parse)]
    interval: Duration,
    /// Stop after this many views [default: at Ctrl-C]
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Show the keys that are read, written and invalidated most, and the largest
    #[arg(long)]
    keys: bool,
    /// With --keys, only those of this cache
    #[arg(long, requires = "keys")]
    cache: Option<String>,
    /// With --keys, how many in each list
    #[arg(long, requires = "keys", value_name = "N", default_value_t = hot_keys::USUAL_KEYS)]
    limit: u32,
    #[command(flatten)]
    target: Target,
}

pub async fn run(options: Options) -> Result<()> {
    ensure!(options.interval >= Duration::from_millis(100), "--interval must be at least 100ms");
    let stop = stop_signal()?;
    let watch = async {
        if options.keys {
            let request = HotKeysRequest { cache: options.cache.unwrap_or_default(), limit: options.limit };
            return watch_keys(&options.target.sidecar(), request, options.interval, options.count.unwrap_or(u64::MAX))
                .await;
        }
        let source = Source::of(options.target).await?;
        let (mut before, mut at) = (source.snapshot().await?, Instant::now());
        if let Some(reason) = &before.no_usage {
            bail!("no member's usage can be read: {reason}");
        }
        for _ in 0..options.count.unwrap_or(u64::MAX) {
            sleep(options.interval).await;
            // An outage is what one most wants to watch.
            let view = match source.snapshot().await {
                Ok(now) => {
                    let view = render(&before, &now, at.elapsed());
                    (before, at) = (now, Instant::now());
                    view
                }
                Err(error) => format!("{}  {}\n", before.status.cluster, printable(&error.to_string())),
            };
            match draw(&view) {
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
                drawn => drawn?,
            }
        }
        Ok(())
    };
    tokio::select! {
        outcome = watch => outcome,
        () = stop => Ok(()),
    }
}

async fn watch_keys(sidecar: &Sidecar, request: HotKeysRequest, interval: Duration, views: u64) -> Result<()> {
    for number in 0..views {
        if number > 0 {
            sleep(interval).await;
        }
        let view = match hot_keys::view(sidecar, request.clone()).await {
            Err(error) if number > 0 => printable(&error.to_string()) + "\n",
            view => view?,
        };
        match draw(&view) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
            drawn => drawn?,
        }
    }
    Ok(())
}

fn draw(view: &str) -> io::Result<()> {
    let mut stdout = io::stdout();
    match terminal_size().filter(|_| stdout.is_terminal()) {
        Some((Width(width), Height(height))) => {
            let lines = view.lines().take(usize::from(height).saturating_sub(1));
            let fitted: String = lines.flat_map(|line| line.chars().take(width.into()).chain(['\n'])).collect();
            write!(stdout, "{CLEAR_SCREEN}{fitted}")?;
        }
        None => writeln!(stdout, "{view}")?,
    }
    stdout.flush()
}

/// What an active holds, with its counts made those since the view before.
fn growth(before: &Snapshot, stripe: &StripeStatus) -> Option<Usage> {
    let active = stripe.members.iter().find(|member| member.role() == Role::Active)?;
    let mut earlier = before.status.stripes.iter().flat_map(|stripe| &stripe.members);
    let mut usage = active.usage.clone()?;
    let old =
        earlier.find(|member| member.name == active.name).and_then(|it| it.usage.clone()).unwrap_or(usage.clone());
    usage.evictions = usage.evictions.saturating_sub(old.evictions);
    let old: HashMap<_, _> = old.caches.iter().map(|cache| (&cache.name, cache)).collect();
    for cache in &mut usage.caches {
        let Some(old) = old.get(&cache.name) else { continue };
        let mut old = (*old).clone();
        counts(cache).zip(counts(&mut old)).for_each(|(now, before)| *now = now.saturating_sub(*before));
    }
    Some(usage)
}

/// What only ever rises.
fn counts(cache: &mut CacheUsage) -> impl Iterator<Item = &mut u64> {
    let CacheUsage {
        hits,
        misses,
        writes,
        app_hits,
        app_misses,
        near_gets,
        evictions,
        expirations,
        latency_counts,
        ..
    } = cache;
    latency_counts.resize(latency::BUCKETS, 0);
    [hits, misses, writes, app_hits, app_misses, near_gets, evictions, expirations].into_iter().chain(latency_counts)
}

fn total<'a>(caches: impl Iterator<Item = &'a CacheUsage>) -> CacheUsage {
    let mut sum = CacheUsage::default();
    for mut cache in caches.cloned() {
        (sum.entries, sum.bytes) = (sum.entries + cache.entries, sum.bytes + cache.bytes);
        counts(&mut sum).zip(counts(&mut cache)).for_each(|(sum, count)| *sum = sum.saturating_add(*count));
    }
    sum
}

/// The apps' hits and all their gets. A member of an earlier release knows only of those that have reached it.
fn gets(cache: &CacheUsage) -> (u64, u64) {
    let is_known = cache.app_hits > 0 || cache.app_misses > 0 || cache.latency_counts.iter().any(|&count| count > 0);
    if is_known {
        (cache.app_hits, cache.app_hits.saturating_add(cache.app_misses))
    } else {
        (cache.hits, cache.hits + cache.misses)
    }
}

fn render(before: &Snapshot, now: &Snapshot, elapsed: Duration) -> String {
    let rate = |number: u64| count(number as f64 / elapsed.as_secs_f64());
    let usages: Vec<_> = now.status.stripes.iter().map(|stripe| growth(before, stripe)).collect();
    let mut by_name = HashMap::<_, Vec<_>>::new();
    usages
        .iter()
        .flatten()
        .flat_map(|usage| &usage.caches)
        .for_each(|it| by_name.entry(&it.name).or_default().push(it));
    let sum = |name| total(by_name.get(name).into_iter().flatten().copied());
    let mut caches: Vec<_> = now.status.caches.iter().map(|name| (name, sum(name))).collect();
    let mut head = "CACHE".to_owned();
    if caches.len() > MOST_NAMED {
        head += &format!(" (THE BUSIEST OF {})", caches.len());
        caches.sort_by_key(|(_, it)| Reverse((gets(it).1.saturating_add(it.writes), it.bytes)));
    }
    let caches = caches.into_iter().take(MOST_NAMED).map(|(name, cache)| {
        let (hits, gets) = gets(&cache);
        let share = |part: u64| {
            if gets == 0 {
                "-".into()
            } else {
                format!("{:.0}%", (100.0 * part as f64 / gets as f64).min(100.0).floor())
            }
        };
        let within = |share| latency::quantile(&cache.latency_counts, share).map_or("-".into(), |it| format!("{it:?}"));
        [
            name.clone(),
            count(cache.entries as f64),
            size(cache.bytes),
            rate(gets),
            share(hits),
            share(cache.near_gets),
            rate(cache.writes),
            rate(cache.evictions),
            rate(cache.expirations),
            within(0.5),
            within(0.99),
        ]
    });
    let cache_head = [
        head.as_str(),
        "ENTRIES",
        "MEMORY",
        "READS/S",
        "HITS",
        "NEAR",
        "WRITES/S",
        "EVICTS/S",
        "EXPIRES/S",
        "P50",
        "P99",
    ];
    let stripes = now.status.stripes.iter().zip(&usages).map(|(stripe, usage)| {
        let cell = |text: &dyn Fn(&Usage) -> String| usage.as_ref().map_or("-".into(), text);
        let calls = total(usage.iter().flat_map(|usage| &usage.caches));
        [
            stripe.members.iter().find(|it| it.role() == Role::Active).map_or("none".into(), |it| it.name.clone()),
            format!("{}/{}", stripe.members.iter().filter(|member| member.in_sync).count(), stripe.members.len()),
            cell(&entries),
            cell(&memory),
            cell(&|_| rate(calls.hits + calls.misses)),
            cell(&|_| rate(calls.writes)),
            cell(&|usage| rate(usage.evictions)),
            cell(&|usage| format!("{}ms", usage.replication_lag_micros / 1000)),
            cell(&|usage| usage.sidecars.to_string()),
            cell(&|usage| usage.locks_held.to_string()),
        ]
    });
    let stripe_head =
        ["ACTIVE", "IN SYNC", "ENTRIES", "MEMORY", "READS/S", "WRITES/S", "EVICTS/S", "LAG", "SIDECARS", "LOCKS"];
    format!(
        "{}  {}\n\n{}\n{}",
        now.status.cluster,
        printable(&now.health()),
        table(cache_head, caches.collect()),
        table(stripe_head, stripes.collect()),
    )
}
