use std::fs;

use terrace_e2e::{Dev, Writer, eventually, process::Signal, rounds};
use terrace_proto::internal::Cause;

#[tokio::test]
async fn an_active_that_restarts_empty_is_never_copied() {
    let dev = Dev::start("{}", 1).await;
    let writer = Writer::start(&dev.client(0, "default").await);
    writer.progress().await;

    // The mirror sleeps through the restart, and the arbiter through the mirror's silence.
    let stripe = dev.whole_after(0, 0).await;
    let (active, mirror) = (stripe.active.unwrap(), &stripe.mirrors[0]);
    dev.signal_dev(Signal::SIGSTOP);
    dev.signal(&active.name, Signal::SIGKILL);
    dev.signal(&mirror.name, Signal::SIGSTOP);
    dev.signal_dev(Signal::SIGCONT);
    dev.stripe(0, "the restart is noticed", |stripe| !stripe.has_in_sync(&active)).await;
    dev.signal(&mirror.name, Signal::SIGCONT);

    let stripe = dev.whole_after(0, stripe.epoch).await;
    assert!(stripe.has_active(mirror) && stripe.generation == 1);
    writer.report().await.assert_flawless();
}

#[tokio::test]
async fn a_frozen_active_is_replaced_and_serves_nothing_after_its_thaw() {
    let dev = Dev::start("{caches: [{name: default, nonstop: {readTimeout: 60s, writeTimeout: 60s}}]}", 2).await;
    let (current, behind) = (dev.client(0, "default").await, dev.client(1, "default").await);
    behind.put("key", "old").await.unwrap();
    let (active, epoch) = dev.active(0).await;

    // The second sidecar sleeps through the promotion, so it wakes attached to the old active.
    dev.signal("sidecar-1", Signal::SIGSTOP);
    dev.signal(&active, Signal::SIGSTOP);
    current.put("key", "new").await.unwrap();
    let successor = dev.record().stripes[0].active.clone().unwrap().name;

    // Neither of the two can learn of it from anyone, until their calls have met.
    dev.signal_dev(Signal::SIGSTOP);
    dev.signal(&successor, Signal::SIGSTOP);
    dev.signal(&active, Signal::SIGCONT);
    dev.signal("sidecar-1", Signal::SIGCONT);
    let thaw = async {
        let arrived = async || (dev.metric("sidecar-1", "terrace_sidecar_calls_total").await? == 3.0).then_some(());
        eventually("the calls are under way", arrived).await;
        assert!(dev.metric(&active, "terrace_node_cache_reads_total").await == Some(0.0));
        dev.signal(&successor, Signal::SIGCONT);
        dev.signal_dev(Signal::SIGCONT);
    };
    let (read, written, ()) = tokio::join!(behind.get("key"), behind.put("other", "value"), thaw);
    assert_eq!(read.unwrap().unwrap(), "new");
    assert_eq!(current.entry("other").await.unwrap().unwrap().version, written.unwrap());

    assert_eq!(dev.whole_after(0, epoch).await.mirrors[0].name, active);
    assert_eq!(dev.metric(&active, "terrace_node_cache_reads_total").await, Some(0.0));
}

#[tokio::test]
async fn sigterm_hands_over_even_when_every_member_gets_it() {
    let dev = Dev::start("{}", 1).await;
    let writer = Writer::start(&dev.client(0, "default").await);
    writer.progress().await;
    for everyone in [false, true] {
        let before = dev.whole_after(0, 0).await;
        let leaving: Vec<_> = before.in_sync().take(if everyone { 2 } else { 1 }).collect();
        leaving.iter().for_each(|member| dev.signal(&member.name, Signal::SIGTERM));
        let after = dev
            .stripe(0, "they are replaced", |it| it.is_whole() && !leaving.iter().any(|old| it.has_in_sync(old)))
            .await;
        assert_eq!((after.generation, dev.record().history.last().unwrap().cause()), (1, Cause::Handover));
    }
    writer.report().await.assert_flawless();
}

