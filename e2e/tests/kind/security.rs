use std::process::Command;

use serde_json::json;
use terrace_e2e::Knock;
use terrace_runtime::unix_seconds;
use terrace_tls::Pem;

use crate::{
    kube::{operator_pods, run, text, until},
    namespace::{Namespace, app, cache_cluster},
};

const EXPIRY: &str = "terrace_certificate_expiry_timestamp_seconds";

fn pem(namespace: &Namespace, role: &str) -> Pem {
    Pem::from_files(|file| namespace.secret(&format!("shop-terrace-{role}"), file)).unwrap()
}

#[tokio::test]
async fn certificates_are_renewed_under_a_running_app_and_only_the_right_ones_are_let_in() {
    let spec = json!({"memory": "16Mi"});
    let (namespace, other) =
        tokio::join!(Namespace::with_cluster("tls", spec.clone()), Namespace::with_cluster("other", spec));
    namespace.start_app().await;
    let uids = namespace.member_uids();
    namespace.change(json!({"tls": {"certificateLifetime": "1h"}}));
    for pod in ["shop-0-0", "shop-0-1", "app"] {
        until("it has the new one", || namespace.metric(pod, EXPIRY).filter(|&at| at as i64 <= unix_seconds() + 3600))
            .await;
    }
    namespace.promote_mirror().await;
    namespace.assert_app_flawless();
    assert_eq!(namespace.member_uids(), uids);

    let record = namespace.record().unwrap();
    let arbiter = format!("{}:7440", text(&operator_pods()[0]["status"]["podIP"]));
    let active = record.stripes[0].active.clone().unwrap();
    let member = Knock::new(record.cluster.unwrap(), active.address, arbiter, pem(&namespace, "member"));
    for (who, knock, accepted) in [
        ("a member", member.clone(), "describe replicate report"),
        ("a sidecar", member.presenting(pem(&namespace, "sidecar")), "describe attach"),
        ("no certificate", Knock { anonymous: true, ..member.clone() }, ""),
        ("no TLS", Knock { plaintext: true, ..member.clone() }, ""),
        ("another cluster's member", member.presenting(pem(&other, "member")), ""),
        ("another cluster's sidecar", member.presenting(pem(&other, "sidecar")), ""),
    ] {
        assert_eq!(
            namespace.send("exec -i app -c app -- terrace-writer knock", &json!(knock)).unwrap(),
            accepted,
            "{who}"
        );
    }

    let pod = namespace.get("pod/app");
    assert!(!pod["spec"]["containers"].to_string().contains("terrace-certificates"));
    let at_pod_address = format!("status --addr {}:7420", text(&pod["status"]["podIP"]));
    assert!(namespace.terrace(&at_pod_address).unwrap_err().contains("refused"));
}

#[tokio::test]
async fn a_users_authority_signs_and_another_namespace_has_a_certificate_only_while_it_is_allowed() {
    let (namespace, guest) = (Namespace::new("host").await, Namespace::new("guest").await);
    let cache = json!({"name": "default", "nonstop": {"writeTimeout": "2s"}});
    namespace.apply(&cache_cluster(
        json!({"memory": "16Mi", "tls": {"caSecret": "ours"}, "networkPolicy": true, "caches": [cache]}),
    ));
    assert!(text(&namespace.condition("Ready", "ReconcileFailed").await["message"]).contains("Secret ours"));
    let dir = tempfile::TempDir::new().unwrap();
    let request = "req -x509 -newkey rsa:2048 -nodes -keyout ca.key -out ca.crt -subj /CN=Ours";
    run(Command::new("openssl").args(request.split(' ')).current_dir(&dir), "").unwrap();
    run(namespace.command("create secret tls ours --cert ca.crt --key ca.key").current_dir(&dir), "").unwrap();
    namespace.settled().await;
    assert_eq!(pem(&namespace, "member").authorities, std::fs::read_to_string(dir.path().join("ca.crt")).unwrap());

    let mut pod = app("app", "run");
    pod["metadata"]["labels"]["terrace.dev/namespace"] = namespace.name().into();
    guest.create_pod(&pod).await;
    guest.event("NamespaceNotAllowed", "spec.allowedNamespaces").await;
    let refused = || guest.terrace("put default key value").err().filter(|error| error.contains("allow"));
    until("it is refused", refused).await;
    assert!(guest.list("secrets").is_empty());

    let policy = || namespace.get("networkpolicy/shop-terrace");
    namespace.change(json!({"allowedNamespaces": [guest.name(), "not-made-yet"]}));
    until("it is served", || guest.terrace("put default key value").ok()).await;
    namespace.settled().await;
    assert!(policy().to_string().contains(guest.name()));

    namespace.change(json!({"allowedNamespaces": [], "networkPolicy": false}));
    until("it is cut off", refused).await;
    until("its certificate is taken back", || (guest.list("secrets").is_empty() && policy().is_null()).then_some(()))
        .await;

    namespace.change(json!({"allowedNamespaces": [guest.name()]}));
    until("it is served again", || guest.terrace("put default key value").ok()).await;
    namespace.run("delete cachecluster shop");
    until("its certificate goes with the cluster", || guest.list("secrets").is_empty().then_some(())).await;
}
