use serde_json::{Value, json};

use crate::{
    kube::{Kubectl, Undo, run, stop_operator, text, until},
    namespace::{Namespace, app, cache_cluster},
};

fn job(labels: Value) -> Value {
    let template = json!({"metadata": {"labels": labels}, "spec": app("job", "job")["spec"]});
    json!({"apiVersion": "batch/v1", "kind": "Job", "metadata": {"name": "job"}, "spec": {"backoffLimit": 0, "template": template}})
}

fn unlabelled(name: &str) -> Value {
    let mut pod = app(name, "run");
    pod["metadata"]["labels"].take();
    pod
}

#[tokio::test]
async fn the_sidecar_is_there_before_the_app_starts_and_until_it_has_ended() {
    let namespace = Namespace::new("lifecycle").await;
    namespace.create_pod(&app("app", "run")).await;
    namespace.event("CacheClusterNotFound", "\"shop\"").await;
    namespace.apply(&cache_cluster(json!({"memory": "16Mi"})));
    namespace.run("wait --for condition=Ready pod/app --timeout 3m");
    namespace.assert_app_flawless();

    namespace.apply(&job(json!({"terrace.dev/cluster": "shop"})));
    namespace.run("wait --for condition=Complete job/job --timeout 3m");

    // The app goes on writing for a while after SIGTERM, and exits with 0 only if all of that worked.
    namespace.patch("pod/app", json!({"metadata": {"finalizers": ["terrace.dev/test"]}})).unwrap();
    let _release = Undo(|| drop(namespace.patch("pod/app", json!({"metadata": {"finalizers": null}}))));
    namespace.run("delete pod app --wait=false");
    let exit_code =
        |list: &str| namespace.get("pod/app")["status"][list][0]["state"]["terminated"]["exitCode"].as_i64();
    assert_eq!(until("the app has ended", || exit_code("containerStatuses")).await, 0);
    assert_eq!(until("the sidecar has ended", || exit_code("initContainerStatuses")).await, 0);
}

#[tokio::test]
async fn a_pod_can_have_the_credentials_alone_and_create_a_cache() {
    let namespace = Namespace::with_cluster("embedded", json!({"memory": "16Mi", "cacheTemplate": {}})).await;
    for count in ["1", "2"] {
        let mut pod = app(&format!("app-{count}"), "embedded");
        pod["spec"]["containers"][0]["command"][2] = "com.shop.Cart$Line".into();
        pod["metadata"]["annotations"] = json!({"terrace.dev/embedded": "yes"});
        assert!(namespace.send("create -f -", &pod).unwrap_err().contains("must be true or false"));
        pod["metadata"]["annotations"] = json!({"terrace.dev/embedded": "true"});
        namespace.create_pod(&pod).await;
        namespace.run(&format!("wait --for jsonpath={{.status.phase}}=Succeeded pod/app-{count} --timeout 2m"));
        assert!(namespace.get(&format!("pod/app-{count}"))["spec"]["initContainers"].is_null());
        assert_eq!(namespace.run(&format!("logs app-{count}")).trim(), count);
        // The operator follows this, and must keep the cache.
        namespace.change(json!({"cacheTemplate": {"timeToLive": format!("{count}h")}}));
        namespace.settled().await;
    }
}

#[tokio::test]
async fn a_label_that_cannot_work_is_pointed_out() {
    let namespace = Namespace::new("labels").await;
    namespace.create_pod(&app("app", "run")).await;
    let complaint = "CacheCluster \\\"shop\\\" in namespace";
    until("the sidecar complains", || {
        namespace.attempt("logs app -c terrace-sidecar").ok().filter(|it| it.contains(complaint))
    })
    .await;
    assert!(namespace.terrace("get default key").unwrap_err().contains("does not exist"));

    let strict =
        run(&mut namespace.command("create --warnings-as-errors --dry-run=server -f -"), &app("b", "run").to_string());
    assert!(strict.unwrap_err().contains("there is no CacheCluster \"shop\""));

    let mut misspelt = app("misspelt", "run");
    misspelt["metadata"]["labels"]["terrace.dev/cluster"] = "Shop".into();
    assert!(namespace.send("create -f -", &misspelt).unwrap_err().contains("must be the name of a CacheCluster"));

    let mut sized = app("sized", "run");
    sized["metadata"]["annotations"] = json!({"terrace.dev/sidecar-memory-limit": "lots"});
    assert!(namespace.send("create -f -", &sized).unwrap_err().contains("sidecar-memory-limit must be a quantity"));
    sized["metadata"]["annotations"] =
        json!({"terrace.dev/sidecar-memory-limit": "128Mi", "terrace.dev/sidecar-cpu-limit": "1"});
    namespace.create_pod(&sized).await;
    let limits = namespace.get("pod/sized")["spec"]["initContainers"][0]["resources"]["limits"].take();
    assert_eq!(limits, json!({"cpu": "1", "memory": "128Mi"}));

    namespace.apply(&unlabelled("late"));
    namespace.run("label pod late terrace.dev/cluster=shop");
    namespace.event("SidecarMissing", "create it again").await;
}

