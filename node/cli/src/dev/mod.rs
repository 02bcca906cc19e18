//! `terrace dev`: a cluster of real processes on this machine.

mod certificates;
mod endpoints;
mod output;
mod pod;
mod record;
mod spec;
mod supervisor;

use std::{
    fs::{self, File, TryLockError},
    net::{Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
    sync::Arc,
    time::Instant,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use terrace_arbiter::Arbiter;
use terrace_arbiter::rules::{apply_plan, create};
use terrace_proto::internal::{ClusterId, Topology};
use terrace_runtime::{net::listen, random, stop_signal, unix_ms};
use terrace_tls::Folder;
use tokio::time::sleep;

use self::{
    endpoints::{Endpoint, Endpoints, Listen, reachable},
    output::announce,
    record::{OneCluster, RecordFile},
    spec::Spec,
    supervisor::{QUICK_ROUND, ROUND, Supervisor, without},
};
use crate::{
    sidecar::Sidecar,
    view::{Format, ask_sidecar},
};

const DEFAULT_PORT: u16 = 7420;
const RECORD: &str = "topology.json";
const DISKS: &str = "disks";

#[derive(Args)]
pub struct Options {
    /// A file with a CacheCluster, as for `kubectl apply`; changes to it take effect [default: one stripe, one
    /// mirror, a cache named "default" and a Strong cacheTemplate]
    #[arg(short, long)]
    file: Option<PathBuf>,
    /// How many sidecars to run
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(0..=256))]
    sidecars: u16,
    /// Sidecar i has gRPC on P+2i and HTTP on P+2i+1; 0 takes any free ports
    #[arg(long, value_name = "P", default_value_t = DEFAULT_PORT)]
    port: u16,
    /// Where the sidecars listen, such as 0.0.0.0 in a container; they have no authentication [default: 127.0.0.1]
    #[arg(long, value_name = "ADDRESS", value_parser = Listen::parse)]
    listen: Option<Listen>,
    /// The folder for the topology record, disks, certificates, pid files, logs and sockets
    #[arg(long, default_value = ".terrace")]
    dir: PathBuf,
    /// With json, standard output has one line: the sidecars' addresses, once the cluster is ready
    #[arg(short, long, value_enum, default_value_t = Format::Text)]
    output: Format,
    /// Stop when standard input closes, as it does when the parent process ends
    #[arg(long)]
    stop_with_stdin: bool,
}

impl Options {
    /// That of the first sidecar's gRPC port.
    fn first_address(&self) -> Result<SocketAddr> {
        let Listen { ip, port } = self.listen.unwrap_or(Listen { ip: Ipv4Addr::LOCALHOST.into(), port: None });
        let port = port.unwrap_or(self.port);
        ensure!([port, DEFAULT_PORT].contains(&self.port), "--listen and --port name different ports; keep one");
        Ok(SocketAddr::new(ip, port))
    }
}

pub async fn run(mut options: Options) -> Result<()> {
    let reads_stdin =
        options.file.as_ref().is_some_and(|file| file == Path::new("-") || file == Path::new("/dev/stdin"));
    ensure!(!(reads_stdin && options.stop_with_stdin), "--stop-with-stdin needs the spec in a file of its own");
    let first_address = options.first_address()?;
    if let Format::Json = options.output {
        options.dir = std::path::absolute(&options.dir).context("cannot use the folder of --dir")?;
    }
    let spec = Spec::load(options.file)?;
    let stop = stop_signal()?;
    let _lock = lock(&options.dir)?;
    let endpoints = Endpoints::claim(first_address, options.sidecars, &options.dir).await?;
    if let Some(Listen { ip, .. }) = options.listen {
        eprintln!(
            "warning: the sidecars listen on {ip} with no authentication and no encryption; \
             whoever can reach them can read and change every cache"
        );
    }
    let file = RecordFile::new(options.dir.join(RECORD));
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
        output: options.output,
    };
    endpoints.each.iter().for_each(|endpoint| supervisor.add_sidecar(endpoint));
    tokio::spawn(terrace_arbiter::serve(listener, cluster));

    let outcome = tokio::select! {
        failed = supervise(&mut supervisor, &endpoints.each) => failed,
        () = end_of_stdin(), if options.stop_with_stdin => Ok(()),
        () = stop => Ok(()),
    };
    supervisor.shut_down().await;
    outcome
}

async fn end_of_stdin() {
    let _ = tokio::io::copy(&mut tokio::io::stdin(), &mut tokio::io::sink()).await;
}

async fn supervise(supervisor: &mut Supervisor, endpoints: &[Endpoint]) -> Result<()> {
    loop {
        supervisor.round().await?;
        if !supervisor.ready
            && supervisor.record.stripes.iter().all(|stripe| stripe.is_whole())
            && all_serve(endpoints).await
        {
            supervisor.ready = true;
            announce(supervisor, endpoints);
        }
        sleep(if supervisor.ready { ROUND } else { QUICK_ROUND }).await;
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

/// The earlier run's cluster if that has left persistent caches. Otherwise a new one, whose epochs go on from the
/// earlier run's, so that versions and fencing tokens keep rising.
fn first_record(file: &RecordFile, spec: &Spec, disks: &Path) -> Result<Topology> {
    let and_disks = if disks.exists() { format!(" and {}", disks.display()) } else { String::new() };
    let unreadable =
        |error| anyhow!("cannot read {}: {error}; to start empty, delete it{and_disks}", file.path.display());
    let earlier = file.load().map_err(unreadable)?;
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
                file.path.display()
            );
            let _ = fs::remove_dir_all(disks);
            let (namespace, name, uid) = (spec.namespace().into(), spec.name().into(), format!("{:016x}", random()));
            let last_epoch = earlier.map_or(0, |earlier| earlier.last_epoch);
            Topology { last_epoch, ..create(ClusterId { namespace, name, uid }, &spec.plan, unix_ms()) }
        }
    };
    file.save(&record).with_context(|| format!("cannot write {}", file.path.display()))?;
    Ok(record)
}

async fn all_serve(endpoints: &[Endpoint]) -> bool {
    for endpoint in endpoints {
        let status = ask_sidecar(&Sidecar::at(reachable(endpoint.grpc).to_string())).await;
        let whole =
            |stripe: &terrace_proto::v1::StripeStatus| stripe.connected && stripe.members.iter().all(|it| it.in_sync);
        if !status.is_ok_and(|status| status.stripes.iter().all(whole)) {
            return false;
        }
    }
    true
}
