//! `terrace watch` and `terrace failed`.

use std::{
    ffi::OsString,
    io::{self, Write},
    os::unix::ffi::OsStringExt,
    time::{Duration, SystemTime},
};

use anyhow::{Result, bail};
use clap::Args;
use terrace_proto::{
    limits::MESSAGE_BYTES,
    v1::{
        FailedWrite, ListFailedWritesRequest, WatchEvent, WatchRequest, cluster_service_client::ClusterServiceClient,
        events_service_client::EventsServiceClient, watch_event::Kind, watch_request::Keys,
    },
};

use crate::{client::print, sidecar::Sidecar, view::table};

#[derive(Args)]
pub struct Watch {
    /// The cache's name
    cache: String,
    /// Only this key
    #[arg(allow_negative_numbers = true)]
    key: Option<OsString>,
    /// Only the keys that start with this
    #[arg(long, conflicts_with = "key")]
    prefix: Option<OsString>,
    /// Show the new and the old value
    #[arg(long)]
    values: bool,
    #[command(flatten)]
    sidecar: Sidecar,
}

#[derive(Args)]
pub struct Failed {
    /// The cache's name [default: all]
    cache: Option<String>,
    #[command(flatten)]
    sidecar: Sidecar,
}

/// On one line, and harmless to a terminal.
fn quoted(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(|_| format!("\"{}\"", bytes.escape_ascii()), |text| format!("{text:?}"))
}

pub async fn watch(Watch { cache, key, prefix, values, sidecar }: Watch) -> Result<()> {
    let keys = key.map(|key| Keys::Key(key.into_vec().into())).or(prefix.map(|it| Keys::Prefix(it.into_vec().into())));
    let mut client = EventsServiceClient::new(sidecar.connect().await?).max_decoding_message_size(MESSAGE_BYTES);
    let stream = client.watch(WatchRequest { cache, keys, values, old_values: values }).await;
    let mut stream = stream.map_err(|status| sidecar.explain(status))?.into_inner();
    while let Some(response) = stream.message().await.map_err(|status| sidecar.explain(status))? {
        match io::stdout().write_all(response.events.iter().map(line).collect::<String>().as_bytes()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
            written => written?,
        }
    }
    bail!("the sidecar has ended the watch")
}

fn line(event: &WatchEvent) -> String {
    let mut line = event.kind().as_str_name().trim_start_matches("KIND_").to_lowercase();
    if matches!(event.kind(), Kind::Created | Kind::Updated | Kind::Removed | Kind::Expired | Kind::Evicted) {
        line += &format!(" {}", quoted(&event.key));
    }
    line.extend(event.value.iter().map(|value| format!(" = {}", quoted(value))));
    line.extend(event.old_value.iter().map(|value| format!(" was {}", quoted(value))));
    line + "\n"
}

pub async fn failed(Failed { cache, sidecar }: Failed) -> Result<()> {
    let request = ListFailedWritesRequest { cache: cache.unwrap_or_default() };
    let stream = ClusterServiceClient::new(sidecar.connect().await?).list_failed_writes(request).await;
    let (mut stream, mut rows) = (stream.map_err(|status| sidecar.explain(status))?.into_inner(), Vec::new());
    let end = loop {
        match stream.message().await {
            Ok(Some(response)) => rows.extend(response.write.iter().map(row)),
            end => break end,
        }
    };
    if !rows.is_empty() {
        print(table(["ID", "AGE", "CACHE", "WRITE", "KEY", "APPLIED", "REASON"], rows).as_bytes())?;
    } else if end.is_ok() {
        eprintln!("no write has failed");
    }
    end.map(drop).map_err(|status| sidecar.explain(status).context("writes may be missing"))
}

fn row(write: &FailedWrite) -> [String; 7] {
    let age = write.time.and_then(|time| SystemTime::try_from(time).ok()?.elapsed().ok()).unwrap_or_default();
    let kind = [if write.is_remove { "remove" } else { "put" }, if write.is_write_behind { " behind" } else { "" }];
    [
        write.id.to_string(),
        humantime::format_duration(Duration::from_secs(age.as_secs())).to_string(),
        write.cache.clone(),
        kind.concat(),
        quoted(&write.key),
        if write.in_doubt { "maybe" } else { "no" }.into(),
        write.reason.replace(char::is_control, " "),
    ]
}
