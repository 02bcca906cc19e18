use futures::{TryStreamExt, future::join_all};
use terrace_e2e::{Client, Dev, eventually, process::Signal};
use terrace_proto::v1::{
    Call, GetRequest, PipelineRequest, PutRequest, WriterUse, call::Request, condition::Test, reply::Response,
};
use tonic::Code;

use crate::{assert_error, database::Database, text, three};

#[tokio::test]
async fn the_database_and_the_cache_take_racing_writes_in_one_order_through_a_promotion() {
    let cache =
        "{name: a, consistency: Strong, loader: {}, writer: {}, nonstop: {readTimeout: 30s, writeTimeout: 30s}}";
    let dev = Dev::start(&format!("{{caches: [{cache}]}}"), 3).await;
    let (clients, database) = (three(&dev, "a").await, Database::with(&[("count", "100"), ("taken", "first")]));
    let _serving = database.serve(&clients, true, true).await;
    let racers = join_all(clients.iter().enumerate().map(async |(number, client)| {
        for round in 0..30 {
            client.put("key", format!("{number} {round}")).await.unwrap();
            client.increment("count", 1).await.unwrap();
            // As an eviction would.
            client.clear().await.unwrap();
        }
        client.put("key", number.to_string()).await.unwrap();
    }));
    tokio::join!(racers, async {
        database.has_had_calls(40).await;
        dev.fail_over().await
    });
    assert_eq!(database.row("count").unwrap(), "190");
    assert_eq!(text(&clients[0], "key").await, database.row("key"));

    assert!(!clients[1].put_if("taken", "second", Test::Present(false)).await.unwrap().applied);
    clients[1].clear().await.unwrap();
    assert!(!clients[2].remove("taken").await.unwrap());
    assert_eq!([database.row("taken"), text(&clients[0], "taken").await], [None, None]);
}

#[tokio::test]
async fn a_failure_of_the_writer_leaves_the_cache_as_it_was_and_a_doubt_drops_the_entry() {
    let cache = "{name: a, consistency: Strong, writer: {timeout: 2s}, nonstop: {writeTimeout: 4s}}";
    let dev = Dev::start(&format!("{{caches: [{cache}]}}"), 3).await;
    let (clients, database) = (three(&dev, "a").await, Database::default());
    let _serving = database.serve(&clients[..2], false, true).await;
    let version = clients[0].put("key", "old").await.unwrap();
    for (client, value, cause) in [(0, "poison", "poisoned"), (1, "bad", "a bad value"), (2, "new", "registered none")]
    {
        assert_error(clients[client].put("key", value).await, Code::Unavailable, "WRITER_FAILED", cause);
        assert_eq!(clients[2].entry("key").await.unwrap().unwrap().version, version);
    }

    database.hold(true);
    assert_error(clients[0].put("key", "new").await, Code::DeadlineExceeded, "OUTCOME_UNKNOWN", "may have written");
    assert_eq!(text(&clients[2], "key").await, None);

    clients[0]
        .grpc()
        .put(PutRequest { writer: WriterUse::Bypass.into(), ..clients[0].put_request("key", "old") })
        .await
        .unwrap();
    let calls = database.state().calls;
    let death = async {
        database.has_had_calls(calls + 1).await;
        dev.signal("sidecar-1", Signal::SIGKILL);
    };
    tokio::join!(clients[1].put("key", "newer"), death).0.unwrap_err();
    eventually("the entry is dropped", async || text(&clients[2], "key").await.is_none().then_some(())).await;
}

#[tokio::test]
async fn a_call_may_ask_for_the_writer_or_bypass_it() {
    let dev =
        Dev::start("{caches: [{name: all, writer: {}}, {name: some, writer: {onRequest: true}}, {name: none}]}", 1)
            .await;
    let (clients, database) = ([dev.client(0, "all").await, dev.client(0, "some").await], Database::default());
    let _serving = database.serve(&clients, false, true).await;
    for client in &clients {
        for writer in [WriterUse::Unspecified, WriterUse::Ask, WriterUse::Bypass] {
            let put = client.put_request(format!("{} {writer:?}", client.cache), "");
            assert!(client.grpc().put(PutRequest { writer: writer.into(), ..put }).await.unwrap().get_ref().applied);
        }
    }
    assert_eq!(database.state().rows.keys().collect::<Vec<_>>(), ["all Ask", "all Unspecified", "some Ask"]);
    let put = PutRequest { writer: WriterUse::Ask.into(), ..clients[0].on("none").put_request("", "") };
    assert_error(clients[0].grpc().put(put).await, Code::InvalidArgument, "INVALID_REQUEST", "has no writer");
}

