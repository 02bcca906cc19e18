//! Only lower bounds on time are asserted, which a slow machine cannot break.

use std::time::{Duration, Instant};

use terrace_e2e::{Client, Dev, eventually, process::Signal};

async fn gone(client: &Client, key: &str) {
    eventually(&format!("{key} expires"), async || (!client.contains(key).await.unwrap()).then_some(())).await;
}

#[tokio::test]
async fn entries_expire_unread_on_every_member_unless_their_put_says_otherwise() {
    let dev = Dev::start("{caches: [{name: live, timeToLive: 500ms}, {name: idle, timeToIdle: 500ms}]}", 1).await;
    let (live, idle) = (dev.client(0, "live").await, dev.client(0, "idle").await);
    live.put_expiring("lasting", Some(Duration::ZERO), None).await.unwrap();
    idle.put_expiring("lasting", None, Some(Duration::from_secs(3600))).await.unwrap();
    for key in 0..100 {
        live.put(key.to_string(), "value").await.unwrap();
        idle.put(key.to_string(), "value").await.unwrap();
    }
    for member in ["shop-0-0", "shop-0-1"] {
        let swept = async || (dev.metric(member, "terrace_node_cache_entries").await? == 2.0).then_some(());
        eventually("the entries are removed", swept).await;
    }
    assert!(live.contains("lasting").await.unwrap() && idle.contains("lasting").await.unwrap());
}

#[tokio::test]
async fn expiry_times_and_their_prolonging_survive_a_promotion() {
    const IDLE: Duration = Duration::from_secs(4);
    let dev = Dev::start("{}", 1).await;
    let client = dev.client(0, "default").await;
    let written = Instant::now();
    client.put_expiring("live", Some(2 * IDLE), None).await.unwrap();
    client.put_expiring("read", None, Some(IDLE)).await.unwrap();
    client.put_expiring("unread", None, Some(IDLE)).await.unwrap();

    // Contains is no use of an entry, so only the one that is read outlives its idle time.
    let last_read = eventually("the unread entry expires", async || {
        let at = Instant::now();
        assert!(client.get("read").await.unwrap().is_some());
        (!client.contains("unread").await.unwrap()).then_some(at)
    })
    .await;
    assert!(written.elapsed() >= IDLE);

    dev.signal(&dev.active(0).await.0, Signal::SIGKILL);
    let lasted = async |key, since: Instant| {
        gone(&client, key).await;
        since.elapsed()
    };
    let (read, live) = tokio::join!(lasted("read", last_read), lasted("live", written));
    assert!(read >= IDLE && live >= 2 * IDLE, "{read:?} {live:?}");
}
