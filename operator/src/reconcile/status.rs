//! What a cluster's status and Events say, as pure functions of what was observed.

use std::sync::Arc;

use k8s_openapi::{
    api::{apps::v1::StatefulSet, core::v1::Pod},
    apimachinery::pkg::apis::meta::v1::{Condition, Time},
    jiff::{SignedDuration, Timestamp},
};
use kube::ResourceExt;
use terrace_crds::{CacheCluster, CacheClusterStatus, PodStatus, ReshardingStatus, StripeStatus};
use terrace_proto::internal::{Cause, Member, Stripe, Topology, Transition};
use terrace_server::arbiter::NotShrunk;

use super::{Converged, record::Record, rollout::Step};
use crate::{events::Notice, names::OWNER_LABEL, pods};

const DATA_LOST_FOR: SignedDuration = SignedDuration::from_hours(24);

/// A reason and a message.
type Finding = (&'static str, String);

pub struct Observed<'a> {
    pub converged: Result<&'a Converged, String>,
    pub topology: Option<Topology>,
    pub pods: Vec<Arc<Pod>>,
    /// What the members are to run.
    pub image: String,
    pub disk_troubles: Vec<String>,
    pub move_trouble: Option<String>,
    pub now: Timestamp,
}

impl Observed<'_> {
    pub fn status(&self, cluster: &CacheCluster) -> CacheClusterStatus {
        let old = cluster.status.clone().unwrap_or_default();
        let condition = |type_: &str, holds: bool, (reason, message): Finding| {
            let status = if holds { "True" } else { "False" }.to_owned();
            let unchanged = old.conditions.iter().find(|old| old.type_ == type_ && old.status == status);
            Condition {
                last_transition_time: unchanged.map_or(Time(self.now), |old| old.last_transition_time.clone()),
                observed_generation: cluster.metadata.generation,
                type_: type_.into(),
                status,
                reason: reason.into(),
                message,
            }
        };
        let or = |finding: Option<Finding>, reason, message: &str| finding.unwrap_or((reason, message.into()));
        let (unready, unavailable) = (self.why_not_ready(cluster), self.why_not_available());
        // An image from the spec counts only once every member runs it, so removing a bad one goes back to the last.
        let image = if unready.is_none() || cluster.spec.image.is_none() {
            Some(self.image.clone())
        } else {
            old.image.clone()
        };
        let mut conditions =
            vec![condition("Ready", unready.is_none(), or(unready, "InSync", "Every member is in sync."))];
        let observed_generation = cluster.metadata.generation.unwrap_or(0);

        let Some(topology) = &self.topology else {
            // The stripes stay as they were: a rebuilt record takes its least epoch from them.
            conditions.extend(old.conditions.iter().filter(|old| old.type_ != "Ready").cloned());
            return CacheClusterStatus { observed_generation, conditions, image, ..old };
        };
        let loss = self.recent_loss(topology, &old);
        conditions.extend([
            condition("Available", unavailable.is_none(), or(unavailable, "Serving", "Every stripe has an active.")),
            condition("DataLost", loss.is_some(), or(loss, "Intact", "No stripe has started empty within a day.")),
        ]);
        if cluster.spec.storage.is_some() {
            let trouble = self.disk_trouble();
            conditions.push(condition(
                "DisksHealthy",
                trouble.is_none(),
                or(trouble, "Healthy", "No member reports trouble with its disk."),
            ));
        }
        let count = |of: fn(&Stripe) -> usize| topology.stripes.iter().map(of).sum::<usize>();
        let stripe_status = |(index, stripe): (usize, &Stripe)| StripeStatus {
            name: cluster.stripe_name(index),
            active: stripe.active.as_ref().map(|active| active.name.clone()),
            epoch: stripe.epoch as i64,
            slots: topology.slots_of(index as u32).len() as i32,
            generation: stripe.generation as i64,
            mirrors_in_sync: stripe.mirrors.iter().map(|mirror| mirror.name.clone()).collect(),
            pods: stripe.in_sync().map(pod_status).collect(),
        };
        CacheClusterStatus {
            observed_generation,
            conditions,
            image,
            in_sync: format!("{}/{}", count(|it| it.in_sync().count()), count(|it| it.wanted.len())),
            stripes: topology.stripes.iter().enumerate().map(stripe_status).collect(),
            stripe_count: topology.stripes.len() as i32,
            selector: format!("{OWNER_LABEL}={}", cluster.name_any()),
            resharding: topology.is_resharding().then(|| ReshardingStatus {
                stripes: topology.wanted_stripes as i32,
                slots_moved: topology.slots_moved as i32,
                slots_left: topology.slots_to_move() as i32,
            }),
        }
    }

    fn stripes(&self) -> impl Iterator<Item = &Stripe> {
        self.topology.iter().flat_map(|topology| &topology.stripes)
    }

    fn why_not_ready(&self, cluster: &CacheCluster) -> Option<Finding> {
        let converged = match &self.converged {
            Ok(converged) => converged,
            Err(error) => return Some(("ReconcileFailed", error.clone())),
        };
        match &converged.record {
            Record::Lost { silent } => {
                let message = format!("The topology record is lost. Rebuilding it waits for {}.", silent.join(", "));
                return Some(("RebuildingRecord", message));
            }
            Record::Withheld(reason) => return Some(("VolumesLeft", reason.clone())),
            Record::Current { not_shrunk: Some(refusal), .. } => {
                let reason = match refusal {
                    NotShrunk::Memory { .. } => "MemoryTooSmall",
                    NotShrunk::Stripes { .. } => "TooFewStripes",
                    NotShrunk::Unknown { .. } => "Updating",
                };
                return Some((reason, format!("The operator is {refusal}.")));
            }
            Record::Current { .. } => {}
        }
        if let Some(trouble) = &converged.certificate_trouble {
            return Some(("CertificatesFailed", trouble.clone()));
        }
        if let Some(trouble) = self.disk_trouble() {
            return Some(trouble);
        }
        if cluster.spec.paused {
            return Some(("Paused", "The spec is not carried out while spec.paused is set.".into()));
        }
        let stalled = || {
            converged.stripes.iter().find_map(|stripe| match &stripe.step {
                Step::Stalled(message) => Some(("RolloutStalled", message.clone())),
                _ => None,
            })
        };
        let behind = || {
            let is_settled =
                |stripe: &Stripe, name: &String| stripe.in_sync().any(|it| it.name == *name && self.is_running(it));
            let mut wanted = self.stripes().flat_map(|stripe| stripe.wanted.iter().map(move |name| (stripe, name)));
            let (_, name) = wanted.find(|&(stripe, name)| !is_settled(stripe, name))?;
            Some(("Syncing", format!("{name} is not in sync{}", self.pod_trouble(name))))
        };
        let updating = || {
            let surplus = self.stripes().find_map(|stripe| stripe.in_sync().find(|member| !stripe.wants(member)));
            let rolling =
                converged.stripes.iter().find(|it| it.step != Step::Done || !is_scaled(&it.set)).map(|it| &it.set);
            let message = surplus.map(|member| format!("{} is being removed.", member.name));
            Some((
                "Updating",
                message.or(rolling.map(|set| format!("StatefulSet {} is being updated.", set.name_any())))?,
            ))
        };
        let small = || Some(("StorageNotResized", converged.storage_trouble.clone()?));
        self.why_not_available()
            .or_else(stalled)
            .or_else(behind)
            .or_else(|| self.resharding())
            .or_else(updating)
            .or_else(small)
    }

    fn disk_trouble(&self) -> Option<Finding> {
        (!self.disk_troubles.is_empty()).then(|| ("DiskTrouble", format!("{}.", self.disk_troubles.join("; "))))
    }

    fn resharding(&self) -> Option<Finding> {
        let topology = self.topology.as_ref().filter(|topology| topology.is_resharding())?;
        Some(match (topology.moving, &self.move_trouble) {
            (Some(moving), Some(trouble)) => {
                ("ReshardingStalled", format!("The move of {moving} is held up by {trouble}."))
            }
            (Some(moving), None) => ("Resharding", format!("Moving {moving}.")),
            (None, _) => ("Resharding", "Removing the empty stripes.".into()),
        })
    }

    fn why_not_available(&self) -> Option<Finding> {
        let serving = self.topology.as_ref().map(Topology::serving).unwrap_or_default();
        let mut stripes = (0..).zip(self.stripes()).filter(|(index, _)| serving.contains(index));
        stripes.find_map(|(index, stripe)| match &stripe.active {
            Some(active) if self.is_running(active) => None,
            Some(active) if self.pod_of(active).is_none() => {
                let Member { name, machine, .. } = active;
                let message = format!(
                    "The pod of {name}, the active of stripe {index}, is gone. Unless a mirror takes over, the stripe \
                     starts over once the kubelet on {machine} has had time to stop it, or that Node is deleted or \
                     tainted out-of-service."
                );
                Some(("ActiveMissing", message))
            }
            Some(active) => {
                let message = format!("{}, the active of stripe {index}, is not ready", active.name);
                Some(("ActiveNotReady", message + &self.pod_trouble(&active.name)))
            }
            None if let Some(disk) = stripe.disks.first() => {
                let names: Vec<_> = stripe.disks.iter().map(|disk| disk.member.as_str()).collect();
                let message = format!("Stripe {index} is to come back from the disk of {}", names.join(" or "));
                Some(("Recovering", message + &self.pod_trouble(&disk.member)))
            }
            None => {
                let trouble = stripe.wanted.first().map_or(".".into(), |name| self.pod_trouble(name));
                Some(("Starting", format!("Stripe {index} has no active yet{trouble}")))
            }
        })
    }

    fn recent_loss(&self, topology: &Topology, old: &CacheClusterStatus) -> Option<Finding> {
        let is_recent = |at: Timestamp| self.now.duration_since(at) < DATA_LOST_FOR;
        if let Some(loss) = topology.history.iter().rfind(|change| is_loss(change)) {
            return is_recent(time_of(loss)).then(|| ("NewGeneration", loss.to_string()));
        }
        // Later promotions may have pushed the loss out of the record's history.
        let old = old.conditions.iter().find(|old| old.type_ == "DataLost" && old.status == "True")?;
        is_recent(old.last_transition_time.0).then(|| ("NewGeneration", old.message.clone()))
    }

    fn pod_of(&self, member: &Member) -> Option<&Arc<Pod>> {
        self.pods.iter().find(|pod| pods::runs(pod, member))
    }

    fn is_running(&self, member: &Member) -> bool {
        self.pod_of(member).is_some_and(|pod| pods::is_ready(pod))
    }

    /// Ends a sentence with what keeps a pod from running, if Kubernetes says.
    fn pod_trouble(&self, name: &str) -> String {
        let Some(pod) = self.pods.iter().find(|pod| pod.name_any() == name) else {
            return format!(": there is no pod {name}; its StatefulSet's Events may say why.");
        };
        pods::trouble(pod).map_or(".".into(), |trouble| format!(": {trouble}"))
    }
}

