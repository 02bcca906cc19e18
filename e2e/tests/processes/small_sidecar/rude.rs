//! Callers that misbehave. Each returns what it leaves open, and takes any answer.

use std::{any::Any, convert::Infallible, time::Duration};

use axum::{body::Body, http::Request};
use bytes::Bytes;
use futures::{StreamExt, future::join_all, stream};
use prost::Message;
use terrace_e2e::{Client, Dev};
use terrace_proto::v1::{Call, NewEntry, PipelineRequest, PutAllRequest, PutRequest, call};
use tokio::{io::AsyncWriteExt, net::TcpStream, sync::oneshot, time::timeout};
use tower::ServiceExt;

use super::LARGEST;

pub const VALUES: [(&str, usize); 4] = [("short", 900), ("medium", 15_000), ("long", 900_000), ("largest", LARGEST)];
/// For how long a caller tries to get its bytes out, or waits for a response.
const PATIENCE: Duration = Duration::from_secs(4);

type Open = Box<dyn Any>;

async fn send(dev: &Dev, port: u16, bytes: &[u8]) -> Option<TcpStream> {
    let mut stream = TcpStream::connect(("127.0.0.1", dev.port + port)).await.ok()?;
    let _ = timeout(PATIENCE, stream.write_all(bytes)).await;
    Some(stream)
}

async fn connect(dev: &Dev) -> Option<Client> {
    Client::connect(&dev.grpc(0), "default").await.ok()
}

/// A gRPC call whose response is never read. Unless it `ends`, its request stays open until it is dropped.
async fn raw_call(client: &Client, method: &str, start: Bytes, ends: bool) -> impl Any + use<> {
    let (open, closed) = oneshot::channel::<()>();
    let (open, rest) = ((!ends).then_some(open), stream::once(closed).filter_map(async |_| None));
    let body = Body::from_stream(stream::iter([Ok::<_, Infallible>(start)]).chain(rest));
    let request =
        Request::post(format!("/terrace.v1.CacheService/{method}")).header("content-type", "application/grpc");
    (timeout(PATIENCE, client.channel.clone().oneshot(request.body(tonic::body::Body::new(body)).unwrap())).await, open)
}

fn framed(length: usize, bytes: &[u8]) -> Bytes {
    [&[0], &(length as u32).to_be_bytes()[..], bytes].concat().into()
}

fn whole(message: &impl Message) -> Bytes {
    framed(message.encoded_len(), &message.encode_to_vec())
}

pub async fn unread_over_http(dev: &Dev) -> Open {
    let get = |key| format!("GET /v1/caches/default/entries/{key} HTTP/1.1\r\nhost: x\r\n\r\n").repeat(20);
    Box::new(join_all((0..80).map(async |number| send(dev, 1, get(VALUES[number % 4].0).as_bytes()).await)).await)
}

pub async fn unread_pipelines(dev: &Dev) -> Open {
    let start = async |number: usize| {
        let (client, key) = (connect(dev).await?, VALUES[number % 4].0);
        let request = if number < 8 {
            call::Request::Get(client.get_request(key))
        } else {
            // It fails, and returns the value.
            let absent = terrace_proto::v1::condition::Test::Present(false);
            let condition = Some(Box::new(terrace_proto::v1::Condition { test: Some(absent) }));
            call::Request::Put(PutRequest { condition, return_previous: true, ..client.put_request(key, "") })
        };
        let batch = PipelineRequest {
            calls: vec![
                Call { id: 0, request: Some(request), ..Default::default() };
                if number < 8 { 10_000 } else { 200 }
            ],
        };
        Some((raw_call(&client, "Pipeline", whole(&batch), false).await, client))
    };
    Box::new(join_all((0..12).map(start)).await)
}

pub async fn unread_unary_calls(dev: &Dev) -> Open {
    let start = async |(key, _)| {
        let client = connect(dev).await?;
        let get = whole(&client.get_request(key));
        Some((join_all((0..300).map(|_| raw_call(&client, "Get", get.clone(), true))).await, client))
    };
    Box::new(join_all(VALUES.map(start)).await)
}

pub async fn stalled_uploads(dev: &Dev) -> Open {
    let upload = |(length, sent): (usize, usize)| {
        let head =
            format!("PUT /v1/caches/default/entries/slow HTTP/1.1\r\nhost: x\r\ncontent-length: {length}\r\n\r\n");
        [head.into_bytes(), vec![1; sent]].concat()
    };
    let uploads = [(LARGEST, LARGEST - 1), (LARGEST, 70_000), (250_000, 249_999), (60_000, 59_999)].map(upload);
    Box::new(join_all((0..120).map(|number| send(dev, 1, &uploads[number % 4]))).await)
}

pub async fn stalled_streams(dev: &Dev) -> Open {
    let start = async |sent: usize| {
        let (client, part) = (connect(dev).await?, framed(LARGEST, &vec![1; sent]));
        Some((join_all((0..400).map(|_| raw_call(&client, "Put", part.clone(), false))).await, client))
    };
    Box::new(join_all([60_000, 200_000, 200_000].map(start)).await)
}

pub async fn idle_connections(dev: &Dev) -> Open {
    let endless_head = format!("GET / HTTP/1.1\r\nx: {}", "x".repeat(60_000));
    let kinds = [(0, ""), (1, ""), (1, &endless_head)];
    Box::new(join_all((0..600).map(|number| send(dev, kinds[number % 3].0, kinds[number % 3].1.as_bytes()))).await)
}

pub async fn cancelled_calls(dev: &Dev) -> Open {
    for _ in 0..10 {
        let Some(client) = connect(dev).await else { continue };
        join_all((0..100).map(|_| timeout(Duration::from_millis(50), client.get("largest")))).await;
    }
    Box::new(())
}

pub async fn large_batches(dev: &Dev) -> Open {
    let put_all = async |(count, size): (u32, usize)| {
        let value = Bytes::from(vec![1; size]);
        let entry =
            |number: u32| NewEntry { key: number.to_string().into(), value: value.clone(), ..Default::default() };
        let put =
            PutAllRequest { cache: "default".into(), entries: (0..count).map(entry).collect(), ..Default::default() };
        timeout(2 * PATIENCE, connect(dev).await?.grpc().put_all(put)).await.ok().map(drop)
    };
    join_all([(10_000, 1), (10_000, 2300), (2, LARGEST), (7, LARGEST)].map(put_all)).await;
    Box::new(())
}
