//! Real members on a real file system that fills up. `make partitions` gives this its own mounts.

use std::{fs, io::Write, process::Command};

use terrace_e2e::{Dev, Writer, eventually};

const MEMBERS: [&str; 2] = ["shop-0-0", "shop-0-1"];

fn run(program: &str, arguments: &[&str]) {
    assert!(Command::new(program).args(arguments).status().unwrap().success(), "{program} {arguments:?}");
}

/// Until the result is dropped.
fn fill(dev: &Dev, member: &str) -> fs::File {
    let mut ballast = tempfile::tempfile_in(dev.path("disks").join(member)).unwrap();
    while ballast.write_all(&[1; 1 << 16]).is_ok() {}
    ballast
}

#[tokio::test]
async fn a_full_disk_is_left_to_the_peer_and_the_last_one_refuses_only_its_own_writes() {
    let addresses = Command::new("ip").args(["-o", "address"]).output().unwrap().stdout;
    assert!(addresses.is_empty(), "this test mounts, and runs only in namespaces of its own: use `make partitions`");
    run("ip", &["link", "set", "lo", "up"]);
    for engine in ["Fjall", "Sqlite"] {
        let durable = "{name: durable, persistence: Synced, nonstop: {writeTimeout: 10s}}";
        let spec = format!("{{storage: {{size: 1Gi, engine: {engine}}}, caches: [{durable}, {{name: plain}}]}}");
        let dev = Dev::start(&spec, 1).await;
        let (folders, epoch) =
            (MEMBERS.map(|it| dev.path("disks").join(it).display().to_string()), dev.active(0).await.1);
        dev.kill_members(|| folders.iter().for_each(|it| run("mount", &["-t", "tmpfs", "-o", "size=96m", "disk", it])))
            .await;
        let first = dev.whole_after(0, epoch).await.active.unwrap().name;
        let (client, pids) = (dev.client(0, "durable").await, MEMBERS.map(|member| dev.pid(member)));
        let (writer, large) = (Writer::start(&client), vec![1; 1 << 20]);
        writer.progress().await;

        let ballast = fill(&dev, &first);
        let second = eventually("the other member serves alone", async || {
            client.put("large", &large).await.unwrap();
            let stripe = dev.record().stripes.swap_remove(0);
            stripe.active.filter(|active| active.name != first && stripe.mirrors.is_empty())
        });
        let second = second.await.name;
        dev.printed(&format!("{first}: its disk has failed")).await;
        writer.report().await.assert_flawless();

        let more_ballast = fill(&dev, &second);
        eventually("writes are refused", async || {
            client.put("large", &large).await.err().filter(|status| status.message().contains("takes no writes"))
        })
        .await;
        client.on("plain").put("key", "value").await.unwrap();

        drop((ballast, more_ballast));
        dev.whole_after(0, epoch).await;
        writer.report().await.assert_nothing_lost();
        assert_eq!(MEMBERS.map(|member| dev.pid(member)), pids);
        dev.kill_members(|| ()).await;
        writer.report().await.assert_nothing_lost();
        folders.iter().for_each(|folder| run("umount", &["--lazy", folder]));
    }
}
