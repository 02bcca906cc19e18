//! What a language without a client needs beside single entries.

use serde_json::{Value, json};
use terrace_e2e::{Dev, eventually};

async fn ask(dev: &Dev, request: &str, body: Value) -> Value {
    let response = dev.http(request, if body.is_null() { String::new() } else { body.to_string() }).await;
    assert_eq!(response.status, 200, "{request}: {}", response.text());
    serde_json::from_slice(&response.body).unwrap()
}

async fn status(dev: &Dev, request: &str) -> u16 {
    dev.http(request, "").await.status
}

#[tokio::test]
async fn many_keys_are_written_read_listed_touched_and_removed() {
    let dev = Dev::start("{stripes: 2, mirrors: 0, cacheTemplate: {}}", 1).await;
    assert_eq!([status(&dev, "PUT /v1/caches/a%20b").await, status(&dev, "PUT /v1/caches/a%20b").await], [201, 204]);
    assert_eq!(
        ask(&dev, "GET /v1/caches", json!(null)).await["caches"][1],
        json!({"name": "a b", "fromTemplate": true})
    );
    let on = async |method: &str, rest: &str, body| ask(&dev, &format!("{method} /v1/caches/a%20b/{rest}"), body).await;

    let entries = json!([{"key": "k%FF", "value": "AP8=", "timeToLive": "1h", "groups": ["g"]}, {"key": "", "value": ""},
        {"key": "x".repeat(5000), "value": ""}]);
    let put = on("POST", "put-many", json!({"entries": entries})).await["results"].take();
    assert_eq!(put[2]["error"]["code"], "LIMIT_EXCEEDED");
    let expected = json!([{"key": "k%FF", "value": "AP8=", "version": put[0]["version"]}, {"key": "absent"},
        {"key": "", "value": "", "version": put[1]["version"]}]);
    assert_eq!(on("POST", "get-many", json!({"keys": ["k%FF", "absent", ""]})).await["results"], expected);
    assert_eq!(on("GET", "size", json!(null)).await, json!({"entries": 2}));

    assert_eq!(status(&dev, "POST /v1/caches/a%20b/expiry/k%FF?timeToLive=2h").await, 204);
    assert_eq!(status(&dev, "POST /v1/caches/a%20b/expiry/absent?timeToLive=2h").await, 404);
    assert!(on("GET", "inspection/k%FF", json!(null)).await["entry"]["timeToLive"].as_f64().unwrap() > 7000.0);

    for (method, field, expected) in [("GET", "keys", json!(["k%FF"])), ("DELETE", "removed", json!(1))] {
        let first = on(method, "keys?match=?%FF", json!(null)).await;
        let last =
            on(method, &format!("keys?match=?%FF&pageToken={}", first["nextPageToken"].as_str().unwrap()), json!(null))
                .await;
        assert!(
            [&first, &last].iter().any(|page| page[field] == expected) && last["nextPageToken"].is_null(),
            "{first} {last}"
        );
    }
    assert_eq!(status(&dev, "DELETE /v1/caches/a%20b/keys").await, 400);
    assert_eq!(on("GET", "size", json!(null)).await, json!({"entries": 1}));
    assert_eq!(on("POST", "clear", json!(null)).await, json!({"cleared": true}));
    assert_eq!(on("GET", "inspection/", json!(null)).await["absence"]["cause"], "cleared");

    let too_many = json!({"keys": vec![""; 10_001]}).to_string();
    for (body, names) in [(&*too_many, "up to 10000"), ("{\"keys\": [\"%\"]}", "%25"), ("[", "does not fit")] {
        let response = dev.http("POST /v1/caches/a%20b/get-many", body).await;
        assert!(response.status == 400 && response.text().contains(names), "{}", response.text());
    }
    assert_eq!(ask(&dev, "DELETE /v1/caches/a%20b", json!(null)).await, json!({"destroyed": true}));
}

#[tokio::test]
async fn a_lock_lasts_through_a_failover_until_it_is_released_or_its_lease_ends() {
    let dev = Dev::start("{caches: [{name: c, consistency: Strong}]}", 1).await;
    let held = ask(&dev, "POST /v1/caches/c/locks/job", json!(null)).await;
    let [id, token] = ["id", "fencingToken"].map(|name| held[name].as_str().unwrap());
    dev.fail_over().await;
    assert_eq!(ask(&dev, &format!("POST /v1/locks/{id}/renew"), json!(null)).await["fencingToken"], token);
    assert_eq!(status(&dev, "POST /v1/caches/c/locks/job?read=true").await, 423);
    assert_eq!(status(&dev, &format!("PUT /v1/caches/c/entries/job?fencingToken={token}")).await, 204);

    // A caller that gives up leaves no request behind.
    let waiters = async || ask(&dev, "GET /v1/caches/c/inspection/job", json!(null)).await["lock"]["waiters"].clone();
    tokio::select! {
        _ = status(&dev, "POST /v1/caches/c/locks/job?wait=1m") => panic!("the lock was taken"),
        () = eventually("it waits", async || (waiters().await == 1).then_some(())) => {}
    }
    eventually("it has gone", async || (waiters().await == 0).then_some(())).await;

    let release = format!("DELETE /v1/locks/{id}");
    assert_eq!([status(&dev, &release).await, status(&dev, &release).await], [204, 409]);
    let brief = ask(&dev, "POST /v1/caches/c/locks/job?lease=1s", json!(null)).await;
    ask(&dev, "POST /v1/caches/c/locks/job?wait=20s", json!(null)).await;
    assert_eq!(status(&dev, &format!("POST /v1/locks/{}/renew", brief["id"].as_str().unwrap())).await, 409);
}

#[tokio::test]
async fn a_bad_batch_takes_little_memory() {
    let dev = Dev::start_limited("{}", 128 << 20).await;
    let peak_kib = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", dev.pid("sidecar-0"))).ok()?;
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<u64>().ok())
    };
    let (before, long) = (peak_kib(), "x".repeat(30_000));
    let entries = format!(r#"{{"entries":[{}]}}"#, [r#"{"key":"k","value":""}"#; 10_000].join(","));
    let string = format!("\"{}\"", "\x7f".repeat(8_000_000));
    for (route, body) in [
        (format!("{long}/put-many"), entries.clone()),
        (format!("default/put-many?transaction={long}"), entries),
        ("default/put-many".into(), format!(r#"{{"entries":[{string}]}}"#)),
        ("default/get-many".into(), format!(r#"{{"keys":{string}}}"#)),
        ("default/get-many".into(), string),
    ] {
        assert_eq!(dev.http(&format!("POST /v1/caches/{route}"), body).await.status, 400, "{route:.40}");
    }
    // Only Linux tells.
    assert!(
        !cfg!(target_os = "linux") || peak_kib().unwrap() - before.unwrap() < 40 << 10,
        "{before:?} {:?}",
        peak_kib()
    );
}
