use std::{collections::BTreeMap, fs, os::unix::fs::PermissionsExt, time::Duration};

use bytes::Bytes;
use terrace_e2e::{Client, Dev, eventually, process::Signal};
use terrace_proto::{
    limits::{KEY_BYTES, VALUE_BYTES},
    v1::{PutRequest, ScanRequest},
};
use tonic::{Code, Request};
use tonic_health::pb::{HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient};
use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
    server_reflection_request::MessageRequest, server_reflection_response::MessageResponse,
};

use crate::assert_error;

#[tokio::test]
async fn any_bytes_go_in_through_one_sidecar_and_out_through_another() {
    let dev = Dev::start("{stripes: 2, caches: [{name: a}, {name: b}]}", 2).await;
    let socket = dev.path("sidecar-1.sock");
    assert_eq!(fs::metadata(&socket).unwrap().permissions().mode() & 0o777, 0o666);
    let (tcp, other) = (dev.client(0, "a").await, dev.client(0, "b").await);
    let unix = Client::connect(&format!("unix://{}", socket.display()), "a").await.unwrap();

    let mut largest = vec![0; VALUE_BYTES];
    fastrand::Rng::with_seed(1).fill(&mut largest);
    for (key, value) in
        [(&b""[..], &b"empty key"[..]), (b"empty value", b""), (b"\0\xff/%", b"\xff\0"), (&[7; KEY_BYTES], &largest)]
    {
        assert_eq!((unix.get(key).await.unwrap(), unix.contains(key).await.unwrap()), (None, false));
        let version = tcp.put(key, value).await.unwrap();
        let entry = unix.entry(key).await.unwrap().unwrap();
        assert!(entry.value == value && entry.version == version && unix.contains(key).await.unwrap());
        assert_eq!(other.get(key).await.unwrap(), None);
        assert_eq!([unix.remove(key).await.unwrap(), tcp.remove(key).await.unwrap()], [true, false]);
        assert!(tcp.put(key, value).await.unwrap() > version);
    }

    other.put("kept", "value").await.unwrap();
    assert_eq!(tcp.size().await.unwrap(), 4);
    unix.clear().await.unwrap();
    assert_eq!((tcp.size().await.unwrap(), tcp.get("").await.unwrap(), other.size().await.unwrap()), (0, None, 1));
    assert_eq!(dev.metric("sidecar-0", "terrace_sidecar_calls_total{operation=\"put\"}").await, Some(9.0));
}

#[tokio::test]
async fn a_scan_pages_through_every_stripe_and_through_a_promotion() {
    let dev = Dev::start("{stripes: 3}", 1).await;
    let client = dev.client(0, "default").await;
    let keys = (0..500).map(|key| format!("key-{key}")).chain(["".into()]);
    let written: BTreeMap<Bytes, Bytes> = keys.map(|key| (key.clone().into(), key.repeat(2).into())).collect();
    for (key, value) in &written {
        client.put(key, value).await.unwrap();
    }

    let mut request = ScanRequest { cache: "default".into(), page_size: 7, ..ScanRequest::default() };
    let mut scanned = BTreeMap::new();
    for page in 0.. {
        if page == 5 {
            dev.signal(&dev.active(0).await.0, Signal::SIGKILL);
        }
        let response = client.grpc().scan(request.clone()).await.unwrap().into_inner();
        assert!(response.entries.len() <= 7);
        assert!(response.entries.into_iter().all(|entry| scanned.insert(entry.key, entry.value).is_none()));
        request.page_token = response.next_page_token;
        if request.page_token.is_empty() {
            break;
        }
    }
    assert_eq!(scanned, written);

    let keys = client.grpc().scan(ScanRequest { keys_only: true, page_size: 0, ..request }).await.unwrap().into_inner();
    assert!((100..250).contains(&keys.entries.len()) && keys.entries.iter().all(|entry| entry.value.is_empty()));
}

