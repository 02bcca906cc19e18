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

#[tokio::test]
async fn a_new_expiry_reaches_copies_and_the_disk_and_leaves_the_rest_of_the_entry() {
    use terrace_client::{Client, Expiry};

    let caches = [
        ("near", ""),
        ("replicated", "mode: Replicated"),
        ("hashes", "mode: Invalidation"),
        ("backed", "loader: {}, writer: {}"),
        ("spilled", "overflow: true, persistence: Synced"),
    ];
    let specs = caches.map(|(name, more)| format!("{{name: {name}, consistency: Strong, {more}}}"));
    let dev = Dev::start(&format!("{{storage: {{size: 1Gi}}, caches: [{}]}}", specs.join(", ")), 2).await;
    let clients = [0, 1].map(|sidecar| Client::new(&dev.grpc(sidecar)).unwrap());
    for (name, _) in caches {
        let [own, other] = clients.each_ref().map(|client| client.cache::<u8>(name));
        let hour = Expiry::after(Duration::from_secs(3600));
        assert!(!own.set_expiry("key", hour).await.unwrap().value);
        other.put("key", &1).groups(["group"]).to_writer(false).await.unwrap();
        let before = other.get("key").entry().await.unwrap().value;
        assert!(own.set_expiry("key", hour).await.unwrap().value);
        assert_eq!(other.get("key").entry().await.unwrap().value, before, "{name}");
        let (_, details) = dev.client(1, name).await.contents().await.unwrap().pop_first().unwrap().1;
        assert!(details.groups == ["group"] && details.time_to_live.is_some_and(|it| it.seconds > 3000), "{name}");

        assert!(own.set_expiry("key", Expiry::after(Duration::from_millis(1))).await.unwrap().value);
        let is_gone = async || other.get("key").bypass_loader().await.unwrap().is_none().then_some(());
        terrace_e2e::eventually("it has expired", is_gone).await;
    }
}
