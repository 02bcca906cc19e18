//! Carries out `terrace promote` and `terrace declare-gone`.

use kube::{
    Api, Resource, ResourceExt,
    api::{Patch, PatchParams},
};
use serde_json::json;
use terrace_crds::{CacheCluster, REFUSED, Request};
use terrace_proto::internal::{Member, Topology};
use terrace_runtime::unix_ms;
use terrace_server::arbiter::StoreError;
use terrace_stripe::arbiter::{declare_gone, request_handover};

use super::Pass;
use crate::{
    events::{self, Notice},
    pods,
};

/// The next record, unless it is as asked already, or the reason for a refusal.
type Verdict = Result<Option<Topology>, String>;

impl Pass<'_> {
    /// One at a time, since the answer changes the cluster and so brings about another pass.
    pub async fn answer_request(&self) -> Result<(), StoreError> {
        let Some(request) = self.cluster.requests().next() else { return Ok(()) };
        let mut refusal = None;
        let judged = self.arbiter.update(|record| {
            let verdict = match &request {
                Request::Promote { member, epoch } => promote(record, member, *epoch),
                Request::Gone { member, pod_uid, .. } if self.arbiter.hears_pod(pod_uid) => {
                    Err(format!("{member} is not gone: it is reporting to the operator"))
                }
                Request::Gone { pod_uid, lose_data, .. } => remove(record, pod_uid, *lose_data),
            };
            refusal = verdict.as_ref().err().cloned();
            verdict.ok().flatten()
        });
        if judged.await?.is_none() {
            // The request stays. It may be what the rebuilding of the record waits for.
            return Ok(());
        }
        if let (Request::Gone { member, pod_uid, .. }, None) = (&request, &refusal) {
            let pod = self.operator.pod(&self.namespace, member).filter(|pod| pod.uid().as_ref() == Some(pod_uid));
            // The name comes from an annotation, and must not reach the pod of another cluster.
            if let Some(pod) =
                pod.filter(|pod| super::owner(&**pod).is_some_and(|it| it.name == self.cluster.name_any()))
            {
                pods::remove(&self.operator.client, &pod, pods::Removal::ByForce).await?;
            }
            let key = format!("gone-{:016x}", terrace_proto::key_hash(pod_uid.as_bytes()));
            let notice = Notice::now(key, true, "DeclaredGone", format!("{member} was declared gone"));
            events::publish(self.operator, self.cluster.object_ref(&()), notice).await?;
        }

        // Conditional, so that a newer request under the same key is not taken for this one.
        let answer = json!({request.key(): refusal.map(|reason| format!("{REFUSED}{reason}"))});
        let patch = json!({"metadata": {"resourceVersion": self.cluster.resource_version(), "annotations": answer}});
        let api = Api::<CacheCluster>::namespaced(self.operator.client.clone(), &self.namespace);
        match api.patch(&self.cluster.name_any(), &PatchParams::default(), &Patch::Merge(patch)).await {
            Err(kube::Error::Api(status)) if status.code == 409 => Ok(()),
            patched => Ok(patched.map(drop)?),
        }
    }
}

fn find(record: &Topology, is_it: impl Fn(&Member) -> bool) -> Option<(u32, &Member)> {
    (0..).zip(&record.stripes).find_map(|(index, stripe)| Some((index, stripe.in_sync().find(|&it| is_it(it))?)))
}

fn promote(record: &Topology, name: &str, epoch: u64) -> Verdict {
    let (index, member) = find(record, |member| member.name == name).ok_or(format!("{name} is not in sync"))?;
    let stripe = &record.stripes[index as usize];
    if stripe.has_active(member) || stripe.successor == name {
        return Ok(None);
    }
    request_handover(record, index, epoch, name).map(Some).map_err(|refused| refused.to_string())
}

fn remove(record: &Topology, pod_uid: &str, lose_data: bool) -> Verdict {
    let Some((index, member)) = find(record, |member| member.pod_uid == pod_uid) else { return Ok(None) };
    if record.stripes[index as usize].mirrors.is_empty() && !lose_data {
        return Err(format!("{} has the last copy of stripe {index}; --lose-data starts it empty", member.name));
    }
    declare_gone(record, index, member, unix_ms()).map(Some).map_err(|refused| refused.to_string())
}
