//! The webhook's certificate: self-signed, shared by the replicas through a Secret, and renewed by whichever sees
//! first that it is due.
//!
//! The API server is told to trust a new certificate one round before any replica presents it, and goes on trusting
//! the one before, so no call fails during a renewal.

use std::{sync::atomic::Ordering, time::Duration};

use anyhow::{Context, Result};
use axum_server::tls_rustls::RustlsConfig;
use k8s_openapi::{
    ByteString,
    api::{admissionregistration::v1::MutatingWebhookConfiguration, core::v1::Secret},
};
use kube::api::{Api, PostParams};
use rcgen::{CertificateParams, DnType, ExtendedKeyUsagePurpose, KeyPair};
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use tokio::time::{sleep, timeout};

use crate::{metrics::Metrics, names::WEBHOOK, operator::Operator};

const SECRET_KEY: &str = "certificates.json";
const LIFETIME: time::Duration = time::Duration::days(365);
const RENEW_AFTER: time::Duration = time::Duration::days(240);
const ROUND: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_millis(500);

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Issued {
    certificate: String,
    key: String,
    /// In Unix seconds.
    renew_at: i64,
}

pub struct Keeper<'a> {
    metrics: &'a Metrics,
    secrets: Api<Secret>,
    webhooks: Api<MutatingWebhookConfiguration>,
    configuration: &'a str,
    host: String,
    /// What the API server had been told to trust by the end of the last round, oldest first.
    trusted: Vec<Issued>,
}

impl<'a> Keeper<'a> {
    pub fn new(operator: &'a Operator) -> Self {
        let namespace = &operator.installation.namespace;
        Self {
            metrics: &operator.metrics,
            secrets: Api::namespaced(operator.client.clone(), namespace),
            webhooks: Api::all(operator.client.clone()),
            configuration: &operator.installation.webhook_configuration,
            host: format!("{WEBHOOK}.{namespace}.svc"),
            trusted: Vec::new(),
        }
    }

    pub async fn first(&mut self) -> RustlsConfig {
        loop {
            match self.round().await {
                Ok(tls) => return tls,
                Err(error) => tracing::warn!(error = format!("{error:#}"), "the webhook has no certificate yet"),
            }
            sleep(RETRY).await;
        }
    }

    pub async fn keep_fresh(&mut self, tls: &RustlsConfig) {
        loop {
            sleep(ROUND).await;
            match self.round().await {
                Ok(fresh) => tls.reload_from_config(fresh.get_inner()),
                Err(error) => tracing::warn!(error = format!("{error:#}"), "cannot check the webhook's certificate"),
            }
        }
    }

    async fn round(&mut self) -> Result<RustlsConfig> {
        let issued = timeout(ROUND, self.publish()).await??;
        let settled = issued.iter().rfind(|issued| self.trusted.iter().any(|it| it.certificate == issued.certificate));
        let Issued { certificate, key, renew_at } = settled.or(issued.last()).cloned().context("no certificate")?;
        self.trusted = issued;
        let tls = RustlsConfig::from_pem(certificate.into(), key.into()).await?;
        self.metrics.webhook_renewal.store(renew_at.max(1) as u64, Ordering::Relaxed);
        Ok(tls)
    }

    /// Both writes are conditional. The configuration is read first, so a replica with an outdated Secret cannot
    /// undo what another has published since.
    async fn publish(&self) -> Result<Vec<Issued>> {
        let mut configuration = self.webhooks.get(self.configuration).await?;
        let mut secret = self.secrets.get_opt(WEBHOOK).await?.unwrap_or_default();
        let stored = secret.data.as_ref().and_then(|data| data.get(SECRET_KEY));
        let mut issued: Vec<Issued> = stored.and_then(|json| serde_json::from_slice(&json.0).ok()).unwrap_or_default();

        let now = OffsetDateTime::now_utc();
        if issued.last().is_none_or(|newest| newest.renew_at <= now.unix_timestamp()) {
            // If the Secret was deleted, the certificate that the replicas present must stay trusted.
            let previous = issued.pop().or(self.trusted.last().cloned());
            issued = previous.into_iter().chain([issue(&self.host, now)?]).collect();
            secret.data = Some([(SECRET_KEY.into(), ByteString(serde_json::to_vec(&issued)?))].into());
            match secret.metadata.name.replace(WEBHOOK.into()) {
                Some(_) => self.secrets.replace(WEBHOOK, &PostParams::default(), &secret).await?,
                None => self.secrets.create(&PostParams::default(), &secret).await?,
            };
            tracing::info!("issued a certificate for the webhook");
        }

        let bundle = Some(ByteString(issued.iter().flat_map(|issued| issued.certificate.bytes()).collect()));
        let mut changed = false;
        for webhook in configuration.webhooks.iter_mut().flatten() {
            changed |= std::mem::replace(&mut webhook.client_config.ca_bundle, bundle.clone()) != bundle;
        }
        if changed {
            self.webhooks.replace(self.configuration, &PostParams::default(), &configuration).await?;
        }
        Ok(issued)
    }
}

fn issue(host: &str, now: OffsetDateTime) -> Result<Issued> {
    let mut params = CertificateParams::new([host.to_owned()])?;
    params.distinguished_name.push(DnType::CommonName, WEBHOOK);
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    // The API server's clock may be behind.
    (params.not_before, params.not_after) = (now - time::Duration::hours(1), now + LIFETIME);
    let key = KeyPair::generate()?;
    let certificate = params.self_signed(&key)?.pem();
    Ok(Issued { certificate, key: key.serialize_pem(), renew_at: (now + RENEW_AFTER).unix_timestamp() })
}
