//! The longest that a writer waits when the process that takes its writes gets a signal.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use terrace_e2e::{
    Dev, Writer,
    process::{self, Signal},
};
use tokio::time::{sleep, timeout};

use crate::redis::{Connection, Pair};

/// How long the Redis client waits for an answer before it asks the Sentinels again.
const REDIS_PATIENCE: Duration = Duration::from_millis(50);
const GIVE_UP: Duration = Duration::from_secs(60);

pub async fn terrace(signal: Signal, rounds: usize) -> Result<Duration> {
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

pub async fn redis(signal: Signal, rounds: usize) -> Result<Duration> {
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
