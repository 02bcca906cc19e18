use terrace_model::{FencingToken, Put, Terms};
use terrace_proto::internal::TransactionId;

use super::*;

/// Callers are told apart by their last letter.
fn attached() -> Fixture {
    let mut it = Fixture::attached();
    it.0.pacing.identify = |caller| caller.bytes().last().unwrap().into();
    it
}

fn swap(value: Bytes, access: Access) -> Operation {
    let KeyOp::Put(put) = KeyOp::put(value) else { unreachable!() };
    let put = Put { terms: Terms { returns_previous: true, condition: None }, ..put };
    Operation::on_key(CacheId(1), "key".into(), KeyOp::Put(put)).with_access(access)
}

#[test]
fn large_replies_are_asked_for_in_turns_and_not_for_callers_that_have_gone() {
    let mut it = Fixture::attached();
    it.0.pacing.identify = |caller| caller.len() as u64;
    for caller in ["a greedy", "b greedy", "c greedy", "d slow", "e has gone", "f modest one"] {
        it.submit(START, caller, Kind::Contains, 1);
    }
    it.sent();
    it.answer(&[Verdict::NoRoom; 6], None);
    let admit = |caller: &mut &str, _| match *caller {
        "d slow" => Admission::Later,
        "e has gone" => Admission::Never,
        _ => Admission::Now,
    };
    let pace = |it: &mut Fixture| {
        it.0.pace(START, 4000, admit);
        it.sent().into_iter().map(|operation| (operation.key[0], operation.reply_room)).collect::<Vec<_>>()
    };
    assert_eq!(pace(&mut it), [(b'a', 2500), (b'f', 2500)]);
    assert_eq!(pace(&mut it), []);
    it.answer(&[Verdict::Done; 2], None);
    assert_eq!(pace(&mut it), [(b'b', 2500), (b'c', 2500)]);
    it.answer(&[Verdict::Done; 2], None);
    it.run_until(SECOND);
    let failed: Vec<_> = it.answers().into_iter().filter(|(_, failure)| failure.is_some()).collect();
    assert_eq!(failed, [("e has gone", Some(Failure::NoRoom)), ("d slow", Some(Failure::NoRoom))]);
}

#[test]
fn the_calls_behind_a_paced_write_go_on_when_it_has_timed_out() {
    let mut it = Fixture::attached();
    it.submit(START, "key hurried", Kind::Put, 1);
    it.submit(START, "key patient", Kind::Remove, 9);
    it.sent();
    it.run_until(SECOND);
    it.answer(&[Verdict::NoRoom, Verdict::Recalling], None);
    assert_eq!(it.sent_kinds(), []);
    it.0.pace(SECOND, 4000, |_, _| Admission::Now);
    assert_eq!(it.sent_kinds(), [Kind::Remove]);
}

#[test]
fn the_calls_behind_a_paced_write_need_no_room_and_fail_as_it_does() {
    let mut it = Fixture::new(Behavior::Noop);
    it.attach(1, 1);
    it.submit(START, "key paced", Kind::Put, 2);
    it.submit(START, "key hurried", Kind::Put, 1);
    it.submit(START, "key patient", Kind::Remove, 9);
    it.sent();
    it.answer(&[Verdict::NoRoom, Verdict::Recalling], None);
    it.answer(&[Verdict::Recalling], None);
    it.run_until(2 * SECOND);
    assert_eq!(it.answers(), [("key hurried", Some(Failure::NoRoom)), ("key paced", Some(Failure::NoRoom))]);
    it.0.pace(2 * SECOND, 4000, |_, _| Admission::Later);
    assert_eq!(it.sent_kinds(), [Kind::Remove]);
}

#[test]
fn a_paced_write_gives_way_to_another_caller_and_to_a_clear() {
    for (later, kind) in [("key of B", Kind::Contains), (" clear of A", Kind::Clear)] {
        for has_room in [false, true] {
            let mut it = attached();
            it.submit(START, "other of A", Kind::Contains, 9);
            it.submit(START, "key of A", Kind::Put, 9);
            it.sent();
            it.answer(&[Verdict::NoRoom; 2], None);
            it.0.pace(START, 4000, |_, _| Admission::Later);
            assert_eq!((it.answers(), it.sent_kinds()), (vec![], vec![]));

            it.submit(START, later, kind, 9);
            let admits = |caller: &str| has_room && caller == "key of A";
            it.0.pace(START, 4000, |caller, _| if admits(caller) { Admission::Now } else { Admission::Later });
            let (failed, first) = if has_room { (None, Kind::Put) } else { (Some(Failure::NoRoom), kind) };
            assert_eq!((it.answers().pop().and_then(|(_, failure)| failure), it.sent_kinds()[0]), (failed, first));
        }
    }
}

#[test]
fn a_read_keeps_no_room_while_it_waits() {
    for verdict in [Verdict::NoRoom, Verdict::Locked] {
        let mut it = attached();
        it.0.pacing.release = |caller| *caller = "released";
        it.submit(START, "key", Kind::Contains, 9);
        it.sent();
        it.answer(&[Verdict::NoRoom], None);
        it.0.pace(START, 4000, |_, _| Admission::Now);
        it.sent();
        it.answer(&[verdict], Some(News::Retry(Target::key(1, b"key"))));
        assert_eq!(it.sent(), []);
        it.0.pace(START, 4000, |caller, _| if *caller == "released" { Admission::Now } else { Admission::Later });
        assert_eq!(it.sent()[0].reply_room, 2500);
    }
}

#[test]
fn the_lanes_take_a_transactions_largest_write_and_shed_the_heaviest() {
    let mut it = attached();
    it.0.capacity = MIB;
    for caller in ["first of A", "second of A", "third of A"] {
        it.submit(START, caller, Kind::Contains, 9);
    }
    it.sent();
    it.answer(&[Verdict::NoRoom; 3], None);
    let mut defer_swap = |caller| {
        let swap = swap(vec![0; 8 * MIB].into(), Access::InTransaction(TransactionId::default()));
        assert!(it.0.submit(START, it.0.call(START, swap, SECOND, caller), false).is_ok());
        it.sent();
        it.answer(&[Verdict::NoRoom], None);
        it.answers()
    };
    assert_eq!(defer_swap("first of B"), []);
    assert_eq!(defer_swap("second of B"), []);
    assert_eq!(defer_swap("third of B"), [("third of B", Some(Failure::NoRoom))]);
}

#[test]
fn only_a_few_swaps_with_a_token_are_under_way() {
    let mut it = attached();
    let submit = |it: &mut Fixture, access| {
        it.0.submit(START, it.0.call(START, swap(Bytes::new(), access), SECOND, "swap"), false).is_ok()
    };
    let fenced = Access::Fenced(FencingToken(1));
    assert_eq!((0..20).filter(|_| submit(&mut it, fenced)).count(), 8);
    assert!(submit(&mut it, Access::Plain));
    it.sent();
    it.answer(&[Verdict::Done], None);
    assert!(submit(&mut it, fenced));
}
