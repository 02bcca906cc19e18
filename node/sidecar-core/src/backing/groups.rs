//! Removes a group as its keys: one by one, and each as any remove is.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures::future::{BoxFuture, join_all};
use terrace_model::{CacheId, CacheOp, Condition, KeyOp, KeyPage, Operation, Output, Terms, Writer};

use super::{Backing, Job};
use crate::{Answer, Error, FutureAnswer};

/// Makes a call, inside the caller's transaction if there is one. It takes a stripe as `Backing::call` does,
/// and a limit.
type Make<'a> = &'a (dyn Fn(Option<u32>, Operation, Duration) -> BoxFuture<'a, FutureAnswer> + Sync);

impl Backing {
    /// The answer counts the entries removed.
    pub async fn remove_group(
        self: &Arc<Self>,
        cache: CacheId,
        group: &str,
        limit: Duration,
        make: Make<'_>,
    ) -> Result<Answer, Error> {
        let (job, removed, mut is_degraded) = (&self.job(cache, limit)?, &AtomicU64::new(0), false);
        let on_stripe = |stripe| async move { job.on(stripe).remove_group(group, make, removed).await };
        for (_, result) in self.stripes.on_all(on_stripe).await {
            let answer = result.map_err(|error| error.of_a_part("of the group"))?;
            is_degraded |= answer.is_degraded();
        }
        Ok(Answer::of(removed.load(Relaxed)).degraded_if(is_degraded))
    }
}

impl Job {
    async fn remove_group(&self, group: &str, make: Make<'_>, removed: &AtomicU64) -> Result<Answer, Error> {
        // A key that has left the group since its page was read stays.
        let remove = KeyOp::Remove { terms: Terms::only_if(Condition::InGroup(group.into())), writer: Writer::Bypass };
        let mut after = None;
        loop {
            let list = self.operation(CacheOp::ListGroup { group: group.into(), after });
            let answer = make(self.stripe, list, self.left()).await.await?;
            // A stripe that was removed meanwhile has no page, and the caller asks the others again.
            if answer.is_degraded() || answer.reply.is_err() {
                return Ok(answer);
            }
            let KeyPage { keys, next_after } = answer.into_output()?;
            let mut answers = Vec::with_capacity(keys.len());
            for key in &keys {
                answers.push(make(None, self.on_key(key, remove.clone()), self.left()).await);
            }
            for result in join_all(answers).await {
                removed.fetch_add(u64::from(result?.is_applied()), Relaxed);
            }
            after = next_after;
            if after.is_none() {
                break;
            }
        }
        // A member that was evicted a moment ago is in no page, and may still have copies.
        if self.cache.settings.strong {
            self.await_recalls().await?;
        }
        Ok(Answer::of(Output::Nothing))
    }
}
