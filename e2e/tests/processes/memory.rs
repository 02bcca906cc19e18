use std::cell::Cell;

use terrace_e2e::{Dev, Writer, eventually, load::Load, process::Signal};
use tonic::Code;

use crate::assert_error;

const MEMBERS: [&str; 2] = ["shop-0-0", "shop-0-1"];

#[tokio::test]
async fn a_full_stripe_evicts_only_what_it_may_and_says_so_when_nothing_is_left() {
    let dev = Dev::start("{memory: 16Mi, caches: [{name: soft}, {name: firm, eviction: None}]}", 1).await;
    let (soft, firm) = (dev.client(0, "soft").await, dev.client(0, "firm").await);
    let value = vec![1; 100_000];
    firm.put("first", &value).await.unwrap();
    for key in 0..400 {
        soft.put(key.to_string(), &value).await.unwrap();
    }
    assert!((120..160).contains(&soft.size().await.unwrap()) && soft.contains("399").await.unwrap());

    let mut kept = 1;
    let refusal = loop {
        match firm.put(kept.to_string(), &value).await {
            Ok(_) => kept += 1,
            refused => break refused,
        }
    };
    assert_error(refusal, Code::ResourceExhausted, "CACHE_FULL", "eviction: None");
    assert_eq!(dev.http("PUT /v1/caches/firm/entries/more", &value).await.status, 507);
    assert!((140..160).contains(&kept) && firm.size().await.unwrap() == kept && soft.size().await.unwrap() <= 2);
    for member in MEMBERS {
        assert!(dev.metric(member, "terrace_node_used_bytes").await.unwrap() < f64::from(16 << 20));
    }

    // A full stripe still takes a joining mirror, a new sidecar, overwrites and removes.
    let (active, epoch) = dev.active(0).await;
    dev.signal(&active, Signal::SIGKILL);
    dev.whole_after(0, epoch).await;
    dev.signal("sidecar-0", Signal::SIGKILL);
    eventually("an overwrite works", async || firm.put("first", &value).await.ok()).await;
    assert!(firm.remove("first").await.unwrap());
    firm.put("more", &value).await.unwrap();
    firm.clear().await.unwrap();
    firm.put("large", vec![1; 8 << 20]).await.unwrap();
}

#[tokio::test]
async fn memory_is_lowered_by_evicting_but_not_below_what_cannot_be_evicted() {
    let spec = |memory| format!("{{memory: {memory}, caches: [{{name: soft}}, {{name: firm, eviction: None}}]}}");
    let dev = Dev::start(&spec("64Mi"), 1).await;
    let (soft, firm) = (dev.client(0, "soft").await, dev.client(0, "firm").await);
    for key in 0..20 {
        soft.put(key.to_string(), vec![1; 1 << 20]).await.unwrap();
        firm.put(key.to_string(), vec![1; 1 << 20]).await.unwrap();
    }
    dev.set_spec(&spec("16Mi"));
    dev.printed("not lowering spec.memory").await;
    assert_eq!(dev.record().memory, 64 << 20);

    dev.set_spec(&spec("32Mi"));
    for member in MEMBERS {
        let shrunk =
            async || (dev.metric(member, "terrace_node_used_bytes").await? < f64::from(30 << 20)).then_some(());
        eventually("the excess is evicted", shrunk).await;
    }
    assert_eq!(firm.size().await.unwrap(), 20);
}

#[tokio::test]
async fn a_mirror_that_joins_under_load_gets_everything() {
    let dev = Dev::start("{mirrors: 0}", 1).await;
    let client = dev.client(0, "default").await;
    let load = Load { keys: 51_200, ..Load::SMALL };
    load.run(&client, |number| number < load.keys).await.unwrap();
    let (writer, joined) = (Writer::start(&client), Cell::new(false));
    let join = async {
        dev.set_spec("{mirrors: 1}");
        dev.stripe(0, "the mirror is in sync", |stripe| stripe.mirrors.len() == 1).await;
        joined.set(true);
    };
    tokio::join!(load.run(&client, |_| !joined.get()), join).0.unwrap();

    dev.signal("shop-0-0", Signal::SIGKILL);
    writer.report().await.assert_flawless();
    for number in (0..load.keys).step_by(101) {
        assert_eq!(client.get(load.key(number)).await.unwrap().unwrap().len(), 100);
    }
    assert!(client.size().await.unwrap() > load.keys);
}

#[cfg(target_os = "linux")]
mod resident {
    use terrace_e2e::{process::memory, rounds};
    use terrace_proto::v1::{Call, PipelineRequest, Reply, call::Request, reply::Response};
    use tokio_stream::StreamExt;

    use super::*;

