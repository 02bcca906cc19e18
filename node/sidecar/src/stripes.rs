//! What the parts that take several operations for a call see of the world. They have no other I/O, and no clock.

use std::time::Duration;

use futures::{FutureExt, future::BoxFuture};
use terrace_proto::internal::{Operation, Outcome};
use tokio::sync::oneshot;

use crate::Error;

pub type Reply = BoxFuture<'static, Result<Outcome, Error>>;

pub trait Stripes: Send + Sync {
    fn count(&self) -> u32;
    /// Ends once the operation has its place in the stripe's queue, where it stays if the reply is dropped. `limit`
    /// shortens the cache's timeout.
    fn send(&self, stripe: u32, operation: Operation, limit: Duration) -> BoxFuture<'_, Reply>;
    fn now(&self) -> Duration;
    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()>;
    fn spawn(&self, task: BoxFuture<'static, ()>);
}

impl dyn Stripes {
    pub(crate) fn until(&self, deadline: Duration) -> Duration {
        deadline.saturating_sub(self.now())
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
