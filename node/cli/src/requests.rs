//! `terrace promote` and `terrace declare-gone`.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use kube::ResourceExt;
use terrace_crds::{CacheCluster, REFUSED, Request, StripeStatus};
use tokio::time::sleep;

use crate::{
    client::print,
    kubernetes::{Access, Remote, name},
};

const POLL: Duration = Duration::from_millis(200);

#[derive(Args)]
pub struct Options {
    /// The CacheCluster's name
    #[arg(value_parser = name)]
    cluster: String,
    /// The member's pod, as `terrace status CLUSTER` lists it
    #[arg(value_parser = name)]
    member: String,
    /// How long to wait for the operator
    #[arg(long, default_value = "30s", value_name = "DURATION", value_parser = crate::duration::parse)]
    timeout: Duration,
    #[command(flatten)]
    access: Access,
}

#[derive(Args)]
pub struct GoneOptions {
    #[command(flatten)]
    options: Options,
    /// Go on even if the member has the last copy, so that its stripe starts empty
    #[arg(long)]
    lose_data: bool,
}

pub async fn promote(options: Options) -> Result<()> {
    let (remote, member) = (Remote::connect(&options.access, &options.cluster).await?, &options.member);
    let stripe = stripe_of(&remote.get().await?, member)?;
    let is_active = |stripe: &StripeStatus| stripe.active.as_ref() == Some(member);
    if !is_active(&stripe) {
        ensure!(stripe.mirrors_in_sync.contains(member), "{member} is not a mirror in sync");
        submit(&remote, &options, Request::Promote { member: member.clone(), epoch: stripe.epoch as u64 }, is_active)
            .await?;
    }
    Ok(print(format!("{member} is the active of {}\n", stripe.name).as_bytes())?)
}

pub async fn declare_gone(GoneOptions { options, lose_data }: GoneOptions) -> Result<()> {
    let (remote, member) = (Remote::connect(&options.access, &options.cluster).await?, &options.member);
    let stripe = stripe_of(&remote.get().await?, member)?;
    let Some(pod) = stripe.pods.iter().find(|pod| pod.name == *member) else {
        return Ok(print(format!("{member} is not in sync, so it has no copy of {}\n", stripe.name).as_bytes())?);
    };
    let is_last = stripe.pods.len() == 1;
    ensure!(lose_data || !is_last, "{member} has the last copy of {}; --lose-data starts it empty", stripe.name);
    let request = Request::Gone { member: member.clone(), pod_uid: pod.uid.clone(), lose_data };
    submit(&remote, &options, request, |stripe| !stripe.pods.contains(pod)).await?;
    Ok(print(format!("{member} is gone from {}\n", stripe.name).as_bytes())?)
}

fn stripe_of(cluster: &CacheCluster, member: &str) -> Result<StripeStatus> {
    let mut stripes = cluster.status.iter().flat_map(|status| &status.stripes);
    let stripe = stripes.find(|stripe| member.rsplit_once('-').is_some_and(|(set, _)| set == stripe.name));
    let (name, namespace) = (cluster.name_any(), cluster.namespace().unwrap_or_default());
    stripe
        .cloned()
        .with_context(|| format!("{name} has no member {member}; `terrace status {name} -n {namespace}` lists them"))
}

async fn submit(
    remote: &Remote,
    options: &Options,
    request: Request,
    is_done: impl Fn(&StripeStatus) -> bool,
) -> Result<()> {
    let (key, started) = (request.key(), Instant::now());
    remote.annotate(&key, Some(&request.value())).await?;
    loop {
        let cluster = remote.get().await?;
        let open = cluster.annotations().get(&key);
        if let Some(reason) = open.and_then(|value| value.strip_prefix(REFUSED)) {
            remote.annotate(&key, None).await?;
            bail!("the operator refused: {}", reason.escape_debug());
        }
        if open.is_none() && is_done(&stripe_of(&cluster, &options.member)?) {
            return Ok(());
        }
        if started.elapsed() >= options.timeout {
            ensure!(open.is_some(), "the operator took the request, but the stripe has not changed yet");
            remote.annotate(&key, None).await?;
            bail!("the operator did not answer within {:?}; the request is withdrawn", options.timeout);
        }
        sleep(POLL).await;
    }
}
