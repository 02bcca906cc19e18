use std::time::Duration;

use futures::TryStreamExt;
use terrace_client::{AbsenceCause, Client, ErrorCode, Expiry, KeyState, Lifetimes, Pattern};
use terrace_e2e::{Dev, eventually};

#[tokio::test]
async fn the_rust_client_lists_inspects_counts_and_removes() {
    let dev = Dev::start("{stripes: 2, caches: [{name: c, consistency: Strong, timeToIdle: 1h}]}", 1).await;
    let client = Client::new(&dev.grpc(0)).unwrap();
    let cache = client.cache::<u32>("c");
    let entries = (0..3000).map(|number| (format!("{}:{number}", ["user", "cart"][number % 2]), &7));
    cache.put_all(entries, Expiry::default()).await.unwrap();
    dev.fail_over().await;

    let keys = async |pattern| cache.keys_matching(pattern).try_collect::<Vec<_>>().await.unwrap();
    assert_eq!(keys(Pattern::prefix("user:")).await.len(), 1500);
    assert_eq!(keys(Pattern::glob("*:299[89]")).await.len(), 2);
    let (entry, lifetimes) = cache.get("user:0").with_lifetimes().await.unwrap().value.unwrap();
    let an_hour_idle = Lifetimes { time_to_live: None, time_to_idle: Some(Duration::from_secs(3600)) };
    assert_eq!((entry.value, lifetimes), (7, Some(an_hour_idle)));
    let state = cache.inspect("user:0").await.unwrap().state;
    assert!(matches!(&state, Some(KeyState::Entry(it)) if it.version == entry.version), "{state:?}");

    for key in ["user:0"; 8].into_iter().chain(["absent"]) {
        cache.get(key).await.unwrap();
    }
    let counted = async || Some(cache.statistics().await.unwrap()).filter(|it| it.hits + it.misses == 10);
    assert_eq!(eventually("the gets are counted", counted).await.hit_ratio(), Some(0.9));
    assert_eq!(cache.hot_keys(1).await.unwrap().most_read[0].key, "user:0");
    assert_eq!(client.cache::<u32>("typo").statistics().await.unwrap_err().code(), Some(ErrorCode::UnknownCache));

    assert_eq!(cache.remove_matching(Pattern::prefix("")).await.unwrap_err().code(), Some(ErrorCode::InvalidRequest));
    assert_eq!(cache.remove_matching(Pattern::prefix("user:")).await.unwrap().value, 1500);
    assert_eq!(cache.size().await.unwrap().value, 1500);
    let state = cache.inspect("user:0").await.unwrap().state;
    assert!(matches!(&state, Some(KeyState::Absence(it)) if it.cause() == AbsenceCause::Removed), "{state:?}");
}
