//! Loaders and writers behind HTTP endpoints, used over HTTP.

use std::sync::{Arc, Mutex};

use axum::{
    Json, Router,
    http::{StatusCode, Uri},
    response::IntoResponse,
    routing::{get, post},
};
use serde_json::{Value, json};
use terrace_e2e::{Dev, eventually, free_ports};
use tokio::net::TcpListener;

use crate::failed_writes;

#[tokio::test]
async fn the_spec_can_name_endpoints_in_the_pod() {
    let (port, written) = (free_ports(1), Arc::new(Mutex::new(Vec::new())));
    let (loader, url) =
        (format!("{{url: 'http://127.0.0.1:{port}/load'}}"), format!("url: 'http://127.0.0.1:{port}/write'"));
    let caches = format!(
        "[{{name: a, loader: {loader}, writer: {{{url}}}}}, {{name: b, writer: {{mode: Behind, attempts: 1, {url}}}}}]"
    );
    let dev = Dev::start(&format!("{{caches: {caches}}}"), 1).await;
    let refused = dev.http("GET /v1/caches/a/entries/key", "").await;
    assert_eq!((refused.status, refused.header("terrace-error")), (502, Some("LOADER_FAILED")));
    // No attempt is used up while nothing listens.
    let queued = dev.http("PUT /v1/caches/b/entries/early?asynchronous=true", "").await;
    assert!(queued.status == 202 && queued.header("terrace-write-id").is_some());
    assert_eq!(dev.http("POST /v1/flush", "").await.text(), r#"{"failed":0}"#);
    dev.metric_is("sidecar-0", "terrace_sidecar_queued_writes", 0).await;
    let tries = "terrace_sidecar_backend_calls_total{role=\"writer\",result=\"failed\"}";
    eventually("the writer was tried twice", async || {
        dev.metric("sidecar-0", tries).await.filter(|&tries| tries >= 2.0)
    })
    .await;

    let load = async |uri: Uri| match uri.query().unwrap() {
        "cache=a&key=absent" => StatusCode::NOT_FOUND.into_response(),
        "cache=a&key=broken" => (StatusCode::INTERNAL_SERVER_ERROR, "no\nconnection").into_response(),
        query => ([("terrace-groups", "rows"), ("terrace-time-to-live", "1h")], query.to_string()).into_response(),
    };
    let log = written.clone();
    let write = async move |Json(batch): Json<Value>| {
        let rejects = batch["writes"][0]["key"] == "bad";
        log.lock().unwrap().push(batch);
        Json(if rejects {
            json!({"rejected": [{"index": 0, "reason": "too long"}]})
        } else {
            json!({"rejected": null})
        })
    };
    let app = Router::new().route("/load", get(load)).route("/write", post(write));
    tokio::spawn(axum::serve(TcpListener::bind(("127.0.0.1", port)).await.unwrap(), app).into_future());
    let early = eventually("the queue is delivered", async || written.lock().unwrap().pop()).await;
    assert_eq!((&early["cache"], &early["writes"][0]["key"]), (&json!("b"), &json!("early")));
    assert_eq!(failed_writes(&dev.client(0, "b").await).await, []);

    assert_eq!(dev.http("GET /v1/caches/a/entries/%FF&?bypassLoader=true", "").await.status, 404);
    let loaded = dev.http("GET /v1/caches/a/entries/%FF&\nterrace-context: a b", "").await;
    assert_eq!(loaded.text(), "cache=a&key=%FF%26&context=a%20b");
    assert_eq!(dev.http("DELETE /v1/caches/a/groups/rows", "").await.text(), r#"{"removed":1}"#);
    assert_eq!(dev.http("GET /v1/caches/a/entries/absent", "").await.status, 404);
    let broken = dev.http("GET /v1/caches/a/entries/broken", "").await;
    assert!(
        broken.status == 502 && broken.text().contains(r"500 Internal Server Error no\nconnection"),
        "{}",
        broken.text()
    );

    for (request, status) in [("PUT key", 204), ("PUT quiet?writer=bypass", 204), ("DELETE key", 204), ("PUT bad", 502)]
    {
        assert_eq!(dev.http(&request.replace(' ', " /v1/caches/a/entries/"), "value").await.status, status);
    }
    let writes: Vec<_> = written.lock().unwrap().iter().map(|batch| batch["writes"][0].clone()).collect();
    assert_eq!(
        writes[..2],
        [
            json!({"key": "key", "value": "dmFsdWU=", "version": "0"}),
            json!({"key": "key", "value": null, "version": "0"})
        ]
    );
}
