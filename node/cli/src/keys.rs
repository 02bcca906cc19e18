//! `terrace keys`, `size` and `clear`.

use std::{
    ffi::OsString,
    io::{self, IsTerminal, Write},
    os::unix::ffi::OsStringExt,
};

use anyhow::{Result, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use prost::bytes::Bytes;
use terrace_proto::v1::{KeyPattern, key_pattern::Pattern};

use crate::{cache::Cache, client::print, sidecar::Sidecar, view::shown_key};

const STEPS: u64 = 1000;

#[derive(Args)]
pub struct Selection {
    /// The cache's name
    cache: String,
    /// Only the keys that begin with this
    #[arg(long, group = "selection", allow_hyphen_values = true)]
    prefix: Option<OsString>,
    /// Only the keys that match this as a whole; it may have *, ?, [a-c] and [^a-c]
    #[arg(long = "match", group = "selection", value_name = "GLOB", allow_hyphen_values = true)]
    glob: Option<OsString>,
    #[command(flatten)]
    sidecar: Sidecar,
}

impl Selection {
    async fn open(self) -> Result<(Cache, Option<KeyPattern>)> {
        let bytes = |text: OsString| Bytes::from(text.into_vec());
        let pattern = self.prefix.map(bytes).map(Pattern::Prefix).or(self.glob.map(bytes).map(Pattern::Glob));
        Ok((Cache::open(self.sidecar, self.cache).await?, pattern.map(|it| KeyPattern { pattern: Some(it) })))
    }
}

#[derive(Args)]
pub struct List {
    #[command(flatten)]
    selection: Selection,
    /// Stop after this many keys
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Print each key's exact bytes and a NUL, as for xargs -0
    #[arg(short = '0', long)]
    null: bool,
}

#[derive(Args)]
pub struct Clear {
    #[command(flatten)]
    selection: Selection,
    /// Only the entries of this group
    #[arg(long, group = "selection")]
    group: Option<String>,
    /// Do not ask first
    #[arg(short, long)]
    yes: bool,
}

pub async fn list(List { selection, limit, null }: List) -> Result<()> {
    let ((cache, matching), mut token, mut left) = (selection.open().await?, Bytes::new(), limit.unwrap_or(usize::MAX));
    while left > 0 {
        let page = cache.keys(&matching, &token).await?;
        let line = |key: &Bytes| if null { [key, &b"\0"[..]].concat() } else { (shown_key(key) + "\n").into_bytes() };
        let lines: Vec<_> = page.keys.iter().take(left).flat_map(line).collect();
        match io::stdout().write_all(&lines).and_then(|()| io::stdout().flush()) {
            // Such as `head`, which has had enough.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
            written => written?,
        }
        token = page.next_page_token;
        left = if token.is_empty() { 0 } else { left.saturating_sub(page.keys.len()) };
    }
    Ok(())
}

pub async fn size(selection: Selection) -> Result<()> {
    let (cache, matching) = selection.open().await?;
    Ok(print(format!("{}\n", count(&cache, &matching).await?).as_bytes())?)
}

async fn count(cache: &Cache, matching: &Option<KeyPattern>) -> Result<u64> {
    if matching.is_none() {
        return cache.size().await;
    }
    let count = async |token: &Bytes| {
        let page = cache.keys(matching, token).await?;
        Ok((page.keys.len() as u64, page.next_page_token, page.progress))
    };
    page_by_page("found", count).await
}

pub async fn clear(Clear { selection, group, yes }: Clear) -> Result<()> {
    let (cache, matching) = selection.open().await?;
    if !yes && io::stdin().is_terminal() {
        let count = async || count(&cache, &matching).await;
        let what = match (matching.as_ref().and_then(|it| it.pattern.as_ref()), &group) {
            (Some(Pattern::Prefix(prefix)), _) => {
                format!("the {} entries whose keys begin with {}", count().await?, shown_key(prefix))
            }
            (Some(Pattern::Glob(glob)), _) => {
                format!("the {} entries whose keys match {}", count().await?, shown_key(glob))
            }
            (None, Some(group)) => format!("the entries of the group {group:?}"),
            (None, None) => format!("all {} entries", count().await?),
        };
        confirm(&format!("Remove {what} from the cache {:?} of {}?", cache.name, cache.status().await?.cluster))?;
    }
    let removed = match (matching, group) {
        (Some(matching), _) => {
            let remove = async |token: &Bytes| {
                let page = cache.remove_matching(&matching, token).await?;
                Ok((page.removed, page.next_page_token, page.progress))
            };
            page_by_page("removed", remove).await?
        }
        (None, Some(group)) => with_spinner(cache.remove_group(&group)).await?,
        (None, None) => {
            with_spinner(cache.clear()).await?;
            eprintln!("cleared");
            return Ok(());
        }
    };
    eprintln!("removed {removed} entries");
    Ok(())
}

fn confirm(question: &str) -> Result<()> {
    eprint!("{question} [y/N] ");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    ensure!(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"), "nothing was removed");
    Ok(())
}

/// Adds up the pages' counts. Each page also gives the next one's token, and the progress, which shows on a terminal.
async fn page_by_page(counted: &str, page: impl AsyncFn(&Bytes) -> Result<(u64, Bytes, f64)>) -> Result<u64> {
    let style = ProgressStyle::with_template("{wide_bar} {percent}% searched, {msg}")?;
    let (bar, mut total, mut token) =
        (ProgressBar::new(STEPS).with_style(style).with_finish(ProgressFinish::AndClear), 0, Bytes::new());
    loop {
        let (count, next, progress) = page(&token).await?;
        (total, token) = (total + count, next);
        if token.is_empty() {
            return Ok(total);
        }
        bar.set_position((progress * STEPS as f64) as u64);
        bar.set_message(format!("{total} {counted}"));
    }
}

async fn with_spinner<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let style = ProgressStyle::with_template("{spinner} removing for {elapsed}")?;
    let spinner = ProgressBar::new_spinner().with_style(style).with_finish(ProgressFinish::AndClear);
    spinner.enable_steady_tick(std::time::Duration::from_millis(100));
    work.await
}
