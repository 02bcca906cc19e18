//! Plays operator and kubelet for one cluster.

use std::{
    ffi::OsString,
    fs,
    net::SocketAddr,
    path::PathBuf,
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, bail};
use terrace_arbiter::rules::{self, Floor};
use terrace_arbiter::{NotShrunk, disk_troubles, move_trouble};
use terrace_proto::internal::{Cause, Topology, Transition};
use terrace_runtime::unix_ms;
use tokio::time::sleep;

use super::{DISKS, RECORD, certificates, endpoints::Endpoint, output::say, pod::Pod, record::OneCluster, spec::Spec};
use crate::view::Format;

pub const ROUND: Duration = Duration::from_millis(50);
/// While the cluster starts or stops.
pub const QUICK_ROUND: Duration = Duration::from_millis(5);
const CERTIFICATES_ROUND: Duration = Duration::from_secs(1);
const GRACE: Duration = Duration::from_secs(30);
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

pub struct Supervisor {
    pub spec: Spec,
    pub cluster: Arc<OneCluster>,
    pub dir: PathBuf,
    pub arbiter_address: SocketAddr,
    /// Until it is set, a process that dies has failed to start, and is not restarted.
    pub ready: bool,
    pub sidecars: Vec<Pod>,
    pub members: Vec<Pod>,
    /// The last record seen.
    pub record: Topology,
    /// The last thing said of a spec that is not carried out yet.
    pub trouble: Option<String>,
    pub certificates_tended: Instant,
    pub output: Format,
}

impl Supervisor {
    pub fn add_sidecar(&mut self, Endpoint { grpc, http, socket }: &Endpoint) {
        let name = format!("sidecar-{}", self.sidecars.len());
        let own = [
            format!("--listen-ip={}", grpc.ip()),
            format!("--grpc-port={}", grpc.port()),
            format!("--http-port={}", http.port()),
        ];
        let mut arguments = self.arguments("sidecar", "sidecar", own);
        arguments.extend(["--topology-file".into(), self.dir.join(RECORD).into()]);
        arguments.extend(["--socket".into(), socket.into()]);
        self.sidecars.push(Pod::new(name, &self.dir, arguments));
    }

    fn add_member(&mut self, stripe: usize, name: &str) {
        let own = [
            format!("--cluster-uid={}", self.cluster.id.uid),
            format!("--stripe={stripe}"),
            format!("--name={name}"),
            format!("--pod-uid={name}"),
            format!("--arbiters={}", self.arbiter_address),
            "--port=0".into(),
        ];
        let mut arguments = self.arguments("node", "member", own);
        if let Some(storage) = self.spec.storage() {
            arguments.extend([
                format!("--engine={:?}", storage.engine).into(),
                "--volume".into(),
                self.dir.join(DISKS).join(name).into(),
            ]);
        }
        self.members.push(Pod::new(name.into(), &self.dir, arguments));
    }

    fn arguments(&self, command: &str, role: &str, own: impl IntoIterator<Item = String>) -> Vec<OsString> {
        let id = &self.cluster.id;
        let common = [command.into(), format!("--cluster={}", id.name), format!("--namespace={}", id.namespace)];
        let certificates = ["--certificates".into(), certificates::folder(&self.dir, role).into()];
        common.into_iter().chain(own).map(OsString::from).chain(certificates).collect()
    }

    pub async fn round(&mut self) -> Result<()> {
        match self.spec.reload() {
            Ok(true) => say(self.output, "applying the changed spec"),
            Ok(false) => {}
            Err(error) => eprintln!("error: {error:#}"),
        }
        if self.certificates_tended.elapsed() >= CERTIFICATES_ROUND {
            self.certificates_tended = Instant::now();
            let tended = certificates::tend(&self.dir, &self.cluster.id, self.spec.certificate_lifetime()?);
            tended.unwrap_or_else(|error| eprintln!("error: {error:#}"));
        }
        self.keep_record().await?;
        self.scale().await?;
        for pod in self.members.iter_mut().chain(&mut self.sidecars) {
            match pod.tend()? {
                Some(status) if self.ready => say(self.output, format!("{} ended ({status}); restarting it", pod.name)),
                Some(status) => {
                    let log = fs::read_to_string(pod.file("log")).unwrap_or_default();
                    let cause = log.lines().rfind(|line| line.starts_with("error")).or(log.lines().last());
                    bail!("{} ended ({status}): {}", pod.name, cause.unwrap_or_default());
                }
                None => {}
            }
        }
        Ok(())
    }