#[tokio::test]
async fn after_every_member_has_died_one_active_starts_a_new_generation_and_sidecars_resume() {
    let dev = Dev::start("{stripes: 2, mirrors: 2}", 1).await;
    let client = dev.client(0, "default").await;
    let mut random = fastrand::Rng::with_seed(1);
    for generation in 2..2 + rounds(2, 10) {
        let version = client.put("key", "value").await.unwrap();
        let mut members: Vec<_> = dev.record().stripes.iter().flat_map(|stripe| stripe.wanted.clone()).collect();
        random.shuffle(&mut members);
        dev.signal_dev(Signal::SIGSTOP);
        members.iter().for_each(|member| dev.signal(member, Signal::SIGKILL));
        dev.signal_dev(Signal::SIGCONT);

        for index in 0..2 {
            let stripe =
                dev.stripe(index, "a new generation is whole", |it| it.generation == generation && it.is_whole()).await;
            let mut actives = 0.0;
            for name in &stripe.wanted {
                actives += dev.metric(name, "terrace_node_active").await.unwrap();
            }
            assert_eq!(actives, 1.0);
        }
        assert_eq!(client.get("key").await.unwrap(), None);
        assert!(client.put("key", "value").await.unwrap() > version);
        dev.printed(&format!("generation {generation} started empty")).await;
    }
}

#[tokio::test]
async fn without_an_arbiter_a_whole_stripe_serves_and_a_broken_one_waits() {
    let dev = Dev::start("{caches: [{name: default, nonstop: {readTimeout: 2s, writeTimeout: 2s}}]}", 1).await;
    let client = dev.client(0, "default").await;
    let mirror = dev.whole_after(0, 0).await.mirrors.remove(0).name;
    dev.signal_dev(Signal::SIGSTOP);
    client.put("key", "value").await.unwrap();

    dev.signal(&mirror, Signal::SIGKILL);
    client.put("key", "unconfirmed").await.unwrap_err();
    client.get("key").await.unwrap_err();
    dev.signal_dev(Signal::SIGCONT);
    eventually("the stripe serves again", async || client.put("key", "value").await.ok()).await;
}

#[tokio::test]
async fn a_record_that_is_deleted_or_put_back_from_a_backup_is_rebuilt_from_the_members() {
    let dev = Dev::start("{stripes: 2}", 1).await;
    let writer = Writer::start(&dev.client(0, "default").await);
    writer.progress().await;
    let old = dev.record();
    fs::remove_file(dev.path("topology.json")).unwrap();
    dev.printed("rebuilt").await;
    assert_eq!(dev.record().caches, old.caches);

    let (active, _) = dev.active(0).await;
    dev.signal(&active, Signal::SIGKILL);
    let stripe = dev.whole_after(0, old.last_epoch).await;

    fs::write(dev.path("topology.json"), old.to_json()).unwrap();
    let rebuilt = async || Some(dev.record()).filter(|record| record.revision > stripe.version);
    assert_eq!(eventually("the old copy is replaced", rebuilt).await.stripes[0].active, stripe.active);
    writer.report().await.assert_flawless();
}

#[tokio::test]
async fn random_faults_of_any_member_fail_no_call_and_lose_no_write() {
    let dev = Dev::start("{stripes: 2, mirrors: 2}", 2).await;
    let writers = [Writer::start(&dev.client(0, "default").await), Writer::start(&dev.client(1, "default").await)];
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..rounds(6, 100) {
        let index = random.usize(..2);
        let mut members: Vec<_> = dev.whole_after(index, 0).await.in_sync().cloned().collect();
        random.shuffle(&mut members);
        members.truncate(random.usize(1..=2));
        let signal = random.choice([Signal::SIGKILL, Signal::SIGSTOP, Signal::SIGTERM]).unwrap();
        members.iter().for_each(|member| dev.signal(&member.name, signal));
        if signal == Signal::SIGSTOP {
            dev.stripe(index, "they are dropped", |stripe| !members.iter().any(|it| stripe.has_in_sync(it))).await;
            members.iter().for_each(|member| dev.signal(&member.name, Signal::SIGCONT));
        } else {
            dev.stripe(index, "they are gone", |stripe| !members.iter().any(|it| stripe.has_in_sync(it))).await;
        }
        writers[0].progress().await;
    }
    for writer in writers {
        writer.report().await.assert_flawless();
    }
}

