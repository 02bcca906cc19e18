use serde_json::{Value, json};

use crate::{
    kube::{Undo, cluster_name, run, text, until},
    namespace::{Namespace, cache_cluster},
};

#[tokio::test]
async fn caches_and_mirrors_change_without_a_restart() {
    let namespace = Namespace::with_cluster("changes", json!({"memory": "32Mi"})).await;
    namespace.start_app().await;
    let refusal = |spec: Value| namespace.patch("cachecluster/shop", json!({"spec": spec})).unwrap_err();
    assert!(refusal(json!({"storage": {"size": "1Gi"}})).contains("storage cannot be added"));
    let before = namespace.record().unwrap().stripes.swap_remove(0);

    namespace.change(json!({"caches": [{"name": "default"}, {"name": "extra"}]}));
    namespace.wait_ready();
    until("the new cache takes writes", || namespace.terrace("put extra key value").ok()).await;
    namespace.change(json!({"caches": [{"name": "default"}]}));
    until("the cache is gone", || namespace.terrace("get extra key").err().filter(|it| it.contains("no cache named")))
        .await;

    namespace.change(json!({"mirrors": 2}));
    namespace.wait_ready();
    assert_eq!(namespace.status()["observedGeneration"], 4);
    let grown = namespace.record().unwrap().stripes.swap_remove(0);
    assert!(grown.mirrors.len() == 2 && before.in_sync().all(|member| grown.has_in_sync(member)));
    let columns = namespace.run("get cachecluster shop --no-headers");
    assert_eq!(
        columns.split_whitespace().take(7).collect::<Vec<_>>(),
        ["shop", "True", "InSync", "1", "2", "3/3", "32Mi"]
    );

    if grown.active.unwrap().name == "shop-0-0" {
        namespace.run("delete pod shop-0-0");
    }
    let before = namespace.stripe(0, "the active is a pod that is to go", |it| {
        it.is_whole() && it.active.as_ref().unwrap().name != "shop-0-0"
    });
    let survivor = before.await.mirrors.into_iter().find(|mirror| mirror.name == "shop-0-0").unwrap();
    namespace.change(json!({"mirrors": 0}));
    namespace.wait_ready();
    let shrunk = namespace.record().unwrap().stripes.swap_remove(0);
    assert!(shrunk.has_active(&survivor) && shrunk.handed_over && shrunk.mirrors.is_empty());
    assert_eq!(namespace.list("pods -l terrace.dev/part-of").len(), 1);
    assert!(namespace.list("poddisruptionbudgets").is_empty());
    namespace.assert_app_flawless();
}

#[tokio::test]
async fn memory_changes_roll_the_pods_but_never_below_what_cannot_be_evicted() {
    let spec = json!({"memory": "32Mi", "caches": [{"name": "default", "eviction": "None"}]});
    let namespace = Namespace::with_cluster("memory", spec).await;
    namespace.start_app().await;
    for key in 0..3 {
        let put = format!("exec -i app -c terrace-sidecar -- terrace put default large-{key}");
        run(&mut namespace.command(&put), &"x".repeat(7 << 20)).unwrap();
    }
    let limits = || -> Vec<String> {
        let pods = namespace.list("pods -l terrace.dev/part-of");
        pods.iter().map(|pod| text(&pod["spec"]["containers"][0]["resources"]["limits"]["memory"]).into()).collect()
    };
    assert_eq!(limits(), ["130Mi"; 2]);

    namespace.change(json!({"memory": "16Mi"}));
    assert!(text(&namespace.condition("Ready", "MemoryTooSmall").await["message"]).contains("cannot be evicted"));
    assert_eq!(namespace.record().unwrap().memory, 32 << 20);

    namespace.change(json!({"memory": "64Mi"}));
    namespace.wait_ready();
    assert_eq!(limits(), ["164Mi"; 2]);
    assert_eq!(namespace.terrace("get default large-2").unwrap().len(), 7 << 20);
    namespace.assert_app_flawless();
}

#[tokio::test]
#[ignore = "runs alone"]
async fn one_machine_is_enough() {
    let namespace = Namespace::new("one-machine").await;
    let spare = format!("{}-worker2", cluster_name());
    namespace.run(&format!("cordon {spare}"));
    let _uncordon = Undo(|| drop(namespace.run(&format!("uncordon {spare}"))));
    namespace.apply(&cache_cluster(json!({"mirrors": 2, "memory": "16Mi"})));
    namespace.wait_ready();
    assert!(namespace.record().unwrap().stripes[0].in_sync().all(|member| member.machine.ends_with("-worker")));
}
