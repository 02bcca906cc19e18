use terrace_e2e::{Dev, Writer, eventually, load::Load, process::Signal, terrace};
use terrace_proto::{
    internal::Move,
    v1::{PutRequest, XaCode, lock_response::Event},
};
use tonic::Code;

use crate::{assert_error, cli::outcome, database::Database, sample, xa::Branch};

const STRONG: &str = "consistency: Strong, eviction: None, nonstop: {readTimeout: 30s, writeTimeout: 30s}";

async fn next_move(dev: &Dev, after: u64) -> Move {
    eventually("slots move", async || dev.record().moving.filter(|moving| moving.id > after)).await
}

#[tokio::test]
async fn entries_locks_and_queued_writes_follow_their_slots_and_the_fewest_slots_move() {
    let spec = |stripes| {
        let queued = "{name: queued, writer: {mode: Behind}, nonstop: {writeTimeout: 30s}}";
        let locked = "{name: locked, consistency: Strong, nonstop: {writeTimeout: 1s}}";
        let caches = format!("[{{name: default, {STRONG}}}, {{name: sample}}, {queued}, {locked}]");
        format!("{{stripes: {stripes}, lockLease: 5m, caches: {caches}}}")
    };
    let dev = Dev::start(&spec(2), 2).await;
    let (client, other) = (dev.client(0, "locked").await, dev.client(1, "locked").await);
    let (writer, mut locks) = (Writer::start(&client.on("default")), Vec::new());
    sample::store(&client.on("sample")).await;
    for key in (0..20).map(|number| number.to_string()) {
        locks.push((client.lock(client.acquire_request(&key)).await.unwrap(), key.clone()));
        client.on("queued").put(&key, &key).await.unwrap();
    }

    let before = dev.record();
    dev.set_spec(&spec(4));
    let grown = dev.resharded(4).await;
    assert_eq!([0, 1, 2, 3].map(|stripe| grown.slots_of(stripe).len()), [1024; 4]);
    assert!([0, 1].iter().all(|&it| grown.slots_of(it).shards().all(|shard| before.slots_of(it).has_shard(shard))));
    for refused in futures::future::join_all(locks.iter().map(|(_, key)| other.put(key, "other"))).await {
        assert_error(refused, Code::Aborted, "LOCKED", "lock");
    }
    dev.set_spec(&spec(1));
    dev.resharded(1).await;
    eventually("the empty stripes are gone", async || dev.admin("shop-3-0", "/metrics").await.is_none().then_some(()))
        .await;

    writer.report().await.assert_flawless();
    sample::check(&client.on("sample")).await;
    for (mut lock, key) in locks {
        assert!(matches!(lock.keep_alive().await.unwrap(), Event::Renewed(_)));
        let token = lock.token;
        client.grpc().put(PutRequest { fencing_token: token, ..client.put_request(&key, "own") }).await.unwrap();
        lock.release().await.unwrap();
        assert!(other.lock(other.acquire_request(&key)).await.unwrap().token > token);
    }
    let database = Database::default();
    let _serving = database.serve(&[client.on("queued")], false, true).await;
    eventually("every queued write is delivered", async || (database.state().rows.len() == 20).then_some(())).await;
}

#[tokio::test]
async fn a_move_survives_its_source_its_target_the_arbiter_and_a_change_of_mind() {
    let spec = |stripes, rate| format!("{{stripes: {stripes}, moveRate: {rate}, caches: [{{name: a, {STRONG}}}]}}");
    let dev = Dev::start(&spec(1, "64Ki"), 1).await;
    let (client, load) = (dev.client(0, "a").await, Load { keys: 2048, value_len: 4000, ..Load::SMALL });
    load.run(&client, |number| number < load.keys).await.unwrap();
    let writer = Writer::start(&client);

    // At this rate the first move takes a quarter of a minute, and starts again after each loss.
    dev.set_spec(&spec(2, "64Ki"));
    let first = next_move(&dev, 0).await;
    let status = String::from_utf8(outcome(terrace().args(["status", "--addr", &dev.grpc(0)])).1).unwrap();
    assert!(status.contains("to 2 stripes; 0 of 2048 slots have moved"), "{status}");
    for stripe in [first.from, first.to] {
        let (active, epoch) = dev.active(stripe as usize).await;
        writer.progress().await;
        dev.signal(&active, Signal::SIGKILL);
        dev.whole_after(stripe as usize, epoch).await;
    }
    assert_eq!(dev.record().slots_of(1).len(), 0);
    dev.set_spec(&spec(2, "1Mi"));
    next_move(&dev, first.id).await;
    dev.signal_dev(Signal::SIGSTOP);
    writer.progress().await;
    dev.signal_dev(Signal::SIGCONT);

    eventually("some slots have moved", async || (!dev.record().slots_of(1).is_empty()).then_some(())).await;
    dev.set_spec(&spec(1, "32Mi"));
    dev.resharded(1).await;
    writer.report().await.assert_flawless();
    load.read(&client, |number| number < load.keys).await.unwrap();
}

#[tokio::test]
async fn a_shrink_that_would_not_fit_waits_until_it_does() {
    let spec = |stripes| format!("{{stripes: {stripes}, memory: 16Mi, caches: [{{name: a, {STRONG}}}]}}");
    let dev = Dev::start(&spec(2), 1).await;
    let (client, load) = (dev.client(0, "a").await, Load { keys: 2048, value_len: 10_000, ..Load::SMALL });
    load.run(&client, |number| number < load.keys).await.unwrap();
    dev.set_spec(&spec(1));
    dev.printed("cannot be evicted need 2 stripes").await;
    assert_eq!(dev.record().slots_of(1).len(), 2048);
    for number in 1024..2048 {
        client.remove(load.key(number)).await.unwrap();
    }
    dev.resharded(1).await;
    assert_eq!(client.size().await.unwrap(), 1024);
}

#[tokio::test]
async fn a_prepared_branch_holds_a_move_up_until_it_is_finished() {
    let spec = |stripes| format!("{{stripes: {stripes}, caches: [{{name: money, transactions: XaStrict, {STRONG}}}]}}");
    let dev = Dev::start(&spec(2), 1).await;
    let mut branch = Branch::new(&dev, 0, "payment").await;
    branch.work("paid").await;
    assert_eq!(branch.prepare().await, XaCode::Ok);
    dev.set_spec(&spec(1));
    dev.printed("is held up by").await;
    assert_eq!(branch.commit(false).await, XaCode::Ok);
    dev.resharded(1).await;
    assert_eq!(branch.values().await, ["paid"; 2]);
}

#[tokio::test]
async fn a_cache_that_is_cleared_again_and_again_holds_no_move_up_and_keeps_what_came_since() {
    let spec = |stripes| {
        format!("{{stripes: {stripes}, moveRate: 1Mi, caches: [{{name: large}}, {{name: small, {STRONG}}}]}}")
    };
    let dev = Dev::start(&spec(1), 1).await;
    let (small, load) = (dev.client(0, "small").await, Load { keys: 2048, value_len: 4000, ..Load::SMALL });
    load.run(&small.on("large"), |number| number < load.keys).await.unwrap();
    dev.set_spec(&spec(2));
    let mut round = 0;
    eventually("the slots have moved", async || {
        round += 1;
        small.clear().await.unwrap();
        futures::future::try_join_all((0..20).map(|key| small.put(format!("{round} {key}"), "value"))).await.unwrap();
        assert_eq!(small.size().await.unwrap(), 20);
        (dev.record().slots_of(1).len() == 2048).then_some(())
    })
    .await;
}
