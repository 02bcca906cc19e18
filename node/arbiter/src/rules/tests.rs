use terrace_proto::{
    Plan, SLOTS,
    internal::{CacheSettings, Change, ClusterId, Durations, Member, ReportRequest, Topology, change::Kind},
};

use super::*;

fn cluster() -> ClusterId {
    ClusterId { uid: "uid".into(), ..ClusterId::default() }
}

fn plan(caches: &[&str]) -> Plan {
    let caches = caches.iter().map(|&name| CacheSettings { name: name.into(), ..CacheSettings::default() }).collect();
    Plan { members: vec![vec!["a".into(), "b".into()]], memory: 1, caches, ..Plan::default() }
}

fn member(name: &str, incarnation: u64) -> Member {
    Member { name: name.into(), incarnation, pod_uid: name.into(), ..Member::default() }
}

fn ask(record: &Topology, sender: &Member, kind: Kind, subject: &Member) -> Result<Topology, Refused> {
    let change = Change {
        version: record.stripes[0].version,
        kind: kind.into(),
        subject: Some(subject.clone()),
        ..Change::default()
    };
    decide(record, 0, sender, &change, 0)
}

/// A record in which `a` is the active and `b` its mirror.
fn pair() -> (Topology, Member, Member) {
    let (a, b) = (member("a", 1), member("b", 1));
    let record = ask(&create(cluster(), &plan(&["x"]), 1000), &a, Kind::Start, &a).unwrap();
    (ask(&record, &a, Kind::Add, &b).unwrap(), a, b)
}

fn sealed(member: &Member, remembered: Option<&Topology>) -> ReportRequest {
    ReportRequest { member: Some(member.clone()), sealed: true, remembered: remembered.cloned(), ..Default::default() }
}

#[test]
fn a_delayed_add_cannot_follow_a_drop_that_changed_nothing() {
    let (record, a, _) = pair();
    let c = member("c", 1);
    let add = Change {
        version: record.stripes[0].version,
        kind: Kind::Add.into(),
        subject: Some(c.clone()),
        ..Change::default()
    };
    let dropped = ask(&record, &a, Kind::Drop, &c).unwrap();
    assert_eq!(decide(&dropped, 0, &a, &add, 0), Err(Refused::Outdated));
}

#[test]
fn only_a_mirror_in_sync_is_promoted() {
    let (record, a, b) = pair();
    let restarted = member("b", 2);
    assert_eq!(ask(&record, &restarted, Kind::Promote, &restarted), Err(Refused::NotEntitled));
    assert_eq!(ask(&record, &restarted, Kind::Start, &restarted), Err(Refused::NotEntitled));
    assert_eq!(ask(&record, &a, Kind::HandOver, &restarted), Err(Refused::NotEntitled));
    assert_eq!(ask(&record, &b, Kind::Drop, &b), Err(Refused::NotEntitled));

    let stripe = &ask(&record, &b, Kind::Promote, &b).unwrap().stripes[0];
    assert!(stripe.has_active(&b) && !stripe.has_in_sync(&a) && !stripe.handed_over);
    assert_eq!(stripe.epoch, 2);
}

#[test]
fn a_handover_keeps_the_old_active_in_sync() {
    let (record, a, b) = pair();
    let stripe = &ask(&record, &a, Kind::HandOver, &b).unwrap().stripes[0];
    assert!(stripe.has_active(&b) && stripe.handed_over);
    assert_eq!(stripe.mirrors, std::slice::from_ref(&a));

    let renewed = &ask(&record, &a, Kind::HandOver, &a).unwrap().stripes[0];
    assert!(renewed.has_active(&a));
    assert_eq!((renewed.epoch, &renewed.mirrors), (2, &vec![b]));
}

#[test]
fn a_namesake_in_another_pod_proves_nothing() {
    let (record, a, _) = pair();
    let replacement = Member { pod_uid: "other".into(), ..member("a", 2) };
    assert_eq!(ask(&record, &replacement, Kind::Gone, &a), Err(Refused::NotEntitled));
}

#[test]
fn a_new_generation_starts_only_when_the_last_member_is_gone() {
    let (record, a, b) = pair();
    let (a2, b2) = (member("a", 2), member("b", 2));
    let record = ask(&record, &a2, Kind::Gone, &a).unwrap();
    assert_eq!(ask(&record, &a2, Kind::Start, &a2), Err(Refused::NotEntitled));
    let record = ask(&record, &b2, Kind::Gone, &b).unwrap();
    let stripe = &ask(&record, &a2, Kind::Start, &a2).unwrap().stripes[0];
    assert_eq!((stripe.generation, stripe.epoch), (2, 3));
}

