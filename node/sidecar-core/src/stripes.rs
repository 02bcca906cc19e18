//! What the parts that take several operations for a call see of the world. They have no other I/O, and no clock.

use std::{sync::Arc, time::Duration};

use futures::{
    FutureExt,
    future::{BoxFuture, join_all},
};
use terrace_model::Operation;
use terrace_proto::internal::Topology;
use tokio::sync::oneshot;

use crate::FutureAnswer;

pub trait Stripes: Send + Sync {
    /// At least as new as the one under which any reply so far was given.
    fn topology(&self) -> Arc<Topology>;
    /// Ends once the operation has its place in the stripe's queue, where it stays if the reply is dropped. `limit`
    /// shortens the cache's timeout. Without a stripe the operation follows its slot. With one, it may be answered
    /// as moved.
    fn send(&self, stripe: Option<u32>, operation: Operation, limit: Duration) -> BoxFuture<'_, FutureAnswer>;
    /// Whether this sidecar has the cache in bulk-load mode.
    fn is_loading(&self, cache: u64) -> bool;
    /// For the hit ratio of a cache whose gets only the backing can judge.
    fn count_get(&self, _get: &Operation, _is_hit: bool) {}
    fn now(&self) -> Duration;
    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()>;
    fn spawn(&self, task: BoxFuture<'static, ()>);
}

impl dyn Stripes {
    pub(crate) fn until(&self, deadline: Duration) -> Duration {
        deadline.saturating_sub(self.now())
    }

    /// Asks every stripe that has slots, again and again until none has moved meanwhile.
    pub(crate) async fn on_all<F: Future>(&self, ask: impl Fn(u32) -> F) -> Vec<(u32, F::Output)> {
        loop {
            let before = self.topology();
            let answers =
                join_all(before.serving().into_iter().map(|stripe| ask(stripe).map(move |it| (stripe, it)))).await;
            if self.topology().slots_epoch == before.slots_epoch {
                return answers;
            }
        }
    }

    /// Runs a task to its end, even if its caller goes away.
    pub(crate) fn detach<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let (sender, result) = oneshot::channel();
        self.spawn(async move { drop(sender.send(task.await)) }.boxed());
        result
    }

    /// None if the task takes longer than `time`.
    pub(crate) async fn within<T>(&self, time: Duration, task: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            output = task => Some(output),
            () = async { self.sleep(time).await } => None,
        }
    }
}
