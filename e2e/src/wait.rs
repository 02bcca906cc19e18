use std::time::{Duration, Instant};

use tokio::time::sleep;

/// Polls until `check` has a value. Panics, naming `what`, if that takes too long.
pub async fn eventually<T>(what: &str, check: impl AsyncFnMut() -> Option<T>) -> T {
    eventually_within(Duration::from_secs(60), what, check).await
}

pub async fn eventually_within<T>(limit: Duration, what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = check().await {
            return value;
        }
        assert!(started.elapsed() < limit, "waited {limit:?} in vain until {what}");
        sleep((started.elapsed() / 10).clamp(Duration::from_millis(10), Duration::from_secs(1))).await;
    }
}
