//! Brings a cluster's record, objects and status in line with its spec.

mod apply;
mod record;
mod status;

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures::StreamExt;
use k8s_openapi::{
    api::{apps::v1::StatefulSet, core::v1::Secret},
    jiff::Timestamp,
};
use kube::{
    Api, Resource, ResourceExt,
    api::{Patch, PatchParams},
};
use kube_runtime::{
    Controller,
    controller::{Action, Config},
    reflector::ObjectRef,
};
use serde_json::json;
use terrace_crds::CacheCluster;
use terrace_proto::Plan;
use terrace_server::arbiter::StoreError;
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};
use tokio_stream::wrappers::WatchStream;

pub use self::apply::Applied;
use self::{
    apply::apply,
    record::Record,
    status::{Observed, new_events},
};
use crate::{
    arbiters::{ClusterArbiter, parse_record},
    events,
    names::{self, OWNER_LABEL, PULL_SECRET},
    objects,
    operator::{Operator, Watches},
    sentinel,
};

/// For what no watch reports: members' reports, kubelets' leases, and errors that may pass.
const SOON: Duration = Duration::from_secs(2);
const EVENTUALLY: Duration = Duration::from_secs(300);
const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Failed(StoreError);

pub async fn run(operator: Arc<Operator>, watches: Watches, leading: watch::Receiver<bool>) {
    let elections = WatchStream::new(leading).map({
        let operator = operator.clone();
        move |leading| {
            tracing::info!(leading, "leader election");
            operator.leading.store(leading, Ordering::Relaxed);
        }
    });
    // Through a channel that this future owns, so that dropping it ends the election.
    let (elected, triggers) = watch::channel(());
    let controller = Controller::for_stream(watches.clusters, operator.clusters.clone())
        .with_config(Config::default().concurrency(16))
        .watches_stream(watches.records, owner)
        .watches_stream(watches.services, owner)
        .watches_stream(watches.stateful_sets, owner)
        .watches_stream(watches.pods, owner)
        .reconcile_all_on(WatchStream::new(triggers))
        .run(reconcile, retry, operator.clone());
    let tidy = async {
        loop {
            sleep(Duration::from_secs(30)).await;
            operator.arbiters.forget_deleted(&operator.clusters);
            operator.applied.forget_deleted(&operator.clusters);
        }
    };
    tokio::select! {
        () = controller.for_each(async |outcome| {
            if let Err(kube_runtime::controller::Error::QueueError(error)) = outcome {
                tracing::warn!(%error, "a watch failed");
            }
        }) => {}
        () = elections.for_each(async |()| elected.send_replace(())) => {}
        () = tidy => {}
    }
}

fn owner(object: impl Resource) -> Option<ObjectRef<CacheCluster>> {
    Some(ObjectRef::new(object.labels().get(OWNER_LABEL)?).within(&object.namespace()?))
}

fn retry(cluster: Arc<CacheCluster>, error: &Failed, operator: Arc<Operator>) -> Action {
    tracing::warn!(namespace = cluster.namespace(), cluster = cluster.name_any(), %error, "cannot reconcile");
    operator.metrics.reconcile_errors.fetch_add(1, Ordering::Relaxed);
    Action::requeue(SOON)
}

async fn reconcile(cluster: Arc<CacheCluster>, operator: Arc<Operator>) -> Result<Action, Failed> {
    operator.metrics.reconciles.fetch_add(1, Ordering::Relaxed);
    if cluster.metadata.deletion_timestamp.is_some() {
        return Ok(Action::await_change());
    }
    let unsettled = timeout(TIMEOUT, pass(&operator, &cluster)).await.map_err(|late| Failed(late.into()))?;
    Ok(Action::requeue(if unsettled.map_err(Failed)? { SOON } else { EVENTUALLY }))
}

