//! Runs the simulation on every core. It goes on after a failure, and lists the seeds that failed.

use std::{
    collections::BTreeSet,
    panic::{AssertUnwindSafe, catch_unwind},
    process::ExitCode,
    sync::atomic::{AtomicU64, Ordering},
    thread,
    time::{Duration, Instant},
};

use clap::Parser;
use terrace_sim::Coverage;

#[derive(Parser)]
struct Options {
    /// The first seed
    #[arg(long, default_value_t = 0)]
    first: u64,
    /// How many seeds to run
    #[arg(long)]
    seeds: u64,
    /// Stop after this many seconds
    #[arg(long)]
    seconds: Option<u64>,
}

fn main() -> ExitCode {
    let Options { first, seeds, seconds } = Options::parse();
    let (taken, started) = (AtomicU64::new(0), Instant::now());
    let work = || {
        let (mut coverage, mut failed) = (Coverage::new(), Vec::new());
        while started.elapsed() < seconds.map_or(Duration::MAX, Duration::from_secs) {
            let number = taken.fetch_add(1, Ordering::Relaxed);
            if number >= seeds {
                break;
            }
            let seed = first.wrapping_add(number);
            if catch_unwind(AssertUnwindSafe(|| terrace_sim::run(seed, &mut coverage))).is_err() {
                failed.push(seed);
            }
        }
        (coverage, failed)
    };
    let (mut total, mut failures) = (Coverage::new(), BTreeSet::new());
    thread::scope(|scope| {
        let workers: Vec<_> =
            (0..thread::available_parallelism().map_or(1, usize::from)).map(|_| scope.spawn(work)).collect();
        for worker in workers {
            let (coverage, failed) = worker.join().expect("a run's panic is caught");
            coverage.into_iter().for_each(|(what, count)| *total.entry(what).or_default() += count);
            failures.extend(failed);
        }
    });
    let (count, took) = (taken.into_inner().min(seeds), started.elapsed());
    if !failures.is_empty() {
        println!("of {count} seeds from {first}, these failed: {failures:?}");
        return ExitCode::FAILURE;
    }
    println!("{count} seeds from {first} passed in {took:.0?}");
    total.iter().for_each(|(what, count)| println!("{count:>14}  {what}"));
    ExitCode::SUCCESS
}