fn pod_status(member: &Member) -> PodStatus {
    PodStatus { name: member.name.clone(), uid: member.pod_uid.clone(), node: member.machine.clone() }
}

fn is_scaled(set: &StatefulSet) -> bool {
    let (wanted, status) = (set.spec.as_ref().and_then(|spec| spec.replicas), set.status.clone().unwrap_or_default());
    status.observed_generation >= set.metadata.generation && Some(status.replicas) == wanted
}

fn is_loss(change: &Transition) -> bool {
    change.cause() == Cause::NewGeneration
}

fn time_of(change: &Transition) -> Timestamp {
    Timestamp::from_millisecond(change.unix_ms as i64).unwrap_or_default()
}

/// The changes of active that the status does not show yet.
pub fn new_events(cluster: &CacheCluster, topology: Option<&Topology>) -> Vec<Notice> {
    let shown =
        |stripe: u32| cluster.status.as_ref().and_then(|it| it.stripes.get(stripe as usize)).map_or(0, |it| it.epoch);
    let history = topology.into_iter().flat_map(|topology| &topology.history);
    let notice = |change: &Transition| {
        let (warning, reason) = match change.cause() {
            _ if is_loss(change) => (true, "NewGeneration"),
            Cause::Created => (false, "Started"),
            Cause::Recovery => (true, "Recovered"),
            cause => (cause != Cause::Handover, "Promoted"),
        };
        Notice {
            key: format!("epoch-{}", change.epoch),
            warning,
            reason,
            message: change.to_string(),
            at: time_of(change),
        }
    };
    history.filter(|change| change.epoch as i64 > shown(change.stripe)).map(notice).collect()
}
