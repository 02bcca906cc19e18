//! Two Hazelcast members, and the JVM that has the Java clients. `e2e/java` has the other side.

use std::{
    cell::RefCell,
    env, fs,
    io::{BufRead, BufReader, Write},
    path::Path,
    process::{Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result};
use futures::{FutureExt, future::LocalBoxFuture};
use terrace_e2e::free_ports;
use terrace_load::Latency;

use super::Process;
use crate::race::{Driver, Entrant, Round};

/// With two cores the common pool is otherwise a new thread for each task.
const OPTIONS: &str = "-Djava.util.concurrent.ForkJoinPool.common.parallelism=2 -Xms1g -Xmx1g \
    --add-modules java.se --add-exports java.base/jdk.internal.ref=ALL-UNNAMED \
    --add-opens java.base/java.lang=ALL-UNNAMED --add-opens java.base/sun.nio.ch=ALL-UNNAMED \
    --add-opens java.management/sun.management=ALL-UNNAMED --add-opens jdk.management/com.sun.management.internal=ALL-UNNAMED";

pub struct Jvms {
    clients: RefCell<Process>,
    members: [Process; 2],
}

impl Jvms {
    pub fn start(listing: &Path) -> Result<Self> {
        let jars = fs::read_to_string(listing).with_context(|| format!("no {listing:?}; `make bench` builds it"))?;
        let classpath = format!("{}:{}", listing.with_file_name("classes").display(), jars.trim());
        let (java, first) = (env::var("JAVA_HOME").map_or("java".into(), |home| home + "/bin/java"), free_ports(2));
        let start = |class: &str, own_port: Option<u16>| {
            let mut command = Command::new(&java);
            command.args(OPTIONS.split(' ')).args(["-cp", &classpath, &format!("dev.terrace.bench.{class}")]);
            command.args([first].into_iter().chain(own_port).map(|port| port.to_string()));
            Process::start(command.stdin(Stdio::piped()).stdout(Stdio::piped()))
        };
        // Each prints a line once it has joined.
        let member = |port| start("HazelcastMember", Some(port)).and_then(|mut it| read_line(&mut it).map(|_| it));
        let members = [member(first)?, member(first + 1)?];
        Ok(Self { clients: start("Clients", None)?.into(), members })
    }

    pub fn members(&self) -> Vec<u32> {
        self.members.iter().map(Process::pid).collect()
    }

    /// `Clients.java` lists the commands.
    pub fn ask(&self, command: &str) -> Result<Vec<f64>> {
        let clients = &mut *self.clients.borrow_mut();
        writeln!(clients.0.stdin.as_mut().context("no pipe")?, "{command}")?;
        let answer = read_line(clients).with_context(|| command.to_owned())?;
        answer.split_whitespace().map(|it| it.parse().with_context(|| format!("{command}: {answer}"))).collect()
    }

    /// `job` is a command without the time and the rate.
    pub fn entrant<'a>(&'a self, system: &'a str, servers: Vec<u32>, job: String) -> Entrant<'a> {
        Entrant { system, servers, driver: Box::new(Job(self, job)) }
    }
}

fn read_line(process: &mut Process) -> Result<String> {
    let mut lines = BufReader::new(process.0.stdout.as_mut().context("no pipe")?).lines();
    Ok(lines.next().context("the JVM has ended")??)
}

struct Job<'a>(&'a Jvms, String);

impl Job<'_> {
    fn run(&self, time: Duration, rate: u64) -> Result<[f64; 5]> {
        let numbers = self.0.ask(&format!("{} {} {rate}", self.1, time.as_millis()))?;
        numbers.try_into().ok().context("the JVM's answer is not five numbers")
    }
}

impl Driver for Job<'_> {
    fn flat_out(&mut self, time: Duration) -> LocalBoxFuture<'_, Result<Round>> {
        async move { self.run(time, 0).map(|[calls, seconds, ..]| Round { calls: calls as u64, seconds }) }
            .boxed_local()
    }

    fn paced(&mut self, rate: u64, time: Duration) -> Option<LocalBoxFuture<'_, Result<Latency>>> {
        let latency = async move {
            let [.., p50, p99, p999] = self.run(time, rate)?.map(|micros| Duration::from_micros(micros as u64));
            Ok(Latency { p50, p99, p999 })
        };
        Some(latency.boxed_local())
    }
}
