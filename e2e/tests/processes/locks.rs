use std::time::{Duration, Instant};

use terrace_e2e::{Client, Dev, Lock, load::Load, process::Signal};
use terrace_proto::v1::{GetRequest, LockMode, PutRequest, lock_request::Acquire, lock_response::Event};
use tonic::{Code, Status};

use crate::assert_error;

const WAITING: &str = "terrace_node_locks{state=\"waiting\"}";

fn seconds(seconds: i64) -> Option<prost_types::Duration> {
    Some(prost_types::Duration { seconds, nanos: 0 })
}

fn read(client: &Client) -> Acquire {
    Acquire { mode: LockMode::Read.into(), ..client.acquire_request("key") }
}

async fn is_free(client: &Client, acquire: Acquire) -> bool {
    let mut lock = client.ask_for_lock(Acquire { wait: seconds(0), ..acquire }).await.unwrap();
    match lock.next().await.unwrap() {
        Event::NotAcquired(_) => false,
        Event::Acquired(_) => matches!(lock.release().await.unwrap(), Event::Released(_)),
        other => panic!("{other:?}"),
    }
}

async fn put_as(client: &Client, lock: &Lock, value: &str) -> Result<(), Status> {
    client.grpc().put(PutRequest { fencing_token: lock.token, ..client.put_request("key", value) }).await.map(drop)
}

#[tokio::test]
async fn waiters_are_served_in_order_through_a_promotion_with_rising_tokens() {
    let dev = Dev::start("{lockLease: 5m}", 2).await;
    let clients = [dev.client(0, "default").await, dev.client(1, "default").await];
    let active = dev.active(0).await.0;
    let mut holder = clients[0].lock(clients[0].acquire_request("key")).await.unwrap();
    let mut waiters = Vec::new();
    for (place, is_reader) in [false, true, true, false, true].into_iter().enumerate() {
        let client = &clients[(place + 1) % 2];
        waiters.push(
            client.ask_for_lock(if is_reader { read(client) } else { client.acquire_request("key") }).await.unwrap(),
        );
        dev.metric_is(&active, WAITING, place as u32 + 1).await;
    }

    // Twice, so that the locks have also been copied to a joining mirror.
    dev.fail_over().await;
    let active = dev.fail_over().await;
    let token = holder.token;
    assert!(matches!(holder.keep_alive().await.unwrap(), Event::Renewed(held) if held.fencing_token == token));
    assert!(!is_free(&clients[1], read(&clients[1])).await);

    let mut waiters = waiters.into_iter();
    let mut held = vec![holder];
    for (count, still_waiting) in [(1, 4), (2, 2), (1, 1), (1, 0)] {
        let token = held.iter().map(|lock| lock.token).max().unwrap();
        // Closing the stream releases at once.
        held.clear();
        for waiter in waiters.by_ref().take(count) {
            held.push(waiter.acquired().await.unwrap());
        }
        assert!(held.iter().all(|lock| lock.token > token));
        dev.metric_is(&active, WAITING, still_waiting).await;
    }
}

#[tokio::test]
async fn an_owner_takes_its_lock_again_and_a_timed_wait_ends() {
    let dev = Dev::start("{mirrors: 0}", 2).await;
    let (client, other) = (dev.client(0, "default").await, dev.client(1, "default").await);
    let as_owner = |acquire| Acquire { owner: "me".into(), ..acquire };
    let write = || client.acquire_request("key");
    let (outer, inner) = (client.lock(as_owner(write())).await.unwrap(), client.lock(as_owner(write())).await.unwrap());
    assert_eq!(outer.token, inner.token);
    let reading = client.lock(as_owner(read(&client))).await.unwrap();
    assert!(!is_free(&other, as_owner(write())).await && !is_free(&client, write()).await);

    outer.release().await.unwrap();
    let asked = Instant::now();
    let mut timed = other.ask_for_lock(Acquire { wait: seconds(1), ..read(&other) }).await.unwrap();
    assert!(matches!(timed.next().await.unwrap(), Event::NotAcquired(_)) && asked.elapsed() >= Duration::from_secs(1));
    put_as(&client, &inner, "value").await.unwrap();
    inner.release().await.unwrap();
    assert!(is_free(&other, read(&other)).await && !is_free(&other, write()).await);
    assert_error(put_as(&client, &reading, "value").await, Code::FailedPrecondition, "LOCK_LOST", "write lock");

    for (acquire, names) in [
        (as_owner(write()), "has the read lock"),
        (Acquire { lease: seconds(16), ..write() }, "lockLease, which is 15s"),
        (Acquire { wait: seconds(-1), ..write() }, "negative"),
        (Acquire { cache: "other".into(), ..write() }, "no cache named"),
        (Acquire { mode: 9, ..write() }, "mode"),
    ] {
        let event = client.ask_for_lock(acquire).await.unwrap().next().await.unwrap();
        assert!(matches!(&event, Event::Error(error) if error.message.contains(names)), "{event:?}");
    }
}

