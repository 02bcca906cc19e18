mod pacing;

use terrace_proto::{
    SlotSet,
    internal::{
        self, Attach, Attached, Behavior, Notice, Outcome, Outcomes, Verdict, from_sidecar, notice::News,
        operation::Kind,
    },
};

use super::*;

const SECOND: Duration = Duration::from_secs(1);
const START: Duration = Duration::ZERO;

struct Fixture(Session<&'static str>);

impl Fixture {
    fn new(behavior: Behavior) -> Self {
        let mut session = Session::new(1 << 30, 1);
        let (read_timeout_ms, write_timeout_ms, behavior) = (9000, 9000, behavior.into());
        let cache = CacheSettings {
            id: 1,
            near_bytes: 1 << 20,
            read_timeout_ms,
            write_timeout_ms,
            behavior,
            ..Default::default()
        };
        session.configure(vec![cache], 2 * SECOND);
        Self(session)
    }

    fn attached() -> Self {
        let mut fixture = Self::new(Behavior::Exception);
        fixture.attach(1, 1);
        fixture
    }

    /// The caller is the key, a space and a name.
    fn submit(&mut self, now: Duration, caller: &'static str, kind: Kind, seconds: u32) {
        let on_key = |op| Operation::on_key(CacheId(1), caller.split(' ').next().unwrap().into(), op);
        let operation = match kind {
            Kind::Get => on_key(KeyOp::GET),
            Kind::Contains => on_key(KeyOp::Contains),
            Kind::Put => on_key(KeyOp::put(Bytes::new())),
            Kind::Remove => on_key(KeyOp::remove()),
            _ => Operation::new(CacheId(1), CacheOp::Clear { slots: Some(Box::new(SlotSet::ALL)) }),
        };
        assert!(self.0.submit(now, self.0.call(now, operation, SECOND * seconds, caller), false).is_ok());
    }

    fn attach(&mut self, generation: u64, opened: u64) {
        let now = self.0.awake_at;
        self.0.on_opened(now, Attach::default());
        self.0.poll().unwrap();
        self.0.on_attached(now, &Attached { generation, opened, ..Attached::default() }).unwrap();
    }

    fn sent(&mut self) -> Vec<internal::Operation> {
        match self.0.poll().and_then(|message| message.message) {
            Some(from_sidecar::Message::Operations(batch)) => batch.operations,
            _ => Vec::new(),
        }
    }

    fn sent_kinds(&mut self) -> Vec<Kind> {
        self.sent().iter().map(internal::Operation::kind).collect()
    }

    fn answer(&mut self, verdicts: &[Verdict], news: Option<News>) {
        let outcomes = verdicts.iter().map(|&verdict| Outcome {
            verdict: verdict.into(),
            number: 2000,
            keep_ms: 60_000,
            ..Outcome::default()
        });
        let notices = news.into_iter().map(|news| Notice { news: Some(news) }).collect();
        self.0.on_outcomes(self.0.awake_at, Outcomes { outcomes: outcomes.collect(), notices }).unwrap();
    }

    fn answers(&mut self) -> Vec<(&'static str, Option<Failure>)> {
        self.0.answers.drain(..).map(|(caller, result)| (caller, result.err())).collect()
    }

    fn run_until(&mut self, end: Duration) {
        while self.0.awake_at < end {
            self.0.tick(self.0.awake_at + WATCH);
        }
    }
}

#[test]
fn a_timeout_says_whether_the_write_may_have_been_applied() {
    let mut it = Fixture::attached();
    it.submit(START, "sent put", Kind::Put, 1);
    it.submit(START, "sent contains", Kind::Contains, 1);
    it.submit(START, "patient put", Kind::Put, 9);
    it.sent();
    it.submit(START, "unsent put", Kind::Put, 1);
    it.run_until(SECOND);
    let (unknown, not_applied) = (Some(Failure::OutcomeUnknown), Some(Failure::NotApplied));
    assert_eq!(it.answers(), [("sent put", unknown), ("sent contains", not_applied), ("unsent put", not_applied)]);
    assert_eq!(it.sent(), []);

    it.answer(&[Verdict::Done; 3], None);
    assert_eq!((it.answers(), it.0.queue.bytes()), (vec![("patient put", None)], 0));
}

#[test]
fn a_clear_that_is_refused_halfway_has_an_unknown_outcome() {
    let mut it = Fixture::attached();
    let clear = Operation::new(CacheId(1), CacheOp::Clear { slots: Some(Box::new(SlotSet::ALL)) });
    let call = Call { is_half_done: true, ..it.0.call(START, clear, SECOND, "clear") };
    assert!(it.0.submit(START, call, false).is_ok());
    assert_eq!(it.sent_kinds(), [Kind::Clear]);
    it.answer(&[Verdict::DiskFailed], None);
    assert_eq!(it.answers(), [("clear", Some(Failure::OutcomeUnknown))]);
}

#[test]
fn a_write_is_retried_unless_the_stripe_has_forgotten_the_session() {
    let mut it = Fixture::new(Behavior::Exception);
    it.submit(START, "put", Kind::Put, 9);
    it.submit(START, "contains", Kind::Contains, 9);
    let mut attach = |generation, opened| {
        it.attach(generation, opened);
        (it.answers().len(), it.sent().iter().map(|operation| operation.sequence).collect::<Vec<_>>())
    };
    assert_eq!(attach(1, 10), (0, vec![1, 0]));
    assert_eq!(attach(1, 10), (0, vec![1, 0]));
    assert_eq!(attach(2, 20), (0, vec![1, 0]));
    assert_eq!(attach(2, 30), (1, vec![0]));
}

#[test]
fn a_call_outlasts_handovers_and_one_failover_but_not_two() {
    let led_by = |name: &str, handed_over| internal::Stripe {
        active: Some(internal::Member { name: name.into(), ..Default::default() }),
        handed_over,
        ..Default::default()
    };
    let mut it = Fixture::attached();
    let replace_active = |it: &mut Fixture, handed_over| {
        it.sent();
        it.0.follow_active(START, &led_by("old", false), &led_by("new", handed_over));
        it.attach(1, 1);
        it.answers()
    };
    it.submit(START, "deadly put", Kind::Put, 9);
    it.submit(START, "deadly contains", Kind::Contains, 9);
    assert!([true, false, true].into_iter().all(|handed_over| replace_active(&mut it, handed_over).is_empty()));
    it.submit(START, "later put", Kind::Put, 9);
    let suspect = |may_be_applied| Some(Failure::Suspect { may_be_applied });
    assert_eq!(replace_active(&mut it, false), [("deadly put", suspect(true)), ("deadly contains", suspect(false))]);
    assert_eq!(it.sent_kinds(), [Kind::Put]);
}

#[test]
fn outcomes_that_nobody_asked_for_are_refused() {
    let mut it = Fixture::attached();
    it.submit(START, "get", Kind::Get, 9);
    assert!(it.0.on_outcomes(SECOND, Outcomes { outcomes: vec![Outcome::default()], notices: vec![] }).is_err());
}

#[test]
fn an_unknown_verdict_or_notice_ends_the_link_and_answers_nobody() {
    let mut it = Fixture::attached();
    it.submit(START, "put", Kind::Put, 9);
    it.sent();
    let outcomes = vec![Outcome { verdict: 1000, ..Outcome::default() }];
    let recall = News::Recall(internal::Recall { purpose: 1000, serial: 1, ..Default::default() });
    for (outcomes, news) in [(outcomes, vec![]), (vec![], vec![None]), (vec![], vec![Some(recall)])] {
        let notices = news.into_iter().map(|news| Notice { news }).collect();
        assert!(matches!(it.0.on_outcomes(START, Outcomes { outcomes, notices }), Err(LinkError::Unreadable(_))));
    }
    assert!(it.answers().is_empty() && it.0.poll().is_none());
    it.attach(1, 1);
    assert_eq!(it.sent_kinds(), [Kind::Put]);
}

#[test]
fn a_copy_is_shown_only_under_the_lease_and_never_from_before_an_own_write() {
    let mut it = Fixture::attached();
    it.submit(START, "kept", Kind::Get, 9);
    it.submit(START, "overwritten", Kind::Get, 9);
    it.submit(START, "overwritten", Kind::Put, 9);
    assert_eq!(it.sent_kinds(), [Kind::Lease, Kind::Get, Kind::Get, Kind::Put]);
    it.answer(&[Verdict::Miss, Verdict::Done, Verdict::Done], None);
    it.answers();

    it.submit(SECOND, "kept in time", Kind::Get, 9);
    it.submit(SECOND, "overwritten again", Kind::Get, 9);
    it.submit(SECOND * 19 / 10, "kept too late", Kind::Get, 9);
    assert_eq!(it.answers(), [("kept in time", None)]);
}

#[test]
fn the_shortcut_shows_a_copy_only_under_the_lease_and_until_an_own_write() {
    let mut it = Fixture::attached();
    it.submit(START, "key", Kind::Get, 9);
    it.sent();
    it.answer(&[Verdict::Miss, Verdict::Done], None);
    let is_hit = |it: &mut Fixture, now, key| it.0.near_hit(now, 1, Target::key(1, b"key").hash(), key).is_some();
    assert!(is_hit(&mut it, SECOND, b"key"));
    assert!(!is_hit(&mut it, SECOND, b"another with the same hash"));
    assert!(!is_hit(&mut it, SECOND * 19 / 10, b"key"));
    it.submit(SECOND, "key put", Kind::Put, 9);
    assert!(!is_hit(&mut it, SECOND, b"key"));
}

#[test]
fn a_deferred_write_keeps_its_place_among_those_of_its_key_only() {
    let mut it = Fixture::attached();
    it.submit(START, "a first", Kind::Put, 9);
    it.submit(START, "a second", Kind::Remove, 9);
    it.sent();
    it.answer(&[Verdict::Recalling], None);
    it.submit(START, "a third", Kind::Contains, 9);
    it.submit(START, "b other", Kind::Put, 9);
    assert_eq!(it.sent_kinds(), [Kind::Put]);

    it.answer(&[], Some(News::Retry(Target::key(1, b"a"))));
    assert_eq!(it.sent_kinds(), [Kind::Put, Kind::Remove, Kind::Contains]);
    it.answer(&[Verdict::Recalling, Verdict::Done, Verdict::Done, Verdict::Done, Verdict::Miss], None);
    assert_eq!(it.answers(), ["b other", "a first", "a second", "a third"].map(|caller| (caller, None)));
}

#[test]
fn an_offline_stripe_answers_at_once_and_dropped_keys_are_evicted_before_any_read() {
    let mut it = Fixture::new(Behavior::Noop);
    it.run_until(9 * SECOND);
    it.submit(9 * SECOND, "a put", Kind::Put, 9);
    it.submit(9 * SECOND, "a get", Kind::Get, 9);
    assert!(it.0.answers.len() == 2 && it.0.answers.iter().all(|(_, result)| result.as_ref().unwrap().is_degraded()));

    // The clean-up outlives a link that breaks before it is answered.
    it.attach(1, 1);
    it.submit(9 * SECOND, "a contains", Kind::Contains, 9);
    assert_eq!(it.sent_kinds(), [Kind::Evict, Kind::Contains]);
    it.attach(1, 1);
    assert_eq!(it.sent_kinds(), [Kind::Evict, Kind::Contains]);
}

#[test]
fn too_many_dropped_keys_become_an_eviction_of_the_whole_cache() {
    let mut it = Fixture::new(Behavior::LocalReads);
    it.run_until(9 * SECOND);
    for key in 0..20_000 {
        let put = Operation::on_key(CacheId(1), key.to_string().into(), KeyOp::put(Bytes::new()));
        assert!(it.0.submit(9 * SECOND, it.0.call(9 * SECOND, put, SECOND, "put"), false).is_ok());
    }
    it.attach(1, 1);
    assert_eq!(it.sent_kinds(), [Kind::EvictAll]);
}

#[test]
fn its_own_pause_does_not_make_the_stripe_offline() {
    let mut it = Fixture::attached();
    it.submit(START, "before", Kind::Put, 9);
    it.submit(60 * SECOND, "after", Kind::Put, 9);
    assert_eq!(it.answers(), []);
}

#[test]
fn a_write_that_waits_for_mirrors_gives_way_to_a_read() {
    let mut it = Fixture::attached();
    it.0.caches = vec![CacheSettings { min_mirrors: 1, near_bytes: 0, ..it.0.caches[0].clone() }].into();
    let refused = Some(Failure::TooFewMirrors);
    it.submit(START, "early put", Kind::Put, 9);
    it.submit(START, "early contains", Kind::Contains, 9);
    it.submit(START, "late put", Kind::Put, 9);
    it.submit(START, "unread put", Kind::Put, 9);
    it.sent();
    it.answer(&[Verdict::AwaitsDisk; 4], None);
    assert_eq!((it.answers(), it.sent_kinds()), (vec![("early put", refused)], vec![Kind::Contains]));
    it.submit(START, "late contains", Kind::Contains, 9);
    assert_eq!((it.answers(), it.sent_kinds()), (vec![("late put", refused)], vec![Kind::Contains]));
    it.answer(&[Verdict::Miss; 2], None);
    it.answers();

    it.submit(START, " clear", Kind::Clear, 9);
    it.submit(START, "other contains", Kind::Contains, 9);
    assert_eq!((it.answers(), it.sent_kinds()), (vec![("unread put", refused)], vec![Kind::Clear]));
    it.answer(&[Verdict::AwaitsDisk], None);
    assert_eq!((it.answers(), it.sent_kinds()), (vec![(" clear", refused)], vec![Kind::Contains]));
}

#[test]
fn a_read_that_is_called_back_as_it_times_out_still_fails_as_locked() {
    let mut it = Fixture::new(Behavior::Noop);
    it.attach(1, 1);
    it.submit(START, "key", Kind::Contains, 4);
    it.sent();
    it.answer(&[Verdict::Locked], None);
    it.run_until(4 * SECOND - WATCH);
    it.answer(&[], Some(News::Retry(Target::ALL)));
    it.sent();
    it.run_until(4 * SECOND);
    assert_eq!(it.answers(), [("key", Some(Failure::Locked))]);
}
