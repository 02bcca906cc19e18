//! The first topology record of a cluster, and the rebuilding of a lost one.

use k8s_openapi::jiff::Timestamp;
use terrace_arbiter::rules::{Floor, create, rebuild};
use terrace_crds::{PodStatus, Request};
use terrace_proto::{
    Plan,
    internal::{Member, Topology},
};

use super::{
    Action, Decision, Reason, Snapshot, level, stripe, unix_ms,
    volumes::{self, Inheritance},
};

pub fn establish(snapshot: &Snapshot, mut spec: Plan, now: Timestamp, decision: &mut Decision) {
    let mut establish = |record| decision.actions.push(Action::EstablishRecord(Box::new(record)));
    match (volumes::inheritance(snapshot, &mut spec), may_have_members(snapshot)) {
        (Inheritance::Refused(reason), false) => return decision.wait(Reason::VolumesLeft, reason),
        (Inheritance::None, false) => {
            let id = snapshot.cluster.id();
            let blank = create(id.clone(), &spec, unix_ms(now));
            let feature_level = level::reachable(snapshot, &blank, &spec, &mut Decision::default());
            return establish(create(id, &Plan { feature_level, ..spec }, unix_ms(now)));
        }
        (Inheritance::Adopted, _) | (_, true) => {}
    }
    if let Some(reason) = why_not_adopted(snapshot, &spec) {
        return decision.wait(Reason::VolumesLeft, reason);
    }
    match try_rebuild(snapshot, &spec, now) {
        Ok(record) => establish(record),
        Err(silent) => {
            let message = format!("The topology record is lost. Rebuilding it waits for {}.", silent.join(", "));
            decision.wait(Reason::RebuildingRecord, message);
            if !snapshot.cluster.spec.paused {
                decision.actions.push(Action::ApplyShared);
                stripe::keep_running(snapshot, &spec, now, decision);
            }
        }
    }
}

/// The record is made before the first StatefulSet. A blank one beside running members would give a stripe a second
/// active.
fn may_have_members(snapshot: &Snapshot) -> bool {
    snapshot.status().is_some_and(|status| !status.stripes.is_empty())
        || snapshot.sets.get(&0).is_some_and(|first| snapshot.owns(&**first))
}

/// If the newest record that the members have read from their volumes is an earlier cluster's.
fn why_not_adopted(snapshot: &Snapshot, spec: &Plan) -> Option<String> {
    let remembered = snapshot.reports.iter().filter_map(|report| report.remembered.as_ref());
    let newest = remembered.max_by_key(|record| record.revision);
    let earlier = newest.filter(|record| Some(record.uid()) != snapshot.cluster.metadata.uid.as_deref())?;
    if !volumes::adopts(snapshot) {
        return Some(
            "The volumes are an earlier cluster's. Set spec.storage.adopt, or delete them and their pods.".into(),
        );
    }
    let cache = spec.would_empty(earlier)?;
    Some(format!("The volumes have the persistent cache {cache}, which the spec lacks or has with other settings."))
}

/// The pods of a stripe that were in sync, by the status.
pub fn last_in_sync(snapshot: &Snapshot, stripe: usize) -> Vec<Member> {
    let member = |pod: &PodStatus| Member {
        name: pod.name.clone(),
        pod_uid: pod.uid.clone(),
        machine: pod.node.clone(),
        ..Member::default()
    };
    let shown = snapshot.status().and_then(|status| status.stripes.get(stripe));
    shown.into_iter().flat_map(|it| &it.pods).map(member).collect()
}

impl Snapshot {
    /// The members that a lost record may have had in sync, and that do not report.
    pub fn awaited(&self) -> Vec<Member> {
        let remembered = self.reports.iter().filter_map(|report| report.remembered.as_ref());
        let named = remembered.flat_map(|record| &record.stripes).flat_map(|stripe| stripe.in_sync().cloned());
        let shown = (0..self.status().map_or(0, |it| it.stripes.len())).flat_map(|index| last_in_sync(self, index));
        let mut silent: Vec<_> = named.chain(shown).filter(|member| !self.hears_pod(&member.pod_uid)).collect();
        silent.sort_by(|one, other| one.pod_uid.cmp(&other.pod_uid));
        silent.dedup_by(|one, other| one.pod_uid == other.pod_uid);
        silent
    }
}

/// Whether an administrator has declared it gone, and either another copy is heard from or its loss is accepted.
fn is_declared_gone(snapshot: &Snapshot, member: &Member) -> bool {
    let stripes = snapshot.status().into_iter().flat_map(|status| &status.stripes);
    let mut peers = stripes.filter(|it| it.pods.iter().any(|pod| pod.uid == member.pod_uid)).flat_map(|it| &it.pods);
    let has_copy = peers.any(|peer| snapshot.hears_pod(&peer.uid));
    snapshot.cluster.requests().any(|request| {
        matches!(request, Request::Gone { pod_uid, lose_data, .. } if pod_uid == member.pod_uid && (lose_data || has_copy))
    })
}

/// The error names the members that it waits for.
fn try_rebuild(snapshot: &Snapshot, spec: &Plan, now: Timestamp) -> Result<Topology, Vec<String>> {
    let stripes = || snapshot.status().into_iter().flat_map(|status| &status.stripes);
    let replicas = |index: &usize| Some(snapshot.sets.get(index)?.spec.as_ref()?.replicas?.unsigned_abs() as usize);
    let leaving = snapshot.sets.keys().filter(|&&index| index >= spec.members.len());
    let members_of =
        |&index: &usize| (0..replicas(&index).unwrap_or(0)).map(move |it| snapshot.cluster.member_name(index, it));
    let floor = Floor {
        members: leaving.flat_map(members_of).collect(),
        epoch: stripes().map(|stripe| stripe.epoch as u64).max().unwrap_or(0),
        generations: stripes().map(|stripe| stripe.generation as u64).collect(),
        pods: (0..stripes().count()).flat_map(|index| last_in_sync(snapshot, index)).collect(),
        adopts: volumes::adopts(snapshot),
    };
    // StatefulSets are not scaled without a record, so a member that the spec has added since cannot report.
    let mut spec = spec.clone();
    for (index, members) in spec.members.iter_mut().enumerate() {
        members.truncate(replicas(&index).unwrap_or(usize::MAX));
    }
    let is_gone =
        |member: &Member| snapshot.proven_gone.contains(&member.pod_uid) || is_declared_gone(snapshot, member);
    let rebuilt = rebuild(&snapshot.cluster.id(), &spec, &snapshot.reports, is_gone, &floor, unix_ms(now));
    rebuilt.map_err(|incomplete| incomplete.silent)
}
