//! Peers that are not who an address suggests, and messages that no Terrace process would send.

use std::process::{Child, Stdio};

use bytes::Bytes;
use futures::StreamExt;

use terrace_e2e::{Dev, Writer, eventually, process::Signal, terrace};
use terrace_proto::internal::{
    Attach, Follow, Frame, FromMirror, FromSidecar, Member, Protocols, ToMirror, ToSidecar, Topology, from_mirror,
    from_sidecar, node_client::NodeClient, to_mirror, to_sidecar,
};
use terrace_proto::{PROTOCOLS, packed::Quick};
use terrace_runtime::{net, unix_seconds, wire};
use terrace_tls::{Folder, Identity, Keyring, Role};

fn frame(message: &impl Quick) -> Frame {
    wire::Outgoing::default().start(message)
}

pub struct Stranger(pub Child);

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
    let (ours, theirs) = (dev.certificates("member"), dev.path("stranger"));
    eventually("the address is free", async || {
        net::describe(&ours, &active.address, false).await.err().filter(|it| it.refused)
    })
    .await;
    // From the same authority, as when two clusters share a user's.
    let keyring = Keyring::from_json(&std::fs::read(dev.path("certificates/keyring.json")).unwrap()).unwrap();
    let mut identity: Identity = ours.current().unwrap().identity.clone();
    identity.cluster.uid = "other".into();
    keyring.renew(None, &identity, 3600, unix_seconds()).unwrap().save(&theirs).unwrap();
    let metrics = dev.path("stranger.metrics");
    let arguments = format!(
        "node --cluster shop --cluster-uid other --stripe 0 --name {0} --pod-uid {0} --port {1} --admin-port 0 \
         --arbiters {2} --metrics-file {3} --certificates {4}",
        active.name,
        active.address.rsplit(':').next().unwrap(),
        mirror.address,
        metrics.display(),
        theirs.display(),
    );
    let log = std::fs::File::create(dev.path("stranger.log")).unwrap();
    let _stranger = Stranger(terrace().args(arguments.split(' ')).stdin(Stdio::null()).stderr(log).spawn().unwrap());
    let theirs = Folder::new(theirs);
    eventually("the stranger listens", async || net::describe(&theirs, &active.address, false).await.ok()).await;

    for name in ["sidecar-0", &mirror.name] {
        dev.signal(name, Signal::SIGCONT);
    }
    let refused = async || dev.metric("stranger", "terrace_refused_peers_total").await.filter(|&count| count >= 2.0);
    eventually("they and the stranger refuse each other", refused).await;
    dev.signal_dev(Signal::SIGCONT);
    assert_eq!(client.get("key").await.unwrap().unwrap(), "value");
    assert!(dev.whole_after(0, stripe.epoch).await.has_active(mirror));
}

#[tokio::test]
async fn an_active_refuses_a_handshake_from_another_cluster_stripe_or_protocol() {
    let dev = Dev::start("{}", 1).await;
    let (record, active) = (dev.record(), dev.whole_after(0, 0).await.active.unwrap());
    let connect =
        async |own| NodeClient::new(net::connect(&dev.certificates(own), Role::Member, &active.address).await.unwrap());
    let (mut node, mut peer) = (connect("sidecar").await, connect("member").await);
    let once = |frame| tokio_stream::once(frame).chain(tokio_stream::pending());

    let good = Attach {
        protocols: Some(PROTOCOLS),
        cluster_uid: record.uid().into(),
        stripe: 0,
        session: 1,
        epoch: 0,
        attempt: 1,
        reports_usage: false,
    };
    for (attach, reason) in [
        (Attach { cluster_uid: "other".into(), ..good.clone() }, "another cluster"),
        (Attach { stripe: 1, ..good.clone() }, "stripe 1"),
        (
            Attach { protocols: Some(Protocols { oldest: 98, newest: 99 }), ..good.clone() },
            "the caller speaks 98 to 99",
        ),
    ] {
        let request = once(frame(&FromSidecar { message: Some(from_sidecar::Message::Attach(attach)) }));
        let answer: ToSidecar = wire::receive_small(node.attach(request).await.unwrap().get_mut()).await.unwrap();
        let Some(to_sidecar::Message::Refusal(refusal)) = answer.message else { panic!("{answer:?}") };
        assert!(refusal.reason.contains(reason) && refusal.topology.is_none(), "{refusal:?}");
    }

    let newer = Attach { protocols: Some(Protocols { newest: 99, ..PROTOCOLS }), ..good };
    let request = once(frame(&FromSidecar { message: Some(from_sidecar::Message::Attach(newer)) }));
    let answer: ToSidecar = wire::receive_small(node.attach(request).await.unwrap().get_mut()).await.unwrap();
    assert!(matches!(answer.message, Some(to_sidecar::Message::Attached(it)) if it.protocol == PROTOCOLS.newest));

    let mut foreign = Topology { revision: u64::MAX, ..record.clone() };
    foreign.cluster.as_mut().unwrap().uid = "other".into();
    let member = Some(Member { incarnation: 1, ..record.stripes[0].mirrors[0].clone() });
    let follow = Follow { protocols: Some(PROTOCOLS), member, topology: Some(foreign), ..Follow::default() };
    let request = once(frame(&FromMirror { message: Some(from_mirror::Message::Follow(follow)) }));
    let answer: ToMirror = wire::receive_small(peer.replicate(request).await.unwrap().get_mut()).await.unwrap();
    assert!(matches!(answer.message, Some(to_mirror::Message::Refusal(refusal)) if refusal.stranger));
}

#[tokio::test]
async fn garbage_ends_its_own_stream_and_nothing_else() {
    let dev = Dev::start("{}", 1).await;
    let writer = Writer::start(&dev.client(0, "default").await);
    let stripe = dev.whole_after(0, 0).await;
    let mut random = fastrand::Rng::with_seed(1);
    for member in stripe.in_sync() {
        let connect = async |own| {
            NodeClient::new(net::connect(&dev.certificates(own), Role::Member, &member.address).await.unwrap())
        };
        let (mut node, mut peer) = (connect("sidecar").await, connect("member").await);
        for round in 0..200 {
            let data: Bytes = (0..random.usize(..12)).map(|_| random.u8(..32)).collect();
            let message_size = if round % 4 == 0 { random.u32(..) } else { data.len() as u32 };
            let frames = tokio_stream::iter(vec![Frame { message_size, data }; 2]);
            let answers = if round % 3 == 0 { peer.replicate(frames).await } else { node.attach(frames).await };
            assert!(answers.unwrap().into_inner().count().await <= 1);
        }
    }
    writer.report().await.assert_flawless();
    assert!(!dev.output().contains("ended"));
}
