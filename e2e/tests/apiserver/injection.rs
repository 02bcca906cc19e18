use serde_json::{Value, json};
use terrace_e2e::kubernetes::upgrade::Release;

use crate::{
    bed::{Bed, FIRST, apply_manifest},
    kube::until,
    namespace::{Namespace, app},
};

/// The pod as the API server would store it. It must be fine without the label, and have the same class with it.
async fn admit(namespace: &Namespace, resources: Value, own: Value) -> Value {
    let mut pod = app("app", "run");
    (pod["spec"]["containers"][0]["resources"], pod["spec"]["resources"]) = (resources, own);
    // Before 1.34 the API server drops a pod's own resources.
    let create = async |pod: &Value| -> Value {
        let created = until("the webhook answers", || {
            match namespace.send("create --dry-run=server --validate=false -o json -f -", pod) {
                Err(error) if error.contains("failed to call webhook") => None,
                created => Some(created.unwrap()),
            }
        });
        serde_json::from_str(&created.await).unwrap()
    };
    let mut injected = create(&pod).await;
    pod["metadata"]["labels"].take();
    let class = create(&pod).await["status"]["qosClass"].take();
    assert!(class == "BestEffort" || class == injected["status"]["qosClass"], "{class}: {injected}");
    injected["spec"]["initContainers"][0]["resources"].take()
}

fn limit_range(limit: Value) -> Value {
    json!({"apiVersion": "v1", "kind": "LimitRange", "metadata": {"name": "range"}, "spec": {"limits": [limit]}})
}

#[tokio::test]
async fn a_pod_keeps_its_class_and_stays_within_its_own_limits_and_its_namespaces() {
    let _bed = Bed::new().await;
    // So that the sidecar would take more than any of the limits allows.
    let caches = json!([{"name": "large", "nearCache": {"memory": "1Gi"}}]);
    let namespace = Namespace::with_cluster("limits", json!({"memory": "16Mi", "mirrors": 0, "caches": caches})).await;
    let one = json!({"cpu": "1", "memory": "512Mi"});
    let small = json!({"requests": {"cpu": "500m", "memory": "256Mi"}, "limits": one});
    for resources in [Value::Null, json!({"limits": one}), small.clone()] {
        for own in [Value::Null, json!({"limits": one}), json!({"requests": one, "limits": one})] {
            admit(&namespace, resources.clone(), own).await;
        }
    }

    for (limit, memory) in [
        (json!({"type": "Container", "min": {"cpu": "100m", "memory": "100Mi"}, "max": {"memory": "600Mi"}}), "600Mi"),
        (
            json!({"type": "Container", "max": {"cpu": "1", "memory": "700Mi"}, "maxLimitRequestRatio": {"cpu": "3", "memory": "2.5"}}),
            "700Mi",
        ),
        (
            json!({"type": "Pod", "max": {"cpu": "1200m", "memory": "768Mi"}, "maxLimitRequestRatio": {"memory": "2"}}),
            "256Mi",
        ),
    ] {
        namespace.apply(&limit_range(limit));
        // The API server goes by a cache of its own.
        let refused = json!({"limits": {"cpu": "1", "memory": "1Gi"}});
        let mut probe = app("probe", "run");
        (probe["metadata"]["labels"], probe["spec"]["containers"][0]["resources"]) = (Value::Null, refused);
        let most = if memory == "256Mi" { "768Mi" } else { memory };
        until("the range is in force", || {
            namespace.send("create --dry-run=server -f -", &probe).err().filter(|it| it.contains(most))
        })
        .await;
        assert_eq!(admit(&namespace, small.clone(), Value::Null).await["limits"]["memory"], memory);
        admit(&namespace, json!({"limits": one}), Value::Null).await;
    }

    let quota = Namespace::new("quota").await;
    quota.run("create quota all --hard limits.cpu=4,limits.memory=4Gi,requests.cpu=4,requests.memory=4Gi");
    until("the quota is in force", || quota.get("quota/all")["status"]["hard"].as_object().map(drop)).await;
    admit(&quota, small, Value::Null).await;
}

#[tokio::test]
async fn a_sidecar_has_the_clusters_defaults_and_else_the_charts() {
    let mut bed = Bed::bare(FIRST);
    apply_manifest(Release::This);
    let chart = json!({"requests": {"cpu": 0.05}, "limits": {"memory": "300Mi"}}).to_string();
    bed.start_operator(Release::This, FIRST, &["--sidecar-resources", &chart]).await;
    let sidecar = json!({"resources": {"limits": {"memory": "200Mi"}}});
    let namespace =
        Namespace::with_cluster("defaults", json!({"memory": "16Mi", "mirrors": 0, "sidecar": sidecar})).await;
    let expected = json!({"requests": {"cpu": "50m", "memory": "32Mi"}, "limits": {"memory": "200Mi"}});
    assert_eq!(admit(&namespace, Value::Null, Value::Null).await, expected);
}

#[tokio::test]
async fn a_sidecar_gets_the_clusters_collector_and_threshold_for_slow_calls() {
    let _bed = Bed::new().await;
    let sidecar = json!({"otlpEndpoint": "http://collector.tracing:4317", "slowCall": "1.5s"});
    let namespace =
        Namespace::with_cluster("traced", json!({"memory": "16Mi", "mirrors": 0, "sidecar": sidecar})).await;
    let settings = async || {
        let create = || namespace.send("create --dry-run=server -o json -f -", &app("app", "run")).ok();
        let pod: Value = serde_json::from_str(&until("the webhook answers", create).await).unwrap();
        let env = pod["spec"]["initContainers"][0]["env"].as_array().cloned().unwrap();
        let value = |name| env.iter().find(|it| it["name"] == name).map(|it| it["value"].clone());
        json!([value("TERRACE_OTLP_ENDPOINT"), value("TERRACE_SLOW_CALL")])
    };
    assert_eq!(settings().await, json!(["http://collector.tracing:4317", "1500ms"]));
    for bad in ["https://collector:4317", "collector:4317", "http://$(HOST):4317", "http://collector:99999"] {
        assert!(namespace.patch("cachecluster/shop", json!({"spec": {"sidecar": {"otlpEndpoint": bad}}})).is_err());
    }
    namespace.change(json!({"sidecar": {"otlpEndpoint": null, "slowCall": "None"}}));
    terrace_e2e::eventually("the change applies", async || (settings().await == json!([null, "0ms"])).then_some(()))
        .await;
}
