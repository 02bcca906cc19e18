//! Runs `terrace dev`.

use std::{
    fs,
    net::TcpListener,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    sync::atomic::{AtomicU16, Ordering},
    thread,
};

use bytes::Bytes;
use tempfile::TempDir;
use terrace_proto::internal::{Stripe, Topology};
use terrace_tls::Folder;

use crate::{
    Client, eventually, http, metric,
    process::{Signal, is_running, signal},
    program,
};

/// The `terrace` binary of this build.
pub fn terrace() -> Command {
    command_for(&program("terrace"))
}

fn command_for(program: &Path) -> Command {
    let mut command = Command::new(program);
    command.env_remove("TERRACE_ADDR");
    command
}

/// The first of `count` free ports, below those that the system hands out by itself.
pub fn free_ports(count: u16) -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    loop {
        let first = 20_000 + (std::process::id() % 10) as u16 * 1000 + TAKEN.fetch_add(count, Ordering::Relaxed);
        if (first..first + count).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok()) {
            return first;
        }
    }
}

/// A cluster named `shop`. It is stopped when this is dropped.
pub struct Dev {
    dir: TempDir,
    process: Child,
    pub port: u16,
    sidecars: u16,
    program: PathBuf,
    env: Vec<(&'static str, String)>,
}

impl Dev {
    /// `spec` is the CacheCluster's, as YAML on one line. Returns once it is ready.
    pub async fn start(spec: &str, sidecars: u16) -> Self {
        Self::start_logging(spec, sidecars, "info").await
    }

    pub async fn start_logging(spec: &str, sidecars: u16, log_level: &'static str) -> Self {
        Self::start_in(TempDir::with_prefix("terrace").expect("a temporary folder"), spec, sidecars, log_level).await
    }

    /// The sidecar is told that its container has this many bytes.
    pub async fn start_limited(spec: &str, memory: u64) -> Self {
        Self::start_with_env(spec, 1, vec![("TERRACE_SIDECAR_MEMORY", memory.to_string())]).await
    }

