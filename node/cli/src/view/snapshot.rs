//! A cluster at one moment, as its sidecar or the Kubernetes API tells it.

use anyhow::{Result, ensure};
use clap::Args;
use futures::{StreamExt, stream};
use kube::ResourceExt;
use terrace_crds::{CacheCluster, CacheClusterStatus};
use terrace_proto::v1::{
    MemberStatus, Resharding, Role, StatusRequest, StatusResponse, StripeStatus,
    cluster_service_client::ClusterServiceClient,
};

use crate::{
    kubernetes::{Remote, name},
    sidecar::{Sidecar, Way},
};

const QUESTIONS_AT_ONCE: usize = 32;

#[derive(Args)]
pub struct Target {
    /// A CacheCluster, reached through the Kubernetes API [default: that of the sidecar at --addr]
    #[arg(value_parser = name)]
    cluster: Option<String>,
    #[command(flatten)]
    way: Way,
}

impl Target {
    pub fn sidecar(self) -> Sidecar {
        Sidecar::new(self.cluster, self.way)
    }
}

pub enum Source {
    Sidecar(Sidecar),
    Kubernetes(Remote),
}

#[derive(Default)]
pub struct Snapshot {
    pub status: StatusResponse,
    /// Only the Kubernetes API has it.
    pub observed: Option<CacheClusterStatus>,
    /// Why no member's usage is known, if none is.
    pub no_usage: Option<String>,
}

impl Source {
    pub async fn of(target: Target) -> Result<Self> {
        ensure!(target.way.pod.is_none(), "--pod is only for `top --keys`; this asks the Kubernetes API itself");
        Ok(match &target.cluster {
            Some(name) => Self::Kubernetes(Remote::connect(&target.way.access, name).await?),
            None => Self::Sidecar(target.sidecar()),
        })
    }

    pub async fn snapshot(&self) -> Result<Snapshot> {
        let remote = match self {
            Self::Sidecar(sidecar) => {
                return Ok(Snapshot { status: ask_sidecar(sidecar).await?, ..Snapshot::default() });
            }
            Self::Kubernetes(remote) => remote,
        };
        let cluster = remote.get().await?;
        let mut status = describe(&cluster);
        let members = status.stripes.iter_mut().flat_map(|stripe| &mut stripe.members).filter(|member| member.in_sync);
        let questions = stream::iter(members).map(async |member: &mut MemberStatus| {
            remote.usage(&member.name).await.map(|usage| member.usage = Some(usage)).err()
        });
        let errors: Vec<_> = questions.buffer_unordered(QUESTIONS_AT_ONCE).collect().await;
        let no_usage = errors.into_iter().collect::<Option<Vec<_>>>().and_then(|all| Some(all.first()?.to_string()));
        for stripe in &mut status.stripes {
            stripe.connected = stripe.members.iter().any(|it| it.role() == Role::Active && it.usage.is_some());
        }
        Ok(Snapshot { status, observed: Some(cluster.status.unwrap_or_default()), no_usage })
    }
}

pub async fn ask_sidecar(sidecar: &Sidecar) -> Result<StatusResponse> {
    // It has the usage of every cache on every member.
    let mut client = ClusterServiceClient::new(sidecar.connect().await?).max_decoding_message_size(usize::MAX);
    let response = client.status(StatusRequest {}).await;
    Ok(response.map_err(|status| sidecar.explain(status))?.into_inner())
}

fn describe(cluster: &CacheCluster) -> StatusResponse {
    let stripe = |(index, stripe): (u32, &terrace_crds::StripeStatus)| {
        let member = |name: String, machine: Option<&String>| MemberStatus {
            role: if stripe.active.as_ref() == Some(&name) { Role::Active } else { Role::Mirror }.into(),
            name,
            in_sync: machine.is_some(),
            machine: machine.cloned().unwrap_or_default(),
            usage: None,
        };
        let wanted = (0..=cluster.spec.mirrors).map(|ordinal| format!("{}-{ordinal}", stripe.name));
        let behind = wanted.filter(|name| !stripe.pods.iter().any(|pod| pod.name == *name));
        let in_sync = stripe.pods.iter().map(|pod| member(pod.name.clone(), Some(&pod.node)));
        let members = in_sync.chain(behind.map(|name| member(name, None))).collect();
        StripeStatus {
            index,
            epoch: stripe.epoch as u64,
            generation: stripe.generation as u64,
            connected: false,
            members,
            slots: stripe.slots.unsigned_abs(),
        }
    };
    StatusResponse {
        cluster: format!("{}/{}", cluster.namespace().unwrap_or_default(), cluster.name_any()),
        caches: cluster.spec.caches.iter().map(|cache| cache.name.clone()).collect(),
        stripes: (0..).zip(cluster.status.iter().flat_map(|status| &status.stripes)).map(stripe).collect(),
        losses: Vec::new(),
        resharding: cluster.status.as_ref().and_then(|status| status.resharding.as_ref()).map(|it| Resharding {
            stripes: it.stripes.unsigned_abs(),
            slots_moved: it.slots_moved.unsigned_abs(),
            slots_left: it.slots_left.unsigned_abs(),
        }),
    }
}

pub fn is_stopped(member: &MemberStatus) -> bool {
    member.role() == Role::Active && member.usage.as_ref().is_some_and(|usage| !usage.stopped.is_empty())
}

impl Snapshot {
    /// One sentence on how the cluster is doing.
    pub fn health(&self) -> String {
        let mut conditions = self.observed.iter().flat_map(|observed| &observed.conditions);
        // A condition is only as new as the operator's last look, and the operator may be what is missing.
        match (conditions.find(|condition| condition.type_ == "Ready"), self.trouble()) {
            (Some(ready), _) if ready.status != "True" => format!("Not ready ({}). {}", ready.reason, ready.message),
            (None, _) if self.observed.is_some() => "The operator has not seen this cluster yet.".into(),
            (_, Some(trouble)) => trouble,
            (Some(ready), None) => format!("Ready. {}", ready.message),
            (None, None) => "Ready. Every member is in sync.".into(),
        }
    }

    /// The worst that the members themselves show.
    fn trouble(&self) -> Option<String> {
        let stripes = self.status.stripes.iter().filter(|_| self.no_usage.is_none());
        let members = || stripes.clone().flat_map(|stripe| stripe.members.iter().map(move |it| (stripe.index, it)));
        let unreachable =
            stripes.clone().find(|it| !it.connected).map(|it| format!("Stripe {} cannot be reached.", it.index));
        let stopped = members().filter(|(_, it)| is_stopped(it)).find_map(|(stripe, active)| {
            Some(format!("Stripe {stripe} answers no call: {}.", active.usage.as_ref()?.stopped))
        });
        let silent = members().find(|(_, it)| it.in_sync && it.usage.is_none());
        let silent =
            silent.map(|(stripe, it)| format!("Stripe {stripe} may answer no call: {} cannot be reached.", it.name));
        let behind =
            members().find(|(_, it)| !it.in_sync).map(|(_, it)| format!("Serving, but {} is not in sync.", it.name));
        unreachable.or(stopped).or(silent).or(behind)
    }
}