#[test]
fn a_cache_that_is_added_again_gets_a_new_id() {
    let (record, ..) = pair();
    assert_eq!(apply_plan(&record, &plan(&["x"]), 0), None);
    let both = apply_plan(&record, &plan(&["y", "x"]), 0).unwrap();
    assert_eq!(both.cache("x"), record.cache("x"));
    let again = apply_plan(&apply_plan(&both, &plan(&["y"]), 0).unwrap(), &plan(&["x"]), 0).unwrap();
    assert!(again.caches[0].id > both.cache("y").unwrap().id);
}

#[test]
fn slots_are_shared_evenly() {
    let record = create(cluster(), &Plan { members: vec![vec![]; 3], ..plan(&[]) }, 1);
    assert!(record.check().is_ok());
    assert_eq!(record.slots.iter().map(|range| range.end).collect::<Vec<_>>(), [1368, 2732, SLOTS]);
}

#[test]
fn a_rebuild_waits_for_every_member_and_takes_the_newest_memory() {
    let (old, a, b) = pair();
    let new = ask(&old, &b, Kind::Promote, &b).unwrap();
    let attempt = |reports: &[_]| rebuild(&cluster(), &plan(&["x"]), reports, |_| false, &Floor::default(), 0);

    let unsealed = ReportRequest { sealed: false, ..sealed(&b, None) };
    assert_eq!(attempt(&[sealed(&a, Some(&old)), unsealed]).unwrap_err().silent, ["b"]);

    let rebuilt = attempt(&[sealed(&a, Some(&old)), sealed(&b, Some(&new))]).unwrap();
    assert!(rebuilt.stripes[0].has_active(&b) && !rebuilt.stripes[0].has_in_sync(&a));
    assert!(rebuilt.stripes[0].version > new.stripes[0].version && rebuilt.last_epoch > new.last_epoch);
    assert_eq!(rebuilt.caches, new.caches);
}

#[test]
fn a_rebuild_waits_for_the_members_of_a_stripe_that_the_plan_no_longer_has() {
    let (record, a, b) = pair();
    let floor = Floor { members: vec!["a".into(), "c".into()], ..Floor::default() };
    let attempt = |reports: &[_]| rebuild(&cluster(), &plan(&["x"]), reports, |_| false, &floor, 0);
    let reports = [&a, &b, &member("c", 1)].map(|it| sealed(it, Some(&record)));
    assert_eq!(attempt(&reports[..2]).unwrap_err().silent, ["c"]);
    assert!(attempt(&reports).is_ok());
}

#[test]
fn a_rebuild_takes_proof_instead_of_a_report() {
    let (record, a, b) = pair();
    let reports = [sealed(&b, Some(&record))];
    let rebuilt = rebuild(&cluster(), &plan(&["x"]), &reports, |member| member.is(&a), &Floor::default(), 0).unwrap();
    assert!(rebuilt.stripes[0].has_active(&b));
}

#[test]
fn a_replacement_does_not_report_for_a_pod_that_may_still_run() {
    let reports = [sealed(&Member { pod_uid: "new".into(), ..member("a", 2) }, None), sealed(&member("b", 2), None)];
    let floor = Floor { pods: vec![member("a", 0)], ..Floor::default() };
    assert_eq!(rebuild(&cluster(), &plan(&["x"]), &reports, |_| false, &floor, 0).unwrap_err().silent, ["a"]);
    assert!(rebuild(&cluster(), &plan(&["x"]), &reports, |_| true, &floor, 0).is_ok());
}

#[test]
fn epochs_keep_rising_when_no_member_remembers_anything() {
    let reports = [sealed(&member("a", 2), None), sealed(&member("b", 2), None)];
    let floor = Floor { epoch: 9000, generations: vec![4], pods: vec![member("a", 0)], ..Floor::default() };
    let rebuilt = rebuild(&cluster(), &plan(&["x"]), &reports, |_| false, &floor, 0).unwrap();
    assert!(rebuilt.last_epoch > 9000);
    assert_eq!(rebuilt.stripes[0].generation, 4);
}

