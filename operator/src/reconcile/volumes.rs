//! The members' volume claims: those that an earlier cluster has left, their size, and their removal.

use std::sync::Arc;

use k8s_openapi::api::core::v1::PersistentVolumeClaim;
use kube::{
    Api, ResourceExt,
    api::{DeleteParams, Patch, PatchParams},
};
use serde_json::json;
use terrace_crds::{Memory, disk_budget};
use terrace_proto::{
    Plan,
    internal::{Stripe, Topology},
};
use terrace_server::arbiter::StoreError;

use super::Pass;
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

impl Pass<'_> {
    fn claims_api(&self) -> Api<PersistentVolumeClaim> {
        Api::namespaced(self.operator.client.clone(), &self.namespace)
    }

    pub fn claims(&self) -> Vec<Arc<PersistentVolumeClaim>> {
        let (all, name) = (self.operator.claims.state().into_iter(), self.cluster.name_any());
        let is_own = |it: &Arc<PersistentVolumeClaim>| {
            it.namespace().as_ref() == Some(&self.namespace) && it.labels().get(OWNER_LABEL) == Some(&name)
        };
        let mut own: Vec<_> = all.filter(is_own).collect();
        own.sort_by_key(|claim| claim.name_any());
        own
    }

    pub fn inheritance(&self, claims: &[Arc<PersistentVolumeClaim>], plan: &Plan) -> Inheritance {
        let (Some(storage), Some(first)) = (&self.cluster.spec.storage, claims.first()) else {
            return Inheritance::None;
        };
        // Any of them may have the newest record.
        let left_out = claims.iter().find(|claim| !plan.members.concat().contains(&member_of(claim)));
        Inheritance::Refused(match left_out {
            _ if !storage.adopt => format!(
                "An earlier cluster of this name has left volumes, such as {}. Set spec.storage.adopt to start from \
                 them, or delete them: kubectl delete pvc -l {OWNER_LABEL}={}",
                first.name_any(),
                self.cluster.name_any()
            ),
            Some(claim) => format!(
                "The spec has no member for the volume {}. Raise stripes or mirrors for the adoption, and lower them afterwards.",
                claim.name_any()
            ),
            None => return Inheritance::Adopted,
        })
    }

    /// Asks for the spec's size. Returns the budget that every volume has room for, and what keeps one from growing.
    pub async fn grow(
        &self,
        claims: &[Arc<PersistentVolumeClaim>],
        wanted: u64,
    ) -> Result<(u64, Option<String>), StoreError> {
        let Some(size) = self.cluster.spec.storage.as_ref().map(|it| it.size.bytes()).transpose()? else {
            return Ok((0, None));
        };
        let (mut budget, mut trouble) = (wanted, None);
        for claim in claims.iter().filter(|claim| claim.metadata.deletion_timestamp.is_none()) {
            let Some(actual) = actual_bytes(claim).filter(|&actual| actual < size) else { continue };
            budget = budget.min(disk_budget(actual));
            let mut cause = "it is still being expanded".to_owned();
            if asked_bytes(claim).is_some_and(|asked| asked < size) && !self.cluster.spec.paused {
                let patch = Patch::Merge(json!({"spec": {"resources": {"requests": {"storage": size.to_string()}}}}));
                match self.claims_api().patch(&claim.name_any(), &PatchParams::default(), &patch).await {
                    Err(kube::Error::Api(refusal)) => cause = refusal.message,
                    patched => drop(patched?),
                }
            }
            trouble.get_or_insert(format!("The volume {} does not have spec.storage.size: {cause}.", claim.name_any()));
        }
        Ok((budget, trouble))
    }

    /// Those of stripes that were emptied, and of mirrors that a whole stripe no longer wants, once their pods are gone.
    pub async fn delete_spare_claims(
        &self,
        claims: &[Arc<PersistentVolumeClaim>],
        record: &Topology,
    ) -> Result<(), StoreError> {
        let is_spare = |claim: &PersistentVolumeClaim, record: &Topology| {
            let (member, index) = (member_of(claim), claim.labels().get(STRIPE_LABEL).and_then(|it| it.parse().ok()));
            let does_without = |stripe: &Stripe| {
                stripe.is_whole()
                    && stripe.active.as_ref().is_some_and(|active| self.arbiter.hears_pod(&active.pod_uid))
                    && !stripe.wanted.contains(&member)
                    && stripe.disks.iter().all(|disk| disk.member != member)
            };
            self.operator.pod(&self.namespace, &member).is_none()
                && index.is_some_and(|it| record.has_emptied(it) || record.stripes.get(it).is_some_and(does_without))
        };
        for claim in claims.iter().filter(|it| it.metadata.deletion_timestamp.is_none() && is_spare(it, record)) {
            // What this process knows may be out of date.
            if !self.arbiter.read().await?.is_some_and(|stored| is_spare(claim, &stored.topology)) {
                continue;
            }
            match self.claims_api().delete(&claim.name_any(), &DeleteParams::default()).await {
                Err(kube::Error::Api(status)) if status.is_not_found() => {}
                deleted => drop(deleted?),
            }
        }
        Ok(())
    }
}
