use std::time::{Duration, Instant};

use terrace_e2e::{Dev, eventually, load::Load, process::Signal, rounds};
use terrace_proto::v1::GetRequest;

const STRONG: &str = "caches: [{name: default, consistency: Strong, nonstop: {readTimeout: 30s, writeTimeout: 30s}}]";

#[tokio::test]
async fn a_strong_write_is_seen_at_once_by_a_sidecar_that_had_a_copy() {
    let dev = Dev::start(&format!("{{stripes: 2, {STRONG}}}"), 2).await;
    let (writer, reader) = (dev.client(0, "default").await, dev.client(1, "default").await);
    for round in 0..rounds(60, 2000) {
        writer.put("key", round.to_string()).await.unwrap();
        assert_eq!(reader.get("key").await.unwrap().unwrap(), round.to_string());
        assert_eq!(dev.warm(1, &reader, "key").await, round.to_string());
        match round % 3 {
            0 => continue,
            1 => assert!(writer.remove("key").await.unwrap()),
            _ => writer.clear().await.unwrap(),
        }
        assert!(!reader.contains("key").await.unwrap() && reader.get("key").await.unwrap().is_none());
    }
}

#[tokio::test]
async fn a_frozen_holder_delays_only_strong_writes_of_its_keys_and_shows_nothing_stale_after_its_thaw() {
    let caches = "[{name: strong, consistency: Strong, nonstop: {writeTimeout: 60s}}, {name: eventual}]";
    let dev = Dev::start(&format!("{{lease: 6s, caches: {caches}}}"), 3).await;
    let clients = async |sidecar| [dev.client(sidecar, "strong").await, dev.client(sidecar, "eventual").await];
    let ([strong, eventual], held, [onlooker, _]) = (clients(0).await, clients(1).await, clients(2).await);
    for (writer, holder) in [&strong, &eventual].into_iter().zip(&held) {
        writer.put("key", "old").await.unwrap();
        dev.warm(1, holder, "key").await;
    }

    dev.signal("sidecar-1", Signal::SIGSTOP);
    let (frozen, active) = (Instant::now(), dev.active(0).await.0);
    let meanwhile = async {
        let waits = async || dev.metric(&active, "terrace_node_waits_total").await.filter(|&waits| waits > 0.0);
        eventually("the write waits", waits).await;
        eventual.put("key", "new").await.unwrap();
        strong.put("other", "value").await.unwrap();
        for _ in 0..2 {
            assert_eq!(onlooker.get("key").await.unwrap().unwrap(), "old");
        }
        assert_eq!(dev.near_hits(2).await, 0.0);
    };
    tokio::join!(strong.put("key", "new"), meanwhile).0.unwrap();
    assert!(frozen.elapsed() > Duration::from_secs(3));

    dev.signal("sidecar-1", Signal::SIGCONT);
    for holder in held {
        assert_eq!(holder.get("key").await.unwrap().unwrap(), "new");
    }
}

#[tokio::test]
async fn an_absent_sidecar_holds_up_a_new_actives_strong_writes_for_one_lease_and_nothing_else() {
    let caches = "[{name: strong, consistency: Strong, nonstop: {writeTimeout: 20s}}, {name: eventual}]";
    let dev = Dev::start(&format!("{{lease: 8s, caches: {caches}}}"), 2).await;
    let (strong, eventual) = (dev.client(0, "strong").await, dev.client(0, "eventual").await);
    let absent = dev.client(1, "strong").await;
    strong.put("key", "old").await.unwrap();
    dev.warm(1, &absent, "key").await;
    dev.signal("sidecar-1", Signal::SIGSTOP);
    let active = dev.fail_over().await;

    eventual.put("key", "value").await.unwrap();
    assert_eq!(strong.get("key").await.unwrap().unwrap(), "old");
    assert_eq!(strong.get("missing").await.unwrap(), None);
    assert_eq!(dev.metric(&active, "terrace_node_waits_total").await, Some(0.0));
    strong.put("key", "new").await.unwrap();
    assert!(dev.metric(&active, "terrace_node_waits_total").await > Some(0.0));

    // The next active no longer waits for it.
    let active = dev.fail_over().await;
    strong.put("key", "newer").await.unwrap();
    assert_eq!(dev.metric(&active, "terrace_node_waits_total").await, Some(0.0));
    dev.signal("sidecar-1", Signal::SIGCONT);
    assert_eq!(absent.get("key").await.unwrap().unwrap(), "newer");
}

#[tokio::test]
async fn no_copy_outlives_a_reconnect_and_no_recall_overtakes_its_read() {
    let dev = Dev::start(&format!("{{lease: 1m, {STRONG}}}"), 2).await;
    let (writer, reader) = (dev.client(0, "default").await, dev.client(1, "default").await);
    writer.put("key", "before").await.unwrap();
    dev.warm(1, &reader, "key").await;
    dev.fail_over().await;
    writer.put("key", "after").await.unwrap();
    assert_eq!(reader.get("key").await.unwrap().unwrap(), "after");

    // A read races each write, on another sidecar and on the writer's own.
    for round in 0..rounds(300, 5000) {
        let (written, ..) = tokio::join!(writer.put("key", round.to_string()), reader.get("key"), writer.get("key"));
        written.unwrap();
        for client in [&reader, &writer] {
            assert_eq!(client.get("key").await.unwrap().unwrap(), round.to_string());
        }
    }
}

