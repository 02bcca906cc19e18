use std::{
    fs,
    process::{Command, Stdio},
};

use serde_json::Value;
use terrace_e2e::{Client, Dev, Knock, Writer, eventually, free_ports, process::Signal, terrace};
use terrace_proto::internal::ClusterId;
use terrace_runtime::unix_seconds;
use terrace_tls::{Identity, Keyring, Pem, Role};

use crate::strangers::Stranger;

const KEYRING: &str = "certificates/keyring.json";
const PROCESSES: [&str; 3] = ["shop-0-0", "shop-0-1", "sidecar-0"];

fn issue(dev: &Dev, cluster: ClusterId, role: Role) -> Pem {
    let keyring = Keyring::from_json(&fs::read(dev.path(KEYRING)).unwrap()).unwrap();
    keyring.renew(None, &Identity { cluster, role }, 3600, unix_seconds()).unwrap()
}

#[tokio::test]
async fn each_role_may_make_its_own_calls_and_a_stranger_none() {
    let dev = Dev::start("{}", 1).await;
    let writer = Writer::start(&dev.client(0, "default").await);
    let (id, active) = (dev.record().cluster.unwrap(), dev.whole_after(0, 0).await.active.unwrap());
    let command = Command::new("ps").args(["-ww", "-o", "args=", "-p", &dev.pid(&active.name).to_string()]).output();
    let command = String::from_utf8(command.unwrap().stdout).unwrap();
    let arbiter = command.split_whitespace().find_map(|word| word.strip_prefix("--arbiters=")).unwrap();
    let member = Knock::new(id.clone(), active.address, arbiter.into(), issue(&dev, id.clone(), Role::Member));

    let identity = Identity { cluster: id.clone(), role: Role::Member };
    let forged = Keyring::new(&id, None, unix_seconds()).unwrap().renew(None, &identity, 3600, unix_seconds()).unwrap();
    let (other, sidecar) = (ClusterId { uid: "other".into(), ..id.clone() }, |of: &str| Role::Sidecar(of.into()));
    for (who, knock, accepted) in [
        ("a member", member.clone(), "describe replicate report"),
        ("a sidecar", member.presenting(issue(&dev, id.clone(), sidecar("default"))), "describe attach"),
        ("a sidecar elsewhere", member.presenting(issue(&dev, id.clone(), sidecar("web"))), ""),
        ("an arbiter", member.presenting(issue(&dev, id.clone(), Role::Arbiter)), ""),
        ("no certificate", Knock { anonymous: true, ..member.clone() }, ""),
        ("no TLS", Knock { plaintext: true, ..member.clone() }, ""),
        ("another authority", member.presenting(forged), ""),
        ("another cluster's member", member.presenting(issue(&dev, other.clone(), Role::Member)), ""),
        ("another cluster's sidecar", member.presenting(issue(&dev, other, sidecar("default"))), ""),
    ] {
        assert_eq!(knock.accepted().await.unwrap(), accepted, "{who}");
    }
    assert!(dev.metric(&active.name, "terrace_refused_peers_total").await >= Some(9.0));
    writer.report().await.assert_flawless();
}

#[tokio::test]
async fn a_sidecar_of_another_namespace_is_served_only_while_the_spec_allows_it() {
    let spec = |allowed| {
        format!("{{allowedNamespaces: [{allowed}], caches: [{{name: default, nonstop: {{writeTimeout: 1s}}}}]}}")
    };
    let dev = Dev::start(&spec(""), 1).await;
    issue(&dev, dev.record().cluster.unwrap(), Role::Sidecar("web".into())).save(&dev.path("web")).unwrap();
    let port = free_ports(1);
    let arguments = format!(
        "sidecar --cluster shop --certificates web --topology-file topology.json --socket web.sock --admin-port 0 \
         --http-port 0 --grpc-port {port}"
    );
    let guest = terrace().args(arguments.split(' ')).current_dir(dev.path("")).stderr(Stdio::null()).spawn();
    let _guest = Stranger(guest.unwrap());
    let client =
        eventually("it listens", async || Client::connect(&format!("127.0.0.1:{port}"), "default").await.ok()).await;
    let refused =
        async || client.put("key", "value").await.err().filter(|it| it.message().contains("allowedNamespaces"));

    eventually("it is refused", refused).await;
    dev.set_spec(&spec("web"));
    eventually("it is served", async || client.put("key", "value").await.ok()).await;
    dev.set_spec(&spec("batch"));
    eventually("it is cut off", refused).await;
}

