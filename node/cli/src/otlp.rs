//! Exports the sidecar's spans to an OpenTelemetry collector.

use std::{collections::HashMap, time::Duration};

use anyhow::{Context, Result};
use opentelemetry::{
    Array, KeyValue, StringValue, Value,
    propagation::TextMapPropagator,
    trace::{Span, SpanKind, Status, TraceContextExt, Tracer as _, TracerProvider},
};
use opentelemetry_otlp::{SpanExporter, WithExportConfig};
use opentelemetry_sdk::{
    Resource,
    propagation::TraceContextPropagator,
    trace::{SdkTracer, SdkTracerProvider},
};
use terrace_sidecar::{CallReport, EndSpan, Tracer};
use tonic::transport::Uri;

/// How long a stopping sidecar waits for the collector.
const LAST_EXPORT: Duration = Duration::from_secs(1);
/// A context of version 0 has 55 bytes.
const LONGEST_TRACEPARENT: usize = 256;

pub fn endpoint(text: &str) -> Result<String, &'static str> {
    let is_plain = text.parse::<Uri>().is_ok_and(|uri| uri.scheme_str() == Some("http") && uri.path() == "/");
    is_plain.then(|| text.into()).ok_or("it must be http://HOST:PORT, the OTLP/gRPC port of a collector")
}

#[derive(Clone)]
pub struct Exporter {
    provider: SdkTracerProvider,
    tracer: SdkTracer,
}

impl Exporter {
    /// Spans wait in a bounded queue, and are dropped while the collector does not take them.
    pub fn start(endpoint: &str, cluster: &str) -> Result<Self> {
        let exporter = SpanExporter::builder().with_tonic().with_endpoint(endpoint).build();
        let exporter = exporter.with_context(|| format!("cannot export spans to {endpoint}"))?;
        let resource = Resource::builder()
            .with_service_name("terrace-sidecar")
            .with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")))
            .with_attribute(KeyValue::new("terrace.cluster", cluster.to_owned()));
        let provider =
            SdkTracerProvider::builder().with_resource(resource.build()).with_batch_exporter(exporter).build();
        Ok(Self { tracer: provider.tracer("terrace"), provider })
    }

    pub async fn finish(self) {
        // The export needs this runtime to go on.
        let _ = tokio::task::spawn_blocking(move || self.provider.shutdown_with_timeout(LAST_EXPORT)).await;
    }
}

impl Tracer for Exporter {
    fn begin(&self, traceparent: &str) -> Option<EndSpan> {
        let traceparent = Some(traceparent).filter(|it| it.len() <= LONGEST_TRACEPARENT)?;
        let headers = HashMap::from([("traceparent".to_owned(), traceparent.to_owned())]);
        let parent = TraceContextPropagator::new().extract_with_context(&opentelemetry::Context::new(), &headers);
        if !parent.span().span_context().is_sampled() {
            return None;
        }
        let tracer = self.tracer.clone();
        Some(Box::new(move |report| {
            let name = [report.operation(), report.cache.as_deref().unwrap_or_default()].join(" ");
            let span = tracer.span_builder(name.trim().to_owned()).with_kind(SpanKind::Server);
            let span = span.with_start_time(report.started).with_attributes(attributes(&report));
            let mut span = span.start_with_context(&tracer, &parent);
            report.error.into_iter().for_each(|code| span.set_status(Status::error(code)));
            span.end();
        }))
    }
}

fn attributes(report: &CallReport) -> Vec<KeyValue> {
    let waits: Vec<_> = report.journey.iter().flat_map(|it| it.waits()).map(StringValue::from).collect();
    let is_batch = report.answers > 1;
    let all = [
        ("db.system.name", Some(Value::from("terrace"))),
        ("db.operation.name", Some(report.operation().to_owned().into())),
        ("db.collection.name", report.cache.clone().map(Value::from)),
        ("db.operation.batch.size", is_batch.then(|| i64::from(report.answers).into())),
        ("error.type", report.error.clone().map(Value::from)),
        ("terrace.source", report.source().map(Value::from)),
        ("terrace.hit", (report.reads > 0).then(|| (report.hits == report.reads).into())),
        ("terrace.hits", (is_batch && report.reads > 0).then(|| i64::from(report.hits).into())),
        ("terrace.waited_for", (!waits.is_empty()).then_some(Value::Array(Array::String(waits)))),
    ];
    all.into_iter().filter_map(|(key, value)| Some(KeyValue::new(key, value?))).collect()
}
