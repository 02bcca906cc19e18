//! What a cluster's status and Events say.

mod health;

use k8s_openapi::{
    apimachinery::pkg::apis::meta::v1::{Condition, Time},
    jiff::{SignedDuration, Timestamp},
};
use kube::ResourceExt;
use terrace_crds::{CacheCluster, CacheClusterStatus, PodStatus, ReshardingStatus, RetainedCache, StripeStatus};
use terrace_proto::internal::{CacheSettings, Cause, Member, Stripe, Topology, Transition};

use super::{Reason, Snapshot, Wait, level};
use crate::{events::Notice, names::OWNER_LABEL, objects::Image};

const DATA_LOST_FOR: SignedDuration = SignedDuration::from_hours(24);

/// A condition's reason and message.
type Finding = (String, String);

fn finding(wait: &Wait) -> Finding {
    (format!("{:?}", wait.reason), wait.message.clone())
}

struct Conditions<'a> {
    cluster: &'a CacheCluster,
    now: Timestamp,
    all: Vec<Condition>,
}

impl Conditions<'_> {
    fn old(&self, type_: &str) -> Option<&Condition> {
        self.cluster.status.as_ref()?.conditions.iter().find(|old| old.type_ == type_)
    }

    fn set(&mut self, type_: &str, holds: bool, (reason, message): Finding) {
        let status = if holds { "True" } else { "False" }.to_owned();
        let unchanged = self.old(type_).filter(|old| old.status == status);
        self.all.push(Condition {
            last_transition_time: unchanged.map_or(Time(self.now), |old| old.last_transition_time.clone()),
            observed_generation: self.cluster.metadata.generation,
            type_: type_.into(),
            status,
            reason,
            message,
        });
    }

    /// One that holds unless there is trouble.
    fn set_unless(&mut self, type_: &str, trouble: Option<Finding>, reason: &str, message: &str) {
        self.set(type_, trouble.is_none(), trouble.unwrap_or((reason.into(), message.into())));
    }

    fn keep(&mut self, type_: &str) {
        self.all.extend(self.old(type_).cloned());
    }
}

/// `waits` are those of the plan, and what its actions came to.
pub fn status(snapshot: &Snapshot, waits: &[Wait], now: Timestamp) -> CacheClusterStatus {
    let (cluster, old) = (&snapshot.cluster, snapshot.status().cloned().unwrap_or_default());
    let (unavailable, disk_trouble) = (health::why_not_available(snapshot), health::disk_trouble(snapshot));
    let observed = [unavailable.clone(), disk_trouble.clone(), health::behind(snapshot), health::resharding(snapshot)];
    let unready = waits.iter().chain(observed.iter().flatten()).min_by_key(|wait| wait.reason);

    let mut conditions = Conditions { cluster, now, all: Vec::new() };
    conditions.set_unless("Ready", unready.map(finding), "InSync", "Every member is in sync.");
    match &snapshot.record {
        Some(record) => {
            conditions.set_unless(
                "Available",
                unavailable.as_ref().map(finding),
                "Serving",
                "Every stripe has an active.",
            );
            let loss = recent_loss(record, conditions.old("DataLost"), now);
            let intact = ("Intact".into(), "No stripe has started empty within a day.".into());
            conditions.set("DataLost", loss.is_some(), loss.unwrap_or(intact));
        }
        None => ["Available", "DataLost"].into_iter().for_each(|type_| conditions.keep(type_)),
    }
    match health::why_no_failover(snapshot, now) {
        Some(_) if !snapshot.has_listened => conditions.keep("FailoverReady"),
        trouble => conditions.set_unless("FailoverReady", trouble, "Reporting", "Every member reaches the operator."),
    }
    if cluster.spec.storage.is_some() && snapshot.record.is_some() {
        let trouble = disk_trouble.as_ref().map(finding);
        conditions.set_unless("DisksHealthy", trouble, "Healthy", "No member reports trouble with its disk.");
    } else {
        conditions.keep("DisksHealthy");
    }

    // An image from the spec counts only once every member runs it, so removing a bad one goes back to the last.
    let is_rolled_out = unready.is_none_or(|wait| wait.reason > Reason::Updating);
    let is_proven = cluster.is_readable() && (is_rolled_out || cluster.spec.image.is_none());
    let image =
        if is_proven { Some(Image::of_members(&snapshot.installation, cluster).name) } else { old.image.clone() };
    let image_level = image.as_ref().and_then(|image| level::image_level(snapshot, image)).map(|level| level as i32);
    let status = CacheClusterStatus {
        observed_generation: cluster.metadata.generation.unwrap_or(0),
        conditions: conditions.all,
        image_feature_level: image_level.or(old.image_feature_level.filter(|_| image == old.image)),
        image,
        refused_image: level::refused_image(snapshot).cloned(),
        ..old
    };
    // Without a record the stripes stay as they were: a rebuilt one takes its least epoch from them.
    match &snapshot.record {
        Some(record) => with_record(status, snapshot, record),
        None => status,
    }
}

