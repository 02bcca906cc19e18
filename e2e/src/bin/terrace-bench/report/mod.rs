//! The figures of a run, and the page that shows them.

mod chart;
mod goals;
mod page;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::{goals::goals, page::publish};

pub const RATE: &str = "Calls a second";
pub const BYTES: &str = "Bytes";
pub const PAUSE: &str = "Longest pause, ms";
pub const SHARE: &str = "Of a near hit, %";
pub const LONGEST: &str = "Longest, ms";

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Figure {
    table: String,
    work: String,
    system: String,
    measure: String,
    /// Of several rounds, the median.
    value: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    range: Option<[f64; 2]>,
}

impl Figure {
    fn text(&self) -> String {
        let range = self.range.map(|[least, most]| format!(" ({} to {})", short(least), short(most)));
        short(self.value) + &range.unwrap_or_default()
    }
}

#[derive(Default)]
pub struct Results(Vec<Figure>);

impl Results {
    /// `system` is empty in a table of Terrace alone.
    pub fn row(&mut self, table: &str, work: &str, system: &str) -> Row<'_> {
        Row { results: self, place: [table, work, system].map(Into::into), line: String::new() }
    }

    fn find(&self, work: &str, system: &str, measure: &str) -> Option<&Figure> {
        self.0.iter().find(|it| it.work == work && it.system == system && it.measure == measure)
    }
}

/// Printed when dropped.
pub struct Row<'a> {
    results: &'a mut Results,
    place: [String; 3],
    line: String,
}

impl Row<'_> {
    pub fn value(&mut self, measure: &str, value: f64) -> &mut Self {
        self.add(measure, value, None)
    }

    pub fn millis(&mut self, measure: &str, time: Duration) -> &mut Self {
        self.value(measure, time.as_secs_f64() * 1000.0)
    }

    pub fn spread(&mut self, measure: &str, mut samples: Vec<f64>) -> &mut Self {
        samples.sort_by(f64::total_cmp);
        self.add(measure, median(&samples), Some([samples[0], samples[samples.len() - 1]].map(f64::round)))
    }

    fn add(&mut self, measure: &str, value: f64, range: Option<[f64; 2]>) -> &mut Self {
        let ([table, work, system], value) = (self.place.clone(), (value * 1000.0).round() / 1000.0);
        let figure = self.results.0.push_mut(Figure { table, work, system, measure: measure.into(), value, range });
        self.line += &format!(" | {measure}: {}", figure.text());
        self
    }
}

impl Drop for Row<'_> {
    fn drop(&mut self) {
        println!("{}{}", self.place.join(" / ").trim_end_matches(" / "), self.line);
    }
}

pub fn median(samples: &[f64]) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[sorted.len() / 2]
}

/// About three digits.
fn short(value: f64) -> String {
    match value {
        1e6.. => format!("{:.2}M", value / 1e6),
        1e5.. => format!("{:.0}k", value / 1e3),
        1e4.. => format!("{:.1}k", value / 1e3),
        _ if value >= 100.0 || value.fract() == 0.0 => format!("{value:.0}"),
        10.0.. => format!("{value:.1}"),
        _ => format!("{value:.2}"),
    }
}

/// In the order of their first appearance.
fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}
