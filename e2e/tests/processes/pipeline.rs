use std::collections::BTreeMap;

use terrace_e2e::{Client, Dev, eventually, process::Signal};
use terrace_proto::{
    limits::{BATCH_CALLS, VALUE_BYTES},
    packed::{Packed, Plain, open_pipeline},
    v1::{self, Call, ErrorCode, PipelineRequest, call::Request, reply::Response},
};
use tonic::{Code, Status, transport::Endpoint};

use crate::assert_error;

/// Sends batches, and returns the responses in the order of the calls.
pub async fn exchange(client: &Client, batches: Vec<Vec<Option<Request>>>) -> Result<Vec<Response>, Status> {
    let mut ids = 0..;
    let batch = |calls: Vec<_>| PipelineRequest {
        calls: calls
            .into_iter()
            .zip(&mut ids)
            .map(|(request, id)| Call { id, request, ..Default::default() })
            .collect(),
    };
    let batches: Vec<_> = batches.into_iter().map(batch).collect();
    let mut stream = client.grpc().pipeline(tokio_stream::iter(batches)).await?.into_inner();
    let mut responses = BTreeMap::new();
    while let Some(batch) = stream.message().await? {
        assert!(batch.replies.into_iter().all(|reply| responses.insert(reply.id, reply.response.unwrap()).is_none()));
    }
    assert_eq!(responses.len() as u64, ids.start);
    Ok(responses.into_values().collect())
}

#[tokio::test]
async fn every_kind_of_call_works_in_order_and_an_error_spoils_only_its_own() {
    let dev = Dev::start("{stripes: 2}", 1).await;
    let client = dev.client(0, "default").await;
    let (cache, key) = (|| "default".to_owned(), || bytes::Bytes::from("key"));
    let calls = vec![
        Some(Request::Put(client.put_request("key", "one"))),
        Some(Request::Put(client.put_request("key", ""))),
        Some(Request::Get(client.get_request("key"))),
        Some(Request::Contains(v1::ContainsRequest { cache: cache(), key: key(), ..Default::default() })),
        Some(Request::Size(v1::SizeRequest { cache: cache(), ..Default::default() })),
        Some(Request::Scan(v1::ScanRequest { cache: cache(), ..Default::default() })),
        Some(Request::Get(v1::GetRequest { cache: "other".into(), key: key(), ..Default::default() })),
        None,
        Some(Request::Clear(v1::ClearRequest { cache: cache(), ..Default::default() })),
        Some(Request::Remove(client.remove_request(key()))),
    ];
    use Response::*;
    let responses = exchange(&client, vec![vec![], calls]).await.unwrap();
    let [
        Put(first),
        Put(second),
        Get(get),
        Contains(contains),
        Size(size),
        Scan(scan),
        Error(unknown),
        Error(empty),
        Clear(_),
        Remove(remove),
    ] = &responses[..]
    else {
        panic!("{responses:?}")
    };
    assert!(first.version < second.version);
    assert_eq!(get.entry, Some(v1::Entry { version: second.version, ..Default::default() }));
    assert!(contains.present && size.entries == 1 && !scan.next_page_token.is_empty() && !remove.removed);
    assert_eq!((unknown.code(), empty.code()), (ErrorCode::UnknownCache, ErrorCode::InvalidRequest));
}

#[tokio::test]
async fn a_malformed_batch_ends_its_stream_and_none_of_it_is_applied() {
    let dev = Dev::start("{mirrors: 0}", 1).await;
    let client = dev.client(0, "default").await;
    let mut batch = Vec::new();
    for id in [1, 2] {
        Plain { id, cache: "default", key: b"key", value: Some(b"value") }.write(&mut batch);
    }
    batch.pop();
    let channel = Endpoint::new(format!("http://{}", dev.grpc(0))).unwrap().connect().await.unwrap();
    let mut replies = open_pipeline(channel, tokio_stream::iter([Packed(batch.into())])).await.unwrap();
    let status = replies.message().await.unwrap_err();
    assert!(status.code() == Code::InvalidArgument && status.message().contains("malformed"), "{status}");
    assert_eq!(client.size().await.unwrap(), 0);
}

#[tokio::test]
async fn a_batch_past_a_limit_is_refused_whole() {
    let dev = Dev::start("{mirrors: 0, caches: [{name: default, nonstop: {writeTimeout: 60s}}]}", 1).await;
    let client = dev.client(0, "default").await;
    let puts = |count, len| vec![vec![Some(Request::Put(client.put_request("key", vec![0; len]))); count]];
    assert_error(exchange(&client, puts(BATCH_CALLS + 1, 1)).await, Code::InvalidArgument, "LIMIT_EXCEEDED", "10000");
    assert_error(exchange(&client, puts(8, VALUE_BYTES)).await, Code::InvalidArgument, "LIMIT_EXCEEDED", "64 MiB");
    assert_eq!(client.size().await.unwrap(), 0);

    for batches in [puts(BATCH_CALLS, 1), puts(7, VALUE_BYTES)] {
        assert!(exchange(&client, batches).await.unwrap().iter().all(|response| matches!(response, Response::Put(_))));
    }
}

/// Each remove follows a put of its key. One that was applied twice would find the key absent.
#[tokio::test]
async fn writes_in_flight_during_a_promotion_are_applied_exactly_once() {
    let dev = Dev::start("{caches: [{name: default, nonstop: {writeTimeout: 60s}}]}", 1).await;
    let client = dev.client(0, "default").await;
    let pair = |key: u32| {
        let remove = client.remove_request(key.to_string());
        [Some(Request::Put(client.put_request(key.to_string(), "value"))), Some(Request::Remove(remove))]
    };
    let is_fine = |response: &Response| {
        matches!(response, Response::Put(_) | Response::Remove(v1::RemoveResponse { removed: true, .. }))
    };

    // Whether a kill falls between a write's replication and its reply is chance, so go on until one has.
    let replayed = async || {
        let (active, epoch) = dev.active(0).await;
        let writes =
            async |name, result| dev.metric(name, &format!("terrace_node_writes_total{{result=\"{result}\"}}")).await;
        let before = writes(&active, "applied").await;
        let kill = async {
            eventually("writes arrive", async || (writes(&active, "applied").await > before).then_some(())).await;
            dev.signal(&active, Signal::SIGKILL);
        };
        let (responses, ()) = tokio::join!(exchange(&client, vec![(0..5000).flat_map(pair).collect(); 3]), kill);
        assert!(responses.unwrap().iter().all(is_fine));
        assert_eq!(client.size().await.unwrap(), 0);
        let successor = dev.whole_after(0, epoch).await.active.unwrap().name;
        writes(&successor, "retry").await.filter(|&retries| retries > 0.0)
    };
    eventually("a retry is answered from its remembered result", replayed).await;
}
