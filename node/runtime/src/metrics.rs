//! Prometheus metrics, read off a process's state at each scrape.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use prometheus::{
    CounterVec, Gauge, GaugeVec, Opts, Registry, TextEncoder,
    core::{Collector, Desc},
    proto::{Bucket, Histogram, LabelPair, Metric, MetricFamily, MetricType},
};
use terrace_proto::latency::{BOUNDS_US, BUCKETS, bucket};
use terrace_tls::Folder;

/// A histogram that counts a whole batch of calls at once.
#[derive(Default)]
pub struct Durations {
    counts: [AtomicU64; BUCKETS],
    sum_us: AtomicU64,
}

impl Durations {
    pub fn of_counts(counts: &[u64], sum_us: u64) -> Self {
        Self {
            counts: std::array::from_fn(|place| counts.get(place).copied().unwrap_or(0).into()),
            sum_us: sum_us.into(),
        }
    }

    pub fn add(&self, count: u64, duration: Duration) {
        let micros = duration.as_micros() as u64;
        self.counts[bucket(micros)].fetch_add(count, Relaxed);
        self.sum_us.fetch_add(count * micros, Relaxed);
    }

    fn histogram(&self) -> Histogram {
        let (mut histogram, mut buckets, mut total) = (Histogram::default(), Vec::new(), 0);
        for (bound, count) in BOUNDS_US.iter().zip(&self.counts) {
            total = count.load(Relaxed).saturating_add(total);
            let bucket = buckets.push_mut(Bucket::default());
            bucket.set_upper_bound(*bound as f64 / 1e6);
            bucket.set_cumulative_count(total);
        }
        histogram.set_bucket(buckets);
        histogram.set_sample_count(self.counts[BOUNDS_US.len()].load(Relaxed).saturating_add(total));
        histogram.set_sample_sum(self.sum_us.load(Relaxed) as f64 / 1e6);
        histogram
    }
}

struct Collected(Desc, MetricFamily);

impl Collector for Collected {
    fn desc(&self) -> Vec<&Desc> {
        vec![&self.0]
    }

    fn collect(&self) -> Vec<MetricFamily> {
        vec![self.1.clone()]
    }
}

/// The answer to one scrape.
#[derive(Default)]
pub struct MetricsPage(Registry);

impl MetricsPage {
    /// Every series gets these labels.
    pub fn labelled(labels: impl IntoIterator<Item = (&'static str, String)>) -> Self {
        let labels = labels.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
        Self(Registry::new_custom(None, Some(labels)).expect("label names are valid"))
    }

    pub fn seconds(&self, name: &str, help: &str, value: Duration) {
        let gauge = Gauge::new(name, help).expect("metric names are valid");
        gauge.set(value.as_secs_f64());
        self.0.register(Box::new(gauge)).expect("metric names are unique");
    }

    pub fn durations<'a>(
        &self,
        name: &str,
        help: &str,
        label: &str,
        rows: impl IntoIterator<Item = (&'a str, &'a Durations)>,
    ) {
        let series = rows.into_iter().map(|(value, durations)| {
            let (mut pair, mut series) = (LabelPair::default(), Metric::default());
            pair.set_name(label.into());
            pair.set_value(value.into());
            series.set_label(vec![pair]);
            series.set_histogram(durations.histogram());
            series
        });
        let mut family = MetricFamily::default();
        family.set_name(name.into());
        family.set_help(help.into());
        family.set_field_type(MetricType::HISTOGRAM);
        family.set_metric(series.collect());
        let desc = Desc::new(name.into(), help.into(), vec![label.into()], HashMap::new());
        self.0
            .register(Box::new(Collected(desc.expect("metric names are valid"), family)))
            .expect("metric names are unique");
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
