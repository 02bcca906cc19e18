use std::collections::BTreeMap;

use terrace_e2e::{Dev, eventually};
use terrace_proto::v1::{PutRequest, WriterUse};
use tonic::Code;

use crate::{assert_error, database::Database, failed_writes, text, three};

async fn delivered(dev: &Dev) {
    dev.metric_is(&dev.active(0).await.0, "terrace_node_queued_writes", 0).await;
}

#[tokio::test]
async fn writes_are_coalesced_batched_and_delivered_in_order_through_promotions_and_a_lost_writer() {
    let dev = Dev::start("{caches: [{name: a, loader: {}, writer: {mode: Behind, batchSize: 4}}]}", 3).await;
    let (clients, database) = (three(&dev, "a").await, Database::with(&[("removed", "row")]));
    for number in 0..100 {
        clients[number % 3].put((number % 10).to_string(), number.to_string()).await.unwrap();
    }
    clients[0].remove("removed").await.unwrap();
    // The second successor has the queue from a copy.
    dev.fail_over().await;
    dev.fail_over().await;
    clients[0].clear().await.unwrap();
    assert_eq!([text(&clients[0], "3").await, text(&clients[0], "removed").await], [Some("93".into()), None]);

    database.hold(true);
    let lost = database.serve(&clients[1..2], false, true).await;
    database.has_had_calls(1).await;
    clients[0].put("0", "later").await.unwrap();
    drop(lost);
    dev.metric_is(&dev.active(0).await.0, "terrace_node_failed_batches_total", 1).await;
    database.hold(false);
    let _serving = database.serve(&clients[2..], false, true).await;
    delivered(&dev).await;

    assert_eq!(["0", "9", "removed"].map(|key| database.row(key)), [Some("later".into()), Some("99".into()), None]);
    assert_eq!(database.state().batches.iter().map(Vec::len).collect::<Vec<_>>(), [4, 2, 4, 4, 1]);
    let mut versions = BTreeMap::new();
    for write in database.state().batches.concat() {
        assert!(versions.insert(write.key, write.version).is_none_or(|earlier| earlier <= write.version));
    }
}

#[tokio::test]
async fn a_full_queue_makes_writes_wait_and_is_never_evicted() {
    let cache = "{name: a, writer: {mode: Behind, queueMemory: 1Mi}, nonstop: {writeTimeout: 3s}}";
    let dev = Dev::start(&format!("{{memory: 16Mi, caches: [{cache}, {{name: other}}]}}"), 1).await;
    let (client, database, value) = (dev.client(0, "a").await, Database::default(), vec![0; 100_000]);
    for key in 0..10 {
        client.put(key.to_string(), &value).await.unwrap();
    }
    assert_error(client.put("refused", &value).await, Code::ResourceExhausted, "OVERLOADED", "write-behind queue");
    for key in 0..300 {
        let put =
            PutRequest { writer: WriterUse::Bypass.into(), ..client.put_request(format!("filler {key}"), &value) };
        client.grpc().put(put).await.unwrap();
    }
    assert!(!client.contains("0").await.unwrap() && !client.contains("refused").await.unwrap());

    let (active, waits) = (dev.active(0).await.0, "terrace_node_waits_total{cause=\"queue\"}");
    let before = dev.metric(&active, waits).await;
    let relief = async {
        eventually("the write waits", async || (dev.metric(&active, waits).await > before).then_some(())).await;
        database.serve(std::slice::from_ref(&client), false, true).await
    };
    let (put, _serving) = tokio::join!(client.put("patient", &value), relief);
    put.unwrap();
    delivered(&dev).await;
    assert_eq!(database.state().rows.len(), 11);
}

#[tokio::test]
async fn what_is_rejected_or_always_fails_is_given_up_and_listed_after_a_promotion() {
    let spec = |writer| format!("{{caches: [{{name: a, writer: {writer}}}]}}");
    let dev = Dev::start(&spec("{mode: Behind, attempts: 4, batchSize: 4}"), 3).await;
    let (clients, database) = (three(&dev, "a").await, Database::default());
    let mut versions = Vec::new();
    for (key, value) in [("first", "good"), ("always", "poison"), ("rejected", "bad"), ("last", "good")] {
        versions.push(clients[0].put(key, value).await.unwrap());
    }
    let serving = database.serve(&clients, false, true).await;
    delivered(&dev).await;
    assert_eq!(database.state().rows.keys().collect::<Vec<_>>(), ["first", "last"]);
    dev.metric_is(&dev.active(0).await.0, "terrace_node_dequeued_writes_total{result=\"given_up\"}", 2).await;
    drop(serving);
    dev.fail_over().await;
    dev.fail_over().await;
    clients[0].remove("orphan").await.unwrap();
    dev.set_spec(&spec("null"));

    let failed =
        eventually("three are listed", async || Some(failed_writes(&clients[2]).await).filter(|it| it.len() == 3))
            .await;
    let listed: Vec<_> =
        failed.iter().map(|it| (str::from_utf8(&it.key).unwrap(), it.is_remove, &it.reason[..])).collect();
    assert_eq!(
        listed,
        [
            ("always", false, "poisoned"),
            ("rejected", false, "a bad value"),
            ("orphan", true, "the cache no longer has a writer")
        ]
    );
    assert!(failed[0].id == versions[1] && failed.iter().all(|write| write.is_write_behind && write.cache == "a"));
}

#[tokio::test]
async fn a_transactions_writes_are_queued_by_its_commit_alone() {
    let dev =
        Dev::start("{caches: [{name: a, consistency: Strong, transactions: Local, writer: {mode: Behind}}]}", 1).await;
    let (client, database) = (dev.client(0, "a").await, Database::with(&[("removed", "row")]));
    let _serving = database.serve(std::slice::from_ref(&client), false, true).await;
    let (aborted, committed) = (client.begin().await.unwrap(), client.begin().await.unwrap());
    aborted.put("aborted", "value").await.unwrap();
    assert_error(aborted.clear().await, Code::Aborted, "TRANSACTION_ROLLED_BACK", "cannot replace");
    committed.remove("removed").await.unwrap();
    dev.fail_over().await;
    assert_eq!(database.state().calls, 0);
    committed.commit().await.unwrap();
    delivered(&dev).await;
    assert!(database.state().rows.is_empty());
}
