//! Tries every internal call with some certificate, to see which are let in.

use std::sync::Arc;

use anyhow::Result;
use rustls::{SignatureScheme, client::ResolvesClientCert, sign::CertifiedKey};
use serde::{Deserialize, Serialize};
use terrace_proto::{
    PROTOCOLS,
    internal::{ClusterId, Member, ReportRequest, arbiter_client::ArbiterClient, node_client::NodeClient},
};
use terrace_runtime::net::{self, Unreachable};
use terrace_tls::{Credentials, Identity, Pem, Role};
use tonic::transport::Endpoint;

/// The caller trusts the cluster and asks for it by name, so a refusal is always the cluster's.
#[derive(Clone, Serialize, Deserialize)]
pub struct Knock {
    pub cluster: ClusterId,
    pub member: String,
    pub arbiter: String,
    pub authorities: String,
    pub certificate: String,
    pub key: String,
    /// Keeps the certificate to itself.
    pub anonymous: bool,
    pub plaintext: bool,
}

#[derive(Debug)]
struct NoCertificate;

impl ResolvesClientCert for NoCertificate {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        None
    }

    fn has_certs(&self) -> bool {
        false
    }
}

impl Knock {
    pub fn new(
        cluster: ClusterId,
        member: String,
        arbiter: String,
        Pem { certificate, key, authorities }: Pem,
    ) -> Self {
        Self { cluster, member, arbiter, authorities, certificate, key, anonymous: false, plaintext: false }
    }

    pub fn presenting(&self, Pem { certificate, key, .. }: Pem) -> Self {
        Self { certificate, key, ..self.clone() }
    }

    /// The names of the calls that were accepted.
    pub async fn accepted(&self) -> Result<String> {
        let Self { certificate, key, authorities, .. } = self.clone();
        let mut tls = (*Credentials::new(&Pem { certificate, key, authorities })?.client).clone();
        if self.anonymous {
            tls.client_auth_cert_resolver = Arc::new(NoCertificate);
        }
        let connect = async |role, address: &str| match self.plaintext {
            true => Endpoint::from_shared(format!("http://{address}"))
                .map(|it| it.connect_lazy())
                .map_err(|it| Unreachable::from_error(&it)),
            false => {
                net::connect_with(tls.clone().into(), &Identity { cluster: self.cluster.clone(), role }, address).await
            }
        };
        let mut accepted = Vec::new();
        if let Ok(mut node) = connect(Role::Member, &self.member).await.map(NodeClient::new) {
            let describe = terrace_proto::internal::DescribeRequest { protocols: Some(PROTOCOLS), with_usage: false };
            accepted.extend(node.describe(describe).await.ok().map(|_| "describe"));
            accepted.extend(node.attach(tokio_stream::empty()).await.ok().map(|_| "attach"));
            accepted.extend(node.replicate(tokio_stream::empty()).await.ok().map(|_| "replicate"));
        }
        if let Ok(mut arbiter) = connect(Role::Arbiter, &self.arbiter).await.map(ArbiterClient::new) {
            let (cluster, member) = (Some(self.cluster.clone()), Some(Member::default()));
            let report = ReportRequest { protocols: Some(PROTOCOLS), cluster, member, ..ReportRequest::default() };
            accepted.extend(arbiter.report(report).await.ok().map(|_| "report"));
        }
        Ok(accepted.join(" "))
    }
}
