//! Brings a cluster's record, objects and status in line with its spec.

mod apply;
mod record;
mod requests;
mod rollout;
mod status;
mod stripe;
mod volumes;

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures::StreamExt;
use k8s_openapi::{api::core::v1::Secret, jiff::Timestamp};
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
    apply::{apply, apply_if},
    record::Record,
    status::{Observed, new_events},
    stripe::Progress,
};
use crate::{
    arbiters::{ClusterArbiter, parse_record},
    certificates, events,
    inject::Target,
    names::{self, OWNER_LABEL, OWNER_NAMESPACE_LABEL, PULL_SECRET},
    objects::{self, Image},
    operator::{AppPod, Operator, Watches},
    sentinel,
};

/// For what no watch reports: members' reports, kubelets' leases, and errors that may pass.
const SOON: Duration = Duration::from_secs(2);
/// For certificates that come due, and the Secrets of users.
const EVENTUALLY: Duration = Duration::from_secs(60);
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
        .watches_stream(watches.parts, |part| owner(&part))
        .watches_stream(watches.app_pods, {
            let operator = operator.clone();
            move |pod| awaited_by(&operator, &pod)
        })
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
        () = controller.for_each(async |_| {}) => {}
        () = elections.for_each(async |()| elected.send_replace(())) => {}
        () = tidy => {}
    }
}

fn owner(object: &impl Resource) -> Option<ObjectRef<CacheCluster>> {
    let namespace = object.labels().get(OWNER_NAMESPACE_LABEL).cloned().or(object.namespace())?;
    Some(ObjectRef::new(object.labels().get(OWNER_LABEL)?).within(&namespace))
}

/// The cluster that has yet to issue a certificate in this pod's namespace.
fn awaited_by(operator: &Operator, pod: &AppPod) -> Option<ObjectRef<CacheCluster>> {
    let namespace = pod.namespace()?;
    let target = Target::of(pod.labels(), &namespace).ok().filter(|target| !target.is_local)?;
    operator
        .secret(&namespace, &target.secret())
        .is_none()
        .then(|| ObjectRef::new(&target.name).within(&target.namespace))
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
    operator.listed().await?;
    let namespace = cluster.namespace().unwrap_or_default();
    let arbiter = operator.arbiters.of(&operator.client, cluster);
    let map = operator.records.get(&ObjectRef::new(&names::record(&cluster.name_any())).within(&namespace));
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

    let pass = Pass { operator, cluster, arbiter: &arbiter, namespace: namespace.clone() };
    // Whatever else is wrong with the cluster, since a request may be meant to get it going again.
    let answered = pass.answer_request().await;
    let converged = pass.converge().await;
    let member = |name: &String| operator.pod(&namespace, name);
    let topology = arbiter.known();
    let stripes = topology.iter().flat_map(|topology| &topology.stripes);
    let names = stripes.flat_map(|stripe| stripe.wanted.iter().chain(stripe.active.iter().map(|active| &active.name)));
    let observed = Observed {
        converged: converged.as_ref().map_err(ToString::to_string),
        pods: names.filter_map(member).collect(),
        topology,
        image: Image::of_members(&operator.installation, cluster).name,
        disk_troubles: arbiter.disk_troubles(),
        move_trouble: arbiter.move_trouble(),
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
    answered?;
    // Only the members' reports tell of a disk's trouble.
    Ok(converged?.is_unsettled() || unproven || cluster.spec.storage.is_some())
}

/// The leader's work on one cluster.
struct Pass<'a> {
    operator: &'a Operator,
    cluster: &'a CacheCluster,
    arbiter: &'a ClusterArbiter,
    namespace: String,
}

struct Converged {
    record: Record,
    /// Empty while the cluster is paused.
    stripes: Vec<Progress>,
    certificate_trouble: Option<String>,
    storage_trouble: Option<String>,
}

impl Converged {
    fn is_unsettled(&self) -> bool {
        !matches!(&self.record, Record::Current { not_shrunk: None, topology } if !topology.is_resharding())
            || self.certificate_trouble.is_some()
            || self.storage_trouble.is_some()
            || self.stripes.iter().any(|stripe| stripe.is_unsettled)
    }
}

impl Pass<'_> {
    async fn converge(&self) -> Result<Converged, StoreError> {
        let Self { operator, cluster, arbiter, .. } = *self;
        // One reading for both. Going by none for a moment would take a borrowed mirror away.
        let before = arbiter.record().await;
        let known = before.as_ref().ok().and_then(Option::as_ref);
        // First: without them no member can report, and so no lost record be rebuilt.
        let certificate_trouble = certificates::ensure(operator, cluster, known).await?;
        let (plan, claims) = (self.plan(before?.as_ref())?, self.claims());
        let (disk_budget, storage_trouble) = self.grow(&claims, plan.disk_budget).await?;
        let plan = Plan { disk_budget, ..plan };
        let record = record::ensure(operator, cluster, arbiter, &plan, self.inheritance(&claims, &plan)).await?;
        let mut stripes = Vec::new();
        if !cluster.spec.paused {
            share_pull_secrets(operator, cluster).await?;
            apply_if(true, operator, cluster, &operator.services, &objects::members_service(cluster)).await?;
            let policy = objects::network_policy(cluster);
            apply_if(cluster.spec.network_policy, operator, cluster, &operator.policies, &policy).await?;
            let count = match &record {
                Record::Current { topology, .. } => topology.stripes.len(),
                Record::Withheld(_) => 0,
                Record::Lost { .. } => plan.members.len().max(cluster.status.as_ref().map_or(0, |it| it.stripes.len())),
            };
            for index in 0..count {
                stripes.push(self.converge_stripe(&plan, &record, index).await?);
            }
            if let Record::Current { topology, .. } = &record {
                self.remove_stripes_from(count).await?;
                self.delete_spare_claims(&claims, topology).await?;
            }
        }
        Ok(Converged { record, stripes, certificate_trouble, storage_trouble })
    }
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
