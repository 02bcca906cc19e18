use std::{
    collections::BTreeSet,
    fs,
    path::Path,
    process::{Child, Command, Stdio},
};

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

/// The pods and the port that a PodMonitor selects, through the API server's proxy. Debian's Prometheus is built
/// without Kubernetes discovery.
fn scrape_job(namespace: &Namespace, monitor: &Value, proxy: &str) -> Value {
    let items = |list: &Value| list.as_array().cloned().unwrap_or_default();
    let selector = &monitor["spec"]["selector"];
    let equal =
        selector["matchLabels"].as_object().into_iter().flatten().map(|(key, value)| format!("{key}={}", text(value)));
    let exist = items(&selector["matchExpressions"]).into_iter().map(|it| text(&it["key"]).to_owned());
    let pods =
        namespace.list(&format!("pods --all-namespaces -l {}", equal.chain(exist).collect::<Vec<_>>().join(",")));
    let targets = pods.iter().filter_map(|pod| {
        let containers = ["initContainers", "containers"].into_iter().flat_map(|list| items(&pod["spec"][list]));
        let mut ports = containers.flat_map(|container| items(&container["ports"]));
        let port = ports.find(|port| port["name"] == monitor["spec"]["podMetricsEndpoints"][0]["port"])?;
        let (namespace, name) = (text(&pod["metadata"]["namespace"]), text(&pod["metadata"]["name"]));
        let path = format!("/api/v1/namespaces/{namespace}/pods/{name}:{}/proxy/metrics", port["containerPort"]);
        Some(json!({"targets": [proxy], "labels": {"namespace": namespace, "pod": name, "__metrics_path__": path}}))
    });
    json!({"job_name": monitor["metadata"]["name"], "static_configs": targets.collect::<Value>()})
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
#[ignore = "runs alone"]
async fn prometheus_scrapes_all_three_programs_and_has_every_metric_of_the_dashboard_the_alerts_and_the_docs() {
    let caches = json!([{"name": "default"}, {"name": "rows", "mode": "Replicated", "writer": {"mode": "Behind"}}]);
    let namespace = Namespace::with_cluster("prometheus", json!({"memory": "16Mi", "caches": caches})).await;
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
        "scrape_configs": monitors.map(|monitor| scrape_job(&namespace, &monitor, &proxy)).collect::<Value>(),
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
        let mut promtool = Command::new("promtool");
        let answer =
            run(promtool.args(["query", "instant", "-o", "json", &format!("http://{address}"), expression]), "");
        serde_json::from_str::<Vec<Value>>(&answer.unwrap_or_else(|error| panic!("{expression}: {error}"))).ok()
    };
    eventually("Prometheus is ready", async || {
        http::send(&address, "GET /-/ready", b"").await.ok().filter(|it| it.status == 200)
    })
    .await;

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
    assert!(used.len() > 20 && used.is_subset(&exported), "not exported: {:?}", &used - &exported);
    assert_eq!(names(&read("../../docs/metrics.md")), exported);

    // Some scrapes later, so that every rate has a value.
    let scraped = format!("count_over_time(terrace_node_active{{{own}}}[1m]) > 3");
    eventually(&scraped, async || query(&scraped).await.filter(|found| found.len() == 2)).await;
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
