use serde_json::json;

use crate::{
    kube::{Kubectl, Undo, leader, operator_pods, run, text, until},
    namespace::{Namespace, app},
};

/// Counted by the API server, so requests that change nothing count too.
fn write_requests() -> f64 {
    let kinds = ["cacheclusters", "statefulsets", "services", "configmaps", "secrets", "mutatingwebhookconfigurations"];
    let metrics = Kubectl::system().run("get --raw /metrics");
    let has =
        |line: &str, label, values: &[&str]| values.iter().any(|value| line.contains(&format!(",{label}=\"{value}\"")));
    let writes = metrics
        .lines()
        .filter(|line| has(line, "resource", &kinds) && has(line, "verb", &["POST", "PUT", "PATCH", "APPLY"]));
    terrace_e2e::metric(&writes.collect::<Vec<_>>().join("\n"), "apiserver_request_total").unwrap()
}

#[tokio::test]
async fn a_settled_cluster_causes_no_writes_and_drift_is_repaired() {
    let system = Kubectl::system();
    until("earlier tests' namespaces are gone", || {
        (!system.run("get namespaces").contains("Terminating")).then_some(())
    })
    .await;
    let namespace = Namespace::with_cluster("steady", json!({"memory": "16Mi"})).await;
    let leader = leader().await;
    let reconcile_again = async |round| {
        let passes = || system.metric(&leader, "terrace_operator_reconciles_total");
        let before = passes();
        namespace.run(&format!("annotate --overwrite pod shop-0-0 round={round}"));
        until("the cluster is reconciled again", || (passes() > before).then_some(())).await;
    };
    until("the StatefulSet has settled", || {
        (namespace.get("statefulset/shop-0")["status"]["availableReplicas"] == 2).then_some(())
    })
    .await;
    for round in 0..2 {
        reconcile_again(round).await;
    }
    let before = write_requests();
    for round in 2..20 {
        reconcile_again(round).await;
    }
    assert_eq!(write_requests(), before);

    namespace.run("delete service shop-terrace");
    namespace.run("scale statefulset shop-0 --replicas 3");
    until("the drift is repaired", || {
        (namespace.get("service/shop-terrace").is_object()
            && namespace.get("statefulset/shop-0")["spec"]["replicas"] == 2)
            .then_some(())
    })
    .await;

    namespace.run("delete cachecluster shop");
    let owned = || namespace.list("pods,statefulsets,services,configmaps -l terrace.dev/part-of");
    until("its objects are gone with it", || owned().is_empty().then_some(())).await;
}

#[tokio::test]
async fn one_of_two_replicas_on_different_machines_leads_and_the_other_takes_over() {
    let (system, first) = (Kubectl::system(), leader().await);
    let pods = operator_pods();
    assert!(pods.len() == 2 && pods[0]["spec"]["nodeName"] != pods[1]["spec"]["nodeName"]);
    let leaders =
        pods.iter().filter_map(|pod| system.metric(text(&pod["metadata"]["name"]), "terrace_operator_leader"));
    assert_eq!(leaders.sum::<f64>(), 1.0);
    for line in system.run(&format!("logs {first}")).lines() {
        assert!(serde_json::from_str::<serde_json::Value>(line).unwrap()["level"].is_string());
    }

    system.run(&format!("delete pod {first}"));
    Namespace::with_cluster("takeover", json!({"mirrors": 0, "memory": "16Mi"})).await;
    assert_ne!(leader().await, first);
    system.run("rollout status deployment/terrace-operator --timeout 3m");
}

#[tokio::test]
async fn the_operator_may_not_read_other_secrets_or_touch_pods() {
    let can = |action: &str| {
        let question = format!("auth can-i {action} --as system:serviceaccount:terrace-system:terrace-operator");
        Kubectl("default".into()).attempt(&question).is_ok()
    };
    assert!(can("list cacheclusters"));
    for action in
        ["get secrets", "list secrets", "create secrets", "create pods", "delete statefulsets", "update nodes"]
    {
        assert!(!can(action), "{action}");
    }
}

#[tokio::test]
async fn members_and_sidecars_inherit_the_image_and_its_pull_secrets() {
    let system = Kubectl::system();
    let set_secrets = async |secrets| {
        let patch = json!({"spec": {"template": {"spec": {"imagePullSecrets": secrets}}}});
        system.patch("deployment/terrace-operator", patch).unwrap();
        system.run("rollout status deployment/terrace-operator --timeout 3m");
        until("the old replicas are gone", || (system.list("pods").len() == 2).then_some(())).await;
    };
    system.run("create secret docker-registry registry --docker-server registry.example --docker-username u --docker-password p");
    let _undo = Undo(|| drop(system.run("delete secret registry")));
    set_secrets(json!([{"name": "registry"}])).await;

    let namespace = Namespace::with_cluster("inherit", json!({"mirrors": 0, "memory": "16Mi"})).await;
    namespace.create_pod(&app("app", "job")).await;
    let image = operator_pods()[0]["spec"]["containers"][0]["image"].take();
    for (pod, list) in [("pod/shop-0-0", "containers"), ("pod/app", "initContainers")] {
        let spec = namespace.get(pod)["spec"].take();
        assert_eq!(
            (&spec[list][0]["image"], &spec["imagePullSecrets"]),
            (&image, &json!([{"name": "terrace-image-pull"}]))
        );
    }
    let config = |kubectl: &Kubectl, secret| {
        let template = "go-template={{index .data \".dockerconfigjson\" | base64decode}}";
        let json = run(kubectl.command(&format!("get secret {secret} -o")).arg(template), "").unwrap();
        serde_json::from_str::<serde_json::Value>(&json).unwrap()
    };
    assert_eq!(config(&namespace, "terrace-image-pull"), config(&system, "registry"));
    set_secrets(json!([])).await;
}
