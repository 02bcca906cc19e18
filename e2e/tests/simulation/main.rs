//! Drives the production state machines of members, sidecars and the arbiter through random faults.
//!
//! A run is a function of its seed. `TERRACE_SEED` replays one.

mod arbiter;
mod history;
mod member;
mod network;
mod sidecar;
mod world;

use std::{env, panic};

use world::World;

#[test]
fn no_fault_loses_an_acknowledged_write_or_shows_a_stale_one() {
    let seeds = match env::var("TERRACE_SEED") {
        Ok(seed) => seed.parse().map(|seed| seed..seed + 1).unwrap(),
        Err(_) => 0..terrace_e2e::rounds(100, 3000),
    };
    let (count, mut promotions, mut answers) = (seeds.end - seeds.start, 0, 0);
    for seed in seeds {
        let Ok(world) = panic::catch_unwind(|| World::run(seed)) else {
            panic!("replay with: TERRACE_SEED={seed} cargo test --workspace --test simulation");
        };
        promotions += world.arbiter.record().stripes[0].promotions;
        answers += world.history.answers;
    }
    eprintln!("{count} seeds, {promotions} promotions, {answers} checked answers");
    assert!(promotions >= count && answers >= 100 * count, "the runs are too tame to show anything");
}
