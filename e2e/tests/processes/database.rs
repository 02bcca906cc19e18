//! A system of record, served over `Backing.Serve`. Its writer rejects the value `bad`, and fails on `poison`.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard},
};

use bytes::Bytes;
use terrace_e2e::{Client, eventually};
use terrace_proto::v1::{
    Loaded, Rejection, ServeRequest, ServeResponse, Write, Written,
    backing_service_client::BackingServiceClient,
    serve_request::{Register, Request},
    serve_response::Call,
};
use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
};
use tokio_stream::wrappers::ReceiverStream;

#[derive(Default)]
pub struct State {
    pub rows: BTreeMap<Bytes, Bytes>,
    /// The context of each.
    pub loads: Vec<Bytes>,
    /// Those that were applied.
    pub batches: Vec<Vec<Write>>,
    pub calls: usize,
    pub is_down: bool,
}

#[derive(Clone, Default)]
pub struct Database {
    state: Arc<Mutex<State>>,
    is_held: watch::Sender<bool>,
}

impl Database {
    pub fn with(rows: &[(&'static str, &'static str)]) -> Self {
        let database = Self::default();
        database.state().rows.extend(rows.iter().map(|&(key, value)| (key.into(), value.into())));
        database
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn row(&self, key: &str) -> Option<String> {
        self.state().rows.get(key.as_bytes()).map(|value| String::from_utf8_lossy(value).into())
    }

    /// Calls then do their work, and wait with their answer.
    pub fn hold(&self, is_held: bool) {
        self.is_held.send_replace(is_held);
    }

    pub async fn has_had_calls(&self, count: usize) {
        eventually(&format!("the database has had {count} calls"), async || {
            (self.state().calls >= count).then_some(())
        })
        .await;
    }

    fn answer(&self, call: Call) -> Request {
        let mut state = self.state();
        state.calls += 1;
        match call {
            _ if state.is_down => Request::Failed("the database is down".into()),
            Call::Load(load) => {
                state.loads.push(load.context);
                Request::Loaded(Loaded {
                    value: state.rows.get(&load.key).cloned(),
                    groups: vec!["loaded".into()],
                    ..Loaded::default()
                })
            }
            Call::Write(batch) if batch.writes.iter().any(|it| it.value() == b"poison") => {
                Request::Failed("poisoned".into())
            }
            Call::Write(batch) => {
                let mut rejected = Vec::new();
                for (index, write) in (0..).zip(&batch.writes) {
                    match &write.value {
                        Some(value) if value == "bad" => {
                            rejected.push(Rejection { index, reason: "a bad value".into() })
                        }
                        Some(value) => _ = state.rows.insert(write.key.clone(), value.clone()),
                        None => _ = state.rows.remove(&write.key),
                    }
                }
                state.batches.push(batch.writes);
                Request::Written(Written { rejected })
            }
            Call::Registered(_) => panic!("registered twice"),
        }
    }

    /// Until the result is dropped.
    pub async fn serve(&self, clients: &[Client], loader: bool, writer: bool) -> JoinSet<()> {
        let mut streams = JoinSet::new();
        for client in clients {
            let (answers, requests) = mpsc::channel(16);
            let register = Register { cache: client.cache.clone(), loader, writer };
            answers.send(ServeRequest { id: 0, request: Some(Request::Register(register)) }).await.unwrap();
            let mut backing = BackingServiceClient::new(client.channel.clone());
            let mut calls = backing.serve(ReceiverStream::new(requests)).await.unwrap().into_inner();
            assert!(matches!(calls.message().await.unwrap().unwrap().call, Some(Call::Registered(_))));
            let this = self.clone();
            streams.spawn(async move {
                let mut answering = JoinSet::new();
                while let Ok(Some(ServeResponse { id, call })) = calls.message().await {
                    let (request, answers, mut is_held) =
                        (this.answer(call.unwrap()), answers.clone(), this.is_held.subscribe());
                    answering.spawn(async move {
                        drop(is_held.wait_for(|is_held| !is_held).await);
                        let _ = answers.send(ServeRequest { id, request: Some(request) }).await;
                    });
                }
            });
        }
        streams
    }
}
