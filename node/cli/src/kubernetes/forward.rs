//! A connection to the sidecar in an app's pod, as `kubectl port-forward` makes it.

use std::io;

use anyhow::{Context, Result, anyhow, bail};
use hyper_util::rt::TokioIo;
use k8s_openapi::api::core::v1::Pod;
use kube::{Api, ResourceExt, api::ListParams};
use terrace_runtime::root_cause;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    time::timeout,
};
use tonic::transport::{Channel, Endpoint};

use super::{PATIENCE, Remote, call};

const GRPC_PORT: u16 = 7420;
const CLUSTER_LABEL: &str = "terrace.dev/cluster";
const NAMESPACE_LABEL: &str = "terrace.dev/namespace";
const SIDECAR: &str = "terrace-sidecar";

impl Remote {
    pub async fn forward(&self, pod: Option<&str>, endpoint: Endpoint) -> Result<Channel> {
        let pods = Api::<Pod>::namespaced(self.client.clone(), &self.namespace);
        let pod = self.choose_pod(&pods, pod).await?;
        let connect = tower::service_fn(move |_| {
            let (pods, pod) = (pods.clone(), pod.clone());
            async move { open(&pods, &pod).await.map_err(|error| io::Error::other(error.to_string())) }
        });
        endpoint.connect_with_connector(connect).await.map_err(|error| anyhow!("{}", root_cause(&error)))
    }

    /// The newest, since it has the newest sidecar.
    async fn choose_pod(&self, pods: &Api<Pod>, wanted: Option<&str>) -> Result<String> {
        let Self { namespace, name, .. } = self;
        let listed =
            call(pods.list(&ListParams::default().labels(&format!("{CLUSTER_LABEL}={name}"))), PATIENCE).await?;
        let is_wanted = |pod: &Pod| wanted.is_none_or(|wanted| pod.name_any() == wanted);
        let running: Vec<_> = listed.into_iter().filter(|pod| is_wanted(pod) && has_running_sidecar(pod)).collect();
        let home = |pod: &Pod| pod.labels().get(NAMESPACE_LABEL).unwrap_or(namespace).clone();
        if running.iter().any(|pod| home(pod) != home(&running[0])) {
            bail!("the pods in namespace {namespace} use several clusters called {name}; name a pod with --pod");
        }
        running.into_iter().max_by_key(ResourceExt::creation_timestamp).map(|pod| pod.name_any()).with_context(|| {
            let which = wanted.map_or("no pod".into(), |wanted| format!("no pod {wanted}"));
            format!(
                "namespace {namespace} has {which} with the label {CLUSTER_LABEL}={name} and a running sidecar; \
                 name the namespace of an app with --namespace"
            )
        })
    }
}

fn has_running_sidecar(pod: &Pod) -> bool {
    let mut containers = pod.status.iter().flat_map(|status| status.init_container_statuses.iter().flatten());
    pod.metadata.deletion_timestamp.is_none() && containers.any(|it| it.name == SIDECAR && it.started == Some(true))
}

async fn open(pods: &Api<Pod>, pod: &str) -> Result<TokioIo<impl AsyncRead + AsyncWrite + Unpin + use<>>> {
    let opened = timeout(PATIENCE, pods.portforward(pod, &[GRPC_PORT])).await;
    let mut forwarder = match opened.with_context(|| format!("pod {pod} did not answer in {PATIENCE:?}"))? {
        Ok(forwarder) => forwarder,
        Err(kube::Error::Api(status)) if status.code == 403 => {
            bail!("you may not enter pod {pod}; that takes the verbs get and create on pods/portforward")
        }
        Err(error) => bail!("cannot enter pod {pod}: {}", root_cause(&error)),
    };
    forwarder.take_stream(GRPC_PORT).map(TokioIo::new).context("the port was not forwarded")
}
