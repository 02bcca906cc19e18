use terrace_e2e::{Dev, eventually};
use tonic::Code;

use crate::assert_error;

#[tokio::test]
async fn each_policy_chooses_its_own_victim() {
    let cache =
        |name, policy| format!("{{name: {name}, eviction: {policy}, quota: {{entries: 3}}, nearCache: {{memory: 0}}}}");
    let caches = [cache("fifo", "Fifo"), cache("lru", "Lru"), cache("lfu", "Lfu")].join(", ");
    let dev = Dev::start(&format!("{{caches: [{caches}]}}"), 1).await;
    for (cache, victim) in [("fifo", "first"), ("lru", "stalest"), ("lfu", "rarest")] {
        let client = dev.client(0, cache).await;
        for key in ["first", "stalest", "rarest"] {
            client.put(key, "value").await.unwrap();
        }
        for key in [&["stalest"; 9][..], &["first"; 9], &["rarest"]].concat() {
            client.get(key).await.unwrap().unwrap();
        }
        client.put("new", "value").await.unwrap();
        assert!(client.size().await.unwrap() == 3 && !client.contains(victim).await.unwrap(), "{cache}");
    }
}

#[tokio::test]
async fn a_cache_with_a_quota_pushes_out_no_other() {
    let spec = |size| {
        let firm = "{name: firm, eviction: None, quota: {entries: 1}}";
        format!("{{memory: 16Mi, caches: [{{name: greedy, quota: {{size: {size}}}}}, {{name: modest}}, {firm}]}}")
    };
    let (dev, value) = (Dev::start(&spec("4Mi"), 1).await, vec![1; 100_000]);
    let greedy = dev.client(0, "greedy").await;
    for (client, count) in [(greedy.on("modest"), 80), (greedy.clone(), 300)] {
        for key in 0..count {
            client.put(key.to_string(), &value).await.unwrap();
        }
    }
    dev.fail_over().await;
    assert_eq!([greedy.size().await.unwrap(), greedy.on("modest").size().await.unwrap()], [41, 80]);
    assert_error(greedy.put("vast", vec![1; 5 << 20]).await, Code::ResourceExhausted, "CACHE_FULL", "quota");
    dev.set_spec(&spec("1Mi"));
    eventually("the lower quota holds", async || (greedy.size().await.unwrap() == 10).then_some(())).await;

    let firm = greedy.on("firm");
    firm.put("one", "value").await.unwrap();
    assert_error(firm.put("two", "value").await, Code::ResourceExhausted, "CACHE_FULL", "quota");
    firm.put("one", "a longer value").await.unwrap();
}
