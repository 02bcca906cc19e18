//! Finds the newest topology while some stripe does not answer. It asks the members, so it needs no operator.

use std::{
    collections::{HashMap, HashSet},
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::join_all;
use parking_lot::Mutex;
use terrace_proto::{internal::Topology, v1::Usage};
use terrace_runtime::net;
use terrace_tls::Folder;
use tokio::time::{sleep, timeout};

use super::{Shared, Source, View, members::Members};

const ROUND: Duration = Duration::from_millis(50);
/// A stripe that has left calls unanswered for this long may have a new active.
const SUSPICIOUS_SILENCE: Duration = Duration::from_millis(250);
/// A failover is over by then. Longer trouble is polled at `SLOW_ROUND` only.
const HURRY: Duration = Duration::from_secs(3);
const SLOW_ROUND: Duration = Duration::from_millis(500);
const REFRESH_TIMEOUT: Duration = Duration::from_millis(250);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(30);

/// Which cluster to use, and where to look for it.
#[derive(Clone, Debug)]
pub struct Discovery {
    pub namespace: String,
    pub name: String,
    /// A copy of the topology record. It may be missing or old.
    pub file: Option<PathBuf>,
    /// `HOST:PORT`, where the host resolves to the members.
    pub members: Option<String>,
    /// The folder with a sidecar's `tls.crt`, `tls.key` and `ca.crt`. They may be missing, and may be replaced.
    pub tls: PathBuf,
}

pub struct Finder {
    discovery: Discovery,
    /// The addresses and names with a question under way.
    asking: Mutex<HashSet<String>>,
    pub tls: Folder,
    pub members: Members,
    /// Why the last question failed at an address that has a listener.
    obstacle: Mutex<Option<String>>,
}

impl Finder {
    pub fn new(discovery: Discovery) -> Self {
        Self {
            tls: Folder::new(discovery.tls.clone()),
            discovery,
            members: Members::default(),
            asking: Mutex::default(),
            obstacle: Mutex::default(),
        }
    }

    pub fn cluster_name(&self) -> String {
        format!("{}/{}", self.discovery.namespace, self.discovery.name)
    }

    pub fn labels(&self) -> [(&'static str, String); 2] {
        [("cache_namespace", self.discovery.namespace.clone()), ("cache_cluster", self.discovery.name.clone())]
    }

    pub fn is_ours(&self, topology: &Topology) -> bool {
        let Discovery { namespace, name, .. } = &self.discovery;
        topology.cluster.as_ref().is_some_and(|cluster| cluster.namespace == *namespace && cluster.name == *name)
    }

    pub fn not_found(&self) -> String {
        let Discovery { namespace, name, .. } = &self.discovery;
        let cause = match (self.tls.current(), &*self.obstacle.lock()) {
            (Err(error), _) => format!("does not exist, or does not allow this pod's namespace ({error})"),
            (Ok(_), Some(obstacle)) => format!("cannot be used: {obstacle}"),
            (Ok(_), None) => "does not exist, or none of its members is running".into(),
        };
        format!("CacheCluster {name:?} in namespace {namespace:?} {cause}")
    }
}

pub async fn run(shared: Arc<Shared>) {
    let (mut healthy_at, mut complain_at) = (Instant::now(), Instant::now() + HURRY);
    let mut looked_up_at = None;
    loop {
        let view = shared.view();
        let troubled = view.as_deref().map(troubled_stripes);
        if troubled.as_ref().is_some_and(Vec::is_empty) {
            (healthy_at, looked_up_at) = (Instant::now(), None);
        } else {
            let slow_round = looked_up_at.is_none_or(|at: Instant| at.elapsed() >= SLOW_ROUND);
            if slow_round || healthy_at.elapsed() < HURRY {
                let stripes =
                    view.iter().flat_map(|view| troubled.iter().flatten().map(|&it| &view.topology.stripes[it]));
                // A stripe that is new, or has been removed, has no member to tell of it. The first is always there.
                let first = view.iter().filter(|_| slow_round).flat_map(|view| view.topology.stripes.first());
                for member in stripes.chain(first).flat_map(|stripe| stripe.in_sync()) {
                    ask(&shared, member.address.clone(), Source::Remembered);
                }
            }
            if slow_round {
                looked_up_at = Some(Instant::now());
                consult_configuration(&shared).await;
            }
            if view.is_none() && Instant::now() >= complain_at {
                complain_at += COMPLAINT_INTERVAL;
                tracing::warn!("{}", shared.finder.not_found());
            }
        }
        shared.finder.members.forget_unused();
        sleep(ROUND).await;
    }
}

/// Asks one round of members, and waits a moment for their answers. Returns their usage, by name.
pub async fn refresh(shared: &Arc<Shared>) -> HashMap<String, Usage> {
    let Some(view) = shared.view() else { return HashMap::new() };
    let members = view.topology.stripes.iter().flat_map(|stripe| stripe.in_sync());
    let questions = members.map(async |member| {
        let question = net::describe(&shared.finder.tls, &member.address, true);
        let answer = timeout(REFRESH_TIMEOUT, question).await.ok()?.ok()?;
        shared.adopt(answer.topology, Source::Remembered);
        Some((answer.member?.name, answer.usage?))
    });
    join_all(questions.collect::<Vec<_>>()).await.into_iter().flatten().collect()
}

fn troubled_stripes(view: &View) -> Vec<usize> {
    let (now, state) = (view.sessions.now(), view.sessions.state.lock());
    let is_troubled = |&index: &usize| {
        let session = &state.router.sessions[index];
        !session.is_attached() || session.silence(now) >= SUSPICIOUS_SILENCE
    };
    (0..view.topology.stripes.len()).filter(is_troubled).collect()
}

async fn consult_configuration(shared: &Arc<Shared>) {
    let Discovery { file, members, .. } = &shared.finder.discovery;
    if let Some(name) = members.clone() {
        once_at_a_time(shared, name.clone(), move |shared| async move {
            for address in net::resolve(&name).await.unwrap_or_default() {
                ask(&shared, address.to_string(), Source::Configured);
            }
        });
    }
    if let Some(file) = file
        && let Ok(json) = tokio::fs::read_to_string(file).await
    {
        match Topology::from_json(&json) {
            Ok(topology) => shared.adopt(Some(topology), Source::Configured),
            Err(error) => tracing::warn!(file = %file.display(), %error, "cannot use the topology file"),
        }
    }
}

fn ask(shared: &Arc<Shared>, address: String, source: Source) {
    let question = format!("{address} {source:?}");
    once_at_a_time(shared, question, move |shared| async move { describe(&shared, &address, source).await });
}

async fn describe(shared: &Arc<Shared>, address: &str, source: Source) {
    let Finder { tls, members, .. } = &shared.finder;
    let answer =
        net::describe_over(members.connect(tls, address), false).await.inspect_err(|_| members.forget(address));
    *shared.finder.obstacle.lock() = answer.as_ref().err().filter(|it| !it.refused).map(ToString::to_string);
    shared.adopt(answer.ok().and_then(|answer| answer.topology), source);
}

/// Runs a question in the background, so that a frozen peer delays no other.
fn once_at_a_time<F>(shared: &Arc<Shared>, question: String, work: impl FnOnce(Arc<Shared>) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    if shared.finder.asking.lock().insert(question.clone()) {
        let (shared, work) = (shared.clone(), work(shared.clone()));
        tokio::spawn(async move {
            work.await;
            shared.finder.asking.lock().remove(&question);
        });
    }
}
