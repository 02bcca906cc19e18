//! Bulk-load mode.

use std::time::{Duration, Instant};

use terrace_model::{CacheId, CacheOp, Operation};
use terrace_proto::v1::{BulkLoadStatus, ErrorCode};
use terrace_sidecar_core::{Answer, Error, call::find_cache};
use tokio::time::sleep;

use super::Cluster;

/// How often the stripes are asked whether a bulk load has ended.
const LONGEST_POLL: Duration = Duration::from_millis(100);

impl Cluster {
    pub async fn set_bulk_load(
        &self,
        cache: &str,
        enabled: bool,
        limit: Option<Duration>,
    ) -> Result<BulkLoadStatus, Error> {
        let started = Instant::now();
        if !enabled {
            self.ask_all(cache, CacheOp::EndBulkLoad, limit).await?;
            let is_coherent = async || Ok(!self.is_recalling(cache, limit).await?);
            if !self.poll(started, limit.unwrap_or(Duration::MAX), is_coherent).await? {
                let message = "bulk-load mode is off here, but another sidecar has yet to drop its copies";
                return Err(Error::new(ErrorCode::Unavailable, message));
            }
        } else if let Err(error) = self.ask_all(cache, CacheOp::StartBulkLoad, limit).await {
            let _ = self.ask_all(cache, CacheOp::EndBulkLoad, Some(LONGEST_POLL)).await;
            return Err(error);
        }
        self.bulk_load(cache, Duration::ZERO, limit).await
    }

    /// `limit` shortens the wait too.
    pub async fn bulk_load(
        &self,
        cache: &str,
        wait: Duration,
        limit: Option<Duration>,
    ) -> Result<BulkLoadStatus, Error> {
        let anywhere = if wait.is_zero() {
            self.has_loaders(cache, limit).await?
        } else {
            let is_over =
                async || Ok(!self.has_loaders(cache, limit).await? && !self.is_recalling(cache, limit).await?);
            !self.poll(Instant::now(), wait.min(limit.unwrap_or(Duration::MAX)), is_over).await?
        };
        let view = self.view(limit).await?;
        let id = find_cache(&view.topology, cache)?.id;
        Ok(BulkLoadStatus { anywhere, here: view.is_loading(id) })
    }

    async fn has_loaders(&self, cache: &str, limit: Option<Duration>) -> Result<bool, Error> {
        Ok(self.ask_all(cache, CacheOp::CountBulkLoaders, limit).await?.into_output::<u64>()? > 0)
    }

    async fn is_recalling(&self, cache: &str, limit: Option<Duration>) -> Result<bool, Error> {
        self.ask_all(cache, CacheOp::IsRecalling, limit).await?.into_output()
    }

    async fn ask_all(&self, cache: &str, op: CacheOp, limit: Option<Duration>) -> Result<Answer, Error> {
        let ask = async {
            let (started, view) = (Instant::now(), self.view_of(cache, limit).await?);
            let operation = Operation::new(CacheId(find_cache(&view.topology, cache)?.id), op);
            let left = limit.unwrap_or(Duration::MAX).saturating_sub(started.elapsed());
            view.dispatcher.fan_out(operation, false, left).await.await
        };
        ask.await.inspect_err(|error| self.metrics().failed(error))
    }

    /// Returns whether `holds` came true in time.
    async fn poll<F>(&self, started: Instant, wait: Duration, holds: impl Fn() -> F) -> Result<bool, Error>
    where
        F: Future<Output = Result<bool, Error>>,
    {
        while !holds().await? {
            let Some(left) = wait.checked_sub(started.elapsed()) else { return Ok(false) };
            sleep(started.elapsed().min(LONGEST_POLL).min(left)).await;
        }
        Ok(true)
    }
}
