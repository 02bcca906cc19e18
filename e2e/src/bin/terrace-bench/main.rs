//! Terrace beside Redis, in one run on one machine. `docs/performance.md` has the method.

mod capacity;
mod near;
mod pauses;
mod redis;
mod transactions;

use std::{
    hint::spin_loop,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use clap::Parser;
use terrace_e2e::{
    Dev,
    load::Load,
    process::{Signal, memory},
};

use self::redis::Pair;

#[derive(Parser)]
struct Options {
    /// Run at a tiny size, only to show that the benchmark works
    #[arg(long)]
    tiny: bool,
    /// Only hit ratios, moves and restarts
    #[arg(long)]
    capacity: bool,
}

struct Size {
    rounds: usize,
    round: Duration,
    entries: u64,
    saturation: Duration,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let options = Options::parse();
    let size = if options.tiny {
        println!("A tiny run: its figures mean nothing.");
        Size { rounds: 1, round: Duration::from_millis(300), entries: 25_600, saturation: Duration::from_secs(1) }
    } else {
        Size { rounds: 5, round: Duration::from_secs(3), entries: 1_024_000, saturation: Duration::from_secs(60) }
    };
    let cores = thread::available_parallelism()?.get();
    println!("{cores} cores, Redis {}, {} rounds\n", redis::version()?, size.rounds);
    row(["", "Terrace", "Redis", "Ratio", "Goal"]);
    capacity::report(&size).await?;
    if options.capacity {
        return Ok(());
    }

    let [terrace, redis] = puts_per_second(&size).await?;
    let ratio = median(&terrace) / median(&redis);
    report("Mirrored puts a second", [spread(&terrace), spread(&redis)], ratio, ("ratio at least 0.5", ratio >= 0.5));

    let [terrace, redis] = near::hits_per_second(&size).await?;
    let ratio = format!("{:.2}", median(&terrace) / median(&redis));
    row(["Near hits, or reads, a second", &spread(&terrace), &spread(&redis), &ratio, ""]);

    let windows = near::staleness(1000 * size.rounds).await?;
    let [middle, high] = [50, 99].map(|percent| windows[windows.len() * percent / 100].as_secs_f64() * 1000.0);
    let figures = format!("{high:.2} ms (median {middle:.2})");
    row(["Eventual staleness, p99", &figures, "", "", &verdict(("at most 5 ms", high <= 5.0))]);

    let [terrace, redis] = bytes_per_entry(size.entries).await?;
    let figures = [terrace, redis].map(|bytes| format!("{bytes:.0}"));
    report("Bytes per entry", figures, terrace / redis, ("at most 180", terrace <= 180.0));

    for (signal, name, goal) in [(Signal::SIGKILL, "kill -9", 1000), (Signal::SIGSTOP, "SIGSTOP", 2000)] {
        let (terrace, redis) = (pauses::terrace(signal, size.rounds).await?, pauses::redis(signal, size.rounds).await?);
        let figures = [terrace, redis].map(|pause| format!("{} ms", pause.as_millis()));
        let goal = (&*format!("at most {goal} ms"), terrace.as_millis() <= goal);
        report(&format!("Longest pause after {name}"), figures, terrace.div_duration_f64(redis), goal);
    }

    let pause = pauses::terrace(Signal::SIGTERM, 4 * size.rounds).await?.as_millis();
    row(["Longest pause in a handover", &format!("{pause} ms"), "", "", &verdict(("at most 100 ms", pause <= 100))]);

    let changes = changes_under_load(size.saturation, cores).await?;
    let what = format!("Failovers in {} s at full load", size.saturation.as_secs());
    row([&what, &changes.to_string(), "", "", &verdict(("none", changes == 0))]);
    transactions::report(&size).await
}

async fn puts_per_second(size: &Size) -> Result<[Vec<f64>; 2]> {
    let (dev, redis) = (Dev::start("{}", 1).await, Pair::start().await?);
    let (client, load) = (dev.client(0, "default").await, Load::SMALL);
    let rates =
        alternate(size, async |more| load.run(&client, more).await, async |more| redis.primary.load(&load, more).await);
    let rates = rates.await?;
    ensure!(dev.record().stripes[0].is_whole() && dev.record().stripes[0].promotions == 0, "the mirror dropped out");
    Ok(rates)
}

type More<'a> = &'a dyn Fn(u64) -> bool;

/// Gives each side its rounds in turn, after one to warm up. Returns their calls a second, sorted.
async fn alternate(
    size: &Size,
    terrace: impl AsyncFn(More) -> Result<u64>,
    redis: impl AsyncFn(More) -> Result<u64>,
) -> Result<[Vec<f64>; 2]> {
    let mut rates = [Vec::new(), Vec::new()];
    for round in 0..=size.rounds {
        for (side, rates) in rates.iter_mut().enumerate() {
            let started = Instant::now();
            let more = |_| started.elapsed() < size.round;
            let calls = if side == 0 { terrace(&more).await? } else { redis(&more).await? };
            rates.extend((round > 0).then(|| calls as f64 / started.elapsed().as_secs_f64()));
        }
    }
    rates.iter_mut().for_each(|rates| rates.sort_by(f64::total_cmp));
    Ok(rates)
}

/// The growth of the resident memory of the process that takes the writes.
async fn bytes_per_entry(entries: u64) -> Result<[f64; 2]> {
    let load = Load { keys: entries, time_to_live: Some(Duration::from_secs(3600)), ..Load::SMALL };
    let per_entry = |pid, before: u64| memory(pid, "VmRSS").saturating_sub(before) as f64 / entries as f64;

    let dev = Dev::start("{memory: 1Gi}", 1).await;
    let (client, pid) = (dev.client(0, "default").await, dev.pid(&dev.active(0).await.0));
    let before = memory(pid, "VmRSS");
    load.run(&client, |number| number < entries).await?;
    ensure!(client.size().await? == entries, "Terrace does not hold every entry");
    let terrace = per_entry(pid, before);

    let redis = Pair::start().await?;
    let before = memory(redis.primary.pid(), "VmRSS");
    redis.primary.load(&load, |number| number < entries).await?;
    ensure!(redis.primary.ask("DBSIZE").await? == [entries.to_string()], "Redis does not hold every entry");
    Ok([terrace, per_entry(redis.primary.pid(), before)])
}

/// Counts promotions and dropped mirrors, while puts and a spinning thread for each core leave no core idle.
async fn changes_under_load(duration: Duration, cores: usize) -> Result<u64> {
    let dev = Dev::start("{stripes: 2, memory: 64Mi}", 2).await;
    let clients = [dev.client(0, "default").await, dev.client(1, "default").await];
    let (before, started) = (dev.record().revision, Instant::now());
    let more = move |_| started.elapsed() < duration;
    let spin = move || {
        while more(0) {
            spin_loop();
        }
    };
    let spinners: Vec<_> = (0..cores).map(|_| thread::spawn(spin)).collect();
    // More keys than fit, so that eviction runs too.
    let load = Load { streams: 8, batch: 256, keys: 5_000_000, ..Load::SMALL };
    tokio::try_join!(load.run(&clients[0], more), load.run(&clients[1], more))?;
    ensure!(spinners.into_iter().all(|spinner| spinner.join().is_ok()));
    Ok(dev.record().revision - before)
}

fn median(sorted: &[f64]) -> f64 {
    sorted[sorted.len() / 2]
}

fn spread(sorted: &[f64]) -> String {
    let [median, least, most] = [median(sorted), sorted[0], sorted[sorted.len() - 1]].map(|rate| rate / 1000.0);
    format!("{median:.0}k ({least:.0}k to {most:.0}k)")
}

fn verdict((goal, met): (&str, bool)) -> String {
    format!("{goal}: {}", if met { "met" } else { "MISSED" })
}

fn report(what: &str, [terrace, redis]: [String; 2], ratio: f64, goal: (&str, bool)) {
    row([what, &terrace, &redis, &format!("{ratio:.2}"), &verdict(goal)]);
}

fn row([what, terrace, redis, ratio, goal]: [&str; 5]) {
    println!("{what:33}{terrace:24}{redis:24}{ratio:7}{goal}");
}
