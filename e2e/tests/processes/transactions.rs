use std::{collections::BTreeMap, time::Duration};

use futures::{FutureExt, future::try_join_all};
use terrace_e2e::{Client, Dev, eventually, process::Signal, rounds, transaction::keys_on};
use terrace_proto::{
    limits::{BATCH_CALLS, MIB, VALUE_BYTES},
    v1::{self, TransactionOutcome, call::Request, condition::Test, key_result},
};
use tonic::Code;

use crate::{assert_error, pipeline::exchange};

pub fn spec(more: &str) -> String {
    let cache = |name, mode| format!("{{name: {name}, consistency: Strong, eviction: None, transactions: {mode}}}");
    format!(
        "{{stripes: 2, caches: [{}, {}, {{name: plain}}], {more}}}",
        cache("money", "XaStrict"),
        cache("stock", "Local")
    )
}

/// One on each stripe.
pub fn two_keys() -> [String; 2] {
    [0, 1].map(|stripe| keys_on(stripe).next().unwrap())
}

pub async fn no_soft_locks(dev: &Dev) {
    for member in dev.record().stripes.iter().flat_map(|stripe| &stripe.wanted) {
        dev.metric_is(member, "terrace_node_soft_locks", 0).await;
    }
}

async fn someone_waits(dev: &Dev, stripe: usize) {
    let active = dev.active(stripe).await.0;
    let waits = async || dev.metric(&active, "terrace_node_waits_total{cause=\"lock\"}").await.filter(|&it| it > 0.0);
    eventually("a writer waits", waits).await;
}

async fn scan(client: &Client, mut each: impl AsyncFnMut(&v1::Entry)) -> BTreeMap<String, String> {
    let (mut entries, mut page_token) = (BTreeMap::new(), bytes::Bytes::new());
    loop {
        let Client { cache, transaction, .. } = client.clone();
        let request = v1::ScanRequest { cache, transaction, page_token, page_size: 7, ..Default::default() };
        let page = client.grpc().scan(request).await.unwrap().into_inner();
        assert!(page.entries.len() <= 7);
        for entry in page.entries {
            each(&entry).await;
            let [key, value] = [entry.key, entry.value].map(|bytes| String::from_utf8(bytes.into()).unwrap());
            assert_eq!(entries.insert(key, value), None, "a key came twice");
        }
        page_token = page.next_page_token;
        if page_token.is_empty() {
            return entries;
        }
    }
}

#[tokio::test]
async fn a_call_and_its_cache_must_agree_on_transactions() {
    let dev = Dev::start(&spec("mirrors: 0"), 1).await;
    let (money, refused) = (dev.client(0, "money").await, Code::FailedPrecondition);
    assert_error(money.get("key").await, refused, "TRANSACTION_REQUIRED", "\"money\" has transactions");
    assert_error(money.put("key", "").await, refused, "TRANSACTION_REQUIRED", "not inside one");
    assert_error(money.size().await, refused, "TRANSACTION_REQUIRED", "");
    assert_error(money.clear().await, refused, "TRANSACTION_REQUIRED", "");
    assert_error(money.on("plain").get_for_update("key").await, refused, "TRANSACTION_REQUIRED", "for update");
    assert_error(money.inside("what").get("key").await, Code::InvalidArgument, "INVALID_REQUEST", "id is not");
    assert_error(money.inside("1-2-3").get("key").await, refused, "TRANSACTION_ENDED", "another sidecar");
    assert_error(money.begin_for(Some(Duration::ZERO)).await.map(drop), Code::InvalidArgument, "LIMIT_EXCEEDED", "1h");

    let inside = money.begin().await.unwrap();
    assert_error(inside.on("plain").put("key", "").await, refused, "TRANSACTION_REFUSED", "transactions: None");
    let load = |enabled| v1::SetBulkLoadRequest { cache: "money".into(), enabled };
    money.grpc().set_bulk_load(load(true)).await.unwrap();
    assert_error(inside.put("key", "").await, refused, "TRANSACTION_REFUSED", "bulk-load mode");
    money.grpc().set_bulk_load(load(false)).await.unwrap();
    inside.put("key", "").await.unwrap();
    inside.commit().await.unwrap();
    assert_error(inside.put("key", "").await, refused, "TRANSACTION_ENDED", "is over");
    assert_error(inside.roll_back().await, refused, "TRANSACTION_ENDED", "has committed");
    inside.commit().await.unwrap();

    let id = dev.http("POST /v1/transactions?timeout=1m", "").await.text();
    let entry = |method| format!("{method} /v1/caches/stock/entries/key?transaction={id}");
    assert_eq!(dev.http("GET /v1/caches/stock/entries/key", "").await.status, 400);
    assert_eq!(dev.http(&(entry("GET") + "&forUpdate=true"), "").await.status, 404);
    assert_eq!(dev.http(&entry("PUT"), "5").await.status, 204);
    assert_eq!(dev.http(&format!("GET /v1/transactions/{id}"), "").await.text(), "PENDING");
    assert_eq!(dev.http(&format!("POST /v1/transactions/{id}/commit"), "").await.status, 204);
    assert_eq!(dev.http(&format!("GET /v1/transactions/{id}"), "").await.text(), "COMMITTED");
    assert_eq!(dev.http(&format!("POST /v1/transactions/{id}/rollback"), "").await.status, 409);
    assert_eq!(money.on("stock").committed("key").await.unwrap().unwrap(), "5");
}