    pub async fn start_with_env(spec: &str, sidecars: u16, mut env: Vec<(&'static str, String)>) -> Self {
        let dir = TempDir::with_prefix("terrace").expect("a temporary folder");
        env.push(("TERRACE_LOG", "info".into()));
        Self::start_with(program("terrace"), dir, spec, sidecars, env).await
    }

    /// With another build of `terrace`.
    pub async fn start_build(program: &Path, spec: &str) -> Self {
        let dir = TempDir::with_prefix("terrace").expect("a temporary folder");
        Self::start_with(program.into(), dir, spec, 1, vec![("TERRACE_LOG", "info".into())]).await
    }

    pub async fn start_in(dir: TempDir, spec: &str, sidecars: u16, log_level: &'static str) -> Self {
        Self::start_with(program("terrace"), dir, spec, sidecars, vec![("TERRACE_LOG", log_level.into())]).await
    }

    async fn start_with(
        program: PathBuf,
        dir: TempDir,
        spec: &str,
        sidecars: u16,
        env: Vec<(&'static str, String)>,
    ) -> Self {
        write_spec(&dir, spec);
        let port = free_ports(2 * sidecars);
        let mut dev = Self { process: launch(&program, &dir, port, sidecars, &env), dir, port, sidecars, program, env };
        dev.ready().await;
        dev
    }

    /// Starts it again in the same folder, after it has ended.
    pub async fn restart(&mut self) {
        self.process = launch(&self.program, &self.dir, self.port, self.sidecars, &self.env);
        self.ready().await;
    }

    async fn ready(&mut self) {
        eventually("terrace dev is ready", async || {
            assert!(self.process.try_wait().expect("a child").is_none(), "terrace dev ended");
            self.output().lines().any(|line| line.starts_with("ready")).then_some(())
        })
        .await;
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// What `terrace dev` has printed.
    pub fn output(&self) -> String {
        fs::read_to_string(self.path("dev.log")).unwrap_or_default()
    }

    pub async fn printed(&self, text: &str) {
        eventually(&format!("terrace dev prints {text:?}"), async || self.output().contains(text).then_some(())).await;
    }

    pub fn set_spec(&self, spec: &str) {
        write_spec(&self.dir, spec);
    }

    pub fn grpc(&self, sidecar: u16) -> String {
        format!("127.0.0.1:{}", self.port + 2 * sidecar)
    }

    pub async fn client(&self, sidecar: u16, cache: &str) -> Client {
        Client::connect(&self.grpc(sidecar), cache).await.expect("the sidecar listens")
    }

    /// A request to the first sidecar.
    pub async fn http(&self, request: &str, body: impl AsRef<[u8]>) -> http::Response {
        http::send(&format!("127.0.0.1:{}", self.port + 1), request, body.as_ref()).await.expect("the sidecar answers")
    }

    /// A request to a process's port for probes and metrics. None while it does not answer.
    pub async fn admin(&self, name: &str, path: &str) -> Option<http::Response> {
        let url = fs::read_to_string(self.path(&format!("{name}.metrics"))).ok()?;
        http::send(url.strip_prefix("http://")?.split('/').next()?, &format!("GET {path}"), b"").await.ok()
    }

    pub async fn metric(&self, name: &str, series: &str) -> Option<f64> {
        metric(&self.admin(name, "/metrics").await?.text(), series)
    }

    /// Those of `member`, `sidecar` or `arbiter`.
    pub fn certificates(&self, role: &str) -> Folder {
        Folder::new(self.path("certificates").join(role))
    }

    /// Waits until the sum of a process's series has a value.
    pub async fn metric_is(&self, name: &str, series: &str, value: u32) {
        let has_it = async || (self.metric(name, series).await? == f64::from(value)).then_some(());
        eventually(&format!("{series} of {name} is {value}"), has_it).await;
    }

    pub async fn near_hits(&self, sidecar: u16) -> f64 {
        let series = "terrace_sidecar_near_reads_total{result=\"hit\"}";
        self.metric(&format!("sidecar-{sidecar}"), series).await.unwrap_or(0.0)
    }

    /// Reads a key until the sidecar answers from its copy, and returns the value.
    pub async fn warm(&self, sidecar: u16, client: &Client, key: &str) -> Bytes {
        eventually(&format!("{key} is a near hit"), async || {
            let before = self.near_hits(sidecar).await;
            let value = client.get(key).await.ok()??;
            (self.near_hits(sidecar).await > before).then_some(value)
        })
        .await
    }

    pub fn record(&self) -> Topology {
        let json = fs::read_to_string(self.path("topology.json")).expect("the record exists");
        Topology::from_json(&json).expect("the record is valid")
    }

    /// Waits until the record of a stripe meets a condition, and returns it.
    pub async fn stripe(&self, index: usize, what: &str, holds: impl Fn(&Stripe) -> bool) -> Stripe {
        eventually(what, async || Some(self.record().stripes.swap_remove(index)).filter(&holds)).await
    }

    /// Waits until every member of a stripe is in sync, in an epoch after `epoch`.
    pub async fn whole_after(&self, index: usize, epoch: u64) -> Stripe {
        self.stripe(index, "the stripe is whole", |stripe| stripe.epoch > epoch && stripe.is_whole()).await
    }

    /// The name of a stripe's active and its epoch, once every member is in sync.
    pub async fn active(&self, index: usize) -> (String, u64) {
        let stripe = self.whole_after(index, 0).await;
        (stripe.active.unwrap_or_default().name, stripe.epoch)
    }

    /// Signals every member of the first stripe.
    pub fn signal_members(&self, with: Signal) {
        self.record().stripes[0].wanted.iter().for_each(|member| self.signal(member, with));
    }

    /// Kills every member, and calls `meanwhile` before any is restarted.
    pub async fn kill_members<T>(&self, meanwhile: impl FnOnce() -> T) -> T {
        self.signal_dev(Signal::SIGSTOP);
        let names = self.record().stripes.into_iter().flat_map(|stripe| stripe.wanted);
        let pids: Vec<_> = names.filter_map(|name| self.try_pid(&name)).filter(|&pid| is_running(pid)).collect();
        pids.iter().for_each(|&pid| signal(pid, Signal::SIGKILL));
        eventually("they have ended", async || (!pids.iter().any(|&pid| is_running(pid))).then_some(())).await;
        let result = meanwhile();
        self.signal_dev(Signal::SIGCONT);
        result
    }

    /// Waits until this many stripes have all the slots, and there are no others.
    pub async fn resharded(&self, stripes: usize) -> Topology {
        let is_done = |record: &Topology| {
            record.stripes.len() == stripes && !record.is_resharding() && record.stripes.iter().all(Stripe::is_whole)
        };
        eventually(&format!("there are {stripes} stripes"), async || Some(self.record()).filter(is_done)).await
    }

    /// Kills the first stripe's active, and returns the name of its successor once the stripe is whole again.
    pub async fn fail_over(&self) -> String {
        let (active, epoch) = self.active(0).await;
        self.signal(&active, Signal::SIGKILL);
        self.whole_after(0, epoch).await.active.unwrap_or_default().name
    }

    pub fn try_pid(&self, name: &str) -> Option<u32> {
        fs::read_to_string(self.path(&format!("{name}.pid"))).ok()?.trim().parse().ok()
    }

    pub fn pid(&self, name: &str) -> u32 {
        self.try_pid(name).unwrap_or_else(|| panic!("{name} has no pid file"))
    }

    pub fn signal(&self, name: &str, with: Signal) {
        signal(self.pid(name), with);
    }

    /// Signals `terrace dev` itself, which is the arbiter and the kubelet.
    pub fn signal_dev(&self, with: Signal) {
        signal(self.process.id(), with);
    }

    /// For the processes that it starts from now on. Linux only.
    pub fn limit_descriptors(&self, count: u32) {
        let limit = [format!("--pid={}", self.process.id()), format!("--nofile={count}")];
        assert!(Command::new("prlimit").args(limit).status().expect("prlimit runs").success());
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.process.wait().expect("a child")
    }
}

impl Drop for Dev {
    fn drop(&mut self) {
        if thread::panicking() {
            let files = fs::read_dir(self.dir.path()).into_iter().flatten().flatten().map(|file| file.path());
            for file in files.filter(|file| file.extension().is_some_and(|it| it == "log")) {
                let log = fs::read_to_string(&file).unwrap_or_default();
                let lines: Vec<_> = log.lines().collect();
                eprintln!("--- {}\n{}", file.display(), lines[lines.len().saturating_sub(40)..].join("\n"));
            }
        }
        if matches!(self.process.try_wait(), Ok(None)) {
            self.signal_dev(Signal::SIGINT);
            self.signal_dev(Signal::SIGCONT);
            self.wait();
        }
    }
}

fn write_spec(dir: &TempDir, spec: &str) {
    let yaml =
        format!("apiVersion: terrace.dev/v1alpha1\nkind: CacheCluster\nmetadata: {{name: shop}}\nspec: {spec}\n");
    fs::write(dir.path().join("cluster.yaml"), yaml).expect("a writable folder");
}

fn launch(program: &Path, dir: &TempDir, port: u16, sidecars: u16, env: &[(&str, String)]) -> Child {
    let log = fs::File::create(dir.path().join("dev.log")).expect("a writable folder");
    command_for(program)
        .args(["dev", "--port", &port.to_string(), "--sidecars", &sidecars.to_string(), "--dir"])
        .arg(dir.path())
        .arg("-f")
        .arg(dir.path().join("cluster.yaml"))
        .envs(env.iter().cloned())
        .stdin(Stdio::null())
        .stdout(log.try_clone().expect("a file"))
        .stderr(log)
        .spawn()
        .expect("terrace starts")
}