#[tokio::test]
async fn in_a_transaction_the_writer_waits_for_the_commit_and_its_failure_rolls_back() {
    let caches = "[{name: a, consistency: Strong, transactions: Local, loader: {}, writer: {}}, {name: b, consistency: Strong, transactions: Local}]";
    let dev = Dev::start(&format!("{{stripes: 2, caches: {caches}}}"), 1).await;
    let (client, database) = (dev.client(0, "a").await, Database::with(&[("stock", "5"), ("gone", "row")]));
    let _serving = database.serve(std::slice::from_ref(&client), true, true).await;
    let inside = client.begin().await.unwrap();
    assert_eq!(inside.increment("stock", -1).await.unwrap(), 4);
    inside.put("order", "first").await.unwrap();
    inside.put("order", "second").await.unwrap();
    inside.remove("gone").await.unwrap();
    assert_eq!((text(&inside, "gone").await, database.state().batches.len()), (None, 0));
    inside.commit().await.unwrap();
    assert_eq!(database.state().batches.iter().map(Vec::len).collect::<Vec<_>>(), [3]);
    assert_eq!(
        ["stock", "order", "gone"].map(|key| database.row(key)),
        [Some("4".into()), Some("second".into()), None]
    );

    // With `bad` the writer applies the rest, so the cache can no longer vouch for them.
    for (value, stock) in [("poison", Some("4")), ("bad", None)] {
        let inside = client.begin().await.unwrap();
        inside.put("stock", "3").await.unwrap();
        inside.put("order", value).await.unwrap();
        inside.on("b").put("key", "value").await.unwrap();
        assert_error(inside.commit().await, Code::Aborted, "TRANSACTION_ROLLED_BACK", value);
        let reader = client.begin().await.unwrap();
        let cached =
            reader.grpc().get(GetRequest { bypass_loader: true, ..reader.get_request("stock") }).await.unwrap();
        assert_eq!(cached.into_inner().entry.map(|entry| entry.value), stock.map(Into::into));
        assert_eq!(text(&reader.on("b"), "key").await, None);
    }
}

#[tokio::test]
async fn under_noop_the_app_runs_on_its_loader_and_writer_alone() {
    let cache = "{name: a, loader: {}, writer: {}, nearCache: {memory: 0}, nonstop: {behavior: Noop, readTimeout: 2s, writeTimeout: 2s}}";
    let dev = Dev::start(&format!("{{caches: [{cache}]}}"), 1).await;
    let (client, database) = (dev.client(0, "a").await, Database::with(&[("count", "1")]));
    let _serving = database.serve(std::slice::from_ref(&client), true, true).await;
    client.put("key", "old").await.unwrap();
    dev.signal_dev(Signal::SIGSTOP);
    dev.signal_members(Signal::SIGSTOP);

    let put = client.grpc().put(client.put_request("key", "new")).await.unwrap().into_inner();
    assert_eq!((put.applied, put.degraded, put.version, database.row("key").unwrap()), (true, true, 0, "new".into()));
    let get = client.grpc().get(client.get_request("key")).await.unwrap().into_inner();
    assert!(get.degraded && get.entry.unwrap().value == "new");
    for (expected, applied) in [("old", false), ("new", true)] {
        let swap = client.put_if("key", "newer", Test::Value(expected.into())).await.unwrap();
        assert_eq!((swap.applied, swap.degraded), (applied, true));
    }
    assert_eq!(client.increment("count", 1).await.unwrap(), 2);

    dev.signal_members(Signal::SIGCONT);
    dev.signal_dev(Signal::SIGCONT);
    eventually("the stripe answers", async || {
        let get = client.grpc().get(client.get_request("key")).await.unwrap().into_inner();
        assert_eq!(get.entry.unwrap().value, "newer");
        (!get.degraded).then_some(())
    })
    .await;
}

#[tokio::test]
async fn no_increment_is_lost_on_a_stripe_that_is_too_full_to_keep_the_counter() {
    let cache = "{name: a, eviction: None, loader: {}, writer: {}, nonstop: {writeTimeout: 30s}}";
    let dev =
        Dev::start(&format!("{{memory: 16Mi, mirrors: 0, caches: [{cache}, {{name: b, eviction: None}}]}}"), 3).await;
    let (clients, database) = (three(&dev, "a").await, Database::default());
    let (_serving, filler) = (database.serve(&clients, true, true).await, clients[0].on("b"));
    let mut keys = 0_u32..;
    for size in [1 << 20, 30_000, 1000] {
        while filler.put(keys.next().unwrap().to_string(), vec![0; size]).await.is_ok() {}
    }
    let key = "k".repeat(4000);
    let add = async |client: &Client| {
        for _ in 0..20 {
            client.increment(&key, 1).await.unwrap();
        }
    };
    join_all(clients.iter().map(add)).await;
    assert_eq!((database.row(&key).unwrap(), clients[0].size().await.unwrap()), ("60".into(), 0));
}

#[tokio::test]
async fn a_locks_holder_keeps_its_own_order_and_passes_the_writes_that_wait_for_it() {
    let dev =
        Dev::start("{caches: [{name: a, consistency: Strong, writer: {}, nonstop: {writeTimeout: 30s}}]}", 1).await;
    let (client, database) = (dev.client(0, "a").await, Database::default());
    let _serving = database.serve(std::slice::from_ref(&client), false, true).await;
    let lock = client.lock(client.acquire_request("key")).await.unwrap();
    let fencing_token = lock.token;
    client.grpc().put(PutRequest { asynchronous: true, ..client.put_request("key", "after") }).await.unwrap();

    let puts =
        (0..10).map(|round| Request::Put(PutRequest { fencing_token, ..client.put_request("key", round.to_string()) }));
    let requests = puts.chain([Request::Get(GetRequest { fencing_token, ..client.get_request("key") })]);
    let calls =
        (0..).zip(requests).map(|(id, request)| Call { id, request: Some(request), ..Default::default() }).collect();
    let replies = client.grpc().pipeline(tokio_stream::iter([PipelineRequest { calls }])).await.unwrap().into_inner();
    let replies: Vec<_> = replies.map_ok(|batch| batch.replies).try_concat().await.unwrap();
    let get = replies.into_iter().find(|reply| reply.id == 10).unwrap().response;
    assert!(matches!(&get, Some(Response::Get(get)) if get.entry.as_ref().unwrap().value == "9"), "{get:?}");
    assert_eq!(database.row("key").unwrap(), "9");
    drop(lock);
    assert_eq!(text(&client, "key").await.unwrap(), "after");
}