#[tokio::test]
async fn every_kind_of_call_sees_its_own_writes_and_others_see_them_only_after_the_commit() {
    let dev = Dev::start(&spec(""), 2).await;
    let (client, other) = (dev.client(0, "money").await, dev.client(1, "money").await.begin().await.unwrap());
    let mut before: BTreeMap<_, _> = (0..40).map(|number| (format!("old {number}"), "1".to_owned())).collect();
    let filler = client.begin().await.unwrap();
    try_join_all(before.iter().map(|(key, value)| filler.put(key, value))).await.unwrap();
    filler.commit().await.unwrap();

    for (clears, commits) in [(false, false), (true, false), (false, true), (true, true)] {
        let (inside, mut after) = (client.begin().await.unwrap(), before.clone());
        dev.warm(1, &other, "old 1").await;
        inside.on("stock").increment("commits", 1).await.unwrap();
        if clears {
            inside.put("before the clear", "").await.unwrap();
            inside.clear().await.unwrap();
            after.clear();
            assert!(!inside.contains("old 1").await.unwrap());
        }
        for key in (0..30).map(|number| format!("new {number} {clears}")) {
            assert!(inside.put_if(&key, "1", Test::Present(false)).await.unwrap().applied);
            after.insert(key, "1".into());
        }
        let version = inside.put("old 1", "5").await.unwrap();
        assert!(!inside.put_if("old 1", "6", Test::Value("1".into())).await.unwrap().applied);
        assert!(inside.put_if("old 1", "6", Test::Version(version)).await.unwrap().applied);
        assert_eq!(inside.increment("old 1", 1).await.unwrap(), 7);
        assert_eq!(inside.get("old 1").await.unwrap().unwrap(), "7");
        assert_eq!(inside.remove("old 2").await.unwrap(), after.remove("old 2").is_some());
        after.insert("old 1".into(), "7".into());
        assert_eq!(inside.size().await.unwrap(), after.len() as u64);
        assert_eq!(scan(&inside, async |entry| _ = inside.put(&entry.key, "9").await.unwrap()).await, after);
        after.values_mut().for_each(|value| *value = "9".into());

        assert_eq!(other.get("old 1").await.unwrap().unwrap(), before["old 1"]);
        assert_eq!(
            (other.size().await.unwrap(), scan(&other, async |_| {}).await),
            (before.len() as u64, before.clone())
        );
        if commits { inside.commit().await.map(|()| before = after) } else { inside.roll_back().await }.unwrap();
        assert_eq!(other.get("old 1").await.unwrap().unwrap(), before["old 1"]);
        assert_eq!(
            (other.size().await.unwrap(), scan(&other, async |_| {}).await),
            (before.len() as u64, before.clone())
        );
    }
    assert_eq!(other.on("stock").get("commits").await.unwrap().unwrap(), "2");
    no_soft_locks(&dev).await;
}

