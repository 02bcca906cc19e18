use serde_json::{Value, json};

use crate::{
    kube::{Kubectl, docker, leader, text, until},
    namespace::{Namespace, cache_cluster},
};

fn cache(name: &str, more: Value) -> Value {
    let mut cache = json!({"name": name, "nonstop": {"readTimeout": "60s", "writeTimeout": "60s"}});
    cache.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    cache
}

fn assert_no_restarts(namespace: &Namespace) {
    for pod in namespace.list("pods") {
        let statuses = ["containerStatuses", "initContainerStatuses"].map(|it| pod["status"][it].as_array().cloned());
        assert!(statuses.into_iter().flatten().flatten().all(|it| it["restartCount"] == 0), "{}", pod["status"]);
    }
}

#[tokio::test]
#[ignore = "runs alone"]
async fn scaling_from_two_to_four_to_one_fails_no_call_though_an_active_and_the_operator_die() {
    let strong = json!({"consistency": "Strong", "eviction": "None"});
    let spec = json!({"stripes": 2, "memory": "32Mi", "moveRate": "64Ki", "caches": [cache("default", strong)]});
    let namespace = Namespace::with_cluster("scale", spec).await;
    namespace.start_app().await;
    namespace.writer("fill default 12");

    namespace.run("scale cachecluster shop --replicas 4");
    let moving = until("slots move", || namespace.record()?.moving).await;
    namespace.condition("Ready", "Resharding").await;
    assert_eq!(namespace.status()["resharding"]["stripes"], 4);
    let source = namespace.record().unwrap().stripes.swap_remove(moving.from as usize);
    namespace.signal(&source.active.unwrap().name, "KILL");
    namespace.stripe(moving.from as usize, "its mirror is promoted", |it| it.promotions > source.promotions).await;
    Kubectl::system().run(&format!("delete pod {} --wait=false", leader().await));
    assert!(namespace.record().unwrap().is_resharding());
    namespace.change(json!({"moveRate": "32Mi"}));
    namespace.settled().await;
    let scale = namespace.get("cachecluster/shop --subresource scale")["status"].take();
    assert_eq!(
        (&scale["replicas"], namespace.list(&format!("pods -l {}", text(&scale["selector"]))).len()),
        (&json!(4), 8)
    );
    assert!(namespace.status()["stripes"].as_array().unwrap().iter().all(|stripe| stripe["slots"] == 1024));

    namespace.run("scale cachecluster shop --replicas 1");
    namespace.settled().await;
    assert_eq!((namespace.list("statefulsets").len(), namespace.record().unwrap().stripes.len()), (1, 1));
    namespace.assert_app_flawless();
    assert_eq!(namespace.writer("missing default 12"), "0");
}

#[tokio::test]
async fn acknowledged_writes_outlive_all_pods_and_the_cluster_itself() {
    let synced = cache("default", json!({"consistency": "Strong", "eviction": "None", "persistence": "Synced"}));
    let mut spec = json!({"stripes": 2, "memory": "32Mi", "storage": {"size": "512Mi"}, "caches": [synced]});
    let namespace = Namespace::with_cluster("persistent", spec.clone()).await;
    namespace.start_app().await;
    namespace.writer("fill default 4");
    namespace.run("delete pods -l terrace.dev/part-of --grace-period 1");
    for stripe in 0..2 {
        namespace.stripe(stripe, "it is back from disk", |it| it.recovery_epoch > 0 && it.is_whole()).await;
    }
    namespace.app_report().assert_nothing_lost();

    namespace.change(json!({"storage": {"size": "1Gi"}}));
    assert!(text(&namespace.condition("Ready", "StorageNotResized").await["message"]).contains("resize"));
    let refusal = namespace.patch("cachecluster/shop", json!({"spec": {"storage": {"className": "other"}}}));
    assert!(refusal.unwrap_err().contains("className cannot be changed"));

    namespace.run("delete pod/app --grace-period 1");
    namespace.run("delete cachecluster/shop --cascade=foreground");
    namespace.apply(&cache_cluster(spec.clone()));
    assert!(text(&namespace.condition("Ready", "VolumesLeft").await["message"]).contains("spec.storage.adopt"));
    spec["storage"] = json!({"size": "512Mi", "adopt": true, "whenDeleted": "Delete"});
    namespace.change(spec);
    namespace.settled().await;
    namespace.start_app().await;
    assert_eq!(namespace.writer("missing default 4"), "0");
    namespace.change(json!({"stripes": 1, "mirrors": 0}));
    until("only one volume is left", || (namespace.list("persistentvolumeclaims").len() == 1).then_some(())).await;
    assert_eq!(namespace.writer("missing default 4"), "0");
    namespace.run("delete cachecluster/shop");
    until("the volumes are deleted", || namespace.list("persistentvolumeclaims").is_empty().then_some(())).await;
}

#[tokio::test]
#[ignore = "runs alone"]
async fn ten_times_the_memory_is_written_while_a_mirror_joins_and_nothing_is_killed() {
    let caches = [cache("default", json!({})), cache("large", json!({"overflow": true, "eviction": "None"}))];
    let spec = json!({"mirrors": 0, "memory": "32Mi", "storage": {"size": "2Gi"}, "caches": caches});
    let namespace = Namespace::with_cluster("overflow", spec).await;
    namespace.start_app().await;
    std::thread::scope(|scope| {
        let fill = scope.spawn(|| namespace.writer("fill large 320"));
        while !fill.is_finished() && namespace.metric("shop-0-0", "terrace_node_disk_bytes") < Some(50e6) {}
        namespace.change(json!({"mirrors": 1}));
    });
    namespace.promote_mirror().await;
    assert_eq!(namespace.writer("missing large 320"), "0");
    assert_no_restarts(&namespace);
}

#[tokio::test]
#[ignore = "runs alone"]
async fn members_and_sidecars_shed_entries_when_their_containers_have_less_than_they_were_promised() {
    let spec = json!({"memory": "256Mi", "caches": [cache("default", json!({"nearCache": {"memory": "256Mi"}}))]});
    let namespace = Namespace::with_cluster("pressure", spec).await;
    namespace.start_app().await;
    let mirror = namespace.record().unwrap().stripes.swap_remove(0).mirrors.remove(0).name;
    for (pod, statuses, mib) in [(&*mirror, "containerStatuses", 160), ("app", "initContainerStatuses", 96)] {
        let (machine, id) = namespace.container(pod, statuses);
        docker(&["exec", &machine, "crictl", "update", "--memory", &(mib << 20).to_string(), &id]);
    }
    namespace.writer("fill default 320");
    assert_ne!(namespace.writer("missing default 320"), "0");
    assert!(namespace.metric(&mirror, "terrace_node_budget_bytes").unwrap() < 160e6);
    assert_no_restarts(&namespace);
}
