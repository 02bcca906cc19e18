//! `terrace node` and `terrace sidecar`.

use std::{
    fs, io,
    net::{IpAddr, SocketAddr},
    path::{Path, PathBuf},
    process, thread,
    time::Duration,
};

use crate::otlp::Exporter;
use anyhow::{Context, Result};
use clap::Args;
use terrace_disk::{EngineKind, Unusable, Volume};
use terrace_proto::{
    FEATURE_LEVEL,
    internal::{ClusterId, Member},
};
use terrace_runtime::{
    logging::LogOptions,
    net::{every_address, listen, listen_nearby},
    random, stop_signal, unix_ms,
};
use terrace_sidecar::{Cluster, Discovery, Memory, front};
use terrace_stripe::Config;
use terrace_tls::Folder;
use tokio::{net::TcpListener, time::sleep};

#[derive(Args)]
struct Common {
    /// The CacheCluster's name
    #[arg(long)]
    cluster: String,
    /// The CacheCluster's namespace
    #[arg(long, default_value = "default")]
    namespace: String,
    /// The folder with this process's tls.crt, tls.key and ca.crt, which may be replaced while it runs
    #[arg(long, value_name = "DIR")]
    certificates: PathBuf,
    /// The address at which other machines reach this one
    #[arg(long, env = "POD_IP", default_value = "127.0.0.1")]
    ip: IpAddr,
    /// The port for probes and metrics; 0 takes any free one
    #[arg(long, default_value_t = 7422)]
    admin_port: u16,
    /// Write the URL of the metrics to this file
    #[arg(long, value_name = "FILE")]
    metrics_file: Option<PathBuf>,
    /// Exit when standard input closes, as it does when the parent process dies
    #[arg(long)]
    exit_with_stdin: bool,
    #[command(flatten)]
    log: LogOptions,
}

impl Common {
    /// Returns the admin port.
    async fn start(&self) -> Result<TcpListener> {
        self.log.init();
        if self.exit_with_stdin {
            thread::spawn(|| {
                let _ = io::copy(&mut io::stdin(), &mut io::sink());
                process::exit(1);
            });
        }
        let admin = listen(SocketAddr::new(every_address(self.ip), self.admin_port)).await?;
        if let Some(file) = &self.metrics_file {
            let url = format!("http://{}/metrics\n", SocketAddr::new(self.ip, admin.local_addr()?.port()));
            fs::write(file, url).with_context(|| format!("cannot write {}", file.display()))?;
        }
        Ok(admin)
    }
}

#[derive(Args)]
pub struct NodeOptions {
    #[command(flatten)]
    common: Common,
    /// The CacheCluster's UID
    #[arg(long)]
    cluster_uid: String,
    /// The stripe's index
    #[arg(long)]
    stripe: u32,
    /// The member's name
    #[arg(long, env = "POD_NAME")]
    name: String,
    /// Two processes with the same pod UID must never run at the same time
    #[arg(long, env = "POD_UID")]
    pod_uid: String,
    /// The Kubernetes Node that the pod is on
    #[arg(long, env = "NODE_NAME", default_value = "")]
    machine: String,
    /// The most bytes of data that the container has room for, whatever the spec says
    #[arg(long, default_value_t = 64 << 30, value_parser = clap::value_parser!(u64).range(16 << 20..=64 << 30))]
    memory: u64,
    /// The port for sidecars and mirrors; 0 takes any free one
    #[arg(long, default_value_t = 7430)]
    port: u16,
    /// HOST:PORT, where the host resolves to every arbiter
    #[arg(long)]
    arbiters: String,
    /// The folder for the member's disk [default: none]
    #[arg(long, value_name = "DIR")]
    volume: Option<PathBuf>,
    /// What keeps the rows there
    #[arg(long, default_value_t)]
    engine: EngineKind,
}

/// A pod that was deleted by force may still be using it.
async fn claim(folder: &Path, engine: EngineKind) -> Result<Volume> {
    let mut has_waited = false;
    loop {
        match Volume::claim(folder, engine, random() | 1) {
            Err(Unusable::InUse) if !std::mem::replace(&mut has_waited, true) => {
                tracing::warn!("waiting for another process to let go of the volume")
            }
            Err(Unusable::InUse) => sleep(Duration::from_millis(100)).await,
            claimed => return claimed.with_context(|| format!("cannot use the volume {}", folder.display())),
        }
    }
}

