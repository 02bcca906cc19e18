//! Turns on what shows single calls: their spans, and the log of slow ones.

use std::time::{Duration, Instant};

use futures::FutureExt;
use terrace_model::CacheId;
use terrace_proto::{internal::Topology, v1::ErrorCode};
use terrace_sidecar_core::{FutureAnswer, Wait, dispatch::cache_with_id};

use super::{Cluster, View};
use crate::spans::Tracer;

impl Cluster {
    /// Only the first one counts.
    pub fn trace_to(&self, tracer: impl Tracer + 'static) {
        let _ = self.shared.tracer.set(Box::new(tracer));
    }

    /// Zero turns the log off.
    pub fn log_calls_slower_than(&self, threshold: Duration) {
        self.metrics().slow_calls.set_threshold(threshold);
    }

    #[inline]
    pub(crate) fn tracer(&self) -> Option<&dyn Tracer> {
        self.shared.tracer.get().map(Box::as_ref)
    }

    /// Logs a call that a loader or a writer has made slow. The sessions log those that are slow on a stripe.
    pub(super) fn time_backends(
        &self,
        view: &View,
        cache: CacheId,
        is_write: bool,
        started: Instant,
        answer: FutureAnswer,
    ) -> FutureAnswer {
        if !view.cache(cache.0).is_ok_and(|it| it.loader.is_some() || it.writer.is_some()) {
            return answer;
        }
        let (metrics, topology) = (self.shared.metrics.clone(), view.topology.clone());
        let logged = answer.inspect(move |result| {
            let has_waited = match result {
                Ok(answer) => answer.journey.has(Wait::Loader) || answer.journey.has(Wait::Writer),
                Err(error) => matches!(error.code, ErrorCode::LoaderFailed | ErrorCode::WriterFailed),
            };
            if has_waited && metrics.slow_calls.is_slow(started.elapsed()) {
                let name = cache_name(&topology, cache);
                metrics.slow_calls.log(name, None, is_write, started.elapsed(), result.as_ref());
            }
        });
        logged.boxed()
    }
}

impl View {
    pub fn cache_name(&self, id: CacheId) -> &str {
        cache_name(&self.topology, id)
    }
}

pub fn cache_name(topology: &Topology, id: CacheId) -> &str {
    cache_with_id(topology, id.0).map_or("", |cache| &cache.name)
}
