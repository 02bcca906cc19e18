//! Removes a group as its keys: one by one, and each as any remove is.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures::future::{BoxFuture, join_all};
use terrace_proto::{
    internal::{Extra, Operation, Outcome, ScanPage, Terms, Verdict, operation::Kind, terms::Condition},
    v1::ErrorCode,
};

use super::{Backing, Job};
use crate::{Error, Reply};

/// Makes a call, inside the caller's transaction if there is one. It takes a stripe as `Backing::call` does,
/// and a limit.
type Make<'a> = &'a (dyn Fn(Option<u32>, Operation, Duration) -> BoxFuture<'a, Reply> + Sync);

impl Backing {
    /// The outcome's number is that of the entries removed.
    pub async fn remove_group(
        self: &Arc<Self>,
        cache: u64,
        group: &str,
        limit: Duration,
        make: Make<'_>,
    ) -> Result<Outcome, Error> {
        let (job, removed, mut joint) = (&self.job(cache, limit)?, &AtomicU64::new(0), Outcome::default());
        let on_stripe = |stripe| async move { job.on(stripe).remove_group(group, make, removed).await };
        for (_, result) in self.stripes.on_all(on_stripe).await {
            joint = joint.joined(result.map_err(|error| match error.code {
                ErrorCode::Unavailable | ErrorCode::Locked | ErrorCode::Overloaded | ErrorCode::OutcomeUnknown => {
                    let message = format!("a part of the group may be left: {}", error.without_consequence());
                    Error::new(ErrorCode::OutcomeUnknown, message)
                }
                _ => error,
            })?);
        }
        Ok(Outcome { number: removed.load(Relaxed), ..joint })
    }
}

impl Job {
    async fn remove_group(&self, group: &str, make: Make<'_>, removed: &AtomicU64) -> Result<Outcome, Error> {
        let mut members = self.operation(Kind::Members).with(Extra { groups: vec![group.into()], ..Extra::default() });
        // A key that has left the group since its page was read stays.
        let terms = Terms { condition: Some(Condition::Group(group.into())), ..Terms::default() };
        let remove = Operation { terms: Some(Box::new(terms)), ..self.operation(Kind::Remove) };
        loop {
            let outcome = make(self.stripe, members.clone(), self.left()).await.await?;
            let Some(page) = outcome.scanned else {
                return Ok(Outcome { degraded: true, ..Outcome::default() });
            };
            let mut replies = Vec::with_capacity(page.entries.len());
            for entry in page.entries {
                replies.push(make(None, Operation { key: entry.key, ..remove.clone() }, self.left()).await);
            }
            for result in join_all(replies).await {
                removed.fetch_add(u64::from(result?.verdict() == Verdict::Done), Relaxed);
            }
            let Some(after) = page.next_after else { break };
            (members.key, members.page) = (after, Some(Box::new(ScanPage { resumes: true, ..ScanPage::default() })));
        }
        // A member that was evicted a moment ago is in no page, and may still have copies.
        if self.cache.settings.strong {
            self.spread().await?;
        }
        Ok(Outcome::default())
    }
}