#[tokio::test]
async fn a_sidecar_that_stops_gives_its_lease_back() {
    let dev = Dev::start("{lease: 1m, caches: [{name: default, consistency: Strong}]}", 2).await;
    let writer = dev.client(0, "default").await;
    writer.put("key", "old").await.unwrap();
    dev.warm(1, &dev.client(1, "default").await, "key").await;
    let active = dev.active(0).await.0;
    dev.metric_is(&active, "terrace_node_leases", 1).await;
    dev.signal("sidecar-1", Signal::SIGTERM);
    writer.put("key", "new").await.unwrap();
    dev.metric_is(&active, "terrace_node_leases", 0).await;
    dev.fail_over().await;
    writer.put("key", "newer").await.unwrap();
}

#[tokio::test]
async fn a_near_hit_prolongs_an_idling_entry_and_a_quiet_one_does_not() {
    const IDLE: Duration = Duration::from_secs(4);
    let dev = Dev::start("{}", 2).await;
    let (writer, reader) = (dev.client(0, "default").await, dev.client(1, "default").await);
    for key in ["read", "quiet"] {
        writer.put_expiring(key, None, Some(IDLE)).await.unwrap();
    }
    writer.put_expiring("brief", Some(IDLE), None).await.unwrap();
    for key in ["brief", "quiet"] {
        dev.warm(1, &reader, key).await;
    }
    let quiet = |key| GetRequest { quiet: true, ..reader.get_request(key) };
    eventually("the other two expire though they are read", async || {
        assert!(reader.get("read").await.unwrap().is_some());
        let is_there = reader.grpc().get(quiet("quiet")).await.unwrap().into_inner().entry.is_some();
        (!is_there && reader.get("brief").await.unwrap().is_none()).then_some(())
    })
    .await;

    // The last access is a near hit, a second after the stripe last saw a get.
    writer.put_expiring("read", None, Some(IDLE)).await.unwrap();
    dev.warm(1, &reader, "read").await;
    let filled = Instant::now();
    eventually("a second passes", async || (filled.elapsed() > IDLE / 4).then_some(())).await;
    let last_read = Instant::now();
    reader.get("read").await.unwrap().unwrap();
    eventually("it expires", async || (!writer.contains("read").await.unwrap()).then_some(())).await;
    assert!(last_read.elapsed() >= IDLE, "{:?}", last_read.elapsed());
}

#[tokio::test]
async fn a_near_hit_protects_an_entry_from_eviction_and_a_quiet_one_does_not() {
    let dev = Dev::start("{memory: 16Mi, mirrors: 0}", 1).await;
    let client = dev.client(0, "default").await;
    let value = vec![1; 100_000];
    for key in ["hit", "quiet"] {
        client.put(key, &value).await.unwrap();
        // The stripe sees only a quiet get of each.
        client.grpc().get(GetRequest { quiet: true, ..client.get_request(key) }).await.unwrap();
    }
    client.grpc().get(GetRequest { quiet: true, ..client.get_request("quiet") }).await.unwrap();
    client.get("hit").await.unwrap();
    assert_eq!(dev.near_hits(0).await, 2.0);

    for key in 0..200 {
        client.put(key.to_string(), &value).await.unwrap();
    }
    assert!(client.contains("hit").await.unwrap() && !client.contains("quiet").await.unwrap());
}

#[tokio::test]
async fn the_near_cache_keeps_to_its_memory_and_follows_the_spec() {
    let spec =
        |memory| format!("{{stripes: 2, mirrors: 0, caches: [{{name: default, nearCache: {{memory: {memory}}}}}]}}");
    let dev = Dev::start(&spec("1Mi"), 1).await;
    let client = dev.client(0, "default").await;
    let load = Load { keys: 2048, value_len: 2000, ..Load::SMALL };
    load.run(&client, |number| number < load.keys).await.unwrap();
    load.read(&client, |number| number < load.keys).await.unwrap();
    let bytes = dev.metric("sidecar-0", "terrace_sidecar_near_bytes").await.unwrap();
    assert!((900_000.0..=1_048_576.0).contains(&bytes), "{bytes}");

    dev.set_spec(&spec("0"));
    dev.metric_is("sidecar-0", "terrace_sidecar_near_bytes", 0).await;
    let hits = dev.near_hits(0).await;
    load.read(&client, |number| number < 2 * load.keys).await.unwrap();
    assert_eq!(dev.near_hits(0).await, hits);
}

#[tokio::test]
async fn a_cache_that_is_made_strong_recalls_its_copies() {
    let dev = Dev::start("{caches: [{name: default}]}", 2).await;
    let (writer, reader) = (dev.client(0, "default").await, dev.client(1, "default").await);
    writer.put("key", "old").await.unwrap();
    dev.warm(1, &reader, "key").await;
    dev.set_spec(&format!("{{{STRONG}}}"));
    dev.metric_is("sidecar-1", "terrace_sidecar_near_entries", 0).await;
    dev.warm(1, &reader, "key").await;
    writer.put("key", "new").await.unwrap();
    assert!(dev.metric(&dev.active(0).await.0, "terrace_node_waits_total").await > Some(0.0));
}