#[tokio::test]
async fn a_writer_waits_its_turn_in_order_and_holds_up_neither_readers_nor_the_holder() {
    let dev = Dev::start(&spec(""), 1).await;
    let (client, [key, _]) = (dev.client(0, "money").await, two_keys());
    let (holder, waiter) = (client.begin().await.unwrap(), client.begin().await.unwrap());
    assert_eq!(holder.get_for_update(&key).await.unwrap(), None);
    let calls = (0..50).map(|number| Some(Request::Put(waiter.put_request(&key, number.to_string())))).collect();
    let hold = async {
        someone_waits(&dev, 0).await;
        holder.put(&key, "holder").await.unwrap();
        assert_eq!(client.committed(&key).await.unwrap(), None);
        holder.commit().await.unwrap();
    };
    tokio::join!(exchange(&waiter, vec![calls]), hold).0.unwrap();
    assert_eq!(client.committed(&key).await.unwrap().unwrap(), "holder");
    waiter.commit().await.unwrap();
    assert_eq!(client.committed(&key).await.unwrap().unwrap(), "49");
}

#[tokio::test]
async fn a_deadlock_across_stripes_and_sidecars_has_one_victim() {
    let dev = Dev::start(&spec(""), 2).await;
    let [one, two] = two_keys();
    let older = dev.client(0, "money").await.begin().await.unwrap();
    let younger = dev.client(1, "money").await.begin().await.unwrap();
    tokio::try_join!(older.put(&one, "older"), younger.put(&two, "younger")).unwrap();
    let (survivor, victim) = tokio::join!(older.put(&two, "older"), younger.put(&one, "younger"));
    assert_error(victim, Code::Aborted, "TRANSACTION_CONFLICT", "deadlock");
    assert_error(younger.commit().await, Code::Aborted, "TRANSACTION_CONFLICT", "deadlock");
    survivor.unwrap();
    older.commit().await.unwrap();
    assert_eq!(older.committed(&two).await.unwrap().unwrap(), "older");
}

#[tokio::test]
async fn a_dead_app_or_sidecar_keeps_its_locks_only_until_the_timeout() {
    let dev = Dev::start(&spec("transactionTimeout: 1s"), 2).await;
    let (client, doomed, keys) = (dev.client(0, "money").await, dev.client(1, "money").await, two_keys());
    let lock = async |client: &Client, timeout| {
        let inside = client.begin_for(timeout).await.unwrap();
        try_join_all(keys.iter().map(|key| inside.put(key, "left"))).await.map(|_| inside)
    };
    let long = Some(Duration::from_secs(600));

    let forsaken = lock(&doomed, None).await.unwrap();
    no_soft_locks(&dev).await;
    assert_error(forsaken.commit().await, Code::Aborted, "TRANSACTION_TIMEOUT", "timeout of 1s");

    let orphan = lock(&doomed, None).await.unwrap();
    dev.signal("sidecar-1", Signal::SIGKILL);
    let holder = lock(&client, long).await.unwrap();
    assert_eq!(client.inside(&orphan.transaction).outcome().await.unwrap(), TransactionOutcome::RolledBack);

    assert_error(lock(&client, None).await.map(drop), Code::Aborted, "TRANSACTION_TIMEOUT", "");
    assert_error(lock(&client, long).await.map(drop), Code::Aborted, "TRANSACTION_CONFLICT", "kept a key locked");
    assert_eq!(holder.outcome().await.unwrap(), TransactionOutcome::Pending);
    dev.signal("sidecar-0", Signal::SIGTERM);
    no_soft_locks(&dev).await;
}

#[tokio::test]
async fn an_unknown_outcome_can_be_looked_up_through_another_sidecar() {
    let dev = Dev::start(&spec("mirrors: 0"), 2).await;
    let (inside, [key, _]) = (dev.client(0, "money").await.begin().await.unwrap(), two_keys());
    inside.put(&key, "value").await.unwrap();
    dev.signal_members(Signal::SIGSTOP);
    let mut commit = tonic::Request::new(v1::CommitRequest { transaction: inside.transaction.clone() });
    commit.set_timeout(Duration::from_secs(1));
    assert_error(inside.transactions().commit(commit).await, Code::DeadlineExceeded, "OUTCOME_UNKNOWN", "not known");
    dev.signal_members(Signal::SIGCONT);

    let other = dev.client(1, "money").await.inside(&inside.transaction);
    let decided = async || other.outcome().await.ok().filter(|&it| it != TransactionOutcome::Pending);
    assert_eq!(eventually("the outcome is known", decided).await, TransactionOutcome::Committed);
    assert_eq!(other.committed(&key).await.unwrap().unwrap(), "value");
}