#[tokio::test]
async fn certificates_and_their_authority_are_renewed_under_a_running_app() {
    let dev = Dev::start("{}", 1).await;
    let (writer, pids) = (Writer::start(&dev.client(0, "default").await), PROCESSES.map(|name| dev.pid(name)));
    dev.set_spec("{tls: {certificateLifetime: 1h}}");
    for name in PROCESSES {
        let expiry = async || dev.metric(name, "terrace_certificate_expiry_timestamp_seconds").await;
        eventually("it has the new one", async || expiry().await.filter(|&at| at as i64 <= unix_seconds() + 3600))
            .await;
    }
    assert_eq!(PROCESSES.map(|name| dev.pid(name)), pids);

    // Each step is made due by hand. A failover after each makes everyone shake hands with what it has by then.
    let files = || Pem::load(&dev.path("certificates/sidecar")).ok();
    let first = files().unwrap().authorities;
    for due in ["/signer/renewAt", "/next/until", "/former/until"] {
        let (before, mut keyring) =
            (files().unwrap(), serde_json::from_slice::<Value>(&fs::read(dev.path(KEYRING)).unwrap()).unwrap());
        *keyring.pointer_mut(due).unwrap() = 0.into();
        terrace_tls::write_private(&dev.path(KEYRING), &keyring.to_string()).unwrap();
        eventually("the files change", async || files().filter(|now| *now != before)).await;
        dev.fail_over().await;
    }
    assert!(!files().unwrap().authorities.contains(&first));
    assert_eq!(dev.pid("sidecar-0"), pids[2]);
    writer.report().await.assert_flawless();
}

#[tokio::test]
async fn keys_and_values_reach_no_log_and_no_metric() {
    const SECRET: &str = "4111111111111111";
    let spec = "{caches: [{name: default, consistency: Strong, nonstop: {readTimeout: 200ms, writeTimeout: 200ms}}]}";
    let dev = Dev::start_logging(spec, 1, "trace").await;
    let use_it = async || {
        let (key, value) = (format!("card-{SECRET}"), format!("{SECRET}-value"));
        let client = dev.client(0, "default").await;
        let _ = (client.put(&key, value.clone()).await, client.get(&key).await, client.increment(&key, 1).await);
        let _ = (client.put(&key.repeat(500), value.clone()).await, dev.client(0, "unknown").await.get(&key).await);
        for path in [format!("/v1/caches/default/entries/{key}"), format!("/{key}")] {
            dev.http(&format!("PUT {path}"), &value).await;
        }
        let lock = ["lock", "default", &key, "--wait", "0", "--addr", &dev.grpc(0), "--", "true"];
        terrace().args(lock).output().unwrap();
    };
    use_it().await;
    dev.fail_over().await;
    use_it().await;
    dev.signal_members(Signal::SIGSTOP);
    use_it().await;
    dev.signal_members(Signal::SIGCONT);

    let mut seen = dev.output() + &fs::read_to_string(dev.path("topology.json")).unwrap();
    for name in PROCESSES {
        seen += &eventually("it answers", async || dev.admin(name, "/metrics").await).await.text();
        seen += &fs::read_to_string(dev.path(&format!("{name}.log"))).unwrap();
    }
    assert!(seen.contains("DEBUG") && seen.contains("terrace_sidecar_errors_total"));
    let as_bytes = format!("{:?}", &SECRET.as_bytes()[..8]);
    for secret in [SECRET, as_bytes.trim_matches(['[', ']']), "PRIVATE KEY"] {
        assert!(!seen.contains(secret), "{secret}");
    }
}
