//! Brings one stripe's StatefulSet, budget and pods in line with the spec.

use std::sync::Arc;

use k8s_openapi::{
    api::{
        apps::v1::StatefulSet,
        core::v1::{Node, Pod},
    },
    jiff::Timestamp,
};
use kube::{Api, Resource, ResourceExt};
use kube_runtime::reflector::ObjectRef;
use terrace_crds::{CacheCluster, MOST_MIRRORS, MOST_STRIPES};
use terrace_proto::{
    Plan,
    internal::{Stripe, Topology},
};
use terrace_server::arbiter::StoreError;
use terrace_stripe::arbiter::request_handover;

use super::{
    Pass,
    apply::{apply, apply_if},
    record::{Record, last_in_sync},
    rollout::{Step, broken_by_old_settings, is_outdated, next_step},
};
use crate::{
    events::{self, Notice},
    objects,
    pods::{self, Removal},
};

pub struct Progress {
    pub set: Arc<StatefulSet>,
    pub step: Step,
    /// It waits for something that no watch reports, such as a machine that may turn out to be dead.
    pub is_unsettled: bool,
}

impl Pass<'_> {
    fn live_set(&self, stripe: usize) -> Option<Arc<StatefulSet>> {
        self.operator.stateful_sets.get(&ObjectRef::new(&self.cluster.stripe_name(stripe)).within(&self.namespace))
    }

    /// The spec's plan. A stripe without a mirror gets one for as long as its only copy waits for a restart.
    pub fn plan(&self, record: Option<&Topology>) -> Result<Plan, StoreError> {
        let mut plan = self.cluster.plan()?;
        let Some(record) = record.filter(|_| self.cluster.spec.mirrors == 0) else { return Ok(plan) };
        for (index, (members, stripe)) in plan.members.iter_mut().zip(&record.stripes).enumerate() {
            let pod = self.operator.pod(&self.namespace, &members[0]).filter(|pod| pods::is_in_sync(pod, stripe));
            if pod.zip(self.live_set(index)).is_some_and(|(pod, set)| is_outdated(&pod, &set)) {
                members.push(format!("{}-1", self.cluster.stripe_name(index)));
            }
        }
        Ok(plan)
    }

    pub async fn converge_stripe(&self, plan: &Plan, record: &Record, index: usize) -> Result<Progress, StoreError> {
        let Self { operator, cluster, .. } = *self;
        let live = self.live_set(index);
        let claims = live.as_ref().and_then(|live| live.spec.as_ref()?.volume_claim_templates.clone());
        let set = |replicas, memory| {
            let mut set = objects::stateful_set(&operator.installation, cluster, index, replicas, memory);
            // Kubernetes lets nobody change them, so each claim is resized by itself.
            if let Some((spec, claims)) = set.spec.as_mut().zip(claims.clone()) {
                spec.volume_claim_templates = Some(claims);
            }
            set
        };
        let pods_of = |names: &[String]| -> Vec<_> {
            names.iter().filter_map(|name| operator.pod(&self.namespace, name)).collect()
        };
        let ordinals: Vec<_> =
            (0..=MOST_MIRRORS).map(|ordinal| format!("{}-{ordinal}", cluster.stripe_name(index))).collect();
        let (set, stripe, step) = if let Record::Current { topology, .. } = record {
            let stripe = topology.stripes.get(index).ok_or("the topology record has fewer stripes than the spec")?;
            let set = apply(operator, cluster, live, &set(objects::replicas(stripe), topology.memory)).await?;
            let step = next_step(stripe, &set, &pods_of(&stripe.wanted), Timestamp::now());
            (set, stripe.clone(), step)
        } else {
            // It is not known which pods may be stopped. But the record is rebuilt only once all of them run.
            let (replicas, memory) =
                live.as_deref().and_then(objects::size_of).unwrap_or((plan.members[0].len(), plan.memory));
            let set = apply(operator, cluster, live, &set(replicas, memory)).await?;
            let step = broken_by_old_settings(&set, &pods_of(&ordinals)).map_or(Step::Wait, Step::Delete);
            (set, Stripe { mirrors: last_in_sync(cluster, index), ..Stripe::default() }, step)
        };
        // Without a mirror, a budget could only block a drain for ever.
        apply_if(cluster.spec.mirrors > 0, operator, cluster, &operator.budgets, &objects::budget(cluster, index))
            .await?;

        let mut is_unsettled = self.take(&step, index as u32, &stripe).await?;
        for pod in pods_of(&ordinals) {
            is_unsettled |= self.replace_if_dead(&stripe, &pod).await?;
        }
        Ok(Progress { set, step, is_unsettled })
    }

    /// Deletes the objects of the stripes that have left the record, which they do only when they are empty.
    pub async fn remove_stripes_from(&self, first: usize) -> Result<(), StoreError> {
        let Self { operator, cluster, arbiter, .. } = *self;
        let is_own =
            |set: &Arc<StatefulSet>| set.owner_references().iter().any(|it| Some(&it.uid) == cluster.uid().as_ref());
        for (index, set) in
            (first..MOST_STRIPES).filter_map(|index| Some((index, self.live_set(index).filter(is_own)?)))
        {
            // What this process knows may be from before another operator added the stripe again.
            if !arbiter.read().await?.is_some_and(|stored| stored.topology.has_emptied(index)) {
                continue;
            }
            apply_if(false, operator, cluster, &operator.budgets, &objects::budget(cluster, index)).await?;
            apply_if(false, operator, cluster, &operator.stateful_sets, &*set).await?;
        }
        Ok(())
    }

    /// Returns whether it has to be tried again.
    async fn take(&self, step: &Step, index: u32, stripe: &Stripe) -> Result<bool, StoreError> {
        let (pod, how) = match step {
            Step::Delete(pod) => (pod, Removal::Delete),
            Step::Evict(pod) => (pod, Removal::Evict),
            Step::HandOverTo(mirror) => {
                self.arbiter.update(|record| request_handover(record, index, stripe.epoch, mirror).ok()).await?;
                return Ok(false);
            }
            Step::Done | Step::Wait | Step::Stalled(_) => return Ok(false),
        };
        let is_removed = pods::remove(&self.operator.client, pod, how).await?;
        if is_removed {
            announce(self, pod, false, "Restarting", format!("restarting {} with the new settings", pod.name_any()))
                .await?;
        }
        Ok(!is_removed)
    }

    /// A StatefulSet waits for a dead machine to confirm that its pod has ended. A member that is out of the record
    /// counts for nothing, so it is safe not to wait. Returns whether the pod needs another look.
    async fn replace_if_dead(&self, stripe: &Stripe, pod: &Pod) -> Result<bool, StoreError> {
        let Some((spec, machine)) = pod.spec.as_ref().and_then(|spec| Some((spec, spec.node_name.as_ref()?))) else {
            return Ok(false);
        };
        let has_volume = spec.volumes.iter().flatten().any(|volume| volume.persistent_volume_claim.is_some());
        if has_volume || pods::is_in_sync(pod, stripe) {
            return Ok(false);
        }
        if self.arbiter.hears_pod(&pod.uid().unwrap_or_default()) {
            return Ok(true);
        }
        let node = Api::<Node>::all(self.operator.client.clone()).get_opt(machine).await?;
        let mut conditions = node.and_then(|node| node.status?.conditions).into_iter().flatten();
        let since =
            conditions.find(|it| it.type_ == "Ready" && it.status != "True").and_then(|it| it.last_transition_time);
        let grace = &self.cluster.spec.dead_machine_grace;
        let grace_ms = i128::from(grace.millis()?);
        if since.is_some_and(|since| Timestamp::now().duration_since(since.0).as_millis() >= grace_ms)
            && pods::remove(&self.operator.client, pod, Removal::ByForce).await?
        {
            let message =
                format!("replacing {}: its machine {machine} has not been ready for {}", pod.name_any(), grace.0);
            announce(self, pod, true, "Replacing", message).await?;
        }
        Ok(true)
    }
}

async fn announce(
    pass: &Pass<'_>,
    pod: &Pod,
    warning: bool,
    reason: &'static str,
    message: String,
) -> kube::Result<()> {
    let key = format!("{}-{}", reason.to_lowercase(), pod.uid().unwrap_or_default());
    let about = CacheCluster::object_ref(pass.cluster, &());
    events::publish(pass.operator, about, Notice::now(key, warning, reason, message)).await
}
