//! Where the time went: spans at a collector, and the log of slow calls.

use std::{
    collections::BTreeMap,
    fs,
    sync::{Arc, Mutex},
    time::Duration,
};

use opentelemetry_proto::tonic::{
    collector::trace::v1::{
        ExportTraceServiceRequest, ExportTraceServiceResponse,
        trace_service_server::{TraceService, TraceServiceServer},
    },
    common::v1::{AnyValue, any_value},
    trace::v1::Span,
};
use serde_json::{Value, json};
use terrace_e2e::{Dev, eventually, free_ports, process::Signal};
use tokio::net::TcpListener;
use tonic::{Request, Response, Status, transport::server::TcpIncoming};

const TRACE: [u8; 16] = [0xab; 16];
const KEY: &str = "secret";

#[derive(Clone, Default)]
struct Collector(Arc<Mutex<Vec<Span>>>);

#[tonic::async_trait]
impl TraceService for Collector {
    async fn export(
        &self,
        request: Request<ExportTraceServiceRequest>,
    ) -> Result<Response<ExportTraceServiceResponse>, Status> {
        let scopes = request.into_inner().resource_spans.into_iter().flat_map(|it| it.scope_spans);
        self.0.lock().unwrap().extend(scopes.flat_map(|it| it.spans));
        Ok(Response::new(ExportTraceServiceResponse::default()))
    }
}

fn plain(value: AnyValue) -> Value {
    match value.value.unwrap() {
        any_value::Value::StringValue(text) => text.into(),
        any_value::Value::BoolValue(flag) => flag.into(),
        any_value::Value::IntValue(number) => number.into(),
        any_value::Value::ArrayValue(array) => array.values.into_iter().map(plain).collect(),
        other => panic!("{other:?}"),
    }
}

impl Collector {
    async fn at(port: u16) -> Self {
        let (collector, listener) = (Self::default(), TcpListener::bind(("127.0.0.1", port)).await.unwrap());
        let server = tonic::transport::Server::builder().add_service(TraceServiceServer::new(collector.clone()));
        tokio::spawn(server.serve_with_incoming(TcpIncoming::from(listener)));
        collector
    }

    fn children(&self, parent: u64) -> Vec<Span> {
        self.0.lock().unwrap().iter().filter(|it| it.parent_span_id == parent.to_be_bytes()).cloned().collect()
    }

    /// Its name, and its attributes but for those of every database.
    async fn child_of(&self, parent: u64) -> (String, Value) {
        let span = eventually("the span has come", async || self.children(parent).pop()).await;
        assert!(span.trace_id == TRACE && span.start_time_unix_nano < span.end_time_unix_nano, "{span:?}");
        assert!(!format!("{span:?}").contains(KEY), "{span:?}");
        let own = span.attributes.into_iter().filter(|it| !it.key.starts_with("db."));
        let own: BTreeMap<_, _> = own.map(|it| (it.key.replace("terrace.", ""), plain(it.value.unwrap()))).collect();
        (span.name, json!(own))
    }
}

fn traceparent(parent: u64) -> String {
    format!("00-{}-{parent:016x}-01", "ab".repeat(16))
}

async fn start(spec: &str, collector_port: u16) -> Dev {
    let endpoint = ("TERRACE_OTLP_ENDPOINT", format!("http://127.0.0.1:{collector_port}"));
    Dev::start_with_env(spec, 2, vec![endpoint, ("OTEL_BSP_SCHEDULE_DELAY", "20".into())]).await
}

/// All its calls have this parent.
fn cache(dev: &Dev, name: &str, parent: u64) -> terrace_client::Cache<u32> {
    let client = terrace_client::Client::new(&dev.grpc(0)).unwrap();
    client.with_trace_context(move || Some(traceparent(parent))).cache(name)
}

