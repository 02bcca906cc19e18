use std::{
    collections::BTreeSet,
    fs,
    path::Path,
    process::{Child, Command, Stdio},
};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use regex::Regex;
use serde::Deserialize;
use serde_json::{Value, json};
use terrace_e2e::{eventually, free_ports, http};

use crate::{
    kube::{run, text},
    namespace::Namespace,
};

const FOLDER: &str = "../manifests/monitoring";

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn read(name: &str) -> String {
    fs::read_to_string(Path::new(FOLDER).join(name)).unwrap()
}

/// What prometheus-operator makes of a PodMonitor, but through the API server's proxy.
fn scrape_job(monitor: &Value, proxy: &str) -> Value {
    let selector = &monitor["spec"]["selector"];
    let equal =
        selector["matchLabels"].as_object().into_iter().flatten().map(|(key, value)| format!("{key}={}", text(value)));
    let exist = selector["matchExpressions"].as_array().into_iter().flatten().map(|it| text(&it["key"]).to_owned());
    let selectors = [json!({"role": "pod", "label": equal.chain(exist).collect::<Vec<_>>().join(",")})];
    let meta = |names: &[&str]| names.iter().map(|name| format!("__meta_kubernetes_{name}")).collect::<Vec<_>>();
    let port = &monitor["spec"]["podMetricsEndpoints"][0]["port"];
    json!({
        "job_name": monitor["metadata"]["name"],
        "kubernetes_sd_configs": [{"role": "pod", "api_server": format!("http://{proxy}"), "selectors": selectors}],
        "relabel_configs": [
            {"source_labels": meta(&["pod_container_port_name"]), "regex": port, "action": "keep"},
            {"source_labels": meta(&["namespace"]), "target_label": "namespace"},
            {"source_labels": meta(&["pod_name"]), "target_label": "pod"},
            {"target_label": "__address__", "replacement": proxy},
            {
                "source_labels": meta(&["namespace", "pod_name", "pod_container_port_number"]),
                "regex": "(.+);(.+);(.+)",
                "target_label": "__metrics_path__",
                "replacement": "/api/v1/namespaces/$1/pods/$2:$3/proxy/metrics",
            },
        ],
    })
}

fn expressions(value: &Value) -> Vec<String> {
    match value {
        Value::Object(fields) => fields
            .get("expr")
            .map(|it| text(it).to_owned())
            .into_iter()
            .chain(fields.values().flat_map(expressions))
            .collect(),
        Value::Array(items) => items.iter().flat_map(expressions).collect(),
        _ => Vec::new(),
    }
}

#[test]
fn the_alerts_fire_when_they_should() {
    run(Command::new("promtool").args(["test", "rules", "alerts_test.yaml"]).current_dir(FOLDER), "").unwrap();
}

#[tokio::test]
async fn prometheus_scrapes_all_three_programs_and_has_every_metric_of_the_dashboard_the_alerts_and_the_docs() {
    let namespace = Namespace::with_cluster("prometheus", json!({"memory": "16Mi"})).await;
    namespace.start_app().await;
    let (port, dir) = (free_ports(2), tempfile::TempDir::new().unwrap());
    let (proxy, address) = (format!("127.0.0.1:{port}"), format!("127.0.0.1:{}", port + 1));
    let _proxy = Running(namespace.command(&format!("proxy --port {port}")).stdout(Stdio::null()).spawn().unwrap());
    eventually("the proxy listens", async || http::send(&proxy, "GET /version", b"").await.ok()).await;
    let monitors = read("podmonitor.yaml");
    let monitors = serde_yaml::Deserializer::from_str(&monitors).map(|monitor| Value::deserialize(monitor).unwrap());
    let config = json!({
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [Path::new(FOLDER).join("alerts.yaml").canonicalize().unwrap()],
        "scrape_configs": monitors.map(|monitor| scrape_job(&monitor, &proxy)).collect::<Value>(),
    });
    fs::write(dir.path().join("prometheus.yml"), config.to_string()).unwrap();
    let arguments = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        "--log.level=warn",
        "--web.listen-address",
        &address,
    ];
    let _prometheus = Running(Command::new("prometheus").args(arguments).current_dir(&dir).spawn().unwrap());
    let query = async |expression: &str| {
        let request = format!("GET /api/v1/query?query={}", utf8_percent_encode(expression, NON_ALPHANUMERIC));
        let answer: Value = serde_json::from_str(&http::send(&address, &request, b"").await.ok()?.text()).ok()?;
        assert_eq!(answer["status"], "success", "{expression}: {answer}");
        answer["data"]["result"].as_array().cloned()
    };

    let own = format!("cache_namespace='{}'", namespace.name());
    for (expression, series) in [
        (format!("rate(terrace_sidecar_calls_total{{{own},operation='put'}}[1m]) > 0"), 1),
        (format!("terrace_node_in_sync{{{own}}} == 1"), 2),
        (format!("terrace_cluster_condition{{{own},type='Ready'}} == 1"), 2),
    ] {
        eventually(&expression, async || query(&expression).await.filter(|found| found.len() == series)).await;
    }
    let names = |text: &str| -> BTreeSet<_> {
        Regex::new(r"terrace_[a-z_]+[a-z]\b").unwrap().find_iter(text).map(|name| name.as_str().to_owned()).collect()
    };
    let exported = names(&json!(query("count by (__name__) ({__name__=~'terrace_.+'})").await).to_string());
    let used = names(&(read("dashboard.json") + &read("alerts.yaml")));
    assert!(used.len() > 20 && used.is_subset(&exported), "not exported: {:?}", used.difference(&exported));
    assert_eq!(names(&read("../../docs/metrics.md")), exported);

    let panels = expressions(&serde_json::from_str(&read("dashboard.json")).unwrap());
    let mut empty = Vec::new();
    for expression in &panels {
        let filled = expression.replace("$cache_namespace", namespace.name()).replace("$cache_cluster", "shop");
        if query(&filled.replace("$__rate_interval", "1m")).await.unwrap().is_empty() {
            empty.push(expression);
        }
    }
    // Those that list only what is wrong.
    assert!(empty.iter().all(|it| it.contains("> 0") || it.contains("== 0")) && panels.len() > 20, "{empty:#?}");
}
