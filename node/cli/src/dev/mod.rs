//! `terrace dev`: a cluster of real processes on this machine.

mod certificates;
mod pod;
mod record;
mod spec;
mod supervisor;

use std::{
    fs::{self, File, TryLockError},
    net::Ipv4Addr,
    path::{Path, PathBuf},
    sync::Arc,
    time::Instant,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use terrace_proto::internal::{ClusterId, Topology};
use terrace_runtime::{net::listen, random, stop_signal, unix_ms};
use terrace_server::arbiter::{self, Arbiter};
use terrace_stripe::arbiter::{apply_plan, create};
use terrace_tls::Folder;
use tokio::time::sleep;

use self::{
    record::{OneCluster, RecordFile},
    spec::Spec,
    supervisor::{ROUND, Supervisor, without},
};
use crate::{client::Sidecar, view::ask_sidecar};

const RECORD: &str = "topology.json";
const DISKS: &str = "disks";

#[derive(Args)]
pub struct Options {
    /// A file with a CacheCluster, as for `kubectl apply`; changes to it take effect [default: one stripe, one
    /// mirror and a cache named "default"]
    #[arg(short, long)]
    file: Option<PathBuf>,
    /// How many sidecars to run
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(0..=256))]
    sidecars: u16,
    /// Sidecar i has gRPC on P+2i and HTTP on P+2i+1
    #[arg(long, value_name = "P", default_value_t = 7420, value_parser = clap::value_parser!(u16).range(1..))]
    port: u16,
    /// The folder for the topology record, disks, certificates, pid files, logs and sockets
    #[arg(long, default_value = ".terrace")]
    dir: PathBuf,
}

pub async fn run(options: Options) -> Result<()> {
    let spec = Spec::load(options.file)?;
    let stop = stop_signal()?;
    let _lock = lock(&options.dir)?;
    let ports = free_ports(options.port, options.sidecars).await?;
    let file = RecordFile(options.dir.join(RECORD));
    let record = first_record(&file, &spec, &options.dir.join(DISKS))?;

    let listener = listen((Ipv4Addr::LOCALHOST, 0).into()).await?;
    let id = record.cluster.clone().unwrap_or_default();
    certificates::create(&options.dir, &id, spec.certificate_lifetime()?)?;
    let cluster = Arc::new(OneCluster {
        id,
        arbiter: Arc::new(Arbiter::new(file)),
        tls: Folder::new(certificates::folder(&options.dir, "arbiter")),
        refusals: Default::default(),
        closed: false.into(),
    });
    let mut supervisor = Supervisor {
        spec,
        cluster: cluster.clone(),
        dir: options.dir,
        arbiter_address: listener.local_addr()?,
        ready: false,
        sidecars: Vec::new(),
        members: Vec::new(),
        record,
        trouble: None,
        certificates_tended: Instant::now(),
    };
    (0..).zip(&ports).for_each(|(index, &port)| supervisor.add_sidecar(index, port));
    tokio::spawn(arbiter::serve(listener, cluster));

    let outcome = tokio::select! {
        failed = supervise(&mut supervisor, &ports) => failed,
        () = stop => Ok(()),
    };
    supervisor.shut_down().await;
    outcome
}

async fn supervise(supervisor: &mut Supervisor, ports: &[u16]) -> Result<()> {
    loop {
        supervisor.round().await?;
        if !supervisor.ready
            && supervisor.record.stripes.iter().all(|stripe| stripe.is_whole())
            && all_serve(ports).await
        {
            supervisor.ready = true;
            announce(supervisor, ports);
        }
        sleep(ROUND).await;
    }
}

fn lock(dir: &Path) -> Result<File> {
    let unusable = || format!("cannot use the folder {}", dir.display());
    fs::create_dir_all(dir).with_context(unusable)?;
    let file = File::create(dir.join("lock")).with_context(unusable)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => {
            bail!("another `terrace dev` is using {}; choose another --dir", dir.display())
        }
        Err(TryLockError::Error(error)) => Err(error).with_context(unusable),
    }
}

/// Each sidecar's gRPC port.
async fn free_ports(first: u16, sidecars: u16) -> Result<Vec<u16>> {
    let ports = (0..2 * sidecars).map(|offset| first.checked_add(offset)).collect::<Option<Vec<_>>>();
    let ports = ports.with_context(|| format!("--port {first} leaves no room for {} ports", 2 * sidecars))?;
    for &port in &ports {
        listen((Ipv4Addr::LOCALHOST, port).into()).await.map_err(|error| anyhow!("{error}; choose another --port"))?;
    }
    Ok(ports.into_iter().step_by(2).collect())
}

