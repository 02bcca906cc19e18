//! `terrace get`, `put` and `remove`.

use std::{
    ffi::OsString,
    io::{self, IsTerminal, Read, Write},
    os::unix::ffi::OsStringExt,
    process::ExitCode,
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use clap::Args;
use terrace_proto::{
    limits::{MESSAGE_BYTES, VALUE_BYTES},
    v1::{GetRequest, PutRequest, RemoveRequest, cache_service_client::CacheServiceClient},
};
use terrace_runtime::root_cause;
use tonic::{
    Status,
    transport::{Channel, Endpoint},
};

use crate::lock::inherited_token;

const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Args)]
pub struct Sidecar {
    /// The sidecar, as HOST:PORT or unix://PATH
    #[arg(long, env = "TERRACE_ADDR", default_value = "127.0.0.1:7420")]
    pub addr: String,
}

impl Sidecar {
    pub async fn connect(&self) -> Result<Channel> {
        let addr = &self.addr;
        let is_host_and_port =
            !addr.contains('/') && addr.rsplit_once(':').is_some_and(|it| it.1.parse::<u16>().is_ok());
        let uri =
            addr.starts_with("unix://").then(|| addr.clone()).or(is_host_and_port.then(|| format!("http://{addr}")));
        let endpoint = uri.and_then(|uri| Endpoint::from_shared(uri).ok()).map(|it| it.max_frame_size(256 << 10));
        let endpoint =
            endpoint.with_context(|| format!("the address {addr:?} is neither HOST:PORT nor unix://PATH"))?;
        // Pings tell a frozen sidecar from one that is waiting out a long timeout.
        let endpoint =
            endpoint.connect_timeout(PATIENCE).http2_keep_alive_interval(PATIENCE).keep_alive_timeout(PATIENCE);
        endpoint
            .connect()
            .await
            .map_err(|error| anyhow!("no sidecar answers at {addr}: {}; `terrace dev` starts one", root_cause(&error)))
    }

    pub async fn cache(&self) -> Result<CacheServiceClient<Channel>> {
        Ok(CacheServiceClient::new(self.connect().await?).max_decoding_message_size(MESSAGE_BYTES))
    }

    /// The sidecar's own errors speak for themselves. Others come from the connection.
    pub fn explain(&self, status: Status) -> anyhow::Error {
        // The HTTP port sets the same header, but gRPC reports its answer as an internal error.
        if status.metadata().contains_key(terrace_proto::v1::ERROR_HEADER) && status.code() != tonic::Code::Internal {
            return anyhow!("{}", status.message());
        }
        if status.code() == tonic::Code::Unimplemented {
            return anyhow!("the sidecar at {} is too old for this command; restart its pod to renew it", self.addr);
        }
        anyhow!("{} does not answer as a sidecar's gRPC port does: {}", self.addr, status.message())
    }
}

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