    #[tokio::test]
    async fn stalled_and_joining_mirrors_keep_every_member_within_its_container_limit() {
        let patient = "[{name: default, nonstop: {writeTimeout: 60s}}]";
        let dev = Dev::start(&format!("{{memory: 32Mi, caches: {patient}}}"), 2).await;
        let clients = [dev.client(0, "default").await, dev.client(1, "default").await];
        let large = Load { streams: 3, batch: 1, keys: 1000, value_len: 8 << 20, time_to_live: None };
        let medium = Load { streams: 2, batch: 64, keys: 100_000, value_len: 20_000, time_to_live: None };
        let done = Cell::new(false);
        let stalls = async {
            for _ in 0..rounds(3, 20) {
                let mirror = dev.whole_after(0, 0).await.mirrors.remove(0);
                dev.signal(&mirror.name, Signal::SIGSTOP);
                dev.stripe(0, "the mirror is dropped", |stripe| !stripe.has_in_sync(&mirror)).await;
                dev.signal(&mirror.name, Signal::SIGCONT);
            }
            dev.whole_after(0, 0).await;
            done.set(true);
        };
        // However slow the machine, more is written than a member could hold.
        let limit = terrace_crds::container_memory(32 << 20);
        let enough = |puts| done.get() && puts * (8 << 20) > limit;
        let (large, medium, ()) = tokio::join!(
            large.run(&clients[0], |puts| !enough(puts)),
            medium.run(&clients[1], |_| !done.get()),
            stalls
        );
        assert!(large.unwrap() > 0 && medium.unwrap() > 0);
        for member in MEMBERS {
            let peak = memory(dev.pid(member), "VmHWM");
            eprintln!("{member} peaked at {} MiB of {} MiB", peak >> 20, limit >> 20);
            assert!(peak < limit);
        }
    }

    #[tokio::test]
    async fn small_copies_take_about_what_the_near_cache_counts() {
        let dev = Dev::start("{mirrors: 0, caches: [{name: default, nearCache: {memory: 16Mi}}]}", 1).await;
        let (client, load) = (dev.client(0, "default").await, Load { keys: 128_000, value_len: 20, ..Load::SMALL });
        load.run(&client, |number| number < load.keys).await.unwrap();
        let before = memory(dev.pid("sidecar-0"), "VmRSS");
        load.read(&client, |number| number < 2 * load.keys).await.unwrap();
        let growth = memory(dev.pid("sidecar-0"), "VmRSS") - before;
        eprintln!("the sidecar grew by {} KiB", growth >> 10);
        assert!(dev.near_hits(0).await > 0.0 && growth < 20 << 20);
    }

    #[tokio::test]
    async fn many_large_near_hits_at_once_do_not_fill_the_sidecar() {
        let dev = Dev::start("{mirrors: 0}", 1).await;
        let client = dev.client(0, "default").await;
        client.put("large", vec![1; 3 << 20]).await.unwrap();
        dev.warm(0, &client, "large").await;
        let gets = (0..150).map(|_| async { client.get("large").await.map(|value| value.unwrap().len()) });
        for result in futures::future::join_all(gets).await {
            assert!(result.map_or_else(|status| status.code() == Code::ResourceExhausted, |len| len == 3 << 20));
        }
        assert!(memory(dev.pid("sidecar-0"), "VmHWM") < 200 << 20);
    }

    #[tokio::test]
    async fn millions_of_groups_in_one_request_do_not_fill_the_sidecar() {
        let dev = Dev::start("{mirrors: 0}", 1).await;
        let client = dev.client(0, "default").await;
        let put = terrace_proto::v1::PutRequest { groups: vec!["g".into(); 2 << 20], ..client.put_request("key", "") };
        let before = memory(dev.pid("sidecar-0"), "VmHWM");
        crate::assert_error(client.grpc().put(put).await, Code::InvalidArgument, "LIMIT_EXCEEDED", "groups");
        assert!(memory(dev.pid("sidecar-0"), "VmHWM") - before < 40 << 20);
    }

    #[tokio::test]
    async fn an_app_that_reads_no_replies_is_sent_only_a_few() {
        let dev =
            Dev::start("{memory: 16Mi, mirrors: 0, caches: [{name: default, nonstop: {readTimeout: 60s}}]}", 1).await;
        let (greedy, other) = (dev.client(0, "default").await, dev.client(0, "default").await);
        let value = vec![1; 4 << 20];
        greedy.put("large", &value).await.unwrap();
        let calls =
            vec![Call { id: 0, request: Some(Request::Get(greedy.get_request("large"))), ..Default::default() }; 200];
        let requests = tokio_stream::once(PipelineRequest { calls }).chain(tokio_stream::pending());
        let mut unread = greedy.grpc().pipeline(requests).await.unwrap().into_inner();

        let reads = async || dev.metric("shop-0-0", "terrace_node_cache_reads_total").await.unwrap();
        eventually("the stripe has answered a get", async || (reads().await > 0.0).then_some(())).await;
        for _ in 0..10 {
            assert!(other.get("large").await.unwrap().unwrap() == value);
        }
        assert!(reads().await < 20.0);

        for _ in 0..200 {
            let replies = unread.message().await.unwrap().unwrap().replies;
            assert!(matches!(&replies[..], [Reply { response: Some(Response::Get(get)), .. }] if get.entry.is_some()));
        }
        assert!(memory(dev.pid("sidecar-0"), "VmHWM") < 128 << 20);
        assert!(memory(dev.pid("shop-0-0"), "VmHWM") < terrace_crds::container_memory(16 << 20));
    }
}
