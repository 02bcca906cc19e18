//! The longest that a writer waits when the process that takes its writes gets a signal.

use std::{
    hint::spin_loop,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use terrace_e2e::{
    Dev, Writer,
    load::Load,
    process::{self, Signal},
};
use tokio::time::{sleep, timeout};

use crate::{
    Size,
    peers::redis::{Connection, Pair},
    report::{PAUSE, Results},
};

/// How long the Redis client waits for an answer before it asks the Sentinels again.
const REDIS_PATIENCE: Duration = Duration::from_millis(50);
const GIVE_UP: Duration = Duration::from_secs(60);

pub async fn run(size: &Size, results: &mut Results) -> Result<()> {
    for (signal, name) in [(Signal::SIGKILL, "After kill -9"), (Signal::SIGSTOP, "After SIGSTOP")] {
        results.row("pauses", name, "Terrace").millis(PAUSE, terrace(signal, size.rounds).await?);
        results.row("pauses", name, "Redis").millis(PAUSE, redis(signal, size.rounds).await?);
    }
    results.row("pauses", "In a handover", "Terrace").millis(PAUSE, terrace(Signal::SIGTERM, size.pick(1, 20)).await?);
    Ok(())
}

/// Counts promotions and dropped mirrors, while puts and a spinning thread for each core leave no core idle.
pub async fn saturate(size: &Size, results: &mut Results) -> Result<()> {
    let (dev, time) = (Dev::start("{stripes: 2, memory: 64Mi}", 2).await, Duration::from_secs(size.pick(1, 600)));
    let clients = [dev.client(0, "default").await, dev.client(1, "default").await];
    let (before, started) = (dev.record().revision, Instant::now());
    let more = move |_| started.elapsed() < time;
    let spin = move || {
        while more(0) {
            spin_loop();
        }
    };
    let spinners: Vec<_> = (0..thread::available_parallelism()?.get()).map(|_| thread::spawn(spin)).collect();
    // More keys than fit, so that eviction runs too.
    let load = Load { streams: 8, batch: 256, keys: 5_000_000, ..Load::SMALL };
    let (first, second) = tokio::try_join!(load.run(&clients[0], more), load.run(&clients[1], more))?;
    ensure!(spinners.into_iter().all(|spinner| spinner.join().is_ok()));
    let mut row = results.row("saturation", "At full load", "");
    row.value("Seconds", time.as_secs_f64()).value("Puts", (first + second) as f64);
    row.value("Failovers", (dev.record().revision - before) as f64);
    Ok(())
}

async fn terrace(signal: Signal, rounds: usize) -> Result<Duration> {
    let dev = Dev::start("{}", 1).await;
    let writer = Writer::start(&dev.client(0, "default").await);
    for _ in 0..rounds {
        let (active, epoch) = dev.active(0).await;
        let old = dev.record().stripes.swap_remove(0).active.context("no active")?;
        writer.progress().await;
        dev.signal(&active, signal);
        dev.stripe(0, "the mirror is promoted", |stripe| stripe.epoch > epoch).await;
        writer.progress().await;
        if signal == Signal::SIGSTOP {
            dev.signal(&active, Signal::SIGCONT);
        }
        // After a handover the old active is in sync for a moment longer.
        dev.stripe(0, "it has left", |stripe| signal != Signal::SIGTERM || !stripe.has_in_sync(&old)).await;
    }
    let report = writer.report().await;
    ensure!(report.problems.is_empty(), "{report:#?}");
    Ok(report.longest_call)
}

async fn redis(signal: Signal, rounds: usize) -> Result<Duration> {
    let mut longest = Duration::ZERO;
    for _ in 0..rounds {
        let pair = Pair::start().await?;
        let sentinels = pair.sentinels().await?;
        let write = async |sentinel: usize| {
            let address = sentinels[sentinel].ask("SENTINEL GET-MASTER-ADDR-BY-NAME main").await?;
            let port = address.last().context("no address")?.parse()?;
            ensure!(port != pair.primary.port, "not replaced yet");
            Connection::open(port).await?.ask("SET key value").await
        };
        process::signal(pair.primary.pid(), signal);
        let started = Instant::now();
        for sentinel in (0..sentinels.len()).cycle() {
            if timeout(REDIS_PATIENCE, write(sentinel)).await.is_ok_and(|written| written.is_ok()) {
                break;
            }
            ensure!(started.elapsed() < GIVE_UP, "the Sentinels promoted no replica");
            sleep(Duration::from_millis(5)).await;
        }
        longest = longest.max(started.elapsed());
    }
    Ok(longest)
}
