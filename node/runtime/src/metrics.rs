//! Prometheus metrics, read off a process's state at each scrape.

use prometheus::{CounterVec, GaugeVec, Opts, Registry, TextEncoder};

/// The answer to one scrape.
#[derive(Default)]
pub struct Sheet(Registry);

impl Sheet {
    pub fn counter(&self, name: &str, help: &str, value: u64) {
        self.counters::<0, &str>(name, help, [], [([], value)]);
    }

    pub fn gauge(&self, name: &str, help: &str, value: u64) {
        self.gauges::<0, &str>(name, help, [], [([], value)]);
    }

    pub fn counters<const N: usize, L: AsRef<str> + std::fmt::Debug>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        rows: impl IntoIterator<Item = ([L; N], u64)>,
    ) {
        let family = CounterVec::new(Opts::new(name, help), &labels).expect("metric names are valid");
        rows.into_iter().for_each(|(values, count)| family.with_label_values(&values).inc_by(count as f64));
        self.0.register(Box::new(family)).expect("metric names are unique");
    }

    pub fn gauges<const N: usize, L: AsRef<str> + std::fmt::Debug>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        rows: impl IntoIterator<Item = ([L; N], u64)>,
    ) {
        let family = GaugeVec::new(Opts::new(name, help), &labels).expect("metric names are valid");
        rows.into_iter().for_each(|(values, value)| family.with_label_values(&values).set(value as f64));
        self.0.register(Box::new(family)).expect("metric names are unique");
    }

    pub(crate) fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.0.gather()).expect("gathering leaves out empty families")
    }
}