fn with_record(status: CacheClusterStatus, snapshot: &Snapshot, record: &Topology) -> CacheClusterStatus {
    let cluster = &snapshot.cluster;
    let count = |of: fn(&Stripe) -> usize| record.stripes.iter().map(of).sum::<usize>();
    let pod = |it: &Member| PodStatus { name: it.name.clone(), uid: it.pod_uid.clone(), node: it.machine.clone() };
    let stripe_status = |(index, stripe): (usize, &Stripe)| StripeStatus {
        name: cluster.stripe_name(index),
        active: stripe.active.as_ref().map(|active| active.name.clone()),
        epoch: stripe.epoch as i64,
        slots: record.slots_of(index as u32).len() as i32,
        generation: stripe.generation as i64,
        mirrors_in_sync: stripe.mirrors.iter().map(|mirror| mirror.name.clone()).collect(),
        pods: stripe.in_sync().map(pod).collect(),
    };
    let retained = |cache: &CacheSettings| {
        let until = cache.removed_unix_ms.saturating_add(cluster.retention_ms()) / 1000;
        let until = Timestamp::from_second(until as i64).unwrap_or(Timestamp::MAX).to_string();
        RetainedCache { name: cache.own_name().into(), retained_as: cache.name.clone(), until }
    };
    CacheClusterStatus {
        feature_level: record.feature_level as i32,
        retained_caches: record.retained().map(retained).collect(),
        in_sync: format!("{}/{}", count(|it| it.in_sync().count()), count(|it| it.wanted.len())),
        stripes: record.stripes.iter().enumerate().map(stripe_status).collect(),
        stripe_count: record.stripes.len() as i32,
        selector: format!("{OWNER_LABEL}={}", cluster.name_any()),
        resharding: record.is_resharding().then(|| ReshardingStatus {
            stripes: record.wanted_stripes as i32,
            slots_moved: record.slots_moved as i32,
            slots_left: record.slots_to_move() as i32,
        }),
        ..status
    }
}

fn recent_loss(record: &Topology, old: Option<&Condition>, now: Timestamp) -> Option<Finding> {
    let (at, reason, message) = match record.history.iter().rfind(|change| record.is_loss(change)) {
        Some(loss) => {
            let Notice { at, reason, message, .. } = change_of_active(record, loss);
            (at, reason.into(), message)
        }
        // Later promotions may have pushed the loss out of the record's history.
        None => old
            .filter(|old| old.status == "True")
            .map(|old| (old.last_transition_time.0, old.reason.clone(), old.message.clone()))?,
    };
    (now.duration_since(at) < DATA_LOST_FOR).then_some((reason, message))
}

fn time_of(change: &Transition) -> Timestamp {
    Timestamp::from_millisecond(change.unix_ms as i64).unwrap_or_default()
}

/// What the next status shows and the last did not.
pub fn new_events(snapshot: &Snapshot, next: &CacheClusterStatus, now: Timestamp) -> Vec<Notice> {
    let old = snapshot.status().cloned().unwrap_or_default();
    let shown = |stripe: u32| old.stripes.get(stripe as usize).map_or(0, |it| it.epoch);
    let history = snapshot.record.iter().flat_map(|record| record.history.iter().map(move |change| (record, change)));
    let changes = history.filter(|(_, change)| change.epoch as i64 > shown(change.stripe));
    let changes = changes.map(|(record, change)| change_of_active(record, change));
    let retained = next.retained_caches.iter().filter(|cache| !old.retained_caches.contains(cache)).map(|cache| {
        let RetainedCache { name, retained_as, until } = cache;
        Notice {
            key: format!("retained-{:016x}", terrace_proto::key_hash(format!("{retained_as}{until}").as_bytes())),
            warning: true,
            reason: "CacheRetained",
            message: format!(
                "the cache {name:?} has left the spec; its entries are deleted at {until} unless it is back \
                 with the same persistence, transactions and overflow"
            ),
            at: now,
        }
    });
    changes.chain(retained).collect()
}

fn change_of_active(record: &Topology, change: &Transition) -> Notice {
    let (warning, reason) = match change.cause() {
        Cause::NewGeneration => (true, "NewGeneration"),
        Cause::Created => (false, "Started"),
        Cause::Recovery => (true, "Recovered"),
        cause => (cause != Cause::Handover, "Promoted"),
    };
    Notice {
        key: format!("epoch-{}", change.epoch),
        warning,
        reason,
        message: record.describe(change),
        at: time_of(change),
    }
}
