//! What many `CacheCluster` objects cost the operator. No machine takes their pods.

use std::{
    env, fs,
    io::Write,
    ops::Range,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use serde_json::json;
use terrace_e2e::{eventually_within, process::cpu_seconds};
use tokio::time::sleep;

use super::memory::mebibytes;
use crate::{Size, report::Results};

const NAMESPACE: &str = "terrace-bench";

pub async fn run(size: &Size, results: &mut Results) -> Result<()> {
    kubectl(&format!("create namespace {NAMESPACE}"), "")?;
    let (operators, mut made) = (operators()?, 0);
    let cpu = || operators.iter().copied().map(cpu_seconds).sum::<f64>();
    for &count in size.pick(&[3][..], &[2, 200]) {
        let (all, one_more) = (create(made..count - 1).await?, create(count - 1..count).await?);
        let (before, time) = (cpu(), 30 * size.round);
        sleep(time).await;
        let mut row = results.row("operator", &count.to_string(), "");
        row.value("Until all have their objects, s", all.as_secs_f64())
            .value("Then one more, s", one_more.as_secs_f64());
        row.value("Larger replica, MiB", operators.iter().map(|&pid| mebibytes(pid, "VmHWM")).fold(0.0, f64::max));
        row.value("Both at rest, % of a core", (cpu() - before) * 100.0 / time.as_secs_f64());
        made = count;
    }
    kubectl("delete cacheclusters --all --wait=false", "").map(drop)
}

/// Returns how long it takes until each has a status and a StatefulSet.
async fn create(numbers: Range<usize>) -> Result<Duration> {
    let (started, total) = (Instant::now(), numbers.end);
    let cluster = |number| {
        let (metadata, pod) = (json!({"name": format!("c{number}")}), json!({"nodeSelector": {"nowhere": "true"}}));
        json!({"apiVersion": "terrace.dev/v1alpha1", "kind": "CacheCluster", "metadata": metadata, "spec": {"pod": pod}})
    };
    kubectl("create -f -", &numbers.map(|number| cluster(number).to_string()).collect::<String>())?;
    let all_have = |kind, field| {
        let listing = kubectl(&format!("get {kind} -o jsonpath={{.items[*].{field}}}"), "").ok()?;
        (listing.split_whitespace().count() == total).then_some(())
    };
    let are_done = async || {
        all_have("cacheclusters", "status.conditions[0].type").and_then(|()| all_have("statefulsets", "metadata.name"))
    };
    eventually_within(Duration::from_secs(600), "every cluster has its objects", are_done).await;
    Ok(started.elapsed())
}

/// The machines of a kind cluster are containers, so their processes are this machine's.
fn operators() -> Result<Vec<u32>> {
    let pods = kubectl("get pods --namespace terrace-system -o jsonpath={.items[*].metadata.uid}", "")?;
    let is_operator = |pid: &u32| {
        let [name, cgroups] =
            ["comm", "cgroup"].map(|it| fs::read_to_string(format!("/proc/{pid}/{it}")).unwrap_or_default());
        name.starts_with("terrace-operat") && pods.split_whitespace().any(|uid| cgroups.replace('_', "-").contains(uid))
    };
    let pids = fs::read_dir("/proc")?.flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    Some(Vec::from_iter(pids.filter(is_operator)))
        .filter(|it| !it.is_empty())
        .context("no operator runs on this machine")
}

fn kubectl(arguments: &str, input: &str) -> Result<String> {
    let cluster = env::var("KIND_CLUSTER").context("this part is run by `make bench-operator`")?;
    let mut command = Command::new("kubectl");
    command.args(["--context", &format!("kind-{cluster}"), "--namespace", NAMESPACE]).args(arguments.split(' '));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().context("cannot run kubectl")?;
    child.stdin.take().context("no pipe")?.write_all(input.as_bytes())?;
    let output = child.wait_with_output()?;
    ensure!(output.status.success(), "kubectl {arguments} failed");
    Ok(String::from_utf8(output.stdout)?)
}
