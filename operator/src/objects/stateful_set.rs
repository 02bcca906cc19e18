use k8s_openapi::api::apps::v1::StatefulSet;
use kube::ResourceExt;
use serde_json::json;
use terrace_crds::{CacheCluster, container_memory};
use terrace_proto::internal::Stripe;

use super::{container, labels, metadata, probe, typed};
use crate::{
    installation::Installation,
    names::{self, ARBITER_PORT, ARBITER_SERVICE, NODE_PORT, OWNER_LABEL, PULL_SECRET, STRIPE_LABEL},
};

/// A little longer than a member takes to give up on a handover.
pub const TERMINATION_GRACE_SECONDS: u64 = 30;

/// How many pods a stripe is to have now. The pod of its active stays until that has handed over.
pub fn replicas(stripe: &Stripe) -> usize {
    let ordinal = |name: &str| name.rsplit_once('-')?.1.parse::<u8>().ok();
    let active = stripe.active.as_ref().and_then(|active| ordinal(&active.name));
    stripe.wanted.len().max(active.map_or(0, |ordinal| usize::from(ordinal) + 1))
}

pub fn stateful_set(
    installation: &Installation,
    cluster: &CacheCluster,
    stripe: usize,
    replicas: usize,
    memory: u64,
) -> StatefulSet {
    let args = vec![
        "node".into(),
        format!("--cluster={}", cluster.name_any()),
        format!("--namespace={}", cluster.namespace().unwrap_or_default()),
        format!("--cluster-uid={}", cluster.uid().unwrap_or_default()),
        format!("--stripe={stripe}"),
        format!("--memory={memory}"),
        format!("--arbiters={ARBITER_SERVICE}.{}.svc:{ARBITER_PORT}", installation.namespace),
    ];
    let env = [("POD_NAME", "metadata.name"), ("POD_UID", "metadata.uid"), ("NODE_NAME", "spec.nodeName")];
    let mut node = container(installation, "node", args, &env);
    let limit = format!("{}Mi", container_memory(memory) >> 20);
    node["resources"] = json!({"requests": {"cpu": "50m", "memory": limit}, "limits": {"memory": limit}});
    // Ready means in sync, so a rolling update waits for each member before it stops the next.
    node["readinessProbe"] = probe("/readyz", 1, 1);
    if let Some(ports) = node["ports"].as_array_mut() {
        ports.push(json!({"name": "terrace", "containerPort": NODE_PORT, "protocol": "TCP"}));
    }

    let selector = json!({"matchLabels": {OWNER_LABEL: cluster.name_any(), STRIPE_LABEL: stripe.to_string()}});
    let spread = |over: &str, otherwise: &str| {
        json!({
            "topologyKey": over,
            "maxSkew": 1,
            "whenUnsatisfiable": otherwise,
            "nodeTaintsPolicy": "Honor",
            "labelSelector": selector,
        })
    };
    let mut pod_labels = labels(cluster);
    pod_labels[STRIPE_LABEL] = stripe.to_string().into();
    typed(json!({
        "metadata": metadata(cluster, &cluster.stripe_name(stripe)),
        "spec": {
            "replicas": replicas,
            "serviceName": names::members(&cluster.name_any()),
            // Any member may be the one that the others are waiting for.
            "podManagementPolicy": "Parallel",
            "selector": selector,
            "template": {
                "metadata": {"labels": pod_labels},
                "spec": {
                    "containers": [node],
                    "imagePullSecrets": (!installation.pull_secrets.is_empty()).then(|| json!([{"name": PULL_SECRET}])),
                    "automountServiceAccountToken": false,
                    "enableServiceLinks": false,
                    "terminationGracePeriodSeconds": TERMINATION_GRACE_SECONDS,
                    "topologySpreadConstraints": [
                        spread("kubernetes.io/hostname", "DoNotSchedule"),
                        // Only a preference: a requirement would rule out machines that have no zone label.
                        spread("topology.kubernetes.io/zone", "ScheduleAnyway"),
                    ],
                },
            },
        },
    }))
}

#[cfg(test)]
mod tests {
    use terrace_proto::internal::Member;

    use super::{super::example_cluster, *};

    #[test]
    fn a_stripe_is_as_expected() {
        insta::assert_yaml_snapshot!(stateful_set(&Installation::example(), &example_cluster(), 1, 2, 256 << 20));
    }

    #[test]
    fn a_stripe_does_not_shrink_past_its_active() {
        let with_active = |name: &str| Stripe {
            wanted: vec!["shop-0-0".into()],
            active: Some(Member { name: name.into(), ..Member::default() }),
            ..Stripe::default()
        };
        assert_eq!(replicas(&with_active("shop-0-2")), 3);
        assert_eq!(replicas(&with_active("shop-0-0")), 1);
    }
}
