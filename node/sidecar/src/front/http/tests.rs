//! Holds the OpenAPI description against the router.

use std::collections::{BTreeMap, BTreeSet};

use axum::{body::Body, http::Request};
use futures::future::join_all;
use serde_json::Value;
use tower::ServiceExt;

use super::*;
use crate::Discovery;

const METHODS: [&str; 5] = ["get", "put", "post", "delete", "patch"];

/// A sidecar without a cluster judges a request before it finds that out.
async fn ask(router: &Router, method: &str, path: &str, query: &str) -> (StatusCode, String) {
    let uri = format!("{}?{query}", path.replace(['{', '*', '}'], ""));
    let request = Request::builder().method(method.to_uppercase().as_str()).uri(uri).body(Body::empty()).unwrap();
    let (head, body) = router.clone().oneshot(request).await.unwrap().into_parts();
    (head.status, String::from_utf8(axum::body::to_bytes(body, usize::MAX).await.unwrap().into()).unwrap())
}

/// The query parameters that the router takes, or None if it does not take the method.
async fn parameters(router: &Router, method: &str, path: &str) -> Option<BTreeSet<String>> {
    let (status, complaint) = ask(router, method, path, "unheardOf=1").await;
    let known = complaint.split_once("expected").map_or("", |(_, known)| known).split('`').skip(1).step_by(2);
    let taken = join_all(known.map(async |name| {
        let values = ["true", "1", "1s", "ask"];
        let answers =
            join_all(values.map(async |value| ask(router, method, path, &format!("{name}={value}")).await)).await;
        (!answers.iter().any(|(_, text)| text.starts_with("only"))).then(|| name.to_string())
    }));
    (status != StatusCode::METHOD_NOT_ALLOWED).then_some(taken.await.into_iter().flatten().collect())
}

#[tokio::test]
async fn the_description_has_exactly_the_routers_paths_methods_and_parameters() {
    let discovery =
        Discovery { namespace: "no".into(), name: "no".into(), file: None, members: None, tls: "no".into() };
    let cluster = Cluster::connect(discovery, 0);
    let router = &routes(cluster.clone(), Gate::for_requests(cluster.memory()));
    let paths = paths().into_iter().map(|(path, _)| path);
    let operations = paths.flat_map(|path| METHODS.map(|method| (path, method)));
    let routed =
        join_all(operations.map(async |(path, method)| {
            Some(((path.replace('*', ""), method), parameters(router, method, path).await?))
        }));
    let routed: BTreeMap<_, _> = routed.await.into_iter().flatten().collect();

    let description: Value = serde_yaml::from_str(include_str!("../../../../../docs/openapi.yaml")).unwrap();
    let mut described = BTreeMap::new();
    for (path, item) in description["paths"].as_object().unwrap() {
        for method in METHODS.into_iter().filter(|&method| item[method].is_object()) {
            let listed = [item, &item[method]].into_iter().filter_map(|it| it["parameters"].as_array()).flatten();
            let resolved = listed.map(|it| it["$ref"].as_str().map_or(it, |to| description.pointer(&to[1..]).unwrap()));
            let names = resolved.filter(|it| it["in"] == "query").map(|it| it["name"].as_str().unwrap().to_string());
            described.insert((path.clone(), method), names.collect::<BTreeSet<_>>());
        }
    }
    assert_eq!(described, routed);
}

#[test]
fn fuzz_the_requests_for_entries() {
    let samples = [
        "PUT /v1/caches/c%20d/entries/a%2Fb?timeToLive=1s1ns&previous=true if-match:\"7\" terrace-groups:a,%C3%A9",
        "POST /v1/caches/c/entries/n?increment=-1&timeToIdle=1.5h&fencingToken=9&writer=ask",
        "GET /v1/caches/c/entries/k?transaction=1-2-3&forUpdate=true terrace-context:tenant",
    ];
    terrace_fuzz::fuzz_text(&samples, |text| {
        let mut words = text.split(' ');
        let request = Request::builder().method(words.next().unwrap_or("")).uri(words.next().unwrap_or(""));
        let request =
            words.filter_map(|it| it.split_once(':')).fold(request, |it, (name, value)| it.header(name, value));
        request.body(()).is_ok_and(|request| entry::parse(&request.into_parts().0).is_ok())
    });
}