#[tokio::test]
async fn a_mirror_that_hears_from_nobody_is_not_ready_and_one_without_an_arbiter_is() {
    let dev = Dev::start("{}", 1).await;
    let stripe = dev.whole_after(0, 0).await;
    let (active, mirror) = (&stripe.active.unwrap().name, &stripe.mirrors[0].name);
    let answers = async |status| dev.admin(mirror, "/readyz").await.filter(|answer| answer.status == status);
    dev.signal_dev(Signal::SIGSTOP);
    dev.signal(active, Signal::SIGSTOP);
    assert!(eventually("it is not ready", async || answers(503).await).await.text().contains("cut off"));
    dev.signal(active, Signal::SIGCONT);
    eventually("it is ready", async || answers(200).await).await;
}

#[tokio::test]
async fn a_frozen_mirror_shows_as_lag_and_calls_as_latency() {
    let dev = Dev::start("{}", 1).await;
    let (stripe, client) = (dev.whole_after(0, 0).await, dev.client(0, "default").await);
    let (active, mirror) = (&stripe.active.unwrap().name, &stripe.mirrors[0].name);
    let lag = async || dev.metric(active, "terrace_node_replication_lag_seconds").await;
    let writers = Writer::start(&client);
    writers.progress().await;
    dev.signal_dev(Signal::SIGSTOP);
    dev.signal(mirror, Signal::SIGSTOP);
    eventually("the lag grows", async || lag().await.filter(|&lag| lag > 0.5)).await;
    dev.signal(mirror, Signal::SIGCONT);
    dev.signal_dev(Signal::SIGCONT);
    writers.report().await.assert_flawless();
    drop(writers);
    dev.metric_is(active, "terrace_node_replication_lag_seconds", 0).await;
    let within = async |limit| {
        let series = format!("terrace_sidecar_call_seconds_bucket{{kind=\"write\",le=\"{limit}\"}}");
        dev.metric("sidecar-0", &series).await.unwrap()
    };
    assert!(within("0.25").await < within("10").await);
    assert!(dev.metric("sidecar-0", "terrace_sidecar_remote_reads_total{result=\"hit\"}").await > Some(0.0));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_sidecar_that_waits_for_a_promotion_keeps_its_connection_to_the_mirror() {
    let dev = Dev::start("{caches: [{name: default, nonstop: {writeTimeout: 2s}}]}", 1).await;
    let client = dev.client(0, "default").await;
    client.put("key", "value").await.unwrap();
    let stripe = dev.whole_after(0, 0).await;
    let mirror = format!(":{:04X}", stripe.mirrors[0].address.parse::<std::net::SocketAddr>().unwrap().port());
    // The kernel lists closed connections for another minute.
    let callers = || {
        let sockets = fs::read_to_string("/proc/net/tcp").unwrap();
        let rows = sockets.lines().map(|line| Vec::from_iter(line.split_whitespace()));
        std::collections::HashSet::<_>::from_iter(
            rows.filter(|row| row[2].ends_with(&mirror)).map(|row| row[1].to_owned()),
        )
    };

    let before = callers();
    dev.signal_dev(Signal::SIGSTOP);
    dev.signal(&stripe.active.unwrap().name, Signal::SIGKILL);
    let refused = client.put("key", "late").await;
    let opened = callers().difference(&before).count();
    dev.signal_dev(Signal::SIGCONT);
    refused.unwrap_err();
    assert!((1..=4).contains(&opened), "{opened} connections for some 40 questions");
}
