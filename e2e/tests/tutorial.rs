//! The tutorial's part on a laptop. `make tutorial` runs it, and `make e2e` the part on Kubernetes.

use std::{fs, os::unix::fs::symlink, process::Stdio};

use terrace_e2e::{
    eventually, free_ports,
    tutorial::{shell, steps},
    workspace,
};

#[tokio::test]
async fn the_steps_on_a_laptop_print_what_the_page_shows() {
    let (dir, port) = (tempfile::TempDir::new().unwrap(), free_ports(2));
    symlink(workspace().join("manifests"), dir.path().join("manifests")).unwrap();
    let mut steps = steps("On your laptop").into_iter();
    let (build, start) = (steps.next().unwrap(), steps.next().unwrap());
    assert!(build.commands.starts_with("make terrace\n") && start.commands.starts_with("terrace dev "));

    // The reader's own cluster may be running on the usual ports.
    let dev = format!("exec {} --port {port} --stop-with-stdin >dev.log", start.commands.trim());
    let mut dev = shell(&dev, dir.path()).stdin(Stdio::piped()).spawn().unwrap();
    let printed = || fs::read_to_string(dir.path().join("dev.log")).unwrap_or_default();
    eventually("it is ready", async || printed().contains("Ctrl-C").then_some(())).await;
    start.assert_shows(&printed());
    assert!(steps.len() >= 5);
    for step in steps {
        let mut shell = shell(&step.commands.replace(":7421", &format!(":{}", port + 1)), dir.path());
        shell.env("TERRACE_ADDR", format!("127.0.0.1:{port}"));
        assert!(!step.run(shell).contains("failed"));
    }
    assert_eq!(printed().matches("promoted").count(), 2, "{}", printed());
    drop(dev.stdin.take());
    assert!(dev.wait().unwrap().success());
}
