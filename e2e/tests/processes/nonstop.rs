use std::{fs, time::Duration};

use terrace_e2e::{Client, Dev, eventually, eventually_within, http, process::Signal};
use terrace_proto::v1::{
    DEGRADED_HEADER, GetAllRequest, GetResponse, ScanRequest, condition::Test, lock_response::Event,
};
use tonic::Code;

use crate::assert_error;

const BEHAVIORS: [&str; 4] = ["Exception", "Noop", "LocalReads", "LocalReadsAndExceptionOnWrite"];

fn spec(timeout: &str) -> String {
    let nonstop = |behavior| format!("{{behavior: {behavior}, readTimeout: {timeout}, writeTimeout: {timeout}}}");
    let caches = BEHAVIORS.map(|it| format!("{{name: {it}, consistency: Strong, nonstop: {}}}", nonstop(it)));
    format!("{{mirrors: 0, lease: 1s, caches: [{}]}}", caches.join(", "))
}

async fn get(client: &Client, key: &str) -> Result<GetResponse, tonic::Status> {
    let response = client.grpc().get(client.get_request(key)).await?;
    assert_eq!(response.metadata().contains_key(DEGRADED_HEADER), response.get_ref().degraded);
    Ok(response.into_inner())
}

#[tokio::test]
async fn each_behaviour_answers_for_an_offline_stripe_and_dropped_writes_are_cleaned_up() {
    let dev = Dev::start(&spec("2s"), 2).await;
    let mut clients = Vec::new();
    for behavior in BEHAVIORS {
        let client = dev.client(0, behavior).await;
        for key in ["held", "written", "removed", "unread"] {
            client.put(key, "old").await.unwrap();
        }
        for key in ["held", "written"] {
            dev.warm(0, &client, key).await;
        }
        clients.push(client);
    }
    dev.signal_members(Signal::SIGSTOP);
    assert_error(clients[0].put("held", "late").await, Code::DeadlineExceeded, "OUTCOME_UNKNOWN", "may or may not");

    // Were they not answered at once, these would take minutes.
    let answers = async {
        for (client, behavior) in clients.iter().zip(BEHAVIORS).cycle().take(40) {
            let (shows_copies, drops) = (behavior.starts_with("Local"), matches!(behavior, "Noop" | "LocalReads"));
            let path = format!("/v1/caches/{behavior}/entries");
            let (read, over_http) = (get(client, "held").await, dev.http(&format!("GET {path}/held"), "").await);
            if behavior == "Exception" {
                assert_error(read, Code::Unavailable, "UNAVAILABLE", "stripe 0");
                assert_eq!(over_http.status, 503);
            } else {
                assert!(read.is_ok_and(|it| it.degraded && it.entry.is_some() == shows_copies), "{behavior}");
                assert_eq!(
                    (over_http.status, over_http.header(DEGRADED_HEADER)),
                    (if shows_copies { 200 } else { 404 }, Some("true"))
                );
                assert_eq!(
                    get(client, "unread").await.unwrap(),
                    GetResponse { entry: None, degraded: true, ..Default::default() }
                );
                let scan = client.grpc().scan(ScanRequest { cache: behavior.into(), ..Default::default() }).await;
                let all = client
                    .grpc()
                    .get_all(GetAllRequest {
                        transaction: String::new(),
                        cache: behavior.into(),
                        keys: vec!["held".into()],
                        ..Default::default()
                    })
                    .await;
                assert!(scan.unwrap().into_inner().degraded && all.unwrap().metadata().contains_key(DEGRADED_HEADER));
            }

            let put = client.grpc().put(client.put_request("written", "new")).await.map(|it| it.into_inner());
            let removed = dev.http(&format!("DELETE {path}/removed"), "").await;
            if drops {
                assert!(put.is_ok_and(|put| put.degraded && !put.applied));
                assert_eq!((removed.status, removed.header(DEGRADED_HEADER)), (204, Some("true")));
                assert_eq!(get(client, "written").await.unwrap().entry, None);
            } else {
                assert_error(put, Code::Unavailable, "UNAVAILABLE", "nothing was changed");
                assert_eq!(removed.status, 503);
            }
            assert_error(
                client.put_if("new", "value", Test::Present(false)).await,
                Code::Unavailable,
                "UNAVAILABLE",
                "",
            );
            assert_error(client.increment("new", 1).await, Code::Unavailable, "UNAVAILABLE", "");
            let mut lock = client.ask_for_lock(client.acquire_request("new")).await.unwrap();
            assert!(matches!(lock.next().await.unwrap(), Event::Error(_)));
        }
    };
    tokio::time::timeout(Duration::from_secs(60), answers).await.unwrap();
    assert!(dev.metric("sidecar-0", "terrace_sidecar_degraded_total").await > Some(100.0));

    dev.signal_members(Signal::SIGCONT);
    for (client, behavior) in clients.iter().zip(BEHAVIORS) {
        let drops = matches!(behavior, "Noop" | "LocalReads");
        for (client, key) in [(client, "written"), (client, "removed"), (&dev.client(1, behavior).await, "written")] {
            let answer =
                eventually("the stripe is back", async || get(client, key).await.ok().filter(|it| !it.degraded)).await;
            assert_eq!(answer.entry.map(|entry| entry.value), (!drops).then(|| "old".into()), "{behavior} {key}");
        }
        assert_eq!(client.get("unread").await.unwrap().unwrap(), "old");
    }
}

