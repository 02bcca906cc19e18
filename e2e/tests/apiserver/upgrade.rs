//! `make upgrade` runs these, which need the programs of the last release.

use std::process::Stdio;

use serde_json::json;
use terrace_e2e::{
    Dev, free_ports,
    kubernetes::upgrade::{Platform, Release, THIS_IMAGE, there_and_back},
    process::Signal,
    recorded, released, terrace,
};

use crate::{
    bed::{Bed, FIRST},
    kube::{RELEASED_IMAGE, run, text, until},
    namespace::Namespace,
};

#[tokio::test]
async fn no_call_fails_and_nothing_is_lost_on_the_way_there_and_back() {
    there_and_back(&mut Bed::bare(FIRST)).await;
}

#[tokio::test]
async fn what_is_recorded_of_the_last_release_is_true_of_it() {
    recorded::check("tests/apiserver/released.txt", crate::released::promises(Release::Last).await);
}

#[tokio::test]
async fn the_last_releases_sidecar_and_members_refuse_a_prefix() {
    let dev = Dev::start_build(&released("terrace"), "{}").await;
    let client = dev.client(0, "default").await;
    for key in ["user:1", "cart:1"] {
        client.put(key, "").await.unwrap();
    }
    let attempt = |command, addr: &str| run(terrace().args([command, "default", "--prefix=user:", "--addr", addr]), "");
    let refusal = attempt("clear", &dev.grpc(0)).unwrap_err();
    assert!(refusal.contains("is too old for this command"), "{refusal}");

    let port = free_ports(2);
    let mut sidecar = terrace();
    sidecar.args(["sidecar", "--cluster=shop", "--namespace=default", "--ip=127.0.0.1", "--admin-port=0"]);
    sidecar.args(["--exit-with-stdin", &format!("--grpc-port={port}"), &format!("--http-port={}", port + 1)]);
    for (flag, name) in
        [("--certificates", "certificates/sidecar"), ("--topology-file", "topology.json"), ("--socket", "new.sock")]
    {
        sidecar.arg(flag).arg(dev.path(name));
    }
    let (mut sidecar, addr) = (sidecar.stdin(Stdio::piped()).spawn().unwrap(), format!("127.0.0.1:{port}"));
    let size = || run(terrace().args(["size", "default", "--addr", &addr]), "").ok();
    until("the new sidecar serves", size).await;
    for command in ["keys", "clear"] {
        let refusal = attempt(command, &addr).unwrap_err();
        assert!(refusal.contains("release"), "{refusal}");
    }
    assert_eq!(size().as_deref(), Some("2\n"));
    sidecar.wait().unwrap();
}

#[tokio::test]
async fn the_feature_level_waits_for_every_member_refuses_a_rollback_and_outlives_the_last_operator() {
    let mut bed = Bed::bare(FIRST);
    bed.install(Release::Last).await;
    let cache =
        |min_mirrors| json!([{"name": "default", "minMirrors": min_mirrors, "nonstop": {"writeTimeout": "1s"}}]);
    let namespace = Namespace::with_cluster("level", json!({"memory": "16Mi", "caches": cache(None)})).await;
    bed.start_sidecar(&namespace, "old").await;
    let state = || namespace.record().map(|it| (it.feature_level, it.caches[0].min_mirrors)).unwrap();

    bed.install(Release::This).await;
    until("the new field is taken", || {
        namespace.change(json!({"caches": cache(Some(1))}));
        namespace.get("cachecluster/shop")["spec"]["caches"][0]["minMirrors"].as_u64()
    })
    .await;
    assert!(text(&namespace.condition("Ready", "FeatureLevelTooLow").await["message"]).contains("not in effect"));
    assert_eq!(state(), (0, 0));
    namespace.change(json!({"image": THIS_IMAGE}));
    namespace.settled().await;
    assert_eq!(state(), (1, 1));

    // The last release's sidecar is held to it too.
    let mirror = namespace.record().unwrap().stripes[0].mirrors[0].name.clone();
    bed.terrace("old", "put default key before").unwrap();
    bed.signal(&mirror, Signal::SIGSTOP);
    namespace.stripe(0, "the mirror is dropped", |it| it.mirrors.is_empty()).await;
    assert!(bed.terrace("old", "put default key without").unwrap_err().contains("nothing was changed"));
    assert_eq!(bed.terrace("old", "get default key").unwrap(), "before");
    bed.signal(&mirror, Signal::SIGCONT);

    let uids = namespace.member_uids();
    namespace.change(json!({"image": RELEASED_IMAGE}));
    namespace.condition("Ready", "RollbackRefused").await;
    until("the spare is gone", || (namespace.member_uids() == uids).then_some(())).await;
    namespace.change(json!({"image": THIS_IMAGE}));
    namespace.settled().await;

    bed.install(Release::Last).await;
    bed.fail_over(&namespace).await;
    assert_eq!(state(), (0, 0));
    bed.install(Release::This).await;
    until("the members have brought the level back", || (state().0 == 1).then_some(())).await;
    assert_eq!(bed.terrace("old", "get default key").unwrap(), "before");
}
