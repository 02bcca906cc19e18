//! Real processes, each in a network namespace, under signals and partitions. porcupine-rs checks what the apps saw.

mod cluster;
mod hosts;
mod models;
mod workload;

use std::time::Duration;

use terrace_e2e::{process::Signal, rounds};
use tokio::time::sleep;

use self::{
    cluster::{Cluster, MEMBERS, SIDECARS},
    hosts::ARBITER,
    workload::Workload,
};

const FAULTS: u64 = 11;

/// Lasts long enough for a promotion, and for leases and locks to run out.
async fn fault(cluster: &mut Cluster, kind: u64, random: &mut fastrand::Rng) {
    let active = cluster.active().await;
    let (mirror, sidecar) = ((active + 1) % MEMBERS, MEMBERS + random.usize(..SIDECARS));
    let both_ways = |host, others: std::ops::Range<usize>| -> Vec<_> {
        others.filter(|&other| other != host).flat_map(|other| [(host, other), (other, host)]).collect()
    };
    let (mut cuts, mut frozen) = (Vec::new(), None);
    match kind {
        0 => cluster.restart(active, Signal::SIGKILL).await,
        1 => cluster.restart(active, Signal::SIGTERM).await,
        2 => cluster.restart(sidecar, Signal::SIGKILL).await,
        3 => frozen = Some(active),
        4 => frozen = Some(sidecar),
        // The old active keeps one sidecar to itself, and hears of no promotion.
        5 => {
            cuts = [both_ways(active, 0..MEMBERS), both_ways(sidecar, mirror..mirror + 1), vec![(ARBITER, active)]]
                .concat()
        }
        6 => cuts = both_ways(sidecar, 0..MEMBERS),
        7 => cuts = vec![(active, sidecar)],
        8 => cuts = vec![(mirror, active)],
        9 => {
            frozen = Some(sidecar);
            cluster.signal(sidecar, Signal::SIGSTOP);
            cluster.restart(active, Signal::SIGKILL).await;
        }
        _ => cuts = (0..MEMBERS).map(|member| (ARBITER, member)).chain([(active, mirror)]).collect(),
    }
    frozen.into_iter().for_each(|host| cluster.signal(host, Signal::SIGSTOP));
    cuts.iter().for_each(|&(from, to)| hosts::cut("add", from, to));
    sleep(Duration::from_millis(random.u64(1500..3000))).await;
    frozen.into_iter().for_each(|host| cluster.signal(host, Signal::SIGCONT));
    cuts.iter().for_each(|&(from, to)| hosts::cut("del", from, to));
}

#[tokio::test]
async fn histories_are_linearizable_under_signals_and_partitions() {
    let mut cluster = Cluster::start().await;
    let mut random = fastrand::Rng::with_seed(1);
    let workload = Workload::start((0..SIDECARS).map(|sidecar| cluster.address(sidecar))).await;
    for round in 0..rounds(FAULTS, 6 * FAULTS) {
        workload.progress().await;
        fault(&mut cluster, round % FAULTS, &mut random).await;
    }
    workload.progress().await;
    let stripe = cluster.stripe();
    assert!(stripe.generation == 1 && stripe.promotions >= 4, "{stripe:?}");
    assert!(cluster.near_hits().await > 0.0);
    workload.stop().await.check();
}
