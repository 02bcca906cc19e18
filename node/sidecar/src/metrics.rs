use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use terrace_proto::{internal::operation::Kind, v1::ErrorCode};
use terrace_runtime::metrics::Sheet;

use crate::{Error, error::code_name};

#[derive(Default)]
pub struct Metrics {
    calls: [AtomicU64; Kind::Scan as usize + 1],
    errors: [AtomicU64; ErrorCode::OutcomeUnknown as usize + 1],
    attachments: AtomicU64,
}

impl Metrics {
    pub fn called(&self, kind: Kind) {
        self.calls[kind as usize].fetch_add(1, Relaxed);
    }

    pub fn failed(&self, error: &Error) {
        self.errors[error.code as usize].fetch_add(1, Relaxed);
    }

    pub fn attached(&self) {
        self.attachments.fetch_add(1, Relaxed);
    }

    pub fn write(&self, sheet: &Sheet) {
        let calls = rows(&self.calls, |kind: Kind| kind.as_str_name().trim_start_matches("KIND_"));
        sheet.counters("terrace_sidecar_calls_total", "Well-formed calls from the app.", ["operation"], calls);
        sheet.counters("terrace_sidecar_errors_total", "Calls that failed.", ["code"], rows(&self.errors, code_name));
        let attachments = self.attachments.load(Relaxed);
        sheet.counter("terrace_sidecar_attachments_total", "Times this sidecar attached to an active.", attachments);
    }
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
