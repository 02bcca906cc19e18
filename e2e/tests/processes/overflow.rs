use terrace_e2e::{Client, Dev};
use tonic::Code;

use crate::assert_error;

const PATIENT: &str = "nonstop: {readTimeout: 30s, writeTimeout: 30s}, nearCache: {memory: 0}";

fn value(number: usize) -> Vec<u8> {
    number.to_le_bytes().repeat([2, 100, 2_000, 20_000, 40_000][number % 5])
}

async fn read_all(client: &Client, count: usize) {
    for number in 0..count {
        assert!(client.get(number.to_string()).await.unwrap().unwrap() == value(number), "{number}");
    }
}

#[tokio::test]
async fn a_cache_holds_ten_times_the_memory_through_a_join_and_a_move() {
    let spec = |stripes, mirrors| {
        let cache = format!("{{name: a, overflow: true, eviction: None, {PATIENT}}}");
        format!("{{stripes: {stripes}, mirrors: {mirrors}, memory: 16Mi, storage: {{size: 1Gi}}, caches: [{cache}]}}")
    };
    let (dev, count) = (Dev::start(&spec(1, 0), 1).await, 1700);
    let client = dev.client(0, "a").await;
    assert!((0..count).map(|number| value(number).len()).sum::<usize>() > 160 << 20);
    for number in 0..count {
        client.put(number.to_string(), value(number)).await.unwrap();
    }
    dev.set_spec(&spec(1, 1));
    dev.stripe(0, "the mirror has joined", |stripe| stripe.mirrors.len() == 1).await;
    let successor = dev.fail_over().await;
    assert!(dev.metric(&successor, "terrace_node_used_bytes").await.unwrap() < f64::from(16 << 20));
    dev.set_spec(&spec(2, 0));
    dev.resharded(2).await;
    read_all(&client, count).await;
    assert!(dev.metric("shop-1-0", "terrace_node_disk_reads_total").await.unwrap() > 300.0);
}

#[tokio::test]
async fn at_the_disks_budget_one_cache_evicts_and_the_other_refuses() {
    let caches = format!(
        "[{{name: soft, overflow: true, {PATIENT}}}, {{name: firm, overflow: true, eviction: None, {PATIENT}}}]"
    );
    let spec = format!("{{mirrors: 0, memory: 16Mi, storage: {{size: 512Mi, engine: Sqlite}}, caches: {caches}}}");
    let (dev, value) = (Dev::start(&spec, 1).await, vec![1; 1 << 20]);
    let (soft, firm) = (dev.client(0, "soft").await, dev.client(0, "firm").await);
    for key in 0..10 {
        soft.put(key.to_string(), &value).await.unwrap();
    }
    for key in 0..127 {
        firm.put(key.to_string(), &value).await.unwrap();
    }
    assert_error(firm.put("more", &value).await, Code::ResourceExhausted, "CACHE_FULL", "storage.size");
    assert_eq!(soft.size().await.unwrap(), 0);
    assert!(firm.get("0").await.unwrap().unwrap() == value && firm.remove("0").await.unwrap());
    firm.put("more", &value).await.unwrap();
}
