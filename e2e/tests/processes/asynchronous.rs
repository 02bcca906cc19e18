use terrace_e2e::{Client, Dev, eventually, process::Signal, terrace};
use terrace_proto::v1::{FlushRequest, PutRequest, RemoveRequest};
use tonic::{Code, Status};

use crate::{assert_error, database::Database, failed_writes, text, three};

async fn queue(client: &Client, key: &str, value: impl AsRef<[u8]>) -> Result<u64, Status> {
    let response = client.grpc().put(PutRequest { asynchronous: true, ..client.put_request(key, value) }).await?;
    assert!(!response.get_ref().applied);
    Ok(response.get_ref().write_id)
}

async fn flush(client: &Client) -> u64 {
    client.grpc().flush(FlushRequest {}).await.unwrap().into_inner().failed
}

#[tokio::test]
async fn queued_writes_keep_their_order_through_a_promotion_and_are_seen_by_their_sidecar() {
    let dev =
        Dev::start("{caches: [{name: a, consistency: Strong, nonstop: {readTimeout: 30s, writeTimeout: 30s}}]}", 3)
            .await;
    let clients = three(&dev, "a").await;
    let (active, _) = dev.active(0).await;
    dev.signal_dev(Signal::SIGSTOP);
    dev.signal(&active, Signal::SIGKILL);
    for round in 0..100 {
        for (number, client) in clients.iter().enumerate() {
            queue(client, &format!("key {number}"), round.to_string()).await.unwrap();
        }
    }
    clients[2].grpc().remove(RemoveRequest { asynchronous: true, ..clients[2].remove_request("key 2") }).await.unwrap();
    dev.metric_is("sidecar-0", "terrace_sidecar_queued_writes", 100).await;
    dev.signal_dev(Signal::SIGCONT);
    assert_eq!(text(&clients[0], "key 0").await.unwrap(), "99");
    assert_eq!([flush(&clients[1]).await, flush(&clients[2]).await], [0, 0]);
    assert_eq!([text(&clients[0], "key 1").await, text(&clients[0], "key 2").await], [Some("99".into()), None]);

    let swap = PutRequest { asynchronous: true, return_previous: true, ..clients[0].put_request("key", "") };
    assert_error(clients[0].grpc().put(swap).await, Code::InvalidArgument, "INVALID_REQUEST", "asynchronous");
}

#[tokio::test]
async fn a_stopping_sidecar_flushes() {
    let dev = Dev::start("{caches: [{name: a, writer: {}}]}", 2).await;
    let (client, database) = (dev.client(1, "a").await, Database::default());
    let _serving = database.serve(std::slice::from_ref(&client), false, true).await;
    database.hold(true);
    for round in 0..20 {
        queue(&client, "key", round.to_string()).await.unwrap();
    }
    dev.signal("sidecar-1", Signal::SIGTERM);
    let is_stopping =
        async || std::fs::read_to_string(dev.path("sidecar-1.log")).ok().filter(|log| log.contains("told to stop"));
    eventually("the sidecar is stopping", is_stopping).await;
    database.hold(false);
    let reader = dev.client(0, "a").await;
    eventually("the last write has landed", async || text(&reader, "key").await.filter(|value| value == "19")).await;
    assert_eq!(database.state().batches.len(), 20);
}

#[tokio::test]
async fn the_queue_is_bounded_and_the_newest_failures_are_listed_without_their_values() {
    let dev =
        Dev::start("{failedWrites: 3, caches: [{name: a, writer: {timeout: 1m}, nonstop: {writeTimeout: 2s}}]}", 1)
            .await;
    let (client, database) = (dev.client(0, "a").await, Database::default());
    let _serving = database.serve(std::slice::from_ref(&client), false, true).await;
    let mut ids = Vec::new();
    for key in 0..5 {
        ids.push(queue(&client, &format!("key\n{key}"), "poison").await.unwrap());
        flush(&client).await;
    }
    assert_eq!(flush(&client).await, 5);
    dev.metric_is("sidecar-0", "terrace_sidecar_failed_writes_total", 5).await;
    let failed = failed_writes(&client).await;
    assert_eq!(failed.iter().map(|write| write.id).collect::<Vec<_>>(), ids[2..]);
    assert!(failed.iter().all(|write| write.reason.contains("poisoned") && !write.in_doubt && !write.is_write_behind));
    let output = terrace().args(["failed", "a", "--addr", &dev.grpc(0)]).output().unwrap();
    let table = String::from_utf8(output.stdout).unwrap();
    assert!(
        table.lines().count() == 4 && table.contains(&ids[4].to_string()) && table.contains(r#""key\n4""#),
        "{table}"
    );

    database.hold(true);
    let mut queued = 0;
    let refusal = loop {
        match queue(&client, &queued.to_string(), vec![0; 1 << 20]).await {
            Ok(_) => queued += 1,
            refusal => break refusal,
        }
    };
    assert_error(refusal, Code::ResourceExhausted, "OVERLOADED", "asynchronous writes");
    assert_eq!(queued, 31);
}
