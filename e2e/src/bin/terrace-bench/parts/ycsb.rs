//! YCSB's workloads A, B and C, through the Java clients.

use anyhow::Result;
use terrace_e2e::Dev;

use super::socket;
use crate::{
    Size,
    peers::Jvms,
    race::{race, servers},
    report::Results,
};

/// Each with its percentage of reads.
const WORKLOADS: [(&str, u8); 3] = [("YCSB A", 50), ("YCSB B", 95), ("YCSB C", 100)];

pub async fn run(size: &Size, results: &mut Results, jvms: &Jvms) -> Result<()> {
    let (dev, records) = (Dev::start("{}", 1).await, size.pick(320, 100_000));
    jvms.ask(&format!("connect {}", socket(&dev)))?;
    for database in ["terrace", "hazelcast"] {
        jvms.ask(&format!("load {database} {records}"))?;
    }
    for (database, seconds) in [("terrace", 15), ("hazelcast", 15), ("hazelcast-near", 5)] {
        jvms.ask(&format!("ycsb {database} {records} 75 {} 0", size.pick(1, seconds * 1000)))?;
    }
    for (name, reads) in WORKLOADS {
        let job = |database| format!("ycsb {database} {records} {reads}");
        let entrants = &mut [
            jvms.entrant("Terrace", servers(&dev), job("terrace")),
            jvms.entrant("Hazelcast", jvms.members(), job("hazelcast")),
            jvms.entrant("Hazelcast, near cache", jvms.members(), job("hazelcast-near")),
        ];
        race(size, results, ("ycsb", name), Some(size.pick(1000, 10_000)), entrants).await?;
    }
    Ok(())
}
