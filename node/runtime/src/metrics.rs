//! Prometheus metrics, read off a process's state at each scrape.

use prometheus::{CounterVec, Gauge, GaugeVec, HistogramVec, Opts, Registry, TextEncoder};
use terrace_tls::Folder;

/// The answer to one scrape.
#[derive(Default)]
pub struct Sheet(Registry);

impl Sheet {
    /// Every series gets these labels.
    pub fn labelled(labels: impl IntoIterator<Item = (&'static str, String)>) -> Self {
        let labels = labels.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
        Self(Registry::new_custom(None, Some(labels)).expect("label names are valid"))
    }

    pub fn seconds(&self, name: &str, help: &str, value: std::time::Duration) {
        let gauge = Gauge::new(name, help).expect("metric names are valid");
        gauge.set(value.as_secs_f64());
        self.0.register(Box::new(gauge)).expect("metric names are unique");
    }

    pub fn histograms(&self, family: &HistogramVec) {
        self.0.register(Box::new(family.clone())).expect("metric names are unique");
    }

    pub fn certificate(&self, tls: &Folder) {
        let Ok(own) = tls.current() else { return };
        let help = "When the certificate in use ends.";
        self.gauge("terrace_certificate_expiry_timestamp_seconds", help, own.expires as u64);
        let help = "When the certificate in use is due for renewal.";
        self.gauge("terrace_certificate_renewal_timestamp_seconds", help, own.renew_at() as u64);
    }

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
        let mut families = self.0.gather();
        // The registry appends the common labels in any order.
        for series in families.iter_mut().flat_map(|family| family.mut_metric()) {
            let mut labels = series.take_label();
            labels.sort_by(|a, b| a.name().cmp(b.name()));
            series.set_label(labels);
        }
        TextEncoder::new().encode_to_string(&families).expect("gathering leaves out empty families")
    }
}
