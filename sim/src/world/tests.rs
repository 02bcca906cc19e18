use terrace_proto::internal::{
    Attach, FromSidecar, Operation, Operations, Target, ToSidecar, Verdict, from_sidecar, operation, to_sidecar,
};
use terrace_sidecar_core::session::Dialer;

use super::*;
use crate::{history::Answer, network::Message};

/// Repeats a call on one key of the Eventual cache until it is done, and returns the version.
fn call(world: &mut World, sidecar: usize, kind: Kind) -> u64 {
    loop {
        world.with_app(sidecar, |app, scene| app.call(scene, kind, Cache::Eventual, Some(3)));
        world.run_for(SECOND / 4);
        if let Some(Answer::Given { version: version @ 1.., .. }) = world.history.calls.last().map(|it| it.answer) {
            return version;
        }
    }
}

fn has_copy(world: &World) -> bool {
    let cache = world.layout.caches[Cache::Eventual as usize].id;
    let key = crate::app::key_bytes(3);
    world.sidecars[1].leased_answer(world.network.now, Target::key(cache, &key), &key).is_some()
}

#[test]
fn a_copy_lasts_minutes_into_a_bulk_load_but_not_five() {
    let mut coverage = Coverage::new();
    let has_copies = |&seed: &u64| {
        let world = World::new(Rng::with_seed(seed), &mut coverage);
        let cache = &world.layout.caches[Cache::Eventual as usize];
        cache.near_bytes > 0 && !cache.is_replicated()
    };
    let seed = (1..).find(has_copies).unwrap();
    let mut world = World::new(Rng::with_seed(seed), &mut coverage);
    world.heal();
    world.with_app(0, |app, scene| app.switch_load(scene, Cache::Eventual, true));
    // The value of the first call is too large for a small near cache.
    call(&mut world, 0, Kind::Put);
    for _ in 0..2 {
        let old = call(&mut world, 0, Kind::Put);
        while call(&mut world, 1, Kind::Get) < old {}
        // Not every kind of get leaves a copy.
        let is_kept = (0..100).any(|_| call(&mut world, 1, Kind::Get) == old && has_copy(&world));
        assert!(is_kept, "seed {seed} keeps no copy");
        let (new, written) = (call(&mut world, 0, Kind::Put), world.network.now);
        while call(&mut world, 1, Kind::Get) < new && world.network.now - written < 300 * SECOND {}
        let stale_for = world.network.now - written;
        assert!((60 * SECOND..300 * SECOND).contains(&stale_for), "seed {seed}: {stale_for}");
    }
}

#[test]
fn a_write_of_a_later_release_is_invalid_unless_it_may_have_been_applied() {
    let mut coverage = Coverage::new();
    let mut world = World::new(Rng::with_seed(6), &mut coverage);
    world.heal();
    let dial = Dialer::new(0, 77).dial(world.arbiter.record()).unwrap();
    let (end, cache) =
        (world.network.dial(&mut world.rng, 0, &dial.active.unwrap().address, true), world.layout.caches[0].id);
    let mut exchange = |message| {
        world.network.send(&mut world.rng, end, Message::FromSidecar(FromSidecar { message: Some(message) }));
        world.run_for(SECOND / 4);
        world.network.receive(end)
    };
    exchange(from_sidecar::Message::Attach(Attach { attempt: 1, ..dial.attach }));
    let operations = [(operation::Kind::Put as i32, 1), (1000, 1), (1000, 2), (1000, 0)];
    let operations =
        operations.map(|(kind, sequence)| Operation { kind, sequence, cache, ..Default::default() }).into();
    let reply = exchange(from_sidecar::Message::Operations(Operations { operations, ..Default::default() }));
    let Some(Message::ToSidecar(ToSidecar { message: Some(to_sidecar::Message::Outcomes(batch)) })) = reply else {
        panic!()
    };
    let verdicts: Vec<_> = batch.outcomes[1..].iter().map(|outcome| outcome.verdict()).collect();
    assert_eq!(verdicts, [Verdict::Forgotten, Verdict::Invalid, Verdict::Invalid]);
}
