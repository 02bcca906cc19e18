//! Terrace beside Redis, memcached and Hazelcast, in one run on one machine. `docs/performance.md` has the method.

mod parts;
mod peers;
mod race;
mod report;

use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use clap::{Parser, ValueEnum};

use self::{
    parts::{
        builds, capacity, growth, memory, operator, pauses, sampling, sidecars, speed, staleness, transactions, ycsb,
    },
    report::Results,
};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Near hits, and what the Rust client adds
    Clients,
    /// What the hit ratio and the hot keys cost
    Sampling,
    /// Gets and puts of three sizes
    Batches,
    Ycsb,
    Memory,
    Pauses,
    /// Failovers at full load
    Saturation,
    Staleness,
    Growth,
    Sidecars,
    Stripes,
    Transactions,
    Capacity,
    /// Needs a kind cluster, and runs only when named
    Operator,
    /// Measures nothing, for --publish
    None,
}

#[derive(Parser)]
struct Options {
    /// Run at a tiny size, only to show that the benchmark works
    #[arg(long, conflicts_with = "publish")]
    tiny: bool,
    /// Run only these parts
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// Run no part, but race this build against another `terrace` program
    #[arg(long, value_name = "PROGRAM", conflicts_with_all = ["only", "publish"])]
    beside: Option<PathBuf>,
    /// Put the figures into the results file, the tables and the charts in this docs folder
    #[arg(long, value_name = "DOCS")]
    publish: Option<PathBuf>,
    /// The file in which Maven has left the class path of `e2e/java`
    #[arg(long, default_value = "e2e/java/target/classpath")]
    classpath: PathBuf,
    /// Be the bare tonic server
    #[arg(long, hide = true)]
    bare_server: Option<PathBuf>,
}

struct Size {
    is_tiny: bool,
    rounds: usize,
    round: Duration,
    entries: u64,
}

impl Size {
    fn pick<T>(&self, tiny: T, full: T) -> T {
        if self.is_tiny { tiny } else { full }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let options = Options::parse();
    terrace_runtime::reuse_large_buffers();
    if let Some(socket) = options.bare_server {
        return peers::bare::serve(&socket).await;
    }
    let size = &if options.tiny {
        println!("A tiny run: its figures mean nothing.");
        Size { is_tiny: true, rounds: 1, round: Duration::from_millis(50), entries: 10_240 }
    } else {
        Size { is_tiny: false, rounds: 5, round: Duration::from_secs(1), entries: 1_024_000 }
    };
    if let Some(other) = &options.beside {
        return builds::run(size, &mut Results::default(), other).await;
    }
    let is_wanted = |part: &&Part| options.only.contains(part) || (options.only.is_empty() && **part != Part::Operator);
    let (results, mut jvms) = (&mut Results::default(), None);
    for part in Part::value_variants().iter().filter(is_wanted) {
        // They share the warm-up of the JVMs.
        jvms = match (part, jvms) {
            (Part::Batches | Part::Ycsb, None) => Some(peers::Jvms::start(&options.classpath)?),
            (Part::Ycsb, jvms) => jvms,
            _ => None,
        };
        match (part, &jvms) {
            (Part::Batches, Some(jvms)) => speed::batches(size, results, jvms).await?,
            (Part::Ycsb, Some(jvms)) => ycsb::run(size, results, jvms).await?,
            (Part::Clients, _) => speed::clients(size, results).await?,
            (Part::Sampling, _) => sampling::run(size, results).await?,
            (Part::Memory, _) => memory::run(size, results).await?,
            (Part::Pauses, _) => pauses::run(size, results).await?,
            (Part::Saturation, _) => pauses::saturate(size, results).await?,
            (Part::Staleness, _) => staleness::run(size, results).await?,
            (Part::Growth, _) => growth::run(size, results).await?,
            (Part::Sidecars, _) => sidecars::run(size, results).await?,
            (Part::Stripes, _) => speed::stripes(size, results).await?,
            (Part::Transactions, _) => transactions::run(size, results).await?,
            (Part::Capacity, _) => capacity::run(size, results).await?,
            (Part::Operator, _) => operator::run(size, results).await?,
            (Part::Batches | Part::Ycsb | Part::None, _) => {}
        }
        options.publish.iter().try_for_each(|docs| report::publish(results, docs))?;
    }
    println!("\n{}", report::goals(results));
    Ok(())
}
