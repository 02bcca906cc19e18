use std::process::{Command, Stdio};

use terrace_e2e::{Dev, eventually, process::Signal};

#[tokio::test]
async fn nothing_is_oversold_when_the_active_and_a_sidecar_are_killed() {
    let spec = include_str!("../cluster.yaml").split_once("spec:").unwrap().1;
    let dev = Dev::start(spec, 2).await;
    let mut cart = Command::new(env!("CARGO_BIN_EXE_terrace-cart"));
    let cart = cart.args([dev.grpc(0), dev.grpc(1)]).args(["--seconds", "6"]).stdout(Stdio::piped()).spawn().unwrap();

    let active = dev.active(0).await.0;
    let selling = async || dev.metric(&active, "terrace_node_writes_total").await.filter(|&writes| writes > 20.0);
    eventually("the sale is under way", selling).await;
    dev.signal("sidecar-1", Signal::SIGKILL);
    dev.fail_over().await;
    let output = cart.wait_with_output().unwrap();
    assert!(output.status.success() && output.stdout.ends_with(b"100 sold, 0 left, 50 turned away\n"), "{output:?}");
}
