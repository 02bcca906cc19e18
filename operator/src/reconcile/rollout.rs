//! The order in which a stripe's pods get new settings, as pure functions of what was observed.

use std::sync::Arc;

use k8s_openapi::{
    api::{apps::v1::StatefulSet, core::v1::Pod},
    jiff::{SignedDuration, Timestamp},
};
use kube::ResourceExt;
use terrace_proto::internal::Stripe;

use crate::{
    names::SETTINGS_ANNOTATION,
    pods::{is_broken, is_in_sync, is_ready, runs, trouble},
};

/// What `kubectl rollout restart` sets.
const RESTARTED_ANNOTATION: &str = "kubectl.kubernetes.io/restartedAt";
/// Far longer than a copy of the largest stripe takes.
const PATIENCE: SignedDuration = SignedDuration::from_mins(15);

#[derive(Debug, PartialEq)]
pub enum Step {
    Done,
    Wait,
    Stalled(String),
    /// One that holds nothing.
    Delete(Arc<Pod>),
    /// A mirror in sync.
    Evict(Arc<Pod>),
    HandOverTo(String),
}

pub fn is_outdated(pod: &Pod, set: &StatefulSet) -> bool {
    let template = set.spec.as_ref().and_then(|spec| spec.template.metadata.as_ref()?.annotations.as_ref());
    let differs = |key: &&str| pod.annotations().get(*key) != template.and_then(|template| template.get(*key));
    [SETTINGS_ANNOTATION, RESTARTED_ANNOTATION].iter().any(differs)
}

/// Until then, a pod would be made again from the old template.
fn is_observed(set: &StatefulSet) -> bool {
    set.status.as_ref().and_then(|status| status.observed_generation) >= set.metadata.generation
}

fn is_ending(pod: &Pod) -> bool {
    pod.metadata.deletion_timestamp.is_some()
}

/// Such as by a bad image that is now reverted. It waits for no other pod, since they may all be waiting for it.
pub fn broken_by_old_settings(set: &StatefulSet, pods: &[Arc<Pod>]) -> Option<Arc<Pod>> {
    pods.iter().rfind(|pod| is_observed(set) && is_outdated(pod, set) && is_broken(pod) && !is_ending(pod)).cloned()
}

/// `pods` are those that exist of the members that the stripe wants, in order.
pub fn next_step(stripe: &Stripe, set: &StatefulSet, pods: &[Arc<Pod>], now: Timestamp) -> Step {
    let (outdated, updated): (Vec<_>, Vec<_>) = pods.iter().partition(|pod| is_outdated(pod, set));
    if outdated.is_empty() {
        return Step::Done;
    }
    if let Some(broken) = broken_by_old_settings(set, pods) {
        return Step::Delete(broken);
    }
    let has_data = |pod: &Pod| is_in_sync(pod, stripe) && !is_broken(pod);
    if let Some(pod) = updated.iter().find(|pod| !has_data(pod)) {
        let is_late = pod.creation_timestamp().is_some_and(|at| now.duration_since(at.0) > PATIENCE);
        let cause = trouble(pod).or_else(|| is_late.then(|| "it has not come in sync; its log may say why".into()));
        let stalled = |cause| format!("The rollout has stopped at {}: {cause}", pod.name_any());
        return cause.map(stalled).map_or(Step::Wait, Step::Stalled);
    }
    if !is_observed(set) || pods.len() < stripe.wanted.len() || pods.iter().any(|pod| is_ending(pod)) {
        return Step::Wait;
    }
    if let Some(&empty) = outdated.iter().rfind(|pod| !has_data(pod)) {
        return Step::Delete(empty.clone());
    }
    if !pods.iter().all(|pod| is_ready(pod)) || !stripe.successor.is_empty() {
        return Step::Wait;
    }
    match outdated.iter().rfind(|pod| !stripe.active.as_ref().is_some_and(|active| runs(pod, active))) {
        Some(&mirror) if stripe.mirrors.iter().any(|member| runs(mirror, member)) => Step::Evict(mirror.clone()),
        _ => updated.first().map_or(Step::Wait, |pod| Step::HandOverTo(pod.name_any())),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};
    use terrace_proto::internal::Member;

    use super::*;

    /// A word for each pod: `old` or `new`, and then `active`, `mirror`, `joining`, `broken`, `ending`, `absent`,
    /// or `crashed` for a broken active.
    fn step(words: &str) -> String {
        let (mut stripe, mut pods) = (Stripe::default(), Vec::new());
        for (name, word) in words.split(' ').enumerate().map(|(name, word)| (name.to_string(), word)) {
            let (settings, state) = word.split_once('-').unwrap();
            let member = Member { name: name.clone(), pod_uid: name.clone(), ..Member::default() };
            stripe.wanted.push(name.clone());
            match state {
                "active" | "crashed" => stripe.active = Some(member),
                "mirror" | "ending" => stripe.mirrors.push(member),
                "absent" => continue,
                _ => {}
            }
            let ready = if matches!(state, "joining" | "broken" | "crashed") { "False" } else { "True" };
            let waiting = matches!(state, "broken" | "crashed").then(|| json!({"reason": "ErrImagePull"}));
            let pod = json!({
                "metadata": {
                    "name": name,
                    "uid": name,
                    "annotations": {SETTINGS_ANNOTATION: settings},
                    "deletionTimestamp": (state == "ending").then_some("2030-01-01T00:00:00Z"),
                },
                "status": {
                    "conditions": [{"type": "Ready", "status": ready}],
                    "containerStatuses": [{"name": "node", "state": {"waiting": waiting}}],
                },
            });
            pods.push(Arc::new(from_value(pod).unwrap()));
        }
        let set = json!({"spec": {"template": {"metadata": {"annotations": {SETTINGS_ANNOTATION: "new"}}}}});
        match next_step(&stripe, &from_value(set).unwrap(), &pods, Timestamp::default()) {
            Step::Delete(pod) => format!("Delete({})", pod.name_any()),
            Step::Evict(pod) => format!("Evict({})", pod.name_any()),
            other => format!("{other:?}").replace('"', ""),
        }
    }

    #[test]
    fn mirrors_go_first_each_after_the_last_is_in_sync_and_the_active_hands_over() {
        for (pods, expected) in [
            ("old-mirror old-mirror old-active", "Evict(1)"),
            ("old-mirror old-ending old-active", "Wait"),
            ("old-mirror old-absent old-active", "Wait"),
            ("old-mirror new-joining old-active", "Wait"),
            ("old-mirror new-mirror old-active", "Evict(0)"),
            ("new-mirror new-mirror old-active", "HandOverTo(0)"),
            ("new-active new-mirror old-mirror", "Evict(2)"),
            ("new-active new-mirror new-joining", "Done"),
            ("old-active", "Wait"),
        ] {
            assert_eq!(step(pods), expected, "{pods}");
        }
    }

    #[test]
    fn a_broken_pod_stops_the_rollout_and_is_the_first_to_go_after_a_revert() {
        assert_eq!(step("old-mirror new-broken old-active"), "Stalled(The rollout has stopped at 1: ErrImagePull)");
        assert_eq!(step("old-broken old-mirror new-active"), "Delete(0)");
        assert_eq!(step("old-crashed new-joining"), "Delete(0)");
    }
}
