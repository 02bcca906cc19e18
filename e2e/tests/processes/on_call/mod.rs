//! The questions that somebody on call asks, each across a failover.

mod keys;
mod rust_client;
mod traces;
mod truth;
mod usage;

use std::time::Duration;

use serde_json::{Value, json};
use terrace_e2e::{Client, Dev, eventually, terrace};
use terrace_proto::v1::{GetRequest, PutRequest, SetExpiryRequest};
use tonic::Code;

use crate::{assert_error, cli::outcome};

/// Its exit code, its output and its errors.
fn run(dev: &Dev, arguments: &str) -> (i32, String, String) {
    let (code, output, errors) = outcome(terrace().env("TERRACE_ADDR", dev.grpc(0)).args(arguments.split(' ')));
    (code, String::from_utf8(output).unwrap(), errors)
}

#[track_caller]
fn printed(dev: &Dev, arguments: &str) -> String {
    let (code, output, errors) = run(dev, arguments);
    assert_eq!(code, 0, "{arguments}: {errors}");
    output
}

fn inspect(dev: &Dev, cache: &str, key: &str) -> Value {
    serde_json::from_str(&printed(dev, &format!("inspect {cache} {key} -o json"))).unwrap()
}

fn seconds(seconds: u64) -> Option<prost_types::Duration> {
    Duration::from_secs(seconds).try_into().ok()
}

#[tokio::test]
async fn inspect_describes_an_entry_and_its_lock_and_counts_as_no_use() {
    let dev = Dev::start("{caches: [{name: c, consistency: Strong, nonstop: {writeTimeout: 3s}}]}", 1).await;
    let client = dev.client(0, "c").await;
    let (time_to_live, time_to_idle, groups) = (seconds(3600), seconds(600), vec!["group".into()]);
    let put = PutRequest { time_to_live, time_to_idle, groups, ..client.put_request("key", "value") };
    let version = client.grpc().put(put).await.unwrap().get_ref().version;
    let lock = client.lock(client.acquire_request("key")).await.unwrap();
    let before = inspect(&dev, "c", "key")["entry"]["expiresIn"].as_f64().unwrap();
    dev.fail_over().await;

    let Value::Object(mut found) = inspect(&dev, "c", "key") else { panic!() };
    let [live, idle] = ["timeToLive", "expiresIn"].map(|name| found["entry"][name].take().as_f64().unwrap());
    assert!((3500.0..3600.0).contains(&live) && (500.0..before).contains(&idle), "{live} {idle}");
    let entry = json!({"valueBytes": 5, "version": version.to_string(), "timeToLive": null, "timeToIdle": 600.0,
        "expiresIn": null, "groups": ["group"], "onDisk": false});
    let held =
        json!({"write": true, "holders": 1, "waiters": 0, "fencingToken": lock.token.to_string(), "heldHere": true});
    assert_eq!(Value::Object(found), json!({"stripe": 0, "entry": entry, "lock": held, "softLocked": false}));
    let text = printed(&dev, "inspect c key");
    assert!(["5 bytes, in memory", "59m ", "held for writing"].iter().all(|it| text.contains(it)), "{text}");
    assert_error(client.put("key", "mine").await, Code::Aborted, "LOCKED", "this pod itself holds the lock");
}

#[tokio::test]
async fn inspect_tells_a_value_on_disk() {
    let spec = "{mirrors: 0, memory: 16Mi, storage: {size: 1Gi}, caches: [{name: c, overflow: true}]}";
    let dev = Dev::start(spec, 1).await;
    let client = dev.client(0, "c").await;
    for number in 0..60 {
        client.put(number.to_string(), vec![1; 500_000]).await.unwrap();
    }
    let entries: Vec<_> = (0..60).map(|number| inspect(&dev, "c", &number.to_string())["entry"].take()).collect();
    assert!(entries.iter().all(|entry| entry["valueBytes"] == 500_000));
    assert!([true, false].iter().all(|&on_disk| entries.iter().any(|entry| entry["onDisk"] == on_disk)));
}

#[tokio::test]
async fn inspect_says_why_a_key_has_no_entry() {
    let dev = Dev::start("{caches: [{name: c}, {name: cleared}, {name: small, quota: {entries: 1}}]}", 1).await;
    let client = dev.client(0, "c").await;
    client.put_expiring("expired", Some(Duration::from_millis(1)), None).await.unwrap();
    client.put("removed", "").await.unwrap();
    client.remove("removed").await.unwrap();
    client.on("cleared").put("key", "").await.unwrap();
    client.on("cleared").clear().await.unwrap();
    for key in ["evicted", "newer"] {
        client.on("small").put(key, "").await.unwrap();
    }
    dev.fail_over().await;

    let why = |cache, key| inspect(&dev, cache, key)["absence"].take();
    for (cache, key, cause) in [
        ("c", "expired", "expired"),
        ("c", "removed", "removed"),
        ("small", "evicted", "evicted"),
        ("cleared", "key", "cleared"),
    ] {
        let why = why(cache, key);
        assert!(why["cause"] == cause && (0.0..60.0).contains(&why["ago"].as_f64().unwrap()), "{why}");
    }
    assert_eq!(why("c", "never"), json!({"cause": "unknown", "ago": null, "clearedAgo": null, "lostAgo": null}));

    client.put("lost", "").await.unwrap();
    truth::lose_first_stripe(&dev).await;
    assert_eq!(why("c", "lost")["cause"], "lost");
    assert!(printed(&dev, "inspect c lost").contains("the stripe lost its data"));
    // The mirror has joined since, and has seen too little.
    dev.fail_over().await;
    assert!(why("c", "lost")["cause"] == "unknown" && why("c", "lost")["lostAgo"].is_number());
}

#[tokio::test]
async fn a_get_tells_the_lifetimes_from_a_near_hit_too_and_never_old_ones() {
    let dev = Dev::start("{caches: [{name: c, consistency: Strong}]}", 2).await;
    let (reader, writer) = (dev.client(0, "c").await, dev.client(1, "c").await);
    let lifetimes = async |client: &Client| {
        let get = GetRequest { with_lifetimes: true, ..client.get_request("key") };
        let lifetimes = client.grpc().get(get).await.unwrap().into_inner().lifetimes.unwrap();
        (lifetimes.time_to_live.map(|it| it.seconds / 60), lifetimes.time_to_idle)
    };
    let near = async || {
        let before = dev.near_hits(0).await;
        let told = lifetimes(&reader).await;
        (dev.near_hits(0).await > before).then_some(told)
    };
    writer.put_expiring("key", Some(Duration::from_secs(3600)), None).await.unwrap();
    // This copy does not know them.
    dev.warm(0, &reader, "key").await;
    assert_eq!(eventually("a near hit", near).await, (Some(59), None));
    dev.fail_over().await;
    assert_eq!(eventually("a near hit", near).await, (Some(59), None));

    let longer =
        SetExpiryRequest { cache: "c".into(), key: "key".into(), time_to_live: seconds(0), ..Default::default() };
    writer.grpc().set_expiry(longer).await.unwrap();
    assert_eq!(lifetimes(&reader).await, (None, None));
    let response = dev.http("GET /v1/caches/c/entries/key?lifetimes=true", "").await;
    assert_eq!(response.header("terrace-time-to-live"), Some("0"));
    assert!(reader.grpc().get(reader.get_request("key")).await.unwrap().get_ref().lifetimes.is_none());
}
