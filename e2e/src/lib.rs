//! What the tests and the benchmark of whole clusters share.

pub mod checked;
mod client;
mod dev;
pub mod http;
mod knock;
pub mod kubernetes;
pub mod load;
mod lock;
pub mod process;
mod programs;
pub mod recorded;
pub mod transaction;
pub mod tutorial;
mod wait;
mod writer;

pub use client::Client;
pub use dev::{Dev, free_ports, terrace};
pub use knock::Knock;
pub use lock::Lock;
pub use programs::{program, released, released_source, workspace};
pub use wait::{eventually, eventually_within};
pub use writer::{Report, Writer};

/// How many rounds a test makes: few by default, many under `make soak`.
pub fn rounds(quick: u64, soak: u64) -> u64 {
    if std::env::var_os("TERRACE_SOAK").is_some() { soak } else { quick }
}

/// The sum of the Prometheus series that a selector such as `name{label="value"}` matches, if there are any.
pub fn metric(metrics: &str, selector: &str) -> Option<f64> {
    let (name, labels) = selector.split_once('{').unwrap_or((selector, ""));
    let has_labels = |line: &str| labels.trim_end_matches('}').split(',').all(|label| line.contains(label));
    let lines = metrics.lines().filter(|line| line.split(['{', ' ']).next() == Some(name) && has_labels(line));
    let values = lines.filter_map(|line| line.rsplit(' ').next());
    values.filter_map(|value| value.parse().ok()).reduce(|sum: f64, value| sum + value)
}
