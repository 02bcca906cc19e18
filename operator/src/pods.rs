//! What Kubernetes says of a member's pod, and its deletion.

use k8s_openapi::api::core::v1::{ContainerStateWaiting, Pod, PodCondition};
use kube::{
    Api, Client, ResourceExt,
    api::{DeleteParams, Preconditions},
};
use terrace_proto::internal::{Member, Stripe};

fn condition<'a>(pod: &'a Pod, type_: &str) -> Option<&'a PodCondition> {
    pod.status.as_ref()?.conditions.as_ref()?.iter().find(|condition| condition.type_ == type_)
}

pub fn is_ready(pod: &Pod) -> bool {
    condition(pod, "Ready").is_some_and(|ready| ready.status == "True")
}

pub fn runs(pod: &Pod, member: &Member) -> bool {
    pod.metadata.uid.as_ref() == Some(&member.pod_uid)
}

pub fn is_in_sync(pod: &Pod, stripe: &Stripe) -> bool {
    stripe.in_sync().any(|member| runs(pod, member))
}

fn waiting(pod: &Pod) -> Option<&ContainerStateWaiting> {
    let containers = pod.status.as_ref()?.container_statuses.as_ref()?;
    containers.iter().find(|container| container.name == "node")?.state.as_ref()?.waiting.as_ref()
}

/// What keeps a pod from running, unless it is just starting.
pub fn trouble(pod: &Pod) -> Option<String> {
    let unscheduled =
        condition(pod, "PodScheduled").filter(|it| it.status == "False").and_then(|it| it.message.clone());
    unscheduled.or_else(|| {
        let ContainerStateWaiting { reason, message } = waiting(pod)?;
        let reason = reason.as_deref().filter(|reason| !["ContainerCreating", "PodInitializing"].contains(reason))?;
        Some(message.as_ref().map_or_else(|| reason.into(), |message| format!("{reason}: {message}")))
    })
}

/// Deletes this very pod, and not one that has its name by now. Returns whether it was still there.
pub async fn delete(client: &Client, pod: &Pod, by_force: bool) -> kube::Result<bool> {
    let params = DeleteParams {
        grace_period_seconds: by_force.then_some(0),
        preconditions: Some(Preconditions { uid: pod.uid(), resource_version: None }),
        ..DeleteParams::default()
    };
    let api = Api::<Pod>::namespaced(client.clone(), &pod.namespace().unwrap_or_default());
    match api.delete(&pod.name_any(), &params).await {
        Err(kube::Error::Api(status)) if matches!(status.code, 404 | 409) => Ok(false),
        deleted => deleted.map(|_| true),
    }
}
