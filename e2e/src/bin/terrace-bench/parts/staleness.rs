//! How long an Eventual copy stays stale.

use std::time::Instant;

use anyhow::{Result, ensure};
use terrace_e2e::Dev;

use crate::{Size, report::Results};

/// From the return of a put to that of the first get, through another sidecar with a copy, that shows it.
pub async fn run(size: &Size, results: &mut Results) -> Result<()> {
    let samples = size.pick(100, 5000);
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
    let mut row = results.row("staleness", "An `Eventual` copy", "");
    row.millis("p50, ms", windows[samples / 2]).millis("p99, ms", windows[samples * 99 / 100]);
    Ok(())
}
