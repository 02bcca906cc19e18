//! A sidecar with 128Mi stays within it, whatever its callers do, and serves those that behave.

mod rude;

use std::{cell::Cell, time::Duration};

use futures::{FutureExt, future::join_all};
use terrace_e2e::{
    Client, Dev, eventually,
    process::{Signal, is_running, memory},
    rounds,
};
use terrace_proto::v1::{GetAllRequest, NewEntry, PutAllRequest, key_result, lock_response::Event};
use tokio::time::sleep;
use tonic::Code;

use crate::assert_error;

const LIMIT: u64 = 128 << 20;
const LARGEST: usize = 8 << 20;

async fn start(limit: u64) -> (Dev, Client) {
    let cache = "{name: default, nonstop: {readTimeout: 30s, writeTimeout: 30s}}";
    let dev = Dev::start_limited(&format!("{{stripes: 2, mirrors: 0, memory: 512Mi, caches: [{cache}]}}"), limit).await;
    let client = dev.client(0, "default").await;
    (dev, client)
}

async fn assert_within(dev: &Dev, pid: u32, limit: u64) {
    let (peak, closed) =
        (memory(pid, "VmHWM"), dev.metric("sidecar-0", "terrace_sidecar_closed_connections_total").await);
    eprintln!("the sidecar peaked at {} MiB, and closed {} connections", peak >> 20, closed.unwrap());
    assert!(peak < limit);
}

#[tokio::test]
async fn many_kinds_of_rude_caller_at_once_cost_a_polite_one_no_call_and_no_lock() {
    let (dev, polite) = start(LIMIT).await;
    let (pid, mut lock) = (dev.pid("sidecar-0"), polite.lock(polite.acquire_request("job")).await.unwrap());
    for (key, size) in rude::VALUES {
        polite.put(key, vec![1; size]).await.unwrap();
    }
    let is_over = Cell::new(false);
    let behave = async {
        for round in (0_u32..).take_while(|_| !is_over.get()) {
            let value = round.to_le_bytes().repeat([1, 1000, 25_000][round as usize % 3]);
            polite.put("polite", &value).await.unwrap();
            assert!(polite.get("polite").await.unwrap().unwrap() == value);
            assert!(matches!(lock.keep_alive().await.unwrap(), Event::Renewed(_)));
            sleep(Duration::from_millis(20)).await;
        }
    };
    let misbehave = async {
        for _ in 0..rounds(2, 20) {
            let callers = [
                rude::unread_over_http(&dev).boxed_local(),
                rude::unread_pipelines(&dev).boxed_local(),
                rude::unread_unary_calls(&dev).boxed_local(),
                rude::stalled_uploads(&dev).boxed_local(),
                rude::stalled_streams(&dev).boxed_local(),
                rude::idle_connections(&dev).boxed_local(),
                rude::cancelled_calls(&dev).boxed_local(),
                rude::large_batches(&dev).boxed_local(),
            ];
            // What each has left open stays so until the last has ended.
            drop(join_all(callers).await);
        }
        is_over.set(true);
    };
    tokio::join!(behave, misbehave);
    assert_within(&dev, pid, LIMIT).await;
    eventually("the memory has come back", async || (memory(pid, "RssAnon") < 32 << 20).then_some(())).await;
    assert!(polite.get("largest").await.unwrap().unwrap().len() == LARGEST);
}

#[tokio::test]
async fn the_largest_values_in_both_directions_only_slow_it_down() {
    let (dev, _) = start(LIMIT).await;
    let copy = async |number: u8| {
        let (client, value) = (dev.client(0, "default").await, vec![number; LARGEST]);
        for _ in 0..rounds(3, 30) {
            let is_refused = |status: tonic::Status| assert_eq!(status.code(), Code::ResourceExhausted, "{status}");
            eventually("a put", async || client.put([number], &value).await.map_err(is_refused).ok()).await;
            let read = eventually("a get", async || client.get([number]).await.map_err(is_refused).ok()).await;
            assert!(read.unwrap() == value);
        }
    };
    join_all((0..16).map(copy)).await;
    assert_within(&dev, dev.pid("sidecar-0"), LIMIT).await;
}