#[tokio::test]
async fn every_front_gives_a_span_that_says_near_or_remote() {
    let port = free_ports(1);
    let (collector, dev) = (Collector::at(port).await, start("{caches: [{name: c}]}", port).await);
    let http = async |request: &str, traceparent: &str| {
        dev.http(&format!("{request}\ntraceparent: {traceparent}"), "").await.status
    };
    let get = format!("GET /v1/caches/c/entries/{KEY}");
    for unsampled in [traceparent(99).replace("-01", "-00"), "junk".into(), traceparent(99) + &"0".repeat(9000)] {
        assert_eq!(http(&get, &unsampled).await, 404);
    }

    cache(&dev, "c", 1).get(KEY).await.unwrap();
    cache(&dev, "c", 2).put(KEY, &1).await.unwrap();
    dev.warm(0, &dev.client(0, "c").await, KEY).await;
    cache(&dev, "c", 3).get(KEY).await.unwrap();
    cache(&dev, "c", 4).get_all([KEY, "other"]).await.unwrap();
    assert_eq!(http(&get, &traceparent(5)).await, 200);
    assert_eq!(http("GET /v1/caches/c/keys", &traceparent(6)).await, 200);
    cache(&dev, KEY, 7).size().await.unwrap_err();
    assert_eq!(http(&format!("GET /v1/caches/{KEY}/entries/key"), &traceparent(8)).await, 400);
    assert_eq!(http(&format!("GET /v1/caches/c/entry/{KEY}"), &traceparent(9)).await, 400);

    let spans = [
        ("get c", json!({"source": "remote", "hit": false})),
        ("put c", json!({"source": "remote"})),
        ("get c", json!({"source": "near", "hit": true})),
        ("get_all c", json!({"source": "remote", "hit": false, "hits": 1})),
        ("get c", json!({"source": "near", "hit": true})),
        ("keys c", json!({"source": "remote"})),
        ("call", json!({"error.type": "UNKNOWN_CACHE"})),
        ("call", json!({"error.type": "UNKNOWN_CACHE"})),
        ("call", json!({"error.type": "INVALID_REQUEST"})),
    ];
    for (parent, (name, attributes)) in (1..).zip(spans) {
        assert_eq!(collector.child_of(parent).await, (name.into(), attributes), "{parent}");
    }
    assert_eq!(collector.0.lock().unwrap().len(), 9);
}

#[tokio::test]
async fn a_span_and_the_log_say_what_a_slow_call_waited_for() {
    let port = free_ports(1);
    let spec = "{caches: [{name: c, consistency: Strong}, {name: rows, loader: {}}]}";
    let (collector, dev) = (Collector::at(port).await, start(spec, port).await);
    let waited = async |parent| collector.child_of(parent).await.1["waited_for"].take();
    let logged = async |cache: &str, wait: &str| {
        let line = async || {
            let log = fs::read_to_string(dev.path("sidecar-0.log")).unwrap();
            assert!(!log.contains(KEY));
            let mut lines = log.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
            lines.find(|it| it["cache"] == cache && it["waited_for"] == wait)
        };
        assert!(eventually("the call is logged", line).await["ms"].as_u64() >= Some(250));
    };

    let other = dev.client(1, "c").await;
    let lock = other.lock(other.acquire_request(KEY)).await.unwrap();
    let put = tokio::spawn({
        let cache = cache(&dev, "c", 1);
        async move { cache.put(KEY, &1).await.map(drop) }
    });
    let active = dev.active(0).await.0;
    let waits = async || dev.metric(&active, r#"terrace_node_waits_total{cause="lock"}"#).await.filter(|&it| it > 0.0);
    eventually("the put waits", waits).await;
    drop(lock);
    put.await.unwrap().unwrap();
    assert_eq!(waited(1).await, json!(["lock"]));

    dev.warm(1, &other, KEY).await;
    cache(&dev, "c", 2).put(KEY, &2).await.unwrap();
    assert_eq!(waited(2).await, json!(["invalidation"]));

    let slow_database = async |_, _| {
        tokio::time::sleep(Duration::from_millis(300)).await;
        Ok(7)
    };
    let _loader = cache(&dev, "rows", 9).serve_loader(slow_database).await.unwrap();
    assert_eq!(cache(&dev, "rows", 3).get(KEY).await.unwrap(), Some(7));
    assert_eq!(waited(3).await, json!(["loader"]));
    logged("rows", "loader").await;

    dev.signal(&active, Signal::SIGSTOP);
    cache(&dev, "c", 4).get("other").await.unwrap();
    assert_eq!(waited(4).await, json!(["failover"]));
    logged("c", "failover").await;
}

#[tokio::test]
async fn calls_go_on_without_the_collector_and_spans_flow_once_it_is_there() {
    let port = free_ports(1);
    let mut dev = start("{caches: [{name: c}]}", port).await;
    let unheard = cache(&dev, "c", 1);
    futures::future::try_join_all((0..5000).map(|_| unheard.contains(KEY))).await.unwrap();

    let collector = Collector::at(port).await;
    let heard = async || {
        cache(&dev, "c", 2).contains(KEY).await.unwrap();
        collector.children(2).pop()
    };
    eventually("a span has come", heard).await;
    dev.signal_dev(Signal::SIGINT);
    assert!(tokio::task::spawn_blocking(move || dev.wait()).await.unwrap().success());
}
