//! `terrace get`, `put` and `remove`.

use std::{
    ffi::OsString,
    io::{self, IsTerminal, Read, Write},
    os::unix::ffi::OsStringExt,
    process::ExitCode,
    time::Duration,
};

use anyhow::{Context, Result};
use clap::Args;
use terrace_proto::{
    limits::VALUE_BYTES,
    v1::{GetRequest, PutRequest, RemoveRequest},
};

use crate::{lock::inherited_token, sidecar::Sidecar};

#[derive(Args)]
pub struct Entry {
    /// The cache's name
    pub cache: String,
    /// The key
    #[arg(allow_negative_numbers = true)]
    pub key: OsString,
    #[command(flatten)]
    pub sidecar: Sidecar,
}

#[derive(Args)]
pub struct Put {
    #[command(flatten)]
    entry: Entry,
    /// The value; without it, standard input
    #[arg(allow_negative_numbers = true)]
    value: Option<OsString>,
    /// How long the entry lives, such as 90s; 0 is no limit [default: the cache's]
    #[arg(long, visible_alias = "ttl", value_name = "DURATION", value_parser = crate::duration::parse)]
    time_to_live: Option<Duration>,
    /// How long the entry lives without being read; 0 is no limit [default: the cache's]
    #[arg(long, visible_alias = "tti", value_name = "DURATION", value_parser = crate::duration::parse)]
    time_to_idle: Option<Duration>,
}

pub async fn get(entry: Entry) -> Result<ExitCode> {
    let (fencing_token, Entry { cache, key, sidecar }) = (inherited_token(&entry), entry);
    let request = GetRequest { cache, key: key.into_vec().into(), fencing_token, ..GetRequest::default() };
    let response = sidecar.cache().await?.get(request).await.map_err(|status| sidecar.explain(status))?.into_inner();
    warn_if(response.degraded, "this may be out of date");
    let Some(entry) = response.entry else {
        eprintln!("not found");
        return Ok(ExitCode::FAILURE);
    };
    print(&entry.value)?;
    // A pipe or a file gets the exact bytes.
    if io::stdout().is_terminal() && !entry.value.ends_with(b"\n") {
        print(b"\n")?;
    }
    Ok(ExitCode::SUCCESS)
}

pub async fn put(Put { entry, value, time_to_live, time_to_idle }: Put) -> Result<()> {
    let (fencing_token, Entry { cache, key, sidecar }) = (inherited_token(&entry), entry);
    let mut client = sidecar.cache().await?;
    let value = match value {
        Some(value) => value.into_vec(),
        None => {
            // One byte too many is enough for the sidecar to name the limit.
            let mut value = Vec::new();
            io::stdin().take(VALUE_BYTES as u64 + 1).read_to_end(&mut value).context("cannot read the value")?;
            value
        }
    };
    let request = PutRequest {
        cache,
        key: key.into_vec().into(),
        value: value.into(),
        time_to_live: time_to_live.map(TryInto::try_into).transpose()?,
        time_to_idle: time_to_idle.map(TryInto::try_into).transpose()?,
        fencing_token,
        ..PutRequest::default()
    };
    let response = client.put(request).await.map_err(|status| sidecar.explain(status))?;
    warn_if(response.get_ref().degraded, consequence(response.get_ref().applied));
    Ok(())
}

pub async fn remove(entry: Entry) -> Result<()> {
    let (fencing_token, Entry { cache, key, sidecar }) = (inherited_token(&entry), entry);
    let request = RemoveRequest { cache, key: key.into_vec().into(), fencing_token, ..RemoveRequest::default() };
    let response = sidecar.cache().await?.remove(request).await.map_err(|status| sidecar.explain(status))?;
    warn_if(response.get_ref().degraded, consequence(response.get_ref().removed));
    Ok(())
}

fn consequence(is_written: bool) -> &'static str {
    if is_written { "the write went only to the cache's writer" } else { "the write was dropped" }
}

fn warn_if(degraded: bool, consequence: &str) {
    if degraded {
        eprintln!("warning: the stripe did not answer, and by the cache's nonstop behaviour {consequence}");
    }
}

/// Writes to standard output. A reader that has had enough, such as `head`, is no error.
pub fn print(bytes: &[u8]) -> io::Result<()> {
    let mut stdout = io::stdout();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written,
    }
}
