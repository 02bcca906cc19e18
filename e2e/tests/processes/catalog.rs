//! Caches that apps create and destroy.

use std::time::Duration;

use futures::future::{join_all, try_join_all};
use terrace_client::{Client, ErrorCode};
use terrace_e2e::{Dev, eventually, process::Signal, terrace};

use crate::cli::outcome;

fn clients(dev: &Dev) -> [Client; 2] {
    [0, 1].map(|sidecar| Client::new(&dev.grpc(sidecar)).unwrap())
}

#[tokio::test]
async fn of_racing_callers_one_creates_and_the_limit_holds() {
    let dev = Dev::start("{stripes: 2, cacheTemplate: {maxCaches: 3}}", 2).await;
    let clients = clients(&dev);
    let create_and_use = async |(client, name): (&Client, &str)| {
        let created = client.create_cache(name).await?;
        let cache = client.cache::<u8>(name);
        try_join_all((0..8).map(|key| cache.put([key], &1).into_future())).await.map(|_| created)
    };
    let created = try_join_all(clients.iter().cycle().zip(["same"; 6]).map(create_and_use)).await.unwrap();
    assert_eq!(created.iter().filter(|&&it| it).count(), 1);

    let results = join_all(clients.iter().cycle().zip(["a", "b/c d", "é\"", "d", "e"]).map(create_and_use)).await;
    let refusals: Vec<_> = results.into_iter().filter_map(|result| result.err()?.code()).collect();
    assert_eq!((refusals, dev.record().caches.len()), (vec![ErrorCode::LimitExceeded; 3], 4));
}

#[tokio::test]
async fn a_sidecar_that_missed_the_destruction_shows_no_copy_from_before_it() {
    let dev = Dev::start("{cacheTemplate: {consistency: Strong}}", 2).await;
    let [writer, reader] = clients(&dev);
    writer.create_cache("made").await.unwrap();
    writer.cache("made").put("key", &1).await.unwrap();
    dev.warm(1, &dev.client(1, "made").await, "key").await;

    dev.signal("sidecar-1", Signal::SIGSTOP);
    assert!(writer.destroy_cache("made").await.unwrap() && writer.create_cache("made").await.unwrap());
    writer.cache("made").put("key", &2).await.unwrap();
    let (cache, thaw) = (reader.cache::<u8>("made"), async { dev.signal("sidecar-1", Signal::SIGCONT) });
    let (read, ()) = tokio::join!(cache.get("key"), thaw);
    assert!(matches!(read.map_err(|error| error.code()), Ok(Some(2)) | Err(Some(ErrorCode::UnknownCache))));
}

#[tokio::test]
async fn created_caches_outlive_a_restart_and_follow_the_spec() {
    let spec = |template| format!("{{storage: {{size: 1Gi}}, lockLease: 1s, {template}}}");
    let mut dev = Dev::start(&spec("cacheTemplate: {persistence: Synced}"), 2).await;
    let run =
        |dev: &Dev, arguments: &str| outcome(terrace().env("TERRACE_ADDR", dev.grpc(0)).args(arguments.split(' ')));
    assert_eq!(run(&dev, "caches create made").1, b"created\n");
    let [client, _] = clients(&dev);
    client.cache("made").put("key", &1).await.unwrap();
    dev.signal_dev(Signal::SIGINT);
    dev.wait();
    dev.restart().await;

    dev.set_spec(&spec("cacheTemplate: {persistence: Synced, consistency: Strong, maxCaches: 0}"));
    let cache = client.cache::<u8>("made");
    eventually("it is Strong", async || cache.describe().await.unwrap().strong.then_some(())).await;
    assert_eq!(eventually("it serves", async || cache.get("key").await.ok()).await, Some(1));
    assert!(String::from_utf8(run(&dev, "caches list").1).unwrap().contains("template"));
    assert!(run(&dev, "caches destroy default").2.contains("in the cluster's spec"));

    dev.set_spec(&spec(""));
    eventually("it is gone", async || (client.list_caches().await.unwrap().len() == 1).then_some(())).await;
    assert_eq!(client.create_cache("made").await.unwrap_err().code(), Some(ErrorCode::NotAllowed));
}

#[tokio::test]
async fn without_the_arbiter_only_a_new_cache_cannot_be_had() {
    let dev = Dev::start("{cacheTemplate: {}}", 2).await;
    let [first, second] = clients(&dev);
    first.create_cache("old").await.unwrap();
    dev.signal_dev(Signal::SIGSTOP);
    assert!(!second.create_cache("old").await.unwrap());
    let refusal = second.clone().with_timeout(Duration::from_secs(2)).create_cache("new").await.unwrap_err();
    assert_eq!(refusal.code(), Some(ErrorCode::OutcomeUnknown));
    dev.signal_dev(Signal::SIGCONT);
    second.create_cache("new").await.unwrap();
    first.cache("new").put("key", &1).await.unwrap();
}

#[tokio::test]
async fn an_unknown_name_needs_the_word_of_one_stripe() {
    let dev = Dev::start("{stripes: 2, mirrors: 0, cacheTemplate: {}}", 1).await;
    let cache = Client::new(&dev.grpc(0)).unwrap().cache::<u8>("absent");
    for (member, code) in [("shop-0-0", ErrorCode::UnknownCache), ("shop-1-0", ErrorCode::Unavailable)] {
        dev.signal(member, Signal::SIGSTOP);
        let (batched, unary) = tokio::join!(cache.get("key"), cache.describe());
        assert_eq!([batched.unwrap_err().code(), unary.unwrap_err().code()], [Some(code); 2]);
    }
}

#[tokio::test]
async fn a_loader_is_told_the_name_of_the_cache_whatever_it_is() {
    use axum::{Router, extract::Query, routing::get};

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let spec = format!("{{cacheTemplate: {{loader: {{url: 'http://{}/'}}}}}}", listener.local_addr().unwrap());
    let echo = async |Query(pairs): Query<Vec<(String, String)>>| serde_json::to_string(&pairs[..]).unwrap();
    tokio::spawn(axum::serve(listener, Router::new().route("/", get(echo))).into_future());
    let dev = Dev::start(&spec, 1).await;
    let (client, name) = (Client::new(&dev.grpc(0)).unwrap(), "a b&key=c#+%41");
    client.create_cache(name).await.unwrap();
    let query = client.cache::<[[String; 2]; 2]>(name).get("k").await.unwrap().unwrap();
    assert_eq!(query, [["cache", name], ["key", "k"]]);
}
