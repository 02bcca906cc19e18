//! Apps that call without pause, and write down what they see.

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use terrace_e2e::{Client, eventually};
use terrace_proto::v1::{ERROR_HEADER, condition::Test, lock_response::Event};
use tokio::{task::JoinSet, time::sleep};
use tonic::Status;

use crate::models::{Access, Histories, Turn, operation};

/// What each of a sidecar's apps does.
const LANES: [Lane; 5] = [Lane::Strong, Lane::Strong, Lane::Eventual, Lane::Eventual, Lane::Lock];

#[derive(Clone, Copy, PartialEq)]
enum Lane {
    Strong,
    Eventual,
    Lock,
}

struct Shared {
    started: Instant,
    histories: Mutex<Histories>,
    last_value: AtomicI64,
    stopped: AtomicBool,
}

pub struct Workload {
    shared: Arc<Shared>,
    successes: Vec<Arc<AtomicU64>>,
    apps: JoinSet<()>,
}

impl Workload {
    pub async fn start(addresses: impl Iterator<Item = String>) -> Self {
        let shared = Shared {
            started: Instant::now(),
            histories: Mutex::default(),
            last_value: 0.into(),
            stopped: false.into(),
        };
        let mut workload = Self { shared: Arc::new(shared), successes: Vec::new(), apps: JoinSet::new() };
        for (sidecar, address) in addresses.enumerate() {
            for lane in LANES {
                let (shared, successes) = (workload.shared.clone(), Arc::<AtomicU64>::default());
                let mut random = fastrand::Rng::with_seed(workload.successes.len() as u64);
                workload.successes.push(successes.clone());
                let cache = if lane == Lane::Eventual { "eventual" } else { "strong" };
                let client =
                    eventually("the sidecar listens", async || Client::connect(&address, cache).await.ok()).await;
                workload.apps.spawn(async move {
                    while !shared.stopped.load(Relaxed) {
                        let worked = match lane {
                            Lane::Strong => shared.access(&client, &mut random).await,
                            Lane::Eventual => shared.observe(&client, sidecar, &mut random).await,
                            Lane::Lock => shared.take_turn(&client, &mut random).await,
                        };
                        successes.fetch_add(worked.is_some().into(), Relaxed);
                        // The pace keeps the histories short enough to check.
                        sleep(Duration::from_millis(if worked.is_some() { random.u64(..10) } else { 200 })).await;
                    }
                });
            }
        }
        workload
    }

    /// Waits until every app has had some more calls succeed.
    pub async fn progress(&self) {
        let before: Vec<_> = self.successes.iter().map(|count| count.load(Relaxed)).collect();
        let all_go_on = || self.successes.iter().zip(&before).all(|(count, before)| count.load(Relaxed) > before + 5);
        eventually("every app goes on", async || all_go_on().then_some(())).await;
    }

    pub async fn stop(self) -> Histories {
        self.shared.stopped.store(true, Relaxed);
        self.apps.join_all().await;
        std::mem::take(&mut self.shared.histories.lock().unwrap())
    }
}

/// None for a write that was not applied, and Some(None) for one whose outcome is unknown.
fn outcome<T>(result: Result<T, Status>) -> Option<Option<T>> {
    match result {
        Err(status) if status.metadata().get(ERROR_HEADER).is_some_and(|code| code != "OUTCOME_UNKNOWN") => None,
        result => Some(result.ok()),
    }
}

impl Shared {
    fn now(&self) -> i64 {
        self.started.elapsed().as_nanos() as i64
    }

    async fn read(&self, client: &Client, key: &str) -> Option<Option<i64>> {
        let called = self.now();
        let value = client.get(key).await.ok()?.map(|text| str::from_utf8(&text).unwrap().parse().unwrap());
        self.note(key, called, self.now(), Access::Get(value));
        Some(value)
    }

    fn note(&self, key: &str, called: i64, returned: i64, access: Access) {
        self.histories.lock().unwrap().strong.entry(key.into()).or_default().push(operation(called, returned, access));
    }

    /// Half of the keys are seldom written, so that their copies are there when a fault begins.
    async fn access(&self, client: &Client, random: &mut fastrand::Rng) -> Option<()> {
        let (key, reads) = [("counter", 3), ("hot", 3), ("warm", 20), ("cool", 60)][random.usize(..4)];
        let from = self.read(client, key).await?;
        if random.u32(..reads) > 0 {
            return Some(());
        }
        let (to, called) = (self.last_value.fetch_add(1, Relaxed), self.now());
        let (access, is_known) = match random.u32(..5) {
            _ if key == "counter" => {
                let count = outcome(client.increment(key, 1).await)?;
                (Access::Increment { count }, count.is_some())
            }
            0 => outcome(client.remove(key).await).map(|removed| (Access::Remove { removed }, removed.is_some()))?,
            1 | 2 => (Access::Put(to), outcome(client.put(key, to.to_string()).await)?.is_some()),
            _ => {
                let test = from.map_or(Test::Present(false), |from| Test::Value(from.to_string().into()));
                let applied = outcome(client.put_if(key, to.to_string(), test).await)?.map(|put| put.applied);
                (Access::Swap { from, to, applied }, applied.is_some())
            }
        };
        self.note(key, called, if is_known { self.now() } else { i64::MAX }, access);
        is_known.then_some(())
    }

    async fn observe(&self, client: &Client, sidecar: usize, random: &mut fastrand::Rng) -> Option<()> {
        let called = self.now();
        let version = match random.u32(..10) {
            0 => client.put("key", "value").await.ok()?,
            _ => client.entry("key").await.ok()?.map_or(0, |entry| entry.version),
        };
        let seen = operation(called, self.now(), version);
        self.histories.lock().unwrap().eventual.entry(sidecar).or_default().push(seen);
        Some(())
    }

    /// Notes the time in which it could count on the lock: from its grant to its release or the end of its lease.
    async fn take_turn(&self, client: &Client, random: &mut fastrand::Rng) -> Option<()> {
        let mut lock = client.lock(client.acquire_request("lock")).await.ok()?;
        let from = self.now();
        matches!(lock.keep_alive().await.ok()?, Event::Renewed(_)).then_some(())?;
        sleep(Duration::from_millis(random.u64(..40))).await;
        let until = self.now().min(from + lock.valid_for.as_nanos() as i64);
        let turns = [operation(from, from, Turn::Acquire(lock.token)), operation(until, until, Turn::End(lock.token))];
        self.histories.lock().unwrap().lock.extend(turns);
        lock.release().await.ok().map(drop)
    }
}
