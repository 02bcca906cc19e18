//! Makes a lost record again from what the members remember.

use std::collections::BTreeSet;

use terrace_proto::{
    Plan,
    internal::{ClusterId, Member, ReportRequest, Topology},
};

use super::{apply_plan, create, declare_gone};

/// The lost record may have gone further than any member saw. The new one starts well past that.
const EPOCH_MARGIN: u64 = 256;
const REVISION_MARGIN: u64 = 1 << 16;

/// What is known of the lost record from elsewhere, such as the cluster's status.
#[derive(Clone, Debug, Default)]
pub struct Floor {
    pub epoch: u64,
    /// Per stripe.
    pub generations: Vec<u64>,
    /// The pods that were in sync. One that was deleted by force may still serve, though no reporter remembers it.
    pub pods: Vec<Member>,
    /// The members that exist, beside the plan's. One of a stripe that is being removed may serve unknown to all others.
    pub members: Vec<String>,
    /// The members' disks may be from an earlier cluster of this name, whose record then counts.
    pub adopts: bool,
}

/// The members that have neither reported nor are proven gone.
#[derive(Debug, PartialEq)]
pub struct Incomplete {
    pub silent: Vec<String>,
    /// Those of them that were in sync. Proof that they are gone would do instead of a report.
    pub in_sync: Vec<Member>,
}

/// Only sealed reports count: their senders act on no other record until they get the new one.
pub fn rebuild(
    cluster: &ClusterId,
    plan: &Plan,
    reports: &[ReportRequest],
    is_gone: impl Fn(&Member) -> bool,
    floor: &Floor,
    unix_ms: u64,
) -> Result<Topology, Incomplete> {
    let sealed = || reports.iter().filter(|report| report.sealed);
    let reporters = || sealed().filter_map(|report| report.member.as_ref());
    let remembered = sealed().filter_map(|report| report.remembered.as_ref());
    let usable = remembered.filter(|record| (floor.adopts || record.uid() == cluster.uid) && record.check().is_ok());
    let newest = usable.max_by_key(|record| record.revision).cloned();
    let mut record = newest.unwrap_or_else(|| create(cluster.clone(), plan, unix_ms));

    let (mut gone, mut awaited) = (Vec::new(), Vec::new());
    for (index, stripe) in (0..).zip(&record.stripes) {
        // Mirrors first, so that none that is gone is promoted.
        for member in stripe.mirrors.iter().chain(&stripe.active) {
            if reporters().any(|reporter| reporter.is(member)) {
                continue;
            }
            if is_gone(member) || reporters().any(|reporter| reporter.shares_pod_with(member)) {
                gone.push((index, member.clone()));
            } else {
                awaited.push(member.clone());
            }
        }
    }
    for pod in &floor.pods {
        let is_it = |member: &Member| member.pod_uid == pod.pod_uid;
        if !reporters().any(is_it) && !awaited.iter().any(is_it) && !is_gone(pod) {
            awaited.push(pod.clone());
        }
    }
    let accounted_for = |name: &String| {
        reporters().chain(gone.iter().map(|(_, member)| member)).chain(&awaited).any(|member| member.name == *name)
    };
    let names: BTreeSet<_> = plan.members.iter().flatten().chain(&floor.members).collect();
    let mut silent: Vec<_> = names.into_iter().filter(|name| !accounted_for(name)).cloned().collect();
    silent.extend(awaited.iter().map(|member| member.name.clone()));
    // A disk that cannot be read may have the newest record, unless a member in sync has run all along.
    for report in sealed().filter(|report| report.remembered.is_none() && !report.disk_trouble.is_empty()) {
        let is_there = |member: &Member| reporters().any(|reporter| reporter.is(member));
        if !record.stripe(report.stripe).is_some_and(|stripe| stripe.in_sync().any(is_there)) {
            silent.extend(report.member.iter().map(|member| member.name.clone()));
        }
    }
    if !silent.is_empty() {
        return Err(Incomplete { silent, in_sync: awaited });
    }

    record.revision = unix_ms.max(record.revision + REVISION_MARGIN);
    record.last_epoch = record.last_epoch.max(floor.epoch) + EPOCH_MARGIN;
    if record.uid() != cluster.uid {
        (record.cluster, record.created_unix_ms, record.history) = (Some(cluster.clone()), unix_ms, Vec::new());
    }
    // The spec may have been restored from a backup, with or without its UID, and then counts from an earlier number.
    record.spec_generation = 0;
    record.feature_level = sealed().map(|report| report.feature_level).fold(record.feature_level, u32::max);
    // Its actives may have stopped for it. The next one has another id.
    record.moving = None;
    for (index, stripe) in record.stripes.iter_mut().enumerate() {
        stripe.version = record.revision;
        if stripe.active.is_none() {
            stripe.generation = stripe.generation.max(floor.generations.get(index).copied().unwrap_or(0));
        }
    }
    for (index, member) in gone {
        record = declare_gone(&record, index, &member, unix_ms).unwrap_or(record);
    }
    // Whether it may shrink is for the members' next reports to show.
    Ok(apply_plan(&record, &plan.no_smaller_than(&record), unix_ms).unwrap_or(record))
}
