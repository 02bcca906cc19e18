//! A CacheCluster, reached through the Kubernetes API with the user's own rights.

mod forward;

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, anyhow};
use clap::Args;
use kube::{
    Api, Client, Config,
    api::{GetParams, Patch, PatchParams},
    config::{KubeConfigOptions, Kubeconfig},
    core::Request,
};
use serde_json::json;
use terrace_crds::CacheCluster;
use terrace_proto::v1::Usage;
use terrace_runtime::root_cause;
use tokio::time::timeout;

const PATIENCE: Duration = Duration::from_secs(10);
/// The API server's proxy waits far longer for a pod on a dead machine.
const POD_PATIENCE: Duration = Duration::from_secs(2);
const ADMIN_PORT: u16 = 7422;

#[derive(Args, Default)]
pub struct Access {
    /// The namespace [default: the context's]
    #[arg(short, long, requires = "cluster", value_parser = name)]
    namespace: Option<String>,
    /// The context in the kubeconfig [default: the current one]
    #[arg(long, requires = "cluster")]
    context: Option<String>,
    /// The kubeconfig [default: as for kubectl]
    #[arg(long, requires = "cluster", value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
}

/// Names go into URLs and annotations.
pub fn name(text: &str) -> Result<String, &'static str> {
    let is_allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    let is_name = (1..=63).contains(&text.len()) && text.bytes().all(is_allowed);
    is_name.then(|| text.into()).ok_or("a name has up to 63 lower-case letters, digits and dashes")
}

pub struct Remote {
    client: Client,
    namespace: String,
    name: String,
}

impl Remote {
    pub async fn connect(access: &Access, name: &str) -> Result<Self> {
        let options = KubeConfigOptions { context: access.context.clone(), ..KubeConfigOptions::default() };
        let config = async {
            anyhow::Ok(match &access.kubeconfig {
                Some(file) => Config::from_custom_kubeconfig(Kubeconfig::read_from(file)?, &options).await?,
                None if options.context.is_some() => Config::from_kubeconfig(&options).await?,
                None => Config::infer().await?,
            })
        };
        let config = config.await.map_err(|error| anyhow!("cannot use the kubeconfig: {error}"))?;
        let namespace = access.namespace.clone().unwrap_or(config.default_namespace.clone());
        let client = Client::try_from(config).map_err(|error| anyhow!("cannot use the kubeconfig: {error}"))?;
        Ok(Self { client, namespace, name: name.into() })
    }

    fn api(&self) -> Api<CacheCluster> {
        Api::namespaced(self.client.clone(), &self.namespace)
    }

    pub async fn get(&self) -> Result<CacheCluster> {
        let Self { namespace, name, .. } = self;
        call(self.api().get_opt(name), PATIENCE)
            .await?
            .with_context(|| format!("there is no CacheCluster {name} in namespace {namespace}"))
    }

    /// Without a value, removes it.
    pub async fn annotate(&self, key: &str, value: Option<&str>) -> Result<()> {
        let patch = Patch::Merge(json!({"metadata": {"annotations": {key: value}}}));
        call(self.api().patch(&self.name, &PatchParams::default(), &patch), PATIENCE).await.map(drop)
    }

    pub async fn usage(&self, pod: &str) -> Result<Usage> {
        let pod = name(pod).map_err(|mistake| anyhow!(mistake))?;
        let proxy = Request::new(format!("/api/v1/namespaces/{}/pods/{pod}:{ADMIN_PORT}/proxy", self.namespace));
        call(self.client.request(proxy.get("usage", &GetParams::default())?), POD_PATIENCE).await
    }
}

async fn call<T>(request: impl Future<Output = kube::Result<T>>, patience: Duration) -> Result<T> {
    match timeout(patience, request)
        .await
        .map_err(|_| anyhow!("no answer through the Kubernetes API in {patience:?}"))?
    {
        Ok(answer) => Ok(answer),
        Err(kube::Error::Api(status)) => Err(anyhow!("{}", status.message)),
        Err(error) => Err(anyhow!("cannot reach the Kubernetes API: {}", root_cause(&error))),
    }
}