#[tokio::test]
async fn a_sidecar_starts_and_lets_its_app_start_while_the_cluster_is_down() {
    let dev = Dev::start(&spec("1s"), 1).await;
    dev.client(0, "Noop").await.put("key", "value").await.unwrap();
    dev.signal_members(Signal::SIGSTOP);
    let old = dev.pid("sidecar-0");
    dev.signal("sidecar-0", Signal::SIGKILL);
    eventually("the sidecar is restarted", async || dev.try_pid("sidecar-0").filter(|&pid| pid != old)).await;
    // Well before the connect timeout.
    eventually_within(Duration::from_secs(25), "the startup probe passes", async || {
        let url = fs::read_to_string(dev.path("sidecar-0.metrics")).ok()?;
        http::send(url.split('/').nth(2)?, "GET /readyz", b"").await.ok().filter(|response| response.status == 200)
    })
    .await;

    let client = dev.client(0, "Noop").await;
    assert_eq!(get(&client, "key").await.unwrap(), GetResponse { entry: None, degraded: true, ..Default::default() });
    dev.signal_members(Signal::SIGCONT);
    eventually("it reconnects", async || get(&client, "key").await.ok()?.entry).await;
}

#[tokio::test]
async fn the_connect_timeout_limits_the_wait_for_a_cluster_that_never_starts() {
    let dev = Dev::start("{mirrors: 0}", 0).await;
    let mut record = dev.record();
    record.stripes[0] = Default::default();
    let mut probes = Vec::new();
    for connect_timeout_ms in [0, 7000] {
        record.durations.as_mut().unwrap().connect_timeout_ms = connect_timeout_ms;
        let (file, port) = (dev.path(&format!("{connect_timeout_ms}.json")), terrace_e2e::free_ports(1));
        fs::write(&file, record.to_json()).unwrap();
        let mut command = tokio::process::Command::from(terrace_e2e::terrace());
        command.args(["sidecar", "--cluster=shop", "--grpc-port=0", "--http-port=0", &format!("--admin-port={port}")]);
        command.arg("--certificates").arg(dev.path("certificates/sidecar"));
        command.arg("--socket").arg(file.with_extension("sock")).arg("--topology-file").arg(file);
        probes.push((format!("127.0.0.1:{port}"), command.kill_on_drop(true).spawn().unwrap()));
    }
    let started = std::time::Instant::now();
    let status =
        async |sidecar: usize| http::send(&probes[sidecar].0, "GET /readyz", b"").await.ok().map(|it| it.status);
    eventually("the app may start", async || status(1).await.filter(|&status| status == 200)).await;
    assert!(started.elapsed() > Duration::from_secs(6));
    assert_eq!(status(0).await, Some(503));
}
