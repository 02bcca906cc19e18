use terrace_e2e::{Dev, eventually};
use terrace_proto::v1::{PutRequest, ScanRequest, WatchRequest, condition::Test, watch_event::Kind};
use tonic::Code;

use crate::{assert_error, database::Database, text, three, watch::Watch};

const CACHES: &str = "{caches: [{name: strong, mode: Invalidation, consistency: Strong}, {name: eventual, mode: Invalidation}, \
    {name: loaded, mode: Invalidation, loader: {}}]}";

#[tokio::test]
async fn a_value_stays_in_its_pod_until_another_is_put_anywhere() {
    let dev = Dev::start(CACHES, 3).await;
    let [one, other, third] = three(&dev, "strong").await;
    let large = "x".repeat(1 << 20);
    one.put("key", &large).await.unwrap();
    assert!(dev.warm(0, &one, "key").await == large);
    assert!(dev.metric(&dev.active(0).await.0, "terrace_node_cache_bytes").await.unwrap() < 200_000.0);
    let missed = other.grpc().get(other.get_request("key")).await.unwrap().into_inner();
    assert_eq!((missed.entry, missed.value_hash.len()), (None, 32));

    dev.fail_over().await;
    assert!(text(&one, "key").await.unwrap() == large);
    assert!(!third.put_if("key", "other", Test::Value("wrong".into())).await.unwrap().applied);
    assert!(third.put_if("key", "other", Test::Value(large.into())).await.unwrap().applied);
    assert_eq!([text(&one, "key").await, text(&third, "key").await], [None, Some("other".into())]);
    for (client, values) in [(&one, &[][..]), (&third, &["other"])] {
        let page = client.grpc().scan(ScanRequest { cache: "strong".into(), ..ScanRequest::default() }).await.unwrap();
        assert_eq!(page.into_inner().entries.into_iter().map(|entry| entry.value).collect::<Vec<_>>(), values);
    }
    assert_error(one.increment("count", 1).await, Code::InvalidArgument, "INVALID_REQUEST", "no counters");

    let [one, other, _] = three(&dev, "eventual").await;
    one.put("key", "old").await.unwrap();
    dev.warm(0, &one, "key").await;
    other.put("key", "new").await.unwrap();
    eventually("the old value is gone", async || text(&one, "key").await.is_none().then_some(())).await;
}

#[tokio::test]
async fn sidecars_that_reload_the_same_value_settle() {
    let dev = Dev::start(CACHES, 3).await;
    for cache in ["strong", "eventual"] {
        let (clients, mut versions) = (three(&dev, cache).await, Vec::new());
        for round in 0..20 {
            if round == 10 {
                dev.fail_over().await;
            }
            for client in &clients {
                if client.get("row").await.unwrap().is_none() {
                    versions.push(client.put("row", cache).await.unwrap());
                }
            }
        }
        assert_eq!(versions, [versions[0]; 3]);
    }

    let (clients, database) = (three(&dev, "loaded").await, Database::with(&[("row", "value")]));
    let _serving = database.serve(&clients, true, false).await;
    for client in clients.iter().cycle().take(30) {
        assert_eq!(text(client, "row").await.unwrap(), "value");
    }
    clients[0].put("unsaved", "first").await.unwrap();
    assert!(!clients[1].put_if("unsaved", "second", Test::Present(false)).await.unwrap().applied);
    assert!(clients[1].put_if("unsaved", "second", Test::Value("first".into())).await.unwrap().applied);
    assert_eq!(database.state().loads.len(), 3);
}

#[tokio::test]
async fn a_caller_that_gives_only_a_hash_is_told_of_invalidations() {
    let dev = Dev::start(CACHES, 3).await;
    let [holder, other, _] = three(&dev, "strong").await;
    let hash = |hash: &[u8]| PutRequest { hash_only: true, ..holder.put_request("key", hash) };
    holder.grpc().put(hash(b"first")).await.unwrap();
    let mut watch = Watch::start(&holder, WatchRequest { values: true, ..WatchRequest::default() }).await;
    other.grpc().put(hash(b"first")).await.unwrap();
    dev.fail_over().await;
    other.grpc().put(hash(b"second")).await.unwrap();
    assert_eq!(holder.grpc().get(holder.get_request("key")).await.unwrap().into_inner().value_hash, "second");
    let event = watch.next().await;
    assert_eq!((event.kind(), event.value()), (Kind::Updated, &b"second"[..]));
    assert_error(holder.grpc().put(hash(&[0; 65])).await, Code::InvalidArgument, "INVALID_REQUEST", "1 to 64 bytes");
}