    async fn keep_record(&mut self) -> Result<()> {
        let arbiter = &self.cluster.arbiter;
        // The file may have been deleted or replaced. One that is being written is read again in the next round.
        let _ = arbiter.read().await;
        let Some((record, kept)) = arbiter.follow_plan(&self.spec.plan).await.map_err(|error| anyhow!(error))? else {
            let generations = self.record.stripes.iter().map(|stripe| stripe.generation).collect();
            let members = self.members.iter().map(|pod| pod.name.clone()).collect();
            let floor = Floor { epoch: self.record.last_epoch, generations, members, ..Floor::default() };
            // A member that is yet to be started cannot report.
            let plan = self.spec.plan.with_members(|name| self.members.iter().any(|pod| pod.name == name));
            let rebuilt = rules::rebuild(&self.cluster.id, &plan, &arbiter.reports(), |_| false, &floor, unix_ms());
            if let Ok(rebuilt) = rebuilt {
                arbiter.establish(rebuilt).await.map_err(|error| anyhow!(error))?;
                say(self.output, format!("rebuilt {RECORD} from what the members remember"));
            }
            return Ok(());
        };
        let refusal =
            kept.filter(|kept| !matches!(kept, NotShrunk::Unknown { .. })).map(|kept| format!("error: {kept}"));
        let reports = arbiter.reports();
        let disks = || disk_troubles(&reports).into_iter().next().map(|trouble| format!("error: {trouble}"));
        let trouble = refusal
            .or_else(disks)
            .or_else(|| Some(format!("the move of slots is held up by {}", move_trouble(&reports)?)));
        if let Some(trouble) = trouble.as_ref().filter(|&it| self.trouble.as_ref() != Some(it)) {
            eprintln!("{trouble}");
        }
        self.trouble = trouble;
        if let Some(moving) = record.moving.filter(|&it| self.record.moving != Some(it)) {
            say(self.output, format!("moving {moving}"));
        } else if self.record.is_resharding() && !record.is_resharding() {
            say(self.output, format!("resharded: the number of stripes is {}", record.stripes.len()));
        }
        for cache in record.retained().filter(|cache| self.record.cache(&cache.name).is_none()) {
            let (own, name) = (cache.own_name(), &cache.name);
            say(
                self.output,
                format!(
                    "the entries of {own} are retained as {name}; put {own} back into the spec with the same persistence, \
                     transactions and overflow, or run `terrace caches destroy {name}`"
                ),
            );
        }

        let is_news = |change: &Transition| self.ready || change.cause() == Cause::Recovery;
        for change in record.history.iter().filter(|change| is_news(change) && change.epoch > self.record.last_epoch) {
            say(self.output, record.describe(change));
        }
        self.record = record;
        Ok(())
    }

    async fn scale(&mut self) -> Result<()> {
        for (index, stripe) in self.record.stripes.clone().iter().enumerate() {
            for name in stripe
                .wanted
                .iter()
                .chain(stripe.disks.iter().map(|disk| &disk.member).filter(|_| stripe.active.is_none()))
            {
                if !self.members.iter().any(|pod| pod.name == *name) {
                    self.add_member(index, name);
                }
            }
        }
        let stripes = &self.record.stripes;
        for pod in self.members.iter_mut().filter(|pod| !pod.is_stopping()) {
            let is_needed = stripes.iter().any(|stripe| {
                stripe.wanted.contains(&pod.name)
                    || (stripe.active.is_none() && stripe.disks.iter().any(|disk| disk.member == pod.name))
                    || (!stripe.may_shrink() && stripe.in_sync().any(|it| it.name == pod.name))
            });
            if !is_needed {
                pod.stop(GRACE);
            }
        }
        for pod in self.members.extract_if(.., |pod| pod.is_finished()) {
            let gone = self.cluster.arbiter.update(|record| without(record, |name| name == pod.name));
            let record = gone.await.map_err(|error| anyhow!(error))?;
            let is_named = |record: &Topology| {
                record
                    .stripes
                    .iter()
                    .any(|it| it.active.is_none() && it.disks.iter().any(|disk| disk.member == pod.name))
            };
            if record.is_some_and(|record| !is_named(&record)) {
                let _ = fs::remove_dir_all(self.dir.join(DISKS).join(&pod.name));
            }
        }
        Ok(())
    }

    /// Returns when nothing is left running.
    pub async fn shut_down(&mut self) {
        self.cluster.closed.store(true, Ordering::Relaxed);
        let mut pods: Vec<_> = self.sidecars.drain(..).chain(self.members.drain(..)).collect();
        // Without disks nothing outlives the processes, so there is nothing to wait for.
        let grace = if self.spec.storage().is_some() { SHUTDOWN_GRACE } else { Duration::ZERO };
        pods.iter_mut().for_each(|pod| pod.stop(grace));
        while !pods.is_empty() {
            sleep(QUICK_ROUND).await;
            pods.retain_mut(|pod| pod.tend().is_ok() && !pod.is_finished());
        }
    }
}

/// The record without the members whose processes have ended, or None if it has none of them.
pub fn without(record: &Topology, has_ended: impl Fn(&str) -> bool) -> Option<Topology> {
    let mut next = None;
    for (index, stripe) in (0..).zip(&record.stripes) {
        for member in stripe.mirrors.iter().chain(&stripe.active).filter(|member| has_ended(&member.name)) {
            next = rules::declare_gone(next.as_ref().unwrap_or(record), index, member, unix_ms()).ok().or(next);
        }
    }
    next
}
