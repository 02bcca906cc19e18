//! The `terrace` command on a machine outside the cluster.

use std::{fs, path::PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;
use terrace_e2e::{
    terrace,
    tutorial::{shell, steps},
    workspace,
};

use crate::{
    kube::{run, until},
    namespace::Namespace,
};

/// One whose context is in the namespace. Without a token, it has the administrator's rights.
fn kubeconfig(namespace: &Namespace, dir: &TempDir, token: Option<&str>) -> PathBuf {
    let mut config: Value = serde_json::from_str(&namespace.run("config view --minify --flatten -o json")).unwrap();
    config["contexts"][0]["context"]["namespace"] = namespace.name().into();
    if let Some(token) = token {
        config["users"][0]["user"] = json!({"token": token.trim()});
    }
    let file = dir.path().join("kubeconfig");
    fs::write(&file, config.to_string()).unwrap();
    file
}

#[tokio::test]
async fn the_tutorial_prints_what_the_page_shows() {
    let (namespace, dir) = (Namespace::new("tutorial").await, TempDir::new().unwrap());
    let config = kubeconfig(&namespace, &dir, None);
    let (set_up, steps): (Vec<_>, Vec<_>) =
        steps("On Kubernetes").into_iter().partition(|step| step.commands.starts_with("make "));
    // `make e2e` does the same.
    assert_eq!(set_up.iter().map(|it| it.commands.trim()).collect::<Vec<_>>(), ["make kind-cluster", "make kind-down"]);
    assert!(steps.len() >= 3);
    for step in steps {
        let mut shell = shell(&step.commands, workspace());
        shell.env("KUBECONFIG", &config);
        step.run(shell);
    }
}

#[tokio::test]
async fn data_commands_work_for_those_whom_rbac_lets_into_an_apps_pod() {
    let (namespace, dir) =
        (Namespace::with_cluster("laptop", json!({"memory": "16Mi"})).await, TempDir::new().unwrap());
    namespace.run("create serviceaccount reader");
    namespace.run(&format!("create rolebinding view --clusterrole view --serviceaccount {}:reader", namespace.name()));
    let config = kubeconfig(&namespace, &dir, Some(&namespace.run("create token reader")));
    let as_reader = |arguments: &str| run(terrace().env("KUBECONFIG", &config).args(arguments.split(' ')), "");
    let refusal = namespace.administer("size default --cluster shop").unwrap_err();
    assert!(refusal.contains("has no pod with the label terrace.dev/cluster=shop"), "{refusal}");

    namespace.start_app().await;
    let refusal = as_reader("keys default --cluster shop").unwrap_err();
    assert!(refusal.contains("get and create on pods/portforward"), "{refusal}");
    namespace.run("create role forward --verb get,create --resource pods/portforward");
    namespace.run(&format!("create rolebinding forward --role forward --serviceaccount {}:reader", namespace.name()));
    let value = "v".repeat(100_000);
    until("the right is in force", || as_reader(&format!("put default user:1 {value} --cluster shop")).ok()).await;
    assert_eq!(as_reader("get default user:1 --cluster shop --pod app").unwrap(), value);
    assert_eq!(as_reader("keys default --prefix user: --cluster shop").unwrap(), "user:1\n");
    assert!(as_reader("top shop --keys --count 1").unwrap().contains("user:1"));
    as_reader("clear default --prefix user: --cluster shop").unwrap();
    assert!(as_reader("inspect default user:1 --cluster shop").unwrap().contains("it was removed"));
}
