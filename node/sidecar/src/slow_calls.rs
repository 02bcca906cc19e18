//! The log of slow calls.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use terrace_sidecar_core::{Answer, Error, error::code_name};

/// In a failover every call is slow.
const LINES_A_SECOND: u32 = 5;

#[derive(Default)]
struct Second {
    began: Option<Instant>,
    lines: u32,
    /// The slow calls since the last line.
    omitted: u64,
}

#[derive(Default)]
pub struct SlowCalls {
    /// Zero for no log.
    threshold_us: AtomicU64,
    second: Mutex<Second>,
}

impl SlowCalls {
    pub fn set_threshold(&self, threshold: Duration) {
        self.threshold_us.store(threshold.as_micros().try_into().unwrap_or(0), Relaxed);
    }

    #[inline]
    pub fn is_slow(&self, took: Duration) -> bool {
        let threshold = Duration::from_micros(self.threshold_us.load(Relaxed));
        !threshold.is_zero() && took >= threshold
    }

    pub fn log(
        &self,
        cache: &str,
        stripe: Option<u32>,
        is_write: bool,
        took: Duration,
        result: Result<&Answer, &Error>,
    ) {
        let Some(omitted) = self.take_line() else { return };
        let waits: Vec<_> = result.into_iter().flat_map(|answer| answer.journey.waits()).collect();
        tracing::warn!(
            cache = (!cache.is_empty()).then_some(cache),
            stripe,
            kind = if is_write { "write" } else { "read" },
            ms = took.as_millis() as u64,
            waited_for = (!waits.is_empty()).then(|| waits.join(",")),
            error = result.err().map(|error| code_name(error.code)),
            omitted = (omitted > 0).then_some(omitted),
            "a call was slow"
        );
    }

    fn take_line(&self) -> Option<u64> {
        let second = &mut *self.second.lock();
        if second.began.is_none_or(|began| began.elapsed() >= Duration::from_secs(1)) {
            (second.began, second.lines) = (Some(Instant::now()), 0);
        }
        if second.lines == LINES_A_SECOND {
            second.omitted += 1;
            return None;
        }
        second.lines += 1;
        Some(std::mem::take(&mut second.omitted))
    }
}