/// The earlier run's cluster if that has left persistent caches. Otherwise a new one, whose epochs go on from the
/// earlier run's, so that versions and fencing tokens keep rising.
fn first_record(file: &RecordFile, spec: &Spec, disks: &Path) -> Result<Topology> {
    let earlier = file.load().map_err(|error| anyhow!("cannot read {}: {error}; delete it", file.0.display()))?;
    let (earlier, way_out) =
        (earlier.map(|stored| stored.topology), format!("to start empty, delete {}", disks.display()));
    let is_persistent = |record: &&Topology| record.caches.iter().any(|cache| cache.is_persistent());
    let record = match earlier.as_ref().filter(is_persistent).filter(|_| disks.exists()) {
        Some(earlier) => {
            let name = earlier.cluster.as_ref().map_or("", |id| &id.name);
            ensure!(name == spec.name(), "the disks are those of the cluster {name}; {way_out}");
            if let Some(cache) = spec.plan.would_empty(earlier) {
                bail!(
                    "the disks have the persistent cache {cache}, which this spec lacks or has with other settings; {way_out}"
                );
            }
            let record = without(earlier, |_| true).unwrap_or_else(|| earlier.clone());
            // It does not shrink until the members have said what they need.
            apply_plan(&record, &spec.plan.no_smaller_than(&record), unix_ms()).unwrap_or(record)
        }
        None => {
            ensure!(
                earlier.is_some() || !disks.exists(),
                "{} is missing, and the disks need it; {way_out}",
                file.0.display()
            );
            let _ = fs::remove_dir_all(disks);
            let (namespace, name, uid) = (spec.namespace().into(), spec.name().into(), format!("{:016x}", random()));
            let last_epoch = earlier.map_or(0, |earlier| earlier.last_epoch);
            Topology { last_epoch, ..create(ClusterId { namespace, name, uid }, &spec.plan, unix_ms()) }
        }
    };
    file.save(&record).with_context(|| format!("cannot write {}", file.0.display()))?;
    Ok(record)
}

async fn all_serve(ports: &[u16]) -> bool {
    for port in ports {
        let status = ask_sidecar(&Sidecar { addr: format!("127.0.0.1:{port}") }).await;
        let whole =
            |stripe: &terrace_proto::v1::StripeStatus| stripe.connected && stripe.members.iter().all(|it| it.in_sync);
        if !status.is_ok_and(|status| status.stripes.iter().all(whole)) {
            return false;
        }
    }
    true
}

fn announce(supervisor: &Supervisor, ports: &[u16]) {
    let Supervisor { spec, record, dir, sidecars, .. } = supervisor;
    let caches: Vec<_> = record.caches.iter().map(|cache| cache.name.as_str()).collect();
    let mut text = format!("ready: cluster {}, with caches: {}\n", spec.name(), caches.join(", "));
    for (pod, port) in sidecars.iter().zip(ports) {
        let socket = pod.file("sock");
        text += &format!(
            "  {}: gRPC 127.0.0.1:{port} and unix://{}, HTTP 127.0.0.1:{}\n",
            pod.name,
            socket.display(),
            port + 1
        );
    }
    text += &format!("  logs and pid files: {}\n", dir.display());

    if let Some(((&port, cache), active)) = ports.first().zip(caches.first()).zip(record.stripes[0].active.as_ref()) {
        let program = std::env::args_os().next().unwrap_or_default();
        let terrace = quoted(&program.to_string_lossy());
        let addr = if port == 7420 { String::new() } else { format!(" --addr 127.0.0.1:{port}") };
        let pid_file = quoted(&dir.join(format!("{}.pid", active.name)).to_string_lossy());
        text += &format!(
            "\nTry, in another terminal:\n  \
             {terrace} put {cache} greeting hello{addr}\n  \
             kill -9 $(cat {pid_file})   # an active\n  \
             curl 127.0.0.1:{}/v1/caches/{cache}/entries/greeting\n  \
             {terrace} status{addr}\n\
             Ctrl-C stops everything.\n",
            port + 1
        );
    }
    say(text);
}

/// As one word of a shell command.
fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|it| it.is_ascii_alphanumeric() || "/._-".contains(it));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// Prints a line. The cluster runs on when nobody reads it any more.
fn say(line: impl Into<String>) {
    let _ = crate::client::print((line.into() + "\n").as_bytes());
}