/// Returns whether the cluster waits for something that no watch reports.
async fn pass(operator: &Operator, cluster: &CacheCluster) -> Result<bool, StoreError> {
    let Operator { records, services, stateful_sets, pods, .. } = operator;
    tokio::try_join!(
        records.wait_until_ready(),
        services.wait_until_ready(),
        stateful_sets.wait_until_ready(),
        pods.wait_until_ready()
    )?;
    let namespace = cluster.namespace().unwrap_or_default();
    let arbiter = operator.arbiters.of(&operator.client, cluster);
    let map = records.get(&ObjectRef::new(&names::record(&cluster.name_any())).within(&namespace));
    match map.and_then(|map| parse_record(&map, cluster).ok().flatten()) {
        // Either the watch is behind, or an old record was put back.
        Some(stored) if arbiter.known().is_some_and(|known| known.revision > stored.topology.revision) => {
            drop(arbiter.read().await?)
        }
        Some(stored) => arbiter.observe(stored),
        None => arbiter.forget(),
    }
    let unproven = sentinel::watch_over(operator, &namespace, &arbiter).await?;
    if !operator.is_leading() {
        return Ok(unproven);
    }

    let converged = converge(operator, cluster, &arbiter).await;
    let member = |name: &String| pods.get(&ObjectRef::new(name).within(&namespace));
    let topology = arbiter.known();
    let stripes = topology.iter().flat_map(|topology| &topology.stripes);
    let names = stripes.flat_map(|stripe| stripe.wanted.iter().chain(stripe.active.iter().map(|active| &active.name)));
    let observed = Observed {
        converged: converged.as_ref().map_err(ToString::to_string),
        pods: names.filter_map(member).collect(),
        topology,
        now: Timestamp::now(),
    };
    // Before the status, which is what says that they are published.
    for notice in new_events(cluster, observed.topology.as_ref()) {
        events::publish(operator, cluster.object_ref(&()), notice).await?;
    }
    let status = observed.status(cluster);
    if cluster.status.as_ref() != Some(&status) {
        let api = Api::<CacheCluster>::namespaced(operator.client.clone(), &namespace);
        let patch =
            json!({"apiVersion": CacheCluster::api_version(&()), "kind": CacheCluster::kind(&()), "status": status});
        api.patch_status(&cluster.name_any(), &PatchParams::apply(names::OPERATOR).force(), &Patch::Apply(patch))
            .await?;
    }
    Ok(unproven || !matches!(converged?.record, Record::Current { memory_kept: None, .. }))
}

struct Converged {
    record: Record,
    stateful_sets: Vec<Arc<StatefulSet>>,
}

async fn converge(
    operator: &Operator,
    cluster: &CacheCluster,
    arbiter: &ClusterArbiter,
) -> Result<Converged, StoreError> {
    let plan = cluster.plan()?;
    let record = record::ensure(operator, cluster, arbiter, &plan).await?;
    share_pull_secrets(operator, cluster).await?;
    let service = objects::members_service(cluster);
    apply(operator, cluster, operator.services.get(&ObjectRef::from_obj(&service)), &service).await?;

    let mut stateful_sets = Vec::new();
    for stripe in 0..plan.members.len() {
        stateful_sets.push(converge_stripe(operator, cluster, &plan, &record, stripe).await?);
    }
    Ok(Converged { record, stateful_sets })
}

async fn converge_stripe(
    operator: &Operator,
    cluster: &CacheCluster,
    plan: &Plan,
    record: &Record,
    stripe: usize,
) -> Result<Arc<StatefulSet>, StoreError> {
    let name = ObjectRef::new(&cluster.stripe_name(stripe)).within(&cluster.namespace().unwrap_or_default());
    let live = operator.stateful_sets.get(&name);
    let (replicas, memory) = match (record, &live) {
        (Record::Current { topology, .. }, _) => {
            let recorded = topology.stripes.get(stripe).ok_or("the topology record has fewer stripes than the spec")?;
            (objects::replicas(recorded), topology.memory)
        }
        // Without the record, it is not known which pods may be stopped.
        (Record::Lost { .. }, Some(live)) => return Ok(live.clone()),
        (Record::Lost { .. }, None) => (plan.members[stripe].len(), plan.memory),
    };
    apply(operator, cluster, live, &objects::stateful_set(&operator.installation, cluster, stripe, replicas, memory))
        .await
}

async fn share_pull_secrets(operator: &Operator, cluster: &CacheCluster) -> Result<(), StoreError> {
    let Operator { client, installation, .. } = operator;
    if installation.pull_secrets.is_empty() {
        return Ok(());
    }
    let mut sources = Vec::new();
    for name in &installation.pull_secrets {
        sources.extend(Api::<Secret>::namespaced(client.clone(), &installation.namespace).get_opt(name).await?);
    }
    let api = Api::<Secret>::namespaced(client.clone(), &cluster.namespace().unwrap_or_default());
    let (live, desired) = (api.get_opt(PULL_SECRET).await?, objects::pull_secret(cluster, &sources));
    apply(operator, cluster, live.map(Arc::new), &desired).await.map(drop)
}
