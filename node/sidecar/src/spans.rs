//! A span for each call that comes with a sampled trace context.
//!
//! A front begins a [`Span`] and makes the call within its scope. What runs there notes what it knows, and the span
//! ends when its last holder drops it.

use std::{sync::Arc, time::SystemTime};

use futures::FutureExt;
use parking_lot::Mutex;
use terrace_sidecar_core::{Answer, Error, FutureAnswer, Journey, Origin, call::CallKind, error::code_name};

/// Where the spans go.
pub trait Tracer: Send + Sync {
    /// None unless the context is valid and sampled.
    fn begin(&self, traceparent: &str) -> Option<EndSpan>;
}

pub type EndSpan = Box<dyn FnOnce(CallReport) + Send>;

/// It has no key, no value and no error message, since a message may quote those.
#[derive(Debug)]
pub struct CallReport {
    pub started: SystemTime,
    operation: String,
    pub cache: Option<String>,
    /// The answers, of which a batch has one for each key.
    pub answers: u32,
    pub reads: u32,
    pub hits: u32,
    pub journey: Option<Journey>,
    pub origin: Origin,
    /// The name of the first error's code.
    pub error: Option<String>,
}

impl CallReport {
    /// A call that was refused at once may have no name.
    pub fn operation(&self) -> &str {
        if self.operation.is_empty() { "call" } else { &self.operation }
    }

    pub fn source(&self) -> Option<&'static str> {
        self.journey.map(|journey| match self.origin {
            Origin::Nonstop { .. } => "nonstop",
            Origin::Backlog { .. } => "queued",
            Origin::Stripe if journey.is_near => "near",
            Origin::Stripe => "remote",
        })
    }
}

pub struct Span(Mutex<Option<(CallReport, EndSpan)>>);

tokio::task_local! {
    static CURRENT: Arc<Span>;
}

impl Span {
    /// Without an `operation`, it is named after its first call.
    pub fn begin(tracer: &dyn Tracer, traceparent: &str, operation: impl FnOnce() -> String) -> Option<Arc<Self>> {
        let end = tracer.begin(traceparent)?;
        let report = CallReport {
            started: SystemTime::now(),
            operation: operation(),
            cache: None,
            answers: 0,
            reads: 0,
            hits: 0,
            journey: None,
            origin: Origin::Stripe,
            error: None,
        };
        Some(Arc::new(Self(Mutex::new(Some((report, end))))))
    }

    #[inline]
    pub fn current() -> Option<Arc<Self>> {
        CURRENT.try_with(Arc::clone).ok()
    }

    /// Boxed, so that a caller's future is no larger for a branch that it seldom takes.
    pub fn scope<F: Future>(self: Arc<Self>, call: F) -> impl Future<Output = F::Output> {
        Box::pin(CURRENT.scope(self, call))
    }

    pub fn sync_scope(self: Arc<Self>, call: impl FnOnce()) {
        CURRENT.sync_scope(self, call);
    }

    fn change(&self, change: impl FnOnce(&mut CallReport)) {
        if let Some((report, _)) = &mut *self.0.lock() {
            change(report);
        }
    }

    pub fn note_cache(&self, name: &str) {
        self.change(|report| _ = report.cache.get_or_insert_with(|| name.into()));
    }

    pub fn note_error(&self, code: &str) {
        self.change(|report| _ = report.error.get_or_insert_with(|| code.into()));
    }

    pub fn note_near_hit(&self, cache: &str) {
        self.note_cache(cache);
        self.note(Journey::NEAR, Origin::Stripe, Some(true));
    }

    pub fn note_result(&self, result: &Result<Answer, Error>) {
        match result {
            Ok(answer) => self.note(answer.journey, answer.origin, answer.read().map(|read| read.version.is_some())),
            Err(error) => self.note_error(code_name(error.code)),
        }
    }

    fn note(&self, journey: Journey, origin: Origin, is_hit: Option<bool>) {
        self.change(|report| {
            report.answers += 1;
            report.reads += u32::from(is_hit.is_some());
            report.hits += u32::from(is_hit == Some(true));
            report.journey = Some(report.journey.map_or(journey, |earlier| earlier.joined(journey)));
            if origin != Origin::Stripe {
                report.origin = origin;
            }
        });
    }

    pub fn note_call(&self, kind: CallKind, cache: &str) {
        self.note_cache(cache);
        self.change(|report| {
            if report.operation.is_empty() {
                report.operation = snake_case(&format!("{kind:?}"));
            }
        });
    }

    /// Keeps the span open until the answer has come.
    pub fn follow(self: Arc<Self>, answer: FutureAnswer) -> FutureAnswer {
        answer.inspect(move |result| self.note_result(result)).boxed()
    }
}

impl Drop for Span {
    fn drop(&mut self) {
        self.0.get_mut().take().into_iter().for_each(|(report, end)| end(report));
    }
}

/// `get_all` for `GetAll` or `get-all`. Of a caller's own text, little is left.
pub fn snake_case(name: &str) -> String {
    let mut snake = String::new();
    for letter in name.chars().filter(|&it| it.is_ascii_alphabetic() || it == '-').take(32) {
        if (letter.is_ascii_uppercase() && !snake.is_empty()) || letter == '-' {
            snake.push('_');
        }
        snake.extend(letter.is_ascii_alphabetic().then(|| letter.to_ascii_lowercase()));
    }
    snake
}
