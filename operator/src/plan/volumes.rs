//! The members' volume claims: those that an earlier cluster has left, their size, and their removal.

use std::sync::Arc;

use k8s_openapi::api::core::v1::PersistentVolumeClaim;
use kube::ResourceExt;
use terrace_crds::{Memory, disk_budget};
use terrace_proto::{
    Plan,
    internal::{Stripe, Topology},
};

use super::{Action, Decision, Reason, Snapshot, turns};
use crate::names::{DATA_VOLUME, OWNER_LABEL, STRIPE_LABEL};

/// What a cluster that has never had a record may do with the claims of its name.
pub enum Inheritance {
    None,
    Adopted,
    Refused(String),
}

fn member_of(claim: &PersistentVolumeClaim) -> String {
    claim.name_any().trim_start_matches(DATA_VOLUME).trim_start_matches('-').into()
}

fn asked_bytes(claim: &PersistentVolumeClaim) -> Option<u64> {
    let asked = claim.spec.as_ref()?.resources.as_ref()?.requests.as_ref()?.get("storage")?;
    Memory::Quantity(asked.0.clone()).bytes().ok()
}

fn actual_bytes(claim: &PersistentVolumeClaim) -> Option<u64> {
    Memory::Quantity(claim.status.as_ref()?.capacity.as_ref()?.get("storage")?.0.clone()).bytes().ok()
}

fn live_claims(snapshot: &Snapshot) -> impl Iterator<Item = &Arc<PersistentVolumeClaim>> {
    snapshot.claims.iter().filter(|claim| claim.metadata.deletion_timestamp.is_none())
}

/// Volumes that came back from a backup together with their record are meant to be used.
pub fn adopts(snapshot: &Snapshot) -> bool {
    snapshot.cluster.spec.storage.as_ref().is_some_and(|storage| storage.adopt || snapshot.is_restored)
}

/// Adds to the plan the spare mirrors whose volumes are adopted.
pub fn inheritance(snapshot: &Snapshot, spec: &mut Plan) -> Inheritance {
    let Some(first) = snapshot.claims.first().filter(|_| snapshot.cluster.spec.storage.is_some()) else {
        return Inheritance::None;
    };
    if !adopts(snapshot) {
        return Inheritance::Refused(format!(
            "An earlier cluster of this name has left volumes, such as {}. Set spec.storage.adopt to start from them, \
             or delete them: kubectl delete pvc -l {OWNER_LABEL}={} -n {}",
            first.name_any(),
            snapshot.cluster.name_any(),
            snapshot.cluster.namespace().unwrap_or_default()
        ));
    }
    // Any of them may have the newest record.
    let owners: Vec<_> = snapshot.claims.iter().map(|claim| member_of(claim)).collect();
    for (index, members) in spec.members.iter_mut().enumerate() {
        members.extend(Some(turns::spare_name(snapshot, index)).filter(|spare| owners.contains(spare)));
    }
    match owners.iter().find(|owner| !spec.members.iter().any(|members| members.contains(owner))) {
        Some(owner) => Inheritance::Refused(format!(
            "The spec has no member for the volume {DATA_VOLUME}-{owner}. Raise stripes or mirrors for the adoption, \
             and lower them afterwards."
        )),
        None => Inheritance::Adopted,
    }
}

/// Asks for the spec's size. Returns as much of the `wanted` budget as every volume has room for.
pub fn grow(snapshot: &Snapshot, wanted: u64, decision: &mut Decision) -> u64 {
    let spec = &snapshot.cluster.spec;
    let Some(size) = spec.storage.as_ref().and_then(|storage| storage.size.bytes().ok()) else { return 0 };
    let mut budget = wanted;
    for claim in live_claims(snapshot) {
        let Some(actual) = actual_bytes(claim).filter(|&actual| actual < size) else { continue };
        budget = budget.min(disk_budget(actual));
        if asked_bytes(claim).is_some_and(|asked| asked < size) && !spec.paused {
            decision.actions.push(Action::GrowClaim { claim: claim.clone(), bytes: size });
        }
        let message =
            format!("The volume {} does not have spec.storage.size: it is still being expanded.", claim.name_any());
        decision.wait(Reason::StorageNotResized, message);
    }
    budget
}

/// Those of stripes that were emptied, and of mirrors that a whole stripe no longer wants, once their pods are gone.
pub fn delete_spare_claims(snapshot: &Snapshot, record: &Topology, decision: &mut Decision) {
    for claim in live_claims(snapshot) {
        let (member, index) = (member_of(claim), claim.labels().get(STRIPE_LABEL).and_then(|it| it.parse().ok()));
        let does_without = |stripe: &Stripe| {
            stripe.is_whole()
                && stripe.active.as_ref().is_some_and(|active| snapshot.hears_pod(&active.pod_uid))
                && !stripe.wanted.contains(&member)
                && stripe.disks.iter().all(|disk| disk.member != member)
        };
        if !snapshot.pods.contains_key(&member)
            && index.is_some_and(|it| record.has_emptied(it) || record.stripes.get(it).is_some_and(does_without))
        {
            decision.actions.push(Action::DeleteClaim(claim.clone()));
        }
    }
}