#[tokio::test]
async fn in_a_strong_cache_a_lock_holds_back_other_owners() {
    let nonstop = "{readTimeout: 2s, writeTimeout: 2s, behavior: Noop}";
    let caches = format!("[{{name: strong, consistency: Strong, nonstop: {nonstop}}}, {{name: eventual}}]");
    let dev = Dev::start(&format!("{{lockLease: 5m, caches: {caches}}}"), 2).await;
    let (owner, other) = (dev.client(0, "strong").await, dev.client(1, "strong").await);
    owner.put("key", "old").await.unwrap();
    dev.warm(0, &owner, "key").await;
    dev.warm(1, &other, "key").await;

    let lock = owner.lock(Acquire { wait: seconds(0), ..owner.acquire_request("key") }).await.unwrap();
    let meanwhile = async {
        put_as(&owner, &lock, "new").await.unwrap();
        for request in [
            GetRequest { unlocked: true, ..Default::default() },
            GetRequest { fencing_token: lock.token, ..Default::default() },
        ] {
            let request = GetRequest { cache: "strong".into(), key: "key".into(), ..request };
            assert_eq!(other.grpc().get(request).await.unwrap().into_inner().entry.unwrap().value, "new");
        }
    };
    let (own_read, read_back, written, ()) =
        tokio::join!(owner.get("key"), other.get("key"), owner.put("key", "x"), meanwhile);
    for result in [own_read.map(drop), read_back.map(drop), written.map(drop), other.clear().await] {
        assert_error(result, Code::Aborted, "LOCKED", "nothing was changed");
    }
    assert_eq!(dev.http("GET /v1/caches/strong/entries/key", "").await.status, 423);

    let active = dev.active(0).await.0;
    let next = owner.ask_for_lock(read(&owner)).await.unwrap();
    let waits = dev.metric(&active, "terrace_node_waits_total").await;
    let release = async {
        let is_waiting = async || (dev.metric(&active, "terrace_node_waits_total").await > waits).then_some(());
        terrace_e2e::eventually("the get waits", is_waiting).await;
        lock.release().await.unwrap();
    };
    assert_eq!(tokio::join!(other.get("key"), release).0.unwrap().unwrap(), "new");
    let _reading = next.acquired().await.unwrap();
    dev.warm(1, &other, "key").await;
    assert_error(other.remove("key").await, Code::Aborted, "LOCKED", "lock");

    let eventual = dev.client(0, "eventual").await;
    let _advisory = eventual.lock(eventual.acquire_request("key")).await.unwrap();
    eventual.put("key", "value").await.unwrap();
}

#[tokio::test]
async fn a_holder_that_is_silent_or_cut_off_loses_its_lock_is_told_and_is_fenced() {
    let dev = Dev::start("{lockLease: 2s}", 2).await;
    let (first, second) = (dev.client(0, "default").await, dev.client(1, "default").await);
    for cut_off in [false, true] {
        let asked = Instant::now();
        let mut old = first.lock(first.acquire_request("key")).await.unwrap();
        if cut_off {
            dev.signal("sidecar-0", Signal::SIGSTOP);
        }
        let new = second.lock(second.acquire_request("key")).await.unwrap();
        assert!(new.token > old.token && asked.elapsed() >= old.valid_for);
        dev.signal("sidecar-0", Signal::SIGCONT);
        assert!(matches!(old.keep_alive().await.unwrap(), Event::Lost(_)));
        assert_error(put_as(&first, &old, "late").await, Code::FailedPrecondition, "LOCK_LOST", "fencing token");
    }

    // The lock of a sidecar that dies lasts out its lease, since its app may go on.
    let asked = Instant::now();
    let _orphan = first.lock(first.acquire_request("key")).await.unwrap();
    dev.signal("sidecar-0", Signal::SIGKILL);
    second.lock(second.acquire_request("key")).await.unwrap();
    assert!(asked.elapsed() >= Duration::from_secs(2));
}

#[tokio::test]
async fn a_lock_runs_out_while_the_log_stays_full() {
    let dev =
        Dev::start("{memory: 16Mi, lockLease: 2s, caches: [{name: default, nonstop: {writeTimeout: 60s}}]}", 3).await;
    let clients = [dev.client(0, "default").await, dev.client(1, "default").await, dev.client(2, "default").await];
    let _orphan = clients[0].lock(clients[0].acquire_request("key")).await.unwrap();
    dev.signal("sidecar-0", Signal::SIGKILL);
    let (load, active) =
        (Load { streams: 4, batch: 2, keys: 4, value_len: 1 << 20, time_to_live: None }, dev.active(0).await.0);
    let more = |_| true;
    tokio::select! {
        () = dev.metric_is(&active, "terrace_node_locks_expired_total", 1) => {}
        ended = async { tokio::try_join!(load.run(&clients[1], more), load.run(&clients[2], more)) } => panic!("{ended:?}"),
    }
}

#[tokio::test]
async fn a_new_generation_grants_no_lock_for_a_lease_and_its_tokens_are_higher() {
    let dev = Dev::start("{lockLease: 6s, caches: [{name: default, nonstop: {writeTimeout: 30s}}]}", 2).await;
    let (first, second) = (dev.client(0, "default").await, dev.client(1, "default").await);
    let mut old = first.lock(first.acquire_request("key")).await.unwrap();
    let waiter = second.ask_for_lock(second.acquire_request("key")).await.unwrap();
    dev.signal_dev(Signal::SIGSTOP);
    dev.signal_members(Signal::SIGKILL);
    let lost = Instant::now();
    dev.signal_dev(Signal::SIGCONT);

    assert!(matches!(old.next().await.unwrap(), Event::Lost(_)));
    assert!(waiter.acquired().await.unwrap().token > old.token && lost.elapsed() >= Duration::from_secs(6));
}