#[tokio::test]
async fn mistakes_and_limits_are_named() {
    let dev = Dev::start("{mirrors: 0}", 1).await;
    let client = dev.client(0, "default").await;
    let limit = |result: Result<(), _>, names| assert_error(result, Code::InvalidArgument, "LIMIT_EXCEEDED", names);
    let invalid = |result: Result<(), _>, names| assert_error(result, Code::InvalidArgument, "INVALID_REQUEST", names);
    limit(client.get([0; KEY_BYTES + 1]).await.map(drop), "key is larger than the limit of 4 KiB");
    for len in [VALUE_BYTES + 1, 10 * VALUE_BYTES] {
        limit(client.put("key", vec![0; len]).await.map(drop), "value is larger than the limit of 8 MiB");
    }
    limit(client.put_expiring("key", Some(Duration::from_secs(1 << 40)), None).await, "100 years");
    let negative = Some(prost_types::Duration { seconds: -1, nanos: 0 });
    invalid(
        client.grpc().put(PutRequest { time_to_idle: negative, ..client.put_request("k", "v") }).await.map(drop),
        "negative",
    );

    let scan = ScanRequest { cache: "default".into(), ..ScanRequest::default() };
    limit(client.grpc().scan(ScanRequest { page_size: 10_001, ..scan.clone() }).await.map(drop), "10000");
    invalid(
        client.grpc().scan(ScanRequest { page_token: "nonsense, this".into(), ..scan }).await.map(drop),
        "page token",
    );
    assert_error(
        dev.client(0, "a\nb").await.get("key").await,
        Code::NotFound,
        "UNKNOWN_CACHE",
        r#""a\nb"; there is: default"#,
    );
    assert_eq!(client.size().await.unwrap(), 0);
}

#[tokio::test]
async fn a_stripe_that_does_not_answer_fails_its_own_calls_only() {
    let caches =
        "[{name: default, nonstop: {readTimeout: 1s, writeTimeout: 1s}}, {name: patient, nonstop: {readTimeout: 1h}}]";
    let dev = Dev::start(&format!("{{stripes: 2, mirrors: 0, caches: {caches}}}"), 1).await;
    let (client, patient) = (dev.client(0, "default").await, dev.client(0, "patient").await);
    let key_on = |stripe| {
        (0..)
            .map(|key| format!("{key}"))
            .find(|key| dev.record().stripe_of(terrace_proto::Slot::of(key.as_bytes())) == stripe)
    };
    let (frozen, healthy) = (key_on(0).unwrap(), key_on(1).unwrap());

    dev.signal("shop-0-0", Signal::SIGSTOP);
    assert_error(client.put(&frozen, "first").await, Code::DeadlineExceeded, "OUTCOME_UNKNOWN", "stripe 0");
    assert_error(client.get(&frozen).await, Code::Unavailable, "UNAVAILABLE", "stripe 0");
    let mut hurried = Request::new(patient.get_request(&frozen));
    hurried.set_timeout(Duration::from_secs(2));
    assert_error(patient.grpc().get(hurried).await, Code::Unavailable, "UNAVAILABLE", "stripe 0");
    patient.put(&healthy, "value").await.unwrap();
    assert_error(client.clear().await, Code::DeadlineExceeded, "OUTCOME_UNKNOWN", "stripe 0");

    let detached =
        async || (dev.metric("sidecar-0", "terrace_sidecar_attached{stripe=\"0\"}").await? == 0.0).then_some(());
    eventually("the sidecar gives the connection up", detached).await;
    assert_error(client.put(&frozen, "never").await, Code::Unavailable, "UNAVAILABLE", "nothing was changed");
    let response = dev.http(&format!("GET /v1/caches/default/entries/{frozen}"), "").await;
    assert_eq!((response.status, response.header("terrace-error")), (503, Some("UNAVAILABLE")));

    dev.signal("shop-0-0", Signal::SIGCONT);
    assert_ne!(eventually("the stripe answers", async || client.get(&frozen).await.ok()).await, Some("never".into()));
}

#[tokio::test]
async fn health_and_reflection_are_served() {
    let dev = Dev::start("{mirrors: 0}", 1).await;
    let channel = dev.client(0, "default").await.channel;
    for service in ["", "terrace.v1.CacheService"] {
        let health = HealthClient::new(channel.clone()).check(HealthCheckRequest { service: service.into() }).await;
        assert_eq!(health.unwrap().get_ref().status(), ServingStatus::Serving);
    }

    let questions = [
        MessageRequest::ListServices(String::new()),
        MessageRequest::FileByFilename("google/protobuf/duration.proto".into()),
    ];
    let questions =
        questions.map(|question| ServerReflectionRequest { host: String::new(), message_request: Some(question) });
    let answers = ServerReflectionClient::new(channel).server_reflection_info(tokio_stream::iter(questions)).await;
    let mut answers = answers.unwrap().into_inner();
    let mut next = async || answers.message().await.unwrap().unwrap().message_response.unwrap();
    let MessageResponse::ListServicesResponse(list) = next().await else { panic!() };
    assert!(list.service.iter().any(|service| service.name == "terrace.v1.CacheService"));
    assert!(list.service.iter().all(|service| !service.name.contains("internal")));
    assert!(matches!(next().await, MessageResponse::FileDescriptorResponse(_)));
}
