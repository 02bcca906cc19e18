//! The way to a sidecar: at an address, or through the Kubernetes API into an app's pod.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use terrace_proto::{limits::MESSAGE_BYTES, v1::cache_service_client::CacheServiceClient};
use terrace_runtime::root_cause;
use tonic::{
    Status,
    transport::{Channel, Endpoint},
};

use crate::kubernetes::{Access, Remote, name};

const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Args)]
pub struct Sidecar {
    /// A CacheCluster, reached through the Kubernetes API and the sidecar of one of its apps
    #[arg(long, value_parser = name)]
    cluster: Option<String>,
    #[command(flatten)]
    way: Way,
}

/// All but the cluster's name, which some commands take as an argument.
#[derive(Args, Default)]
pub struct Way {
    /// The sidecar, as HOST:PORT or unix://PATH
    #[arg(long, env = "TERRACE_ADDR", default_value = "127.0.0.1:7420")]
    addr: String,
    /// The app's pod [default: the newest one that runs]
    #[arg(long, requires = "cluster")]
    pub pod: Option<String>,
    #[command(flatten)]
    pub access: Access,
}

impl Sidecar {
    pub fn new(cluster: Option<String>, way: Way) -> Self {
        Self { cluster, way }
    }

    pub fn at(addr: String) -> Self {
        Self::new(None, Way { addr, ..Way::default() })
    }

    fn place(&self) -> String {
        self.cluster.as_ref().map_or(self.way.addr.clone(), |cluster| format!("the pod of an app of {cluster}"))
    }

    pub async fn connect(&self) -> Result<Channel> {
        if let Some(cluster) = &self.cluster {
            let remote = Remote::connect(&self.way.access, cluster).await?;
            return remote.forward(self.way.pod.as_deref(), tuned(Endpoint::from_static("http://localhost"))).await;
        }
        let addr = &self.way.addr;
        let is_host_and_port =
            !addr.contains('/') && addr.rsplit_once(':').is_some_and(|it| it.1.parse::<u16>().is_ok());
        let uri =
            addr.starts_with("unix://").then(|| addr.clone()).or(is_host_and_port.then(|| format!("http://{addr}")));
        let endpoint = uri.and_then(|uri| Endpoint::from_shared(uri).ok());
        let endpoint =
            endpoint.with_context(|| format!("the address {addr:?} is neither HOST:PORT nor unix://PATH"))?;
        tuned(endpoint).connect_timeout(PATIENCE).connect().await.map_err(|error| {
            let cause = root_cause(&error);
            anyhow!("no sidecar answers at {addr}: {cause}; `terrace dev` starts one")
        })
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
            return anyhow!(
                "the sidecar at {} is too old for this command; a new pod of the app gets the release that the \
                 cluster runs, so upgrade the cluster first if that is old too",
                self.place()
            );
        }
        anyhow!("{} does not answer as a sidecar's gRPC port does: {}", self.place(), status.message())
    }
}

fn tuned(endpoint: Endpoint) -> Endpoint {
    // Pings tell a frozen sidecar from one that is waiting out a long timeout.
    endpoint.max_frame_size(256 << 10).http2_keep_alive_interval(PATIENCE).keep_alive_timeout(PATIENCE)
}
