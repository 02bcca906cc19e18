//! Makes sure that a cluster has a topology record, and that it has the spec's settings.

use k8s_openapi::api::apps::v1::StatefulSet;
use kube::{Api, ResourceExt};
use kube_runtime::reflector::ObjectRef;
use terrace_crds::{CacheCluster, PodStatus, Request};
use terrace_proto::{
    Plan,
    internal::{ClusterId, Member, Topology},
};
use terrace_runtime::unix_ms;
use terrace_server::arbiter::{NotShrunk, StoreError};
use terrace_stripe::arbiter::{Floor, create, rebuild};

use super::volumes::Inheritance;
use crate::{
    arbiters::ClusterArbiter,
    operator::Operator,
    sentinel::{Fate, fate},
};

#[allow(clippy::large_enum_variant, reason = "there is one for each pass")]
pub enum Record {
    Current {
        topology: Topology,
        not_shrunk: Option<NotShrunk>,
    },
    /// It cannot be rebuilt until these members have reported.
    Lost {
        silent: Vec<String>,
    },
    /// There is none yet, because of what an earlier cluster has left.
    Withheld(String),
}

pub async fn ensure(
    operator: &Operator,
    cluster: &CacheCluster,
    arbiter: &ClusterArbiter,
    plan: &Plan,
    inheritance: Inheritance,
) -> Result<Record, StoreError> {
    if arbiter.record().await?.is_none() {
        let id = cluster.id();
        let has_run = may_have_members(operator, cluster).await?;
        if let (Inheritance::Refused(reason), false) = (&inheritance, has_run) {
            return Ok(Record::Withheld(reason.clone()));
        }
        let topology = if has_run || matches!(inheritance, Inheritance::Adopted) {
            let reports = arbiter.reports();
            let remembered = reports.iter().filter_map(|report| report.remembered.as_ref());
            let earlier = remembered.max_by_key(|record| record.revision).filter(|record| record.uid() != id.uid);
            if earlier.is_some() && !cluster.spec.storage.as_ref().is_some_and(|storage| storage.adopt) {
                let reason =
                    "The volumes are an earlier cluster's. Set spec.storage.adopt, or delete them and their pods.";
                return Ok(Record::Withheld(reason.into()));
            }
            if let Some(cache) = earlier.and_then(|earlier| plan.would_empty(earlier)) {
                let reason = format!(
                    "The volumes have the persistent cache {cache}, which the spec lacks or has with other settings."
                );
                return Ok(Record::Withheld(reason));
            }
            match try_rebuild(operator, cluster, arbiter, &id, plan).await? {
                Ok(topology) => topology,
                Err(silent) => return Ok(Record::Lost { silent }),
            }
        } else {
            create(id, plan, unix_ms())
        };
        arbiter.establish(topology).await?;
    }
    let followed = match cluster.spec.paused {
        true => arbiter.known().map(|topology| (topology, None)),
        false => arbiter.follow_plan(plan).await?,
    };
    Ok(match followed {
        Some((topology, not_shrunk)) => Record::Current { topology, not_shrunk },
        None => Record::Lost { silent: plan.members.concat() },
    })
}

/// The record is made before the first StatefulSet. A blank one beside running members would give a stripe a second
/// active.
async fn may_have_members(operator: &Operator, cluster: &CacheCluster) -> kube::Result<bool> {
    if cluster.status.as_ref().is_some_and(|status| !status.stripes.is_empty()) {
        return Ok(true);
    }
    let api = Api::<StatefulSet>::namespaced(operator.client.clone(), &cluster.namespace().unwrap_or_default());
    let first = api.get_opt(&cluster.stripe_name(0)).await?;
    Ok(first
        .is_some_and(|first| first.owner_references().iter().any(|owner| Some(&owner.uid) == cluster.uid().as_ref())))
}

/// The pods of a stripe that were in sync, by the status.
pub fn last_in_sync(cluster: &CacheCluster, stripe: usize) -> Vec<Member> {
    let member = |pod: &PodStatus| Member {
        name: pod.name.clone(),
        pod_uid: pod.uid.clone(),
        machine: pod.node.clone(),
        ..Member::default()
    };
    cluster.status.iter().filter_map(|status| status.stripes.get(stripe)).flat_map(|it| &it.pods).map(member).collect()
}

/// Whether an administrator has declared it gone, and either another copy is heard from or its loss is accepted.
fn is_declared_gone(cluster: &CacheCluster, arbiter: &ClusterArbiter, member: &Member) -> bool {
    let stripes = cluster.status.iter().flat_map(|status| &status.stripes);
    let mut peers = stripes.filter(|it| it.pods.iter().any(|pod| pod.uid == member.pod_uid)).flat_map(|it| &it.pods);
    let has_copy = peers.any(|peer| arbiter.hears_pod(&peer.uid));
    cluster.requests().any(|request| {
        matches!(request, Request::Gone { pod_uid, lose_data, .. } if pod_uid == member.pod_uid && (lose_data || has_copy))
    })
}

async fn try_rebuild(
    operator: &Operator,
    cluster: &CacheCluster,
    arbiter: &ClusterArbiter,
    id: &ClusterId,
    plan: &Plan,
) -> kube::Result<Result<Topology, Vec<String>>> {
    let stripes = || cluster.status.iter().flat_map(|status| &status.stripes);
    let floor = Floor {
        epoch: stripes().map(|stripe| stripe.epoch as u64).max().unwrap_or(0),
        generations: stripes().map(|stripe| stripe.generation as u64).collect(),
        pods: (0..stripes().count()).flat_map(|index| last_in_sync(cluster, index)).collect(),
        adopts: cluster.spec.storage.as_ref().is_some_and(|storage| storage.adopt),
    };
    // StatefulSets are not scaled without a record, so a member that the spec has added since cannot report.
    let plan = &plan.with_members(|name| {
        let (set, ordinal) = name.rsplit_once('-').unwrap_or_default();
        let live = operator.stateful_sets.get(&ObjectRef::new(set).within(&id.namespace));
        live.and_then(|live| live.spec.as_ref()?.replicas)
            .is_none_or(|replicas| ordinal.parse().is_ok_and(|it: i32| it < replicas))
    });
    let attempt = |gone: &[Member]| {
        rebuild(
            id,
            plan,
            &arbiter.reports(),
            |member| gone.iter().any(|it| it.pod_uid == member.pod_uid),
            &floor,
            unix_ms(),
        )
    };
    let mut gone = Vec::new();
    for member in attempt(&[]).err().into_iter().flat_map(|incomplete| incomplete.in_sync) {
        if is_declared_gone(cluster, arbiter, &member)
            || fate(operator, &id.namespace, &member).await? == Fate::ProvenGone
        {
            gone.push(member);
        }
    }
    let rebuilt = attempt(&gone).map_err(|incomplete| incomplete.silent);
    Ok(rebuilt.inspect(|_| tracing::warn!(cluster = %id, "rebuilding the lost topology record")))
}
