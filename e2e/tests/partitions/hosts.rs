//! Network namespaces, routed through the one that the test runs in.

use std::{
    fs,
    process::{Child, Command, Stdio},
};

use terrace_e2e::eventually;

/// The host number of the test's own namespace.
pub const ARBITER: usize = 250;

pub fn ip(host: usize) -> String {
    format!("10.9.{host}.2")
}

#[track_caller]
fn run(command: &mut Command, arguments: &str) -> String {
    let output = command.args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn configure(arguments: &str) -> String {
    run(&mut Command::new("ip"), arguments)
}

pub fn become_router() {
    assert!(
        configure("-o address").is_empty(),
        "this test changes routes, and runs only in an empty network namespace: use `make partitions`"
    );
    configure("link set lo up");
    configure(&format!("address add {} dev lo", ip(ARBITER)));
    fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap();
}

/// With `add`, packets from one host to another vanish. `del` undoes that.
pub fn cut(action: &str, from: usize, to: usize) {
    configure(&format!("rule {action} from {} to {} blackhole", ip(from), ip(to)));
}

/// Its namespace lasts as long as a process that ends with the test.
pub struct Host(Child);

impl Host {
    pub async fn create(number: usize) -> Self {
        let host = Self(Command::new("unshare").args(["--net", "cat"]).stdin(Stdio::piped()).spawn().unwrap());
        let (pid, namespace) = (host.0.id().to_string(), |of: &str| fs::read_link(format!("/proc/{of}/ns/net")).ok());
        eventually("the namespace exists", async || {
            namespace(&pid).filter(|it| Some(it) != namespace("self").as_ref())
        })
        .await;
        configure(&format!("link add name host{number} type veth peer name eth0 netns {pid}"));
        configure(&format!("address add 10.9.{number}.1/24 dev host{number}"));
        configure(&format!("link set host{number} up"));
        let (address, route) =
            (format!("address add {}/24 dev eth0", ip(number)), format!("route add default via 10.9.{number}.1"));
        for arguments in ["link set lo up", "link set eth0 up", &address, &route] {
            run(host.enter().arg("ip"), arguments);
        }
        host
    }

    /// A command that takes a program and its arguments, and runs it on this host.
    pub fn enter(&self) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--target", &self.0.id().to_string()]);
        command
    }
}
