//! Serves a [`Cluster`] to the app.

mod backing;
mod gate;
mod grpc;
mod http;
mod loads;
mod locks;
mod pipeline;
mod shape;
mod tally;
mod traced;
mod transactions;
mod watchdog;

use std::{
    fs, io,
    os::unix::fs::{FileTypeExt, PermissionsExt},
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use futures::FutureExt;
use terrace_runtime::{
    admin::{self, Observable},
    connections::Connections,
    metrics::MetricsPage,
    net,
};
use tokio::{
    net::{TcpListener, UnixListener},
    time::timeout,
};
use tokio_stream::wrappers::UnixListenerStream;
use tokio_util::sync::CancellationToken;

use self::gate::Gate;
pub use self::http::inspected_json;
use crate::Cluster;

const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);
/// For the last replies to leave. Streams that the app keeps open are not waited for.
const FLUSH_TIMEOUT: Duration = Duration::from_millis(200);

pub struct Listeners {
    pub grpc: TcpListener,
    pub socket: UnixListener,
    pub http: TcpListener,
    pub admin: TcpListener,
}

/// Binds a Unix socket that any user may connect to. It replaces a socket that an earlier run left behind.
pub fn bind_socket(path: &Path) -> io::Result<UnixListener> {
    let bind = || {
        let is_socket = fs::symlink_metadata(path).is_ok_and(|found| found.file_type().is_socket());
        if is_socket && std::os::unix::net::UnixStream::connect(path).is_err() {
            fs::remove_file(path)?;
        }
        let listener = UnixListener::bind(path)?;
        fs::set_permissions(path, fs::Permissions::from_mode(0o666))?;
        Ok(listener)
    };
    bind().map_err(|error: io::Error| {
        io::Error::new(error.kind(), format!("cannot listen on {}: {error}", path.display()))
    })
}

/// The gRPC services, for a caller in this process.
pub async fn services(cluster: Cluster) -> tonic::service::Routes {
    let gate = Gate::for_requests(cluster.memory());
    grpc::routes(cluster, gate).await
}

/// Serves until `stop` has ended and the calls under way are answered.
pub async fn serve(cluster: Cluster, listeners: Listeners, stop: impl Future<Output = ()>) -> io::Result<()> {
    let (gate, memory) = (Gate::for_requests(cluster.memory()), cluster.memory().clone());
    let connections = Connections::pausing(memory.budget.connections, move |bytes| memory.on_input(bytes));
    let routes = grpc::routes(cluster.clone(), gate.clone()).await;
    let closing = CancellationToken::new();
    let servers = async {
        let tcp = grpc::server().add_routes(routes.clone());
        let tcp =
            tcp.serve_with_incoming_shutdown(connections.accept(net::incoming(listeners.grpc)), closing.cancelled());
        let unix = grpc::server().add_routes(routes);
        let unix = unix.serve_with_incoming_shutdown(
            connections.accept(UnixListenerStream::new(listeners.socket)),
            closing.cancelled(),
        );
        let http = connections.serve_http(listeners.http, http::routes(cluster.clone(), gate), closing.clone());
        tokio::try_join!(tcp, unix, http.map(Ok)).map(drop).map_err(io::Error::other)
    };
    let drain = async {
        stop.await;
        tracing::info!("told to stop");
        closing.cancel();
        if timeout(DRAIN_TIMEOUT, cluster.leave()).await.is_err() {
            tracing::warn!(asynchronous_writes = cluster.queued_writes(), "stopping with calls under way");
        }
        tokio::time::sleep(FLUSH_TIMEOUT).await;
    };
    let probes = Arc::new(Probes { cluster: cluster.clone(), started: false.into() });
    // The servers end as soon as no app is connected, which must not cut the farewell short.
    let servers = async {
        servers.await?;
        std::future::pending().await
    };
    tokio::select! {
        served = servers => served,
        served = admin::serve(listeners.admin, probes) => served,
        () = drain => Ok(()),
        never = watchdog::run(&cluster, &connections) => match never {},
    }
}

struct Probes {
    cluster: Cluster,
    started: AtomicBool,
}

impl Observable for Probes {
    fn readiness(&self) -> Result<(), String> {
        if !self.started.load(Ordering::Relaxed) {
            self.cluster.started()?;
            self.started.store(true, Ordering::Relaxed);
        }
        Ok(())
    }

    fn metrics(&self) -> MetricsPage {
        self.cluster.metrics_page()
    }
}
