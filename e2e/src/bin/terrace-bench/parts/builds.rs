//! This build beside another, such as the last release, with the same clients.

use std::path::Path;

use anyhow::Result;
use terrace_e2e::{Client, Dev, program};
use terrace_load::{
    Load, Target,
    Work::{self, Get, Put},
};

use super::{CACHES, connect, speed::SIZES};
use crate::{
    Size,
    peers::callers::OneByOne,
    race::{Entrant, race, servers},
    report::Results,
};

struct Builds<'a> {
    clusters: [(&'static str, Dev); 2],
    size: Size,
    results: &'a mut Results,
}

impl Builds<'_> {
    async fn race<T: Target<Link: 'static>>(
        &mut self,
        title: &str,
        (cache, load, work): (&str, Load, Work),
        target: fn(Client) -> T,
    ) -> Result<()> {
        let mut entrants = Vec::new();
        for (build, dev) in &self.clusters {
            let client = connect(dev, cache).await?;
            load.fill(&client).await?;
            entrants.push(Entrant::new(build, servers(dev), &target(client), load, work).await?);
        }
        race(&self.size, self.results, ("builds", title), None, &mut entrants).await
    }
}

pub async fn run(size: &Size, results: &mut Results, other: &Path) -> Result<()> {
    let start = async |program: &Path| Dev::start_build(program, &format!("{{{CACHES}}}")).await;
    let clusters = [("This build", start(&program("terrace")).await), ("The other", start(other).await)];
    // Many short turns, since the difference is small beside the machine's noise.
    let size = Size { rounds: 8 * size.rounds, round: size.round / 8, ..*size };
    let (mut builds, few) = (Builds { clusters, size, results }, Load { keys: 10_240, ..Load::SMALL });
    let fifty = Load { streams: 50, batch: 1, ..few };
    builds.race("Near hits", ("near", few, Get), |it| it).await?;
    builds.race("Unary near hits", ("near", fifty, Get), OneByOne).await?;
    builds.race("Unary puts", ("far", fifty, Put), OneByOne).await?;
    for (name, load, _) in SIZES {
        builds.race(&format!("Reads of {name}"), ("far", load, Get), |it| it).await?;
        builds.race(&format!("Puts of {name}"), ("far", load, Put), |it| it).await?;
    }
    Ok(())
}