#[test]
fn a_lease_that_was_lowered_counts_until_it_can_have_run_out() {
    let with = |lease_ms, lock_lease_ms| Plan {
        durations: Durations { lease_ms, lock_lease_ms, ..Durations::default() },
        ..plan(&[])
    };
    let record = apply_plan(&create(cluster(), &with(9000, 3_600_000), 1), &with(9000, 1000), 10).unwrap();
    let record = apply_plan(&record, &with(500, 1000), 20).unwrap();
    assert_eq!(record.longest_durations(3_600_020), with(9000, 3_600_000).durations);
    assert_eq!(record.longest_durations(7_200_000), with(500, 1000).durations);
    assert_eq!(apply_plan(&record, &with(500, 1000), 7_200_000), None);
}

#[test]
fn a_request_to_hand_over_lasts_until_it_is_met_or_cannot_be() {
    let (record, a, b) = pair();
    assert_eq!(request_handover(&record, 0, 1, "a"), Err(Refused::NotEntitled));
    assert_eq!(request_handover(&record, 0, 0, "b"), Err(Refused::Outdated));
    let asked = request_handover(&record, 0, 1, "b").unwrap();
    assert_eq!((&*asked.stripes[0].successor, asked.stripes[0].version), ("b", record.stripes[0].version));
    for kind in [Kind::HandOver, Kind::Drop] {
        assert_eq!(ask(&asked, &a, kind, &b).unwrap().stripes[0].successor, "");
    }
}

#[test]
fn created_caches_follow_the_template_and_a_late_request_changes_nothing() {
    use terrace_proto::internal::CatalogRequest;

    let ask = |record: &Topology, cache: &str, creator| CatalogRequest {
        catalog_version: record.catalog_version,
        cache: cache.into(),
        creator,
        protocols: None,
    };
    let with = |strong| Plan {
        template: Some(CacheSettings { strong, ..CacheSettings::default() }),
        most_created: 1,
        ..plan(&["declared"])
    };
    let first = create(cluster(), &with(false), 1);
    let created = change_catalog(&first, &ask(&first, "made", 7)).unwrap();
    for (cache, creator) in [("made", 8), ("one too many", 8), ("declared", 0), ("absent", 0)] {
        assert_eq!(change_catalog(&created, &ask(&created, cache, creator)), None);
    }
    let destroyed = change_catalog(&created, &ask(&created, "made", 0)).unwrap();
    assert_eq!(change_catalog(&destroyed, &ask(&first, "made", 7)), None);
    let again = change_catalog(&destroyed, &ask(&destroyed, "made", 9)).unwrap();
    assert_eq!(change_catalog(&again, &ask(&created, "made", 0)), None);

    let made =
        |plan: &Plan| apply_plan(&again, plan, 2).unwrap().cache("made").map(|it| (it.id, it.strong, it.creator));
    assert!(again.revision > created.cache("made").unwrap().id && apply_plan(&again, &with(false), 2).is_none());
    assert_eq!(made(&with(true)), Some((again.revision, true, 9)));
    assert_eq!(made(&plan(&["made"])), Some((again.revision, false, 0)));
    assert_eq!(made(&plan(&["declared"])), None);
}

#[test]
fn a_record_never_follows_an_older_spec() {
    let at = |generation, caches| Plan { generation, ..plan(caches) };
    let record = apply_plan(&create(cluster(), &at(1, &["x"]), 1), &at(2, &["x", "added"]), 2).unwrap();
    assert_eq!(apply_plan(&record, &at(1, &["x"]), 3), None);

    // A restored spec counts its generations anew.
    let reports = [sealed(&member("a", 1), Some(&record)), sealed(&member("b", 1), None)];
    let floor = Floor { adopts: true, ..Floor::default() };
    for restored in [cluster(), ClusterId::default()] {
        assert_eq!(rebuild(&restored, &at(1, &["x"]), &reports, |_| false, &floor, 3).unwrap().spec_generation, 1);
    }
}

#[test]
fn min_mirrors_wait_for_the_level_which_never_falls_and_keeps_older_builds_out() {
    let (record, a, b) = pair();
    let mut strict = plan(&["x"]);
    strict.caches[0].min_mirrors = 1;
    assert_eq!((strict.needed_level(), apply_plan(&record, &strict, 0)), (1, None));

    let report = |member: &Member, newest_level| sealed(&Member { newest_level, ..member.clone() }, None);
    let below = |reports: &[_]| members_below(1, &record, reports).iter().map(|it| it.name.clone()).collect::<String>();
    assert_eq!([below(&[report(&a, 1)]), below(&[report(&a, 0), report(&b, 1)])], ["b", "a"]);
    assert_eq!(below(&[report(&a, 1), report(&b, 1)]), "");

    let raised = apply_plan(&record, &Plan { feature_level: 1, ..strict }, 0).unwrap();
    assert_eq!((raised.caches[0].min_mirrors, raised.min_mirrors_revision), (1, raised.revision));
    assert_eq!(apply_plan(&raised, &plan(&["x"]), 0).unwrap().feature_level, 1);
    assert_eq!(ask(&raised, &a, Kind::Add, &member("c", 1)), Err(Refused::BelowLevel));
    assert!(ask(&raised, &a, Kind::Add, &Member { newest_level: 1, ..member("c", 1) }).is_ok());

    let seen = ReportRequest { feature_level: 1, ..report(&a, 1) };
    assert_eq!(restore_level(&record, &seen).unwrap().feature_level, 1);
    assert_eq!(restore_level(&raised, &seen), None);
}

