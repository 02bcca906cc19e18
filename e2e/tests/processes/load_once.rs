use futures::future::join_all;
use terrace_e2e::{Client, Dev, eventually, process::Signal};
use terrace_proto::v1::{
    GetRequest, GetResponse, LoadOnceRequest, LoadOnceResponse, Loaded, RemoveGroupRequest,
    backing_service_client::BackingServiceClient,
    load_once_request::{Request, Start},
    load_once_response::Response,
};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status, Streaming};

use crate::{assert_error, database::Database, text, three};

struct Load(mpsc::Sender<LoadOnceRequest>, Streaming<LoadOnceResponse>);

impl Load {
    async fn start(client: &Client, key: &'static str) -> Self {
        let (sender, requests) = mpsc::channel(2);
        let start = Start { cache: client.cache.clone(), key: key.into() };
        sender.send(LoadOnceRequest { request: Some(Request::Start(start)) }).await.unwrap();
        Self(
            sender,
            BackingServiceClient::new(client.channel.clone())
                .load_once(ReceiverStream::new(requests))
                .await
                .unwrap()
                .into_inner(),
        )
    }

    /// None if it is this caller's turn.
    async fn next(&mut self) -> Result<Option<GetResponse>, Status> {
        Ok(match self.1.message().await?.unwrap().response.unwrap() {
            Response::Done(response) => Some(response),
            Response::Load(_) => None,
        })
    }

    async fn with_turn(client: &Client, key: &'static str) -> Self {
        let mut load = Self::start(client, key).await;
        assert_eq!(load.next().await.unwrap(), None);
        load
    }

    /// Returns the version.
    async fn finish(mut self, value: &'static str) -> u64 {
        let loaded = Loaded { value: Some(value.into()), groups: vec!["group".into()], ..Loaded::default() };
        self.0.send(LoadOnceRequest { request: Some(Request::Loaded(loaded)) }).await.unwrap();
        let entry = self.next().await.unwrap().unwrap().entry.unwrap();
        assert_eq!(entry.value, value);
        entry.version
    }
}

#[tokio::test]
async fn a_thousand_callers_on_three_sidecars_cause_one_load_even_through_a_promotion() {
    let dev = Dev::start("{caches: [{name: a, loader: {}, loadTimeout: 1m, nonstop: {readTimeout: 30s}}]}", 3).await;
    let (clients, database) = (three(&dev, "a").await, Database::with(&[("row", "value")]));
    let _serving = database.serve(&clients, true, false).await;
    for (round, (key, value)) in (1..).zip([("row", Some("value")), ("no row", None)]) {
        database.hold(true);
        let gets = join_all(clients.iter().cycle().take(1000).map(|client| text(client, key)));
        let meanwhile = async {
            for (sidecar, callers) in [334, 333, 333].into_iter().enumerate() {
                let misses = "terrace_sidecar_remote_reads_total{result=\"miss\"}";
                dev.metric_is(&format!("sidecar-{sidecar}"), misses, callers * round).await;
            }
            dev.fail_over().await;
            for client in &clients {
                client.size().await.unwrap();
            }
            database.hold(false);
        };
        assert!(tokio::join!(gets, meanwhile).0.iter().all(|seen| seen.as_deref() == value));
        assert_eq!(database.state().loads.len(), round as usize);
    }
}

#[tokio::test]
async fn of_a_thousand_streams_one_is_told_to_load() {
    let dev = Dev::start("{caches: [{name: a, loadTimeout: 1m, nonstop: {readTimeout: 30s}}]}", 3).await;
    let clients = three(&dev, "a").await;
    let loads = join_all(clients.iter().cycle().take(1000).map(|client| Load::start(client, "key"))).await;
    let told = join_all(loads.into_iter().map(async |mut load| match load.next().await.unwrap() {
        Some(response) => (response.entry.unwrap().version, false),
        None => (load.finish("value").await, true),
    }));
    let told = told.await;
    assert_eq!(told.iter().filter(|(_, loads)| *loads).count(), 1);
    assert!(told.iter().all(|&(version, _)| version == told[0].0 && version > 0));
}

#[tokio::test]
async fn the_next_caller_takes_over_from_one_that_fails_dies_or_overruns() {
    let dev = Dev::start("{caches: [{name: patient, loadTimeout: 1h}, {name: brief, loadTimeout: 2s}]}", 3).await;
    let [first, second, third] = three(&dev, "patient").await;
    let (failing, mut next) = (Load::with_turn(&first, "key").await, Load::start(&second, "key").await);
    drop(failing);
    assert_eq!(next.next().await.unwrap(), None);

    let mut last = Load::start(&third, "key").await;
    dev.signal("sidecar-1", Signal::SIGKILL);
    assert_eq!(last.next().await.unwrap(), None);
    assert!(last.finish("value").await > 0);
    assert_eq!(text(&first, "key").await.unwrap(), "value");

    let mut slow = Load::with_turn(&first.on("brief"), "key").await;
    assert!(Load::with_turn(&third.on("brief"), "key").await.finish("value").await > 0);
    assert_error(slow.next().await, Code::Unavailable, "LOADER_FAILED", "did not answer within 2s");
}

#[tokio::test]
async fn a_load_that_was_overtaken_is_discarded() {
    let dev = Dev::start("{caches: [{name: a, consistency: Strong, loadTimeout: 1m}]}", 3).await;
    let [loader, writer, reader] = three(&dev, "a").await;
    for key in ["put", "remove", "group", "clear"] {
        let load = Load::with_turn(&loader, key).await;
        match key {
            "put" => _ = writer.put(key, "newer").await.unwrap(),
            "remove" => assert!(!writer.remove(key).await.unwrap()),
            "group" => {
                let request =
                    RemoveGroupRequest { cache: "a".into(), group: key.into(), ..RemoveGroupRequest::default() };
                writer.grpc().remove_group(request).await.unwrap();
                dev.fail_over().await;
            }
            _ => writer.clear().await.unwrap(),
        }
        assert_eq!(load.finish("stale").await, 0);
        assert_eq!(text(&reader, key).await.as_deref(), (key == "put").then_some("newer"));
    }
}

#[tokio::test]
async fn a_loader_gets_the_context_and_can_be_bypassed_and_its_failure_is_named() {
    let dev = Dev::start("{caches: [{name: a, loader: {}}]}", 1).await;
    let (client, database) = (dev.client(0, "a").await, Database::with(&[("row", "value")]));
    assert_error(client.get("row").await, Code::Unavailable, "LOADER_FAILED", "registered none");
    let serving = database.serve(std::slice::from_ref(&client), true, false).await;
    let get = async |request| client.grpc().get(request).await.unwrap().into_inner().entry.map(|entry| entry.value);
    assert_eq!(get(GetRequest { bypass_loader: true, ..client.get_request("row") }).await, None);
    assert_eq!(get(GetRequest { context: "tenant 7".into(), ..client.get_request("row") }).await.unwrap(), "value");
    assert_eq!(text(&client, "row").await.unwrap(), "value");
    assert_eq!(database.state().loads, ["tenant 7"]);

    database.state().is_down = true;
    assert_error(client.get("other").await, Code::Unavailable, "LOADER_FAILED", "the database is down");
    drop(serving);
    let is_gone =
        async || client.get("other").await.err().filter(|status| status.message().contains("registered none"));
    eventually("the registration has ended", is_gone).await;
}
