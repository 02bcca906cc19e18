//! `terrace export` and `terrace import`.

mod file;

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, IsTerminal, Seek, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use prost::bytes::Bytes;
use terrace_proto::v1::{Entry, EntryDetails, ExportedEntry, NewEntry, StatusResponse};
use terrace_runtime::{stop_signal, unix_ms};

use self::file::{Reader, Writer};
use crate::{cache::Cache, sidecar::Sidecar};

#[derive(Args)]
pub struct Export {
    /// The cache's name
    cache: String,
    /// The file, which is replaced once the export is whole; - is standard output
    file: PathBuf,
    #[command(flatten)]
    sidecar: Sidecar,
}

#[derive(Args)]
pub struct Import {
    /// The cache's name
    cache: String,
    /// A file from `terrace export`; - is standard input
    file: PathBuf,
    #[command(flatten)]
    sidecar: Sidecar,
}

pub async fn export(Export { cache, file, sidecar }: Export) -> Result<()> {
    let cache = Cache::open(sidecar, cache).await?.with_values()?;
    let unwritable = || format!("cannot write {}", file.display());
    let count = if file == Path::new("-") {
        ensure!(!io::stdout().is_terminal(), "an export is no text; name a file, or redirect the output");
        write(&cache, io::stdout(), &file).await?
    } else if fs::metadata(&file).is_ok_and(|it| !it.is_file()) {
        write(&cache, File::create(&file).with_context(unwritable)?, &file).await?
    } else {
        // A link stays one.
        let target = fs::canonicalize(&file).or_else(|_| std::path::absolute(&file)).with_context(unwritable)?;
        let draft = tempfile::NamedTempFile::with_prefix_in(".terrace-export", target.parent().unwrap_or(&target));
        let (draft, stop) = (draft.with_context(unwritable)?, stop_signal()?);
        let count = tokio::select! {
            count = write(&cache, draft.as_file(), &file) => count?,
            () = stop => bail!("interrupted; {} is as it was", file.display()),
        };
        draft.as_file().sync_all().with_context(unwritable)?;
        draft.persist(target).with_context(unwritable)?;
        count
    };
    eprintln!("exported {count} entries");
    Ok(())
}

async fn write(cache: &Cache, to: impl Write, name: &Path) -> Result<u64> {
    let unwritable = || format!("cannot write {}", name.display());
    let before = cache.status().await?;
    let (bar, mut token) = (progress(Some(cache.size().await?))?, Bytes::new());
    let mut writer = Writer::new(to).with_context(unwritable)?;
    loop {
        let page = cache.page(&token).await?;
        ensure!(page.details.len() == page.entries.len(), "the cluster is of a version that cannot export");
        bar.inc(page.entries.len() as u64);
        writer.add(page.entries.into_iter().zip(page.details).map(exported).collect()).with_context(unwritable)?;
        token = page.next_page_token;
        if token.is_empty() {
            // Before the end is written, without which no import takes the file.
            if let Some(stripe) = lost_since(&before, &cache.status().await?, &cache.name) {
                bail!("stripe {stripe} lost its data during the export, so entries are missing from it");
            }
            return writer.finish().with_context(unwritable);
        }
    }
}

/// A stripe that has lost entries of the cache between the two.
fn lost_since(before: &StatusResponse, after: &StatusResponse, cache: &String) -> Option<u32> {
    let last_epoch = before.stripes.iter().map(|stripe| stripe.epoch).max().unwrap_or(0);
    let losses = after.losses.iter().filter(|loss| loss.epoch > last_epoch && !loss.spared_caches.contains(cache));
    // An earlier release lists no losses.
    let restarted =
        before.stripes.iter().zip(&after.stripes).filter(|(old, new)| (1..new.generation).contains(&old.generation));
    losses.map(|loss| loss.stripe).chain(restarted.map(|(stripe, _)| stripe.index)).next()
}

fn exported((Entry { key, value, .. }, details): (Entry, EntryDetails)) -> ExportedEntry {
    let [live, idle] = [details.time_to_live, details.time_to_idle]
        .map(|duration| Some(Duration::try_from(duration?).ok()?.as_millis() as u64));
    let expires_unix_ms = live.map_or(0, |live| unix_ms() + live);
    ExportedEntry { key, value, expires_unix_ms, time_to_idle_ms: idle.unwrap_or(0), groups: details.groups }
}

pub async fn import(Import { cache, file, sidecar }: Import) -> Result<()> {
    let unreadable = || format!("cannot import {}", file.display());
    let (from, total) = open(&file).with_context(unreadable)?;
    let mut reader = Reader::new(from).with_context(unreadable)?;
    let (cache, bar) = (Cache::open(sidecar, cache).await?.with_values()?, progress(total)?);
    let (mut imported, mut expired) = (0, 0);
    let stopped = |imported| format!("{} past the first {imported} entries", unreadable());
    while let Some(block) = reader.next_block().with_context(|| stopped(imported))? {
        let count = block.len();
        let entries: Vec<_> = block.into_iter().filter_map(unexpired).collect();
        if !entries.is_empty() {
            cache.put_all(&entries).await.with_context(|| stopped(imported))?;
        }
        (imported, expired) = (imported + entries.len(), expired + count - entries.len());
        bar.inc(count as u64);
    }
    drop(bar);
    eprintln!("imported {imported} entries, and left out {expired} that have expired");
    Ok(())
}

/// What can be read twice is checked first, and so its number of entries is known.
fn open(path: &Path) -> Result<(Box<dyn BufRead>, Option<u64>)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin().lock()), None));
    }
    let mut file = BufReader::new(File::open(path)?);
    let mut total = None;
    if file.get_ref().metadata()?.is_file() {
        total = Some(Reader::new(&mut file)?.check()?);
        file.rewind()?;
    }
    Ok((Box::new(file), total))
}

fn unexpired(entry: ExportedEntry) -> Option<NewEntry> {
    let live = match entry.expires_unix_ms {
        0 => 0,
        end => end.checked_sub(unix_ms()).filter(|&left| left > 0)?,
    };
    let [time_to_live, time_to_idle] =
        [live, entry.time_to_idle_ms].map(|ms| Duration::from_millis(ms).try_into().ok());
    Some(NewEntry { key: entry.key, value: entry.value, time_to_live, time_to_idle, groups: entry.groups })
}

/// Shows only on a terminal.
fn progress(total: Option<u64>) -> Result<ProgressBar> {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{wide_bar} {human_pos} of {human_len} entries, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {human_pos} entries"),
    };
    Ok(bar.with_style(ProgressStyle::with_template(template)?).with_finish(ProgressFinish::AndClear))
}
