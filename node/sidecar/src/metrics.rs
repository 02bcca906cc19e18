use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use terrace_proto::v1::ErrorCode;
use terrace_runtime::metrics::{Durations, MetricsPage};
use terrace_sidecar_core::{
    Error,
    backing::{Backends, Role},
    call::CallKind,
    error::code_name,
};

use crate::slow_calls::SlowCalls;

/// The labels of the calls.
const OPERATIONS: [&str; 8] = ["get", "put", "remove", "contains", "clear", "size", "scan", "increment"];

#[derive(Default)]
pub struct Metrics {
    calls: [AtomicU64; OPERATIONS.len()],
    errors: [AtomicU64; ErrorCode::NotAllowed as usize + 1],
    degraded: AtomicU64,
    attachments: AtomicU64,
    closed_connections: AtomicU64,
    reads: Durations,
    writes: Durations,
    pub slow_calls: SlowCalls,
}

impl Metrics {
    pub fn called(&self, kind: CallKind, count: u64) {
        let Self { calls: [get, put, remove, contains, clear, size, scan, increment], .. } = self;
        let calls = match kind {
            CallKind::Get => get,
            CallKind::Put | CallKind::SetExpiry => put,
            CallKind::Remove => remove,
            CallKind::Contains => contains,
            CallKind::Clear => clear,
            CallKind::Size => size,
            CallKind::Scan => scan,
            CallKind::Increment => increment,
        };
        calls.fetch_add(count, Relaxed);
    }

    pub fn answered(&self, is_write: bool, count: u64, after: Duration) {
        if is_write { &self.writes } else { &self.reads }.add(count, after);
    }

    pub fn hit(&self, count: u64, after: Duration) {
        self.called(CallKind::Get, count);
        self.answered(false, count, after);
    }

    pub fn degraded(&self) {
        self.degraded.fetch_add(1, Relaxed);
    }

    pub fn failed(&self, error: &Error) {
        self.errors[error.code as usize].fetch_add(1, Relaxed);
    }

    pub fn attached(&self) {
        self.attachments.fetch_add(1, Relaxed);
    }

    pub fn closed_connections(&self, count: u64) {
        self.closed_connections.fetch_add(count, Relaxed);
    }

    pub fn write(&self, page: &MetricsPage) {
        let help = "From taking a call to having its answer.";
        page.durations("terrace_sidecar_call_seconds", help, "kind", [("read", &self.reads), ("write", &self.writes)]);
        let calls = OPERATIONS.into_iter().zip(&self.calls).map(|(name, count)| ([name], count.load(Relaxed)));
        page.counters("terrace_sidecar_calls_total", "Well-formed calls from the app.", ["operation"], calls);
        page.counters("terrace_sidecar_errors_total", "Calls that failed.", ["code"], rows(&self.errors, code_name));
        let degraded = self.degraded.load(Relaxed);
        page.counter("terrace_sidecar_degraded_total", "Answers that a nonstop behaviour made up.", degraded);
        let attachments = self.attachments.load(Relaxed);
        page.counter("terrace_sidecar_attachments_total", "Times this sidecar attached to an active.", attachments);
        let (help, closed) = ("Connections closed to free memory.", self.closed_connections.load(Relaxed));
        page.counter("terrace_sidecar_closed_connections_total", help, closed);
    }
}

pub fn write_backends(backends: &Backends, page: &MetricsPage) {
    let calls = [("loader", Role::Loader), ("writer", Role::Writer)].into_iter().flat_map(|(name, role)| {
        let [done, failed] = backends.calls(role);
        [([name, "done"], done), ([name, "failed"], failed)]
    });
    page.counters("terrace_sidecar_backend_calls_total", "Calls of loaders and writers.", ["role", "result"], calls);
}

/// A row for each value of a protobuf enum but the unspecified one.
fn rows<E: TryFrom<i32>>(
    counts: &[AtomicU64],
    name: fn(E) -> &'static str,
) -> impl Iterator<Item = ([String; 1], u64)> {
    let row = move |(value, count): (i32, &AtomicU64)| {
        Some(([name(E::try_from(value).ok()?).to_lowercase()], count.load(Relaxed)))
    };
    (0..).zip(counts).skip(1).filter_map(row)
}
