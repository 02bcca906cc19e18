use futures::future::join_all;
use terrace_e2e::{Dev, process::Signal};
use terrace_proto::v1::{Condition, IncrementRequest, PutRequest, RemoveRequest, condition::Test};
use tonic::Code;

use crate::assert_error;

const BOTH: &str = "{stripes: 2, caches: [{name: strong, consistency: Strong}, {name: eventual}]}";

#[tokio::test]
async fn each_condition_is_judged_on_the_stripe_and_one_of_many_racers_wins() {
    let dev = Dev::start(BOTH, 2).await;
    for cache in ["strong", "eventual"] {
        let clients = [dev.client(0, cache).await, dev.client(1, cache).await];
        let one_wins = async |test: Test| {
            let racers =
                (0..10).map(|racer| clients[racer % 2].put_if("key", format!("{test:?} {racer}"), test.clone()));
            let mut winners: Vec<_> =
                join_all(racers).await.into_iter().map(Result::unwrap).filter(|it| it.applied).collect();
            assert_eq!(winners.len(), 1);
            winners.remove(0).version
        };
        let client = &clients[0];
        assert!(!client.put_if("key", "value", Test::Present(true)).await.unwrap().applied);
        assert!(!client.put_if("key", "value", Test::Value("".into())).await.unwrap().applied);
        let version = one_wins(Test::Present(false)).await;
        one_wins(Test::Version(version)).await;
        one_wins(Test::Value(dev.warm(0, client, "key").await)).await;
        let version = client.put_if("key", "value", Test::Present(true)).await.unwrap().version;

        let remove_if = async |test| {
            let request =
                RemoveRequest { condition: Some(Condition { test: Some(test) }), ..client.remove_request("key") };
            client.grpc().remove(request).await.unwrap().into_inner().removed
        };
        assert!(!remove_if(Test::Value("valu".into())).await && !remove_if(Test::Value("value!".into())).await);
        assert!(!remove_if(Test::Version(version - 1)).await && remove_if(Test::Version(version)).await);
        assert!(client.put("key", "value").await.unwrap() > version);
        assert!(!remove_if(Test::Version(version)).await && remove_if(Test::Value("value".into())).await);
    }
}

#[tokio::test]
async fn a_write_can_return_the_previous_entry_at_the_largest_size_too() {
    let dev = Dev::start("{caches: [{name: default, nonstop: {writeTimeout: 60s}}]}", 1).await;
    let client = dev.client(0, "default").await;
    let (first, second) = (vec![1; 8 << 20], vec![2; 8 << 20]);
    let swap = async |value: &[u8], test: Option<Test>| {
        let condition = test.map(|test| Box::new(Condition { test: Some(test) }));
        let request = PutRequest { condition, return_previous: true, ..client.put_request("key", value) };
        client.grpc().put(request).await.unwrap().into_inner()
    };
    let created = swap(&first, None).await;
    assert!(created.applied && created.previous.is_none());
    let refused = swap(b"other", Some(Test::Present(false))).await;
    assert!(!refused.applied && refused.previous.is_some_and(|it| it.version == created.version));
    let swapped = swap(&second, Some(Test::Value(first.clone().into()))).await;
    assert!(swapped.applied && swapped.previous.is_some_and(|it| it.value == first));

    dev.fail_over().await;
    let request = RemoveRequest { return_previous: true, ..client.remove_request("key") };
    assert!(client.grpc().remove(request).await.unwrap().into_inner().previous.is_some_and(|it| it.value == second));
    for member in ["shop-0-0", "shop-0-1"] {
        let freed = async || dev.metric(member, "terrace_node_used_bytes").await.filter(|&bytes| bytes < 1e6);
        terrace_e2e::eventually("the results are forgotten", freed).await;
    }
}

#[tokio::test]
async fn increments_through_a_promotion_each_count_once() {
    let dev = Dev::start("{caches: [{name: default, consistency: Strong, nonstop: {writeTimeout: 30s}}]}", 2).await;
    let clients = [dev.client(0, "default").await, dev.client(1, "default").await];
    let active = dev.active(0).await.0;
    let lanes = (0..16).map(|lane| {
        let (client, dev, active) = (&clients[lane % 2], &dev, &active);
        async move {
            let mut counts = Vec::new();
            for _ in 0..50 {
                counts.push(client.increment("counter", 1).await.unwrap());
                client.get("counter").await.unwrap();
                if counts.last() == Some(&300) {
                    dev.signal(active, Signal::SIGKILL);
                }
            }
            counts
        }
    });
    let mut counts = join_all(lanes).await.concat();
    counts.sort_unstable();
    assert_eq!(counts, (1..=800).collect::<Vec<_>>());
    assert_eq!(clients[0].get("counter").await.unwrap().unwrap(), "800");
}

#[tokio::test]
async fn a_counter_keeps_its_expiry_and_refuses_what_is_no_number() {
    let dev = Dev::start("{mirrors: 0}", 1).await;
    let client = dev.client(0, "default").await;
    let time_to_live = Some(prost_types::Duration { seconds: 1, nanos: 0 });
    let request =
        IncrementRequest { cache: "default".into(), key: "rate".into(), delta: -5, time_to_live, ..Default::default() };
    assert_eq!(client.grpc().increment(request).await.unwrap().into_inner().value, -5);
    terrace_e2e::eventually("it starts again", async || {
        (client.increment("rate", -1).await.unwrap() == -1).then_some(())
    })
    .await;

    client.put("text", "ten").await.unwrap();
    assert_error(client.increment("text", 1).await, Code::FailedPrecondition, "NOT_A_COUNTER", "not a 64-bit number");
    client.put("large", i64::MAX.to_string()).await.unwrap();
    assert_error(client.increment("large", 1).await, Code::FailedPrecondition, "NOT_A_COUNTER", "does not fit");
    assert_eq!(client.increment("large", -1).await.unwrap(), i64::MAX - 1);
}

#[tokio::test]
async fn http_has_counters_and_previous_values() {
    let dev = Dev::start("{mirrors: 0}", 1).await;
    let call = async |method: &str, rest: &str, body: &str| {
        dev.http(&format!("{method} /v1/caches/default/entries/key{rest}"), body).await
    };
    let added = call("POST", "?increment=7", "").await;
    assert_eq!((added.status, &*added.text()), (200, "7"));
    assert_eq!(call("POST", "?increment=-9", "").await.text(), "-2");

    let refused = call("PUT", "?previous=true\nIf-None-Match: *", "new").await;
    assert_eq!((refused.status, &*refused.text()), (412, "-2"));
    let swapped = call("PUT", "?previous=true", "new").await;
    assert_eq!((swapped.status, &*swapped.text()), (200, "-2"));
    assert_eq!(swapped.header("terrace-previous"), refused.header("terrace-previous"));
    assert_eq!(call("POST", "?increment=1", "").await.status, 409);
    assert_eq!(call("GET", "?quiet=true&unlocked=true", "").await.text(), "new");

    let taken = call("DELETE", "?previous=true", "").await;
    assert_eq!((taken.status, &*taken.text(), taken.header("terrace-previous")), (200, "new", swapped.header("etag")));
    assert_eq!(call("PUT", "?previous=true", "again").await.status, 204);
}
