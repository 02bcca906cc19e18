//! What Terrace aims at, beside what it reaches.

use super::{BYTES, LONGEST, PAUSE, RATE, Results, SHARE, short};

/// The work, the peer, and the least ratio of their rates.
const RATIOS: [(&str, &str, f64); 8] = [
    ("Near hits", "Redis", 2.0),
    ("Reads of 100 B", "Redis", 1.0),
    ("Puts of 100 B", "Redis", 1.5),
    ("Puts of 100 B", "Hazelcast", 5.0),
    ("Reads by 50 callers", "Redis", 1.5),
    ("Unary near hits", "Bare tonic", 0.85),
    ("Embedded near hits", "moka", 0.5),
    ("YCSB B", "Hazelcast, near cache", 1.5),
];

/// The work, the system, the measure, and its largest value.
const LIMITS: [(&str, &str, &str, f64); 12] = [
    ("Counting and sampling", "", SHARE, 3.0),
    ("An entry", "Terrace", BYTES, 160.0),
    ("An idle sidecar", "", "Resident, MiB", 10.0),
    ("An idle sidecar", "", "Of a core, %", 0.5),
    ("After kill -9", "Terrace", PAUSE, 500.0),
    ("After SIGSTOP", "Terrace", PAUSE, 1500.0),
    ("In a handover", "Terrace", PAUSE, 50.0),
    ("At full load", "", "Failovers", 0.0),
    ("The tables grow", "", LONGEST, 10.0),
    ("A million entries expire", "", LONGEST, 10.0),
    ("A mirror copies everything", "", LONGEST, 10.0),
    ("From one stripe to two and back", "", PAUSE, 100.0),
];

/// A Markdown table of those that have been measured.
pub fn goals(results: &Results) -> String {
    let verdict = |is_met| if is_met { "Met" } else { "**Missed**" };
    let ratios = RATIOS.iter().filter_map(|&(work, peer, goal)| {
        let ratio = results.find(work, "Terrace", RATE)?.value / results.find(work, peer, RATE)?.value;
        Some(format!("| {work} | Times {peer} | {ratio:.2} | At least {goal} | {} |\n", verdict(ratio >= goal)))
    });
    let limits = LIMITS.iter().filter_map(|&(work, system, measure, goal)| {
        let value = results.find(work, system, measure)?.value;
        Some(format!("| {work} | {measure} | {} | At most {goal} | {} |\n", short(value), verdict(value <= goal)))
    });
    ["| | | Terrace | Goal | |\n|---|---|---|---|---|\n".into()].into_iter().chain(ratios).chain(limits).collect()
}