#[tokio::test]
async fn the_largest_batch_follows_the_limit_and_the_default_limit_takes_any() {
    let keys: Vec<_> = (0..63_u8).map(|number| bytes::Bytes::from(vec![number])).collect();
    let entry =
        |key: &bytes::Bytes| NewEntry { key: key.clone(), value: vec![1; 1 << 20].into(), ..Default::default() };
    let put =
        PutAllRequest { cache: "default".into(), entries: keys.iter().map(entry).collect(), ..Default::default() };

    let (_small, client) = start(LIMIT).await;
    assert_error(client.grpc().put_all(put.clone()).await, Code::InvalidArgument, "LIMIT_EXCEEDED", "24 MiB");

    let (dev, client) = start(288 << 20).await;
    let results = client.grpc().put_all(put).await.unwrap().into_inner().results;
    assert!(results.iter().all(|it| matches!(it.response, Some(key_result::Response::Put(_)))));
    let get = GetAllRequest { cache: "default".into(), keys, ..Default::default() };
    let results = client.grpc().max_decoding_message_size(usize::MAX).get_all(get).await.unwrap().into_inner().results;
    assert!(
        results.iter().all(|it| matches!(&it.response, Some(key_result::Response::Get(get)) if get.entry.is_some()))
    );
    assert_within(&dev, dev.pid("sidecar-0"), 288 << 20).await;
}

#[tokio::test]
async fn batches_that_together_pass_the_memory_for_replies_take_turns() {
    let (dev, client) = start(288 << 20).await;
    let keys: Vec<_> = (0..50_u8).map(|number| bytes::Bytes::from(vec![number])).collect();
    for key in &keys {
        client.put(key, vec![1; 1 << 20]).await.unwrap();
    }
    let get = GetAllRequest { cache: "default".into(), keys, ..Default::default() };
    let get_all = async |_| {
        let mut grpc = dev.client(0, "default").await.grpc().max_decoding_message_size(usize::MAX);
        let results = grpc.get_all(get.clone()).await.unwrap().into_inner().results;
        results
            .iter()
            .filter(|it| matches!(&it.response, Some(key_result::Response::Get(get)) if get.entry.is_some()))
            .count()
    };
    assert_eq!(join_all((0..3).map(get_all)).await, [50; 3]);
    assert_within(&dev, dev.pid("sidecar-0"), 288 << 20).await;
}

#[tokio::test]
async fn more_connections_than_file_descriptors_cost_no_lock_and_no_failover() {
    let dev = Dev::start("{caches: [{name: default, nonstop: {writeTimeout: 30s}}]}", 1).await;
    let first = dev.pid("sidecar-0");
    dev.limit_descriptors(128);
    dev.signal("sidecar-0", Signal::SIGKILL);
    eventually("the sidecar has ended", async || (!is_running(first)).then_some(())).await;
    let connect = async || Client::connect(&dev.grpc(0), "default").await.ok();
    let polite = eventually("the sidecar is back", connect).await;
    let mut lock = polite.lock(polite.acquire_request("job")).await.unwrap();

    let _open = rude::idle_connections(&dev).await;
    assert!(std::fs::read_dir(format!("/proc/{}/fd", dev.pid("sidecar-0"))).unwrap().count() < 128);
    // The sidecar needs new sockets of its own now.
    dev.signal(&dev.whole_after(0, 0).await.active.unwrap().name, Signal::SIGKILL);
    polite.put("key", "value").await.unwrap();
    assert!(matches!(lock.keep_alive().await.unwrap(), Event::Renewed(_)));
    assert_eq!(dev.client(0, "default").await.get("key").await.unwrap().unwrap(), "value");
}