#[tokio::test]
async fn a_degraded_read_cannot_be_the_ground_of_a_commit() {
    let nonstop = "{behavior: LocalReadsAndExceptionOnWrite, readTimeout: 1s}";
    let cache = format!("{{name: money, consistency: Strong, transactions: Local, nonstop: {nonstop}}}");
    let dev = Dev::start(&format!("{{stripes: 2, mirrors: 0, caches: [{cache}]}}"), 1).await;
    let (inside, [frozen, serving]) = (dev.client(0, "money").await.begin().await.unwrap(), two_keys());
    dev.signal_members(Signal::SIGSTOP);
    assert!(inside.grpc().get(inside.get_request(frozen)).await.unwrap().get_ref().degraded);
    dev.signal_members(Signal::SIGCONT);
    inside.put(&serving, "value").await.unwrap();
    assert_error(inside.commit().await, Code::Aborted, "TRANSACTION_ROLLED_BACK", "degraded");
}

#[tokio::test]
async fn transfers_across_stripes_ride_out_promotions_and_end_exact() {
    let dev = Dev::start(&spec(""), 2).await;
    let (first, second) = (dev.client(0, "money").await, dev.client(1, "money").await);
    assert_eq!(first.transfer(dev.fail_over()).await.unwrap(), 1);

    let faults = async {
        for stripe in (0..rounds(2, 12) as usize).map(|round| round % 2) {
            let (active, epoch) = dev.active(stripe).await;
            dev.signal(&active, Signal::SIGKILL);
            dev.whole_after(stripe, epoch).await;
        }
    };
    let faults = faults.shared();
    let work = async |client: &Client| {
        let mut made = 0;
        while faults.peek().is_none() {
            made += client.transfer(async {}).await.map(|_| 1).unwrap();
        }
        made
    };
    let (one, two, ()) = tokio::join!(work(&first), work(&second), faults.clone());
    assert!(one > 0 && two > 0);
    assert_eq!(second.transfer(async {}).await.unwrap(), one + two + 2);
    no_soft_locks(&dev).await;
}

#[tokio::test]
async fn a_transaction_has_limits_and_works_on_a_full_stripe() {
    let dev = Dev::start(&spec("memory: 64Mi, transactionTimeout: 2m"), 1).await;
    let client = dev.client(0, "money").await;
    let inside = client.begin().await.unwrap();
    let entry = |key: String| v1::NewEntry { key: key.into(), ..Default::default() };
    let Client { cache, transaction, .. } = inside.clone();
    let request = v1::PutAllRequest {
        cache,
        transaction,
        entries: keys_on(1).take(BATCH_CALLS).map(entry).collect(),
        ..Default::default()
    };
    let results = inside.grpc().put_all(request).await.unwrap().into_inner().results;
    assert!(results.iter().all(|it| matches!(&it.response, Some(key_result::Response::Put(put)) if put.applied)));
    assert_error(inside.put("one more", "").await, Code::InvalidArgument, "LIMIT_EXCEEDED", "10000 keys");
    let (key, large) = (keys_on(1).next().unwrap(), vec![0; VALUE_BYTES]);
    for _ in 0..7 {
        inside.put(&key, &large).await.unwrap();
    }
    assert_error(inside.put(&key, &large).await, Code::InvalidArgument, "LIMIT_EXCEEDED", "64 MiB");
    inside.commit().await.unwrap();

    let mut keys = keys_on(0);
    for size in [4 * MIB, 64 << 10, 1 << 10] {
        loop {
            let inside = client.begin().await.unwrap();
            let put = inside.put(keys.next().unwrap(), &large[..size]).await;
            inside.commit().await.unwrap();
            if put.is_err() {
                break assert_error(put, Code::ResourceExhausted, "CACHE_FULL", "full");
            }
        }
    }
    let (inside, keys) = (client.begin().await.unwrap(), keys_on(0).take(2).collect::<Vec<_>>());
    inside.put(&keys[0], "smaller").await.unwrap();
    assert!(inside.remove(&keys[1]).await.unwrap());
    inside.commit().await.unwrap();
}