pub async fn node(options: NodeOptions) -> Result<()> {
    let NodeOptions { common, cluster_uid, stripe, name, pod_uid, machine, memory, port, arbiters, volume, engine } =
        options;
    let admin = common.start().await?;
    let volume = match volume {
        Some(folder) => Some(claim(&folder, engine).await?),
        None => None,
    };
    let (stop, incarnation) = (stop_signal()?, random());
    let listener = listen(SocketAddr::new(common.ip, port)).await?;
    let address = listener.local_addr()?.to_string();
    let (id, copy) = volume.as_ref().map_or((0, 0), |volume| (volume.id, incarnation));
    let member =
        Member { name, incarnation, address, pod_uid, machine, memory, volume: id, copy, newest_level: FEATURE_LEVEL };
    let cluster = ClusterId { namespace: common.namespace, name: common.cluster, uid: cluster_uid };
    tracing::info!(%cluster, stripe, member.name, member.address, "starting");
    let config = Config { cluster, stripe, member, secret: random(), started_unix_ms: unix_ms() };
    let tls = Folder::new(common.certificates);
    tls.current().context("the member has no certificate")?;
    Ok(terrace_server::run(terrace_server::Options { config, arbiters, listener, admin, tls, volume }, stop).await?)
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("discovery").args(["topology_file", "members"]).required(true).multiple(true))]
pub struct SidecarOptions {
    #[command(flatten)]
    common: Common,
    /// A copy of the cluster's topology record
    #[arg(long, value_name = "FILE")]
    topology_file: Option<PathBuf>,
    /// HOST:PORT, where the host resolves to the cluster's members
    #[arg(long)]
    members: Option<String>,
    /// The gRPC port, on 127.0.0.1
    #[arg(long, default_value_t = 7420)]
    grpc_port: u16,
    /// The HTTP port, on 127.0.0.1
    #[arg(long, default_value_t = 7421)]
    http_port: u16,
    /// For `terrace dev --listen`. In a pod, these ports must stay on loopback: they have no authentication
    #[arg(long, hide = true, default_value = "127.0.0.1")]
    listen_ip: IpAddr,
    /// The Unix socket for gRPC
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,
    /// The most bytes for all near caches together, whatever the spec says [default: no limit]
    #[arg(long, value_name = "BYTES")]
    near_memory: Option<u64>,
    /// The memory limit of the sidecar's container, which its buffers follow [default: that of its cgroup]
    #[arg(long, env = "TERRACE_SIDECAR_MEMORY", value_name = "BYTES", value_parser = clap::value_parser!(u64).range(32 << 20..))]
    memory: Option<u64>,
    /// The OTLP/gRPC port of an OpenTelemetry collector, as http://HOST:PORT [default: no spans]
    #[arg(long, env = "TERRACE_OTLP_ENDPOINT", value_name = "URL", value_parser = crate::otlp::endpoint)]
    otlp_endpoint: Option<String>,
    /// Calls that take this long are logged, or None
    #[arg(long, env = "TERRACE_SLOW_CALL", default_value = "250ms", value_name = "DURATION", value_parser = crate::duration::or_none)]
    slow_call: Duration,
}

pub async fn sidecar(options: SidecarOptions) -> Result<()> {
    let SidecarOptions {
        common,
        topology_file,
        members,
        grpc_port,
        http_port,
        listen_ip,
        socket,
        near_memory,
        memory,
        otlp_endpoint,
        slow_call,
    } = options;
    let exporter = otlp_endpoint.map(|endpoint| Exporter::start(&endpoint, &common.cluster)).transpose()?;
    let stop = stop_signal()?;
    let listeners = front::Listeners {
        admin: common.start().await?,
        socket: front::bind_socket(&socket)?,
        http: listen_nearby((listen_ip, http_port).into())?,
        grpc: listen_nearby((listen_ip, grpc_port).into())?,
    };
    tracing::info!(namespace = common.namespace, cluster = common.cluster, grpc_port, http_port, "starting");
    let discovery = Discovery {
        namespace: common.namespace,
        name: common.cluster,
        file: topology_file,
        members,
        tls: common.certificates,
    };
    let cluster = Cluster::connect_within(discovery, near_memory.unwrap_or(u64::MAX), Memory::of_process(memory));
    cluster.log_calls_slower_than(slow_call);
    exporter.iter().for_each(|exporter| cluster.trace_to(exporter.clone()));
    let served = front::serve(cluster, listeners, stop).await;
    if let Some(exporter) = exporter {
        exporter.finish().await;
    }
    Ok(served?)
}