#[tokio::test]
#[ignore = "runs alone"]
async fn without_the_operator_only_labelled_pods_are_refused_and_namespaces_can_be_deleted() {
    let namespace = Namespace::with_cluster("no-operator", json!({"memory": "16Mi"})).await;
    namespace.start_app().await;
    let _stopped = stop_operator().await;

    assert!(namespace.send("create -f -", &app("labelled", "run")).unwrap_err().contains("failed calling webhook"));
    namespace.apply(&unlabelled("plain"));
    namespace.assert_app_flawless();

    namespace.run(&format!("delete namespace {} --timeout 3m", namespace.name()));
    assert!(namespace.get(&format!("namespace/{}", namespace.name())).is_null());
    // Dropping `_stopped` then shows that the webhook does not block the operator's own pods.
}

#[tokio::test]
#[ignore = "runs alone"]
async fn the_webhook_renews_its_certificate_without_a_failed_call() {
    let (namespace, system) = (Namespace::new("renewal").await, Kubectl::system());
    namespace.create_pod(&app("app", "job")).await;
    let certificates = || -> Vec<Value> {
        serde_json::from_str(&system.secret("terrace-webhook", "certificates.json").unwrap()).unwrap()
    };
    let bundle =
        || system.get("mutatingwebhookconfiguration/terrace-webhook")["webhooks"][0]["clientConfig"]["caBundle"].take();
    let inject = || {
        let pod = namespace.send("create --dry-run=server -o name -f -", &app("probe", "run"));
        assert_eq!(pod.unwrap(), "pod/probe\n");
    };

    // After the second renewal the first certificate is no longer trusted, so both replicas must have moved on.
    let first = certificates().pop().unwrap()["certificate"].take();
    for _ in 0..2 {
        let (mut due, trusted) = (certificates(), bundle());
        due.last_mut().unwrap()["renewAt"] = 0.into();
        system
            .patch("secret/terrace-webhook", json!({"stringData": {"certificates.json": json!(due).to_string()}}))
            .unwrap();
        until("a new certificate is trusted", || {
            inject();
            (bundle() != trusted).then_some(())
        })
        .await;
        let renew_at = certificates().pop().unwrap()["renewAt"].as_f64();
        until("both replicas present it", || {
            inject();
            let pods = crate::kube::operator_pods();
            let series = "terrace_operator_webhook_renewal_timestamp_seconds";
            pods.iter().all(|pod| system.metric(text(&pod["metadata"]["name"]), series) == renew_at).then_some(())
        })
        .await;
    }
    assert!(certificates().iter().all(|issued| issued["certificate"] != first));
    (0..10).for_each(|_| inject());
}

#[tokio::test]
async fn an_app_starts_and_gets_degraded_answers_while_its_cluster_is_down() {
    let cache = json!({"name": "default", "nonstop": {"behavior": "Noop", "readTimeout": "1s"}});
    let spec = json!({"memory": "16Mi", "mirrors": 0, "connectTimeout": "None", "caches": [cache]});
    let namespace = Namespace::with_cluster("down", spec).await;
    namespace.signal("shop-0-0", "STOP");
    let mut pod = app("app", "run");
    pod["spec"]["containers"][0]["command"] = json!(["terrace-writer", "count", "default"]);
    pod["spec"]["restartPolicy"] = "Always".into();
    namespace.create_pod(&pod).await;
    namespace.run("wait --for condition=Initialized pod/app --timeout 2m");
    assert!(namespace.terrace("get default key").unwrap_err().contains("nonstop behaviour"));
    namespace.signal("shop-0-0", "KILL");
    until("the sidecar has reconnected", || {
        namespace.terrace("put default key value").and(namespace.terrace("get default key")).ok()
    })
    .await;
}