#[test]
fn a_persistent_cache_that_leaves_the_spec_is_retained_until_it_is_back_due_or_destroyed() {
    use terrace_proto::internal::{CatalogRequest, Persistence};

    let persistent = CacheSettings { persistence: Persistence::Synced.into(), ..CacheSettings::default() };
    let with = |name: &str, has_template: bool| Plan {
        caches: vec![CacheSettings { name: name.into(), ..persistent.clone() }],
        template: has_template.then(|| persistent.clone()),
        most_created: 1,
        retention_ms: 1000,
        ..plan(&[])
    };
    let catalog = |record: &Topology, cache: &str, creator| {
        let catalog_version = record.catalog_version;
        change_catalog(record, &CatalogRequest { catalog_version, cache: cache.into(), creator, protocols: None })
    };
    let first = catalog(&create(cluster(), &with("orders", true), 1), "made", 7).unwrap();
    let slipped = apply_plan(&first, &with("odrers", false), 5000).unwrap();
    let retained = |record: &Topology| record.retained().map(|it| it.own_name().to_owned()).collect::<Vec<_>>();
    assert_eq!((slipped.cache("orders"), retained(&slipped)), (None, vec!["orders".into(), "made".into()]));
    assert_eq!(apply_plan(&slipped, &with("odrers", false), 5999), None);

    let mended = apply_plan(&slipped, &with("orders", true), 5999).unwrap();
    assert_eq!((&mended.caches[..2], retained(&mended)), (&first.caches[..], vec!["odrers".into()]));
    assert_eq!(apply_plan(&slipped, &with("odrers", false), 6000).unwrap().caches.len(), 1);
    assert_eq!(retained(&catalog(&slipped, &slipped.caches[1].name, 0).unwrap()), ["made"]);

    // With a template, an app may have taken the name meanwhile.
    let taken =
        catalog(&apply_plan(&first, &Plan { most_created: 2, ..with("odrers", true) }, 5000).unwrap(), "orders", 8);
    let mended = apply_plan(&taken.unwrap(), &with("orders", true), 5999).unwrap();
    assert_eq!((&mended.caches[0], retained(&mended).contains(&"orders".into())), (&first.caches[0], true));

    // The same name without persistence is another cache.
    let volatile = apply_plan(&first, &Plan { retention_ms: 1000, ..plan(&["orders"]) }, 5000).unwrap();
    assert!(volatile.caches[0].id != first.caches[0].id && volatile.caches[1].id == first.caches[0].id);
}

#[test]
fn caches_that_would_not_fit_the_record_are_refused_and_the_rest_of_a_plan_is_followed() {
    let small = Plan { template: Some(CacheSettings::default()), most_created: 2048, ..plan(&["x"]) };
    let mut record = create(cluster(), &small, 1000);
    let created = |id| CacheSettings { id, name: format!("{id:0255}"), creator: 1, ..CacheSettings::default() };
    record.caches.extend((1..=2000).map(created));
    assert!(record.to_create("one more").is_ok() && !lacks_room(&record, &small, 1000));

    let loader = Some(terrace_proto::internal::LoaderSettings { url: "u".repeat(500) });
    let large = Plan { template: Some(CacheSettings { loader, ..CacheSettings::default() }), memory: 2, ..small };
    let next = apply_plan(&record, &large, 1000).unwrap();
    assert!(lacks_room(&record, &large, 1000));
    assert_eq!((next.memory, &next.caches, &next.template), (2, &record.caches, &record.template));

    record.caches.extend((2001..=3000).map(|id| CacheSettings { creator: 0, ..created(id) }));
    assert_eq!(record.to_create("one more"), Err(terrace_proto::CatalogRefusal::NoRoom));
}
