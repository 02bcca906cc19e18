use serde_json::Value;
use terrace_e2e::{Dev, eventually};

use super::printed;

#[tokio::test]
async fn a_caches_hit_ratio_has_the_near_hits_of_all_pods() {
    let spec = "{caches: [{name: c, consistency: Strong}, {name: everywhere, mode: Replicated}, {name: hashes, mode: Invalidation}]}";
    let dev = Dev::start(spec, 2).await;
    let active = dev.fail_over().await;
    for (cache, hits) in [("c", 200), ("everywhere", 200), ("hashes", 100)] {
        let clients = [dev.client(0, cache).await, dev.client(1, cache).await];
        clients[0].put("hot", "value").await.unwrap();
        for number in 0..210 {
            let key = if number < 200 { "hot".into() } else { number.to_string() };
            clients[number % 2].get(key).await.unwrap();
        }
        for (result, count) in [("hit", hits), ("miss", 210 - hits)] {
            dev.metric_is(
                &active,
                &format!("terrace_node_cache_gets_total{{cache=\"{cache}\",result=\"{result}\"}}"),
                count,
            )
            .await;
        }
        let metric =
            async |name| dev.metric(&active, &format!("terrace_node_cache_{name}{{cache=\"{cache}\"}}")).await.unwrap();
        assert!(metric("near_gets_total").await > 100.0 && metric("call_seconds_count").await >= 200.0);
    }

    let client = dev.client(1, "c").await;
    let reading = tokio::spawn(async move {
        for number in 0_u64.. {
            client.get(if number % 4 == 0 { "cold" } else { "hot" }).await.unwrap();
        }
    });
    let address = dev.grpc(0);
    let top = move || {
        terrace_e2e::terrace().args(["top", "--count=1", "--interval=3s", "--addr", &address]).output().unwrap()
    };
    let view = String::from_utf8(tokio::task::spawn_blocking(top).await.unwrap().stdout).unwrap();
    reading.abort();
    let row: Vec<_> = view.lines().find(|line| line.starts_with("c ")).unwrap().split_whitespace().collect();
    assert!(["74%", "75%"].contains(&row[4]) && row[5].starts_with('7') && row[10].ends_with('s'), "{view}");
}

#[tokio::test]
async fn the_hot_and_the_large_keys_show_to_those_who_may_read_keys_and_nowhere_else() {
    let dev =
        Dev::start_logging("{stripes: 2, caches: [{name: c, consistency: Strong}, {name: quiet}]}", 2, "debug").await;
    let (one, other) = (dev.client(0, "c").await, dev.client(1, "c").await);
    for (key, size) in [("secret-large", 100_000), ("secret-read", 1), ("secret-gone", 200_000)] {
        one.put(key, vec![1; size]).await.unwrap();
    }
    one.remove("secret-gone").await.unwrap();
    dev.fail_over().await;
    for number in 0..100 {
        one.put(number.to_string(), "").await.unwrap();
        one.put("secret-written", "").await.unwrap();
        for _ in 0..5 {
            other.get("secret-read").await.unwrap();
        }
        if number % 5 == 0 {
            one.put("secret-invalidated", "").await.unwrap();
            dev.warm(1, &other, "secret-invalidated").await;
        }
    }

    let firsts = async || {
        let lists: Value = serde_json::from_slice(&dev.http("GET /v1/hot-keys", "").await.body).unwrap();
        let firsts =
            ["mostRead", "mostWritten", "mostInvalidated", "largest"].map(|list| lists[list][0]["key"].clone());
        (firsts == ["secret-read", "secret-written", "secret-invalidated", "secret-large"]).then_some(())
    };
    eventually("each list has its key first", firsts).await;
    let view = printed(&dev, "top --keys --count 1");
    assert!(view.contains("97.7Ki  c      secret-large") && view.contains("secret-read"), "{view}");
    assert!(!printed(&dev, "top --keys --count 1 --cache quiet").contains("secret"));

    for name in ["sidecar-0", "sidecar-1", "shop-0-0", "shop-0-1", "shop-1-0", "shop-1-1"] {
        let pages = [dev.admin(name, "/metrics").await, dev.admin(name, "/usage").await];
        let log = std::fs::read_to_string(dev.path(&format!("{name}.log"))).unwrap();
        assert!(
            !log.contains("secret-") && pages.iter().all(|page| !page.as_ref().unwrap().text().contains("secret-"))
        );
    }
}
