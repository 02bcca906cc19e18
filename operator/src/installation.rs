//! How the operator itself was installed. Members and sidecars inherit that.

use anyhow::{Context, Result};
use k8s_openapi::api::core::v1::Pod;
use kube::{Api, Client};

use crate::Options;

#[derive(Clone, Debug)]
pub struct Installation {
    pub namespace: String,
    pub image: String,
    pub pull_policy: Option<String>,
    /// Secrets in the operator's namespace.
    pub pull_secrets: Vec<String>,
    /// The namespaces that the operator is limited to, if any.
    pub watched: Vec<String>,
    pub webhook_configuration: String,
}

impl Installation {
    pub async fn read(client: &Client, options: &Options) -> Result<Self> {
        let Options { namespace, pod_name, .. } = options;
        let pod = Api::<Pod>::namespaced(client.clone(), namespace).get(pod_name).await;
        let spec = pod.context("cannot read the operator's own pod")?.spec.unwrap_or_default();
        let container = spec.containers.into_iter().find(|container| container.name == "operator");
        let container = container.context("the operator's container must be named `operator`")?;
        Ok(Self {
            namespace: namespace.into(),
            image: container.image.context("the operator's container has no image")?,
            pull_policy: container.image_pull_policy,
            pull_secrets: spec.image_pull_secrets.into_iter().flatten().map(|secret| secret.name).collect(),
            watched: options.namespaces.clone(),
            webhook_configuration: options.webhook_configuration.clone(),
        })
    }

    pub fn watches(&self, namespace: &str) -> bool {
        self.watched.is_empty() || self.watched.iter().any(|watched| watched == namespace)
    }

    #[cfg(test)]
    pub fn example() -> Self {
        Self {
            namespace: "terrace-system".into(),
            image: "registry.example/terrace:1".into(),
            pull_policy: Some("IfNotPresent".into()),
            pull_secrets: vec!["registry".into()],
            watched: Vec::new(),
            webhook_configuration: crate::names::WEBHOOK.into(),
        }
    }
}
