use terrace_e2e::{Client, Dev, eventually, load::Load, process::Signal, rounds};
use terrace_proto::v1::{
    DescribeCacheRequest, ReplicaState, cluster_service_client::ClusterServiceClient, condition::Test,
};
use tonic::Code;

use crate::{assert_error, text, three};

async fn replica_is(client: &Client, state: ReplicaState) {
    eventually(&format!("the replica is {state:?}"), async || {
        let request = DescribeCacheRequest { cache: client.cache.clone() };
        let described = ClusterServiceClient::new(client.channel.clone()).describe_cache(request).await.ok()?;
        (described.get_ref().replica() == state).then_some(())
    })
    .await;
}

async fn remote_reads(dev: &Dev, sidecar: u16) -> f64 {
    dev.metric(&format!("sidecar-{sidecar}"), "terrace_sidecar_remote_reads_total").await.unwrap()
}

#[tokio::test]
async fn a_strong_put_is_in_every_sidecar_when_it_returns_before_and_after_a_promotion() {
    let dev =
        Dev::start("{stripes: 2, lease: 20s, caches: [{name: a, mode: Replicated, consistency: Strong}]}", 3).await;
    let clients = three(&dev, "a").await;
    clients[0].put("kept", "value").await.unwrap();
    for _ in 0..2 {
        for client in &clients {
            eventually("the sidecar has reattached", async || client.size().await.ok()).await;
            replica_is(client, ReplicaState::Whole).await;
        }
        let before = [remote_reads(&dev, 1).await, remote_reads(&dev, 2).await];
        for round in 0..rounds(30, 1000) {
            let (key, value) = (format!("key {}", round % 7), (round % 3 > 0).then(|| round.to_string()));
            match &value {
                Some(value) => _ = clients[0].put(&key, value).await.unwrap(),
                None => _ = clients[0].remove(&key).await.unwrap(),
            }
            assert!(!clients[0].put_if("kept", "never", Test::Present(false)).await.unwrap().applied);
            for reader in &clients[1..] {
                assert_eq!(
                    [text(reader, &key).await, text(reader, "kept").await, text(reader, "absent").await],
                    [value.clone(), Some("value".into()), None]
                );
            }
        }
        assert_eq!([remote_reads(&dev, 1).await, remote_reads(&dev, 2).await], before);
        dev.fail_over().await;
    }
}

#[tokio::test]
async fn a_strong_write_that_waits_or_fails_is_seen_nowhere() {
    let cache = "{name: a, mode: Replicated, consistency: Strong, nonstop: {writeTimeout: 1s}}";
    let dev = Dev::start(&format!("{{lease: 1m, caches: [{cache}]}}"), 3).await;
    let clients = three(&dev, "a").await;
    clients[0].put("key", "old").await.unwrap();
    for client in &clients {
        replica_is(client, ReplicaState::Whole).await;
    }
    dev.signal("sidecar-2", Signal::SIGSTOP);
    let (put, seen) = tokio::join!(clients[0].put("key", "new"), text(&clients[1], "key"));
    assert_error(put, Code::Unavailable, "UNAVAILABLE", "nothing was changed");
    assert_eq!(seen.unwrap(), "old");
    dev.signal("sidecar-2", Signal::SIGCONT);
    for client in &clients {
        assert_eq!(text(client, "key").await.unwrap(), "old");
    }
}

#[tokio::test]
async fn eventual_writes_are_pushed_and_a_new_sidecar_fills_while_it_serves() {
    let dev = Dev::start("{lease: 20s, caches: [{name: a, mode: Replicated}]}", 3).await;
    let clients = three(&dev, "a").await;
    let load = Load { keys: 10_240, ..Load::SMALL };
    load.run(&clients[0], |number| number < load.keys).await.unwrap();
    dev.signal("sidecar-2", Signal::SIGKILL);
    dev.fail_over().await;
    let restarted = eventually("the sidecar is back", async || Client::connect(&dev.grpc(2), "a").await.ok()).await;
    load.read(&restarted, |number| number < load.keys).await.unwrap();

    for (sidecar, client) in [(1, &clients[1]), (2, &restarted)] {
        replica_is(client, ReplicaState::Whole).await;
        let (name, large) = (format!("sidecar-{sidecar}"), vec![sidecar as u8; 1 << 20]);
        let bytes = async || dev.metric(&name, "terrace_sidecar_near_bytes").await.unwrap();
        clients[0].remove("large").await.unwrap();
        dev.metric_is(&name, "terrace_sidecar_near_entries", 10_240).await;
        let (before, reads) = (bytes().await, remote_reads(&dev, sidecar).await);
        clients[0].put("large", &large).await.unwrap();
        eventually("the value has arrived unasked", async || (bytes().await > before + 1e6).then_some(())).await;
        assert!(client.get("large").await.unwrap().unwrap() == large);
        load.read(client, |number| number < load.keys).await.unwrap();
        assert_eq!(remote_reads(&dev, sidecar).await, reads);
    }
    clients[0].clear().await.unwrap();
    dev.metric_is("sidecar-1", "terrace_sidecar_near_entries", 0).await;
}

#[tokio::test]
async fn a_cache_that_outgrows_a_sidecar_is_reported_and_served_by_the_stripe_until_it_fits_again() {
    let dev = Dev::start("{caches: [{name: a, mode: Replicated, nearCache: {memory: 1Mi}}]}", 2).await;
    let (writer, reader) = (dev.client(0, "a").await, dev.client(1, "a").await);
    replica_is(&reader, ReplicaState::Whole).await;
    for key in 0..30 {
        writer.put(key.to_string(), [0; 50_000]).await.unwrap();
    }
    replica_is(&reader, ReplicaState::TooLarge).await;
    dev.metric_is("sidecar-1", "terrace_sidecar_replica{state=\"too_large\"}", 1).await;
    dev.metric_is("sidecar-1", "terrace_sidecar_near_bytes", 0).await;
    for key in 0..30 {
        assert!(reader.contains(key.to_string()).await.unwrap());
        if key >= 5 {
            writer.remove(key.to_string()).await.unwrap();
        }
    }
    replica_is(&reader, ReplicaState::Whole).await;
    dev.metric_is("sidecar-1", "terrace_sidecar_near_entries", 5).await;
}

#[tokio::test]
async fn a_cache_can_become_replicated_and_back() {
    let spec = |mode| format!("{{caches: [{{name: a, consistency: Strong, mode: {mode}}}]}}");
    let dev = Dev::start(&spec("Partitioned"), 2).await;
    let (writer, reader) = (dev.client(0, "a").await, dev.client(1, "a").await);
    writer.put("key", "first").await.unwrap();
    for (mode, state) in [("Replicated", ReplicaState::Whole), ("Partitioned", ReplicaState::Unspecified)] {
        dev.warm(1, &reader, "key").await;
        dev.set_spec(&spec(mode));
        replica_is(&reader, state).await;
        writer.put("key", mode).await.unwrap();
        assert_eq!(dev.warm(1, &reader, "key").await, mode);
    }
}
