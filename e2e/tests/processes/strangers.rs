//! Peers that are not who an address suggests, and messages that no Terrace process would send.

use std::process::{Child, Stdio};

use bytes::Bytes;
use futures::StreamExt;
use prost::Message;
use terrace_e2e::{Dev, Writer, eventually, process::Signal, terrace};
use terrace_proto::internal::{
    Attach, Follow, Frame, FromMirror, FromSidecar, Member, PROTOCOL, ToMirror, ToSidecar, Topology, from_mirror,
    from_sidecar, node_client::NodeClient, to_mirror, to_sidecar,
};
use terrace_runtime::{net, wire};

fn frame(message: &impl Message) -> Frame {
    wire::Outgoing::default().start(message)
}

struct Stranger(Child);

impl Drop for Stranger {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[tokio::test]
async fn another_clusters_member_at_the_actives_address_is_not_taken_for_it() {
    let dev = Dev::start("{caches: [{name: default, nonstop: {readTimeout: 60s}}]}", 1).await;
    let client = dev.client(0, "default").await;
    client.put("key", "value").await.unwrap();
    let stripe = dev.whole_after(0, 0).await;
    let (active, mirror) = (stripe.active.unwrap(), &stripe.mirrors[0]);

    // Everyone sleeps until the stranger, which has the same names and only another UID, listens there.
    dev.signal_dev(Signal::SIGSTOP);
    dev.signal("sidecar-0", Signal::SIGSTOP);
    dev.signal(&mirror.name, Signal::SIGSTOP);
    dev.signal(&active.name, Signal::SIGKILL);
    eventually("the address is free", async || net::describe(&active.address).await.err().filter(|it| it.refused))
        .await;
    let metrics = dev.path("stranger.metrics");
    let arguments = format!(
        "node --cluster shop --cluster-uid other --stripe 0 --name {0} --pod-uid {0} --port {1} --admin-port 0 \
         --arbiters {2} --metrics-file {3}",
        active.name,
        active.address.rsplit(':').next().unwrap(),
        mirror.address,
        metrics.display(),
    );
    let log = std::fs::File::create(dev.path("stranger.log")).unwrap();
    let _stranger = Stranger(terrace().args(arguments.split(' ')).stdin(Stdio::null()).stderr(log).spawn().unwrap());
    eventually("the stranger listens", async || net::describe(&active.address).await.ok()).await;

    for name in ["sidecar-0", &mirror.name] {
        dev.signal(name, Signal::SIGCONT);
    }
    let refusals = || std::fs::read_to_string(dev.path("stranger.log")).unwrap().matches("another cluster").count();
    eventually("the stranger refuses them", async || (refusals() >= 2).then_some(())).await;
    dev.signal_dev(Signal::SIGCONT);
    assert_eq!(client.get("key").await.unwrap().unwrap(), "value");
    assert!(dev.whole_after(0, stripe.epoch).await.has_active(mirror));
}

#[tokio::test]
async fn an_active_refuses_a_handshake_from_another_cluster_stripe_or_protocol() {
    let dev = Dev::start("{}", 1).await;
    let (record, active) = (dev.record(), dev.whole_after(0, 0).await.active.unwrap());
    let mut node = NodeClient::new(net::connect(&active.address).await.unwrap());
    let once = |frame| tokio_stream::once(frame).chain(tokio_stream::pending());

    let good =
        Attach { protocol: PROTOCOL, cluster_uid: record.uid().into(), stripe: 0, session: 1, epoch: 0, attempt: 1 };
    for (attach, reason) in [
        (Attach { cluster_uid: "other".into(), ..good.clone() }, "another cluster"),
        (Attach { stripe: 1, ..good.clone() }, "stripe 1"),
        (Attach { protocol: 99, ..good.clone() }, "protocol 99"),
    ] {
        let request = once(frame(&FromSidecar { message: Some(from_sidecar::Message::Attach(attach)) }));
        let answer: ToSidecar = wire::receive_small(node.attach(request).await.unwrap().get_mut()).await.unwrap();
        let Some(to_sidecar::Message::Refusal(refusal)) = answer.message else { panic!("{answer:?}") };
        assert!(refusal.reason.contains(reason) && refusal.topology.is_none(), "{refusal:?}");
    }

    let mut foreign = Topology { revision: u64::MAX, ..record.clone() };
    foreign.cluster.as_mut().unwrap().uid = "other".into();
    let member = Some(Member { incarnation: 1, ..record.stripes[0].mirrors[0].clone() });
    let follow = Follow { protocol: PROTOCOL, member, topology: Some(foreign), stripe: 0, last: None };
    let request = once(frame(&FromMirror { message: Some(from_mirror::Message::Follow(follow)) }));
    let answer: ToMirror = wire::receive_small(node.replicate(request).await.unwrap().get_mut()).await.unwrap();
    assert!(matches!(answer.message, Some(to_mirror::Message::Refusal(refusal)) if refusal.stranger));
}

#[tokio::test]
async fn garbage_ends_its_own_stream_and_nothing_else() {
    let dev = Dev::start("{}", 1).await;
    let writer = Writer::start(&dev.client(0, "default").await);
    let stripe = dev.whole_after(0, 0).await;
    let mut random = fastrand::Rng::with_seed(1);
    for member in stripe.in_sync() {
        let mut node = NodeClient::new(net::connect(&member.address).await.unwrap());
        for round in 0..200 {
            let data: Bytes = (0..random.usize(..12)).map(|_| random.u8(..32)).collect();
            let message_size = if round % 4 == 0 { random.u32(..) } else { data.len() as u32 };
            let frames = tokio_stream::iter(vec![Frame { message_size, data }; 2]);
            let answers = if round % 3 == 0 { node.replicate(frames).await } else { node.attach(frames).await };
            assert!(answers.unwrap().into_inner().count().await <= 1);
        }
    }
    writer.report().await.assert_flawless();
    assert!(!dev.output().contains("ended"));
}
