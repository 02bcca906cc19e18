use std::{fs, io::Read, process::Stdio};

use terrace_e2e::{Dev, eventually, process::Signal, terrace};

use super::{printed, run};

pub async fn lose_first_stripe(dev: &Dev) {
    let before = dev.whole_after(0, 0).await;
    let names: Vec<_> = before.in_sync().map(|member| member.name.clone()).collect();
    names.iter().for_each(|name| dev.signal(name, Signal::SIGSTOP));
    names.iter().for_each(|name| dev.signal(name, Signal::SIGKILL));
    dev.stripe(0, "it has started empty", |it| it.generation > before.generation && it.is_whole()).await;
}

#[tokio::test]
async fn status_says_that_a_stripe_has_stopped_and_that_it_has_lost_its_data() {
    let dev = Dev::start("{}", 1).await;
    assert!(printed(&dev, "status").contains("Ready.") && !printed(&dev, "status").contains("Lost:"));
    let mirror = dev.whole_after(0, 0).await.mirrors.remove(0).name;
    dev.signal_dev(Signal::SIGSTOP);
    dev.signal(&mirror, Signal::SIGKILL);
    let stopped = async || {
        let status = printed(&dev, "status");
        status.contains("Stripe 0 answers no call: a mirror does not answer").then_some(status)
    };
    let status = eventually("the stripe has stopped", stopped).await;
    assert!(status.contains("Active  stopped") && status.contains("Mirror  unreachable"), "{status}");

    dev.signal_dev(Signal::SIGCONT);
    dev.printed(&format!("{mirror} ended")).await;
    eventually("it is ready", async || printed(&dev, "status").contains("Ready.").then_some(())).await;
    lose_first_stripe(&dev).await;
    assert!(printed(&dev, "status").contains("Stripe 0 lost data"));
}

#[tokio::test]
async fn an_export_fails_if_its_cache_loses_entries_and_not_if_a_disk_brings_them_back() {
    let caches = "[{name: kept, persistence: Synced}, {name: lost}]";
    let dev = Dev::start(&format!("{{mirrors: 0, storage: {{size: 1Gi}}, caches: {caches}}}"), 1).await;
    let mut exports = Vec::new();
    for cache in ["kept", "lost"] {
        let client = dev.client(0, cache).await;
        for number in 0..100 {
            client.put(number.to_string(), vec![1; 20_000]).await.unwrap();
        }
        let mut export = terrace();
        export.args(["export", cache, "-", "--addr", &dev.grpc(0)]).stdout(Stdio::piped()).stderr(Stdio::piped());
        let (mut export, mut start) = (export.spawn().unwrap(), vec![0; 100_000]);
        export.stdout.as_mut().unwrap().read_exact(&mut start).unwrap();
        exports.push((export, start));
    }
    let (active, epoch) = dev.active(0).await;
    dev.signal(&active, Signal::SIGKILL);
    dev.printed("these caches have lost entries: lost").await;
    dev.whole_after(0, epoch).await;

    let mut outcomes = exports.into_iter().map(|(export, start)| {
        let output = export.wait_with_output().unwrap();
        fs::write(dev.path("export"), [start, output.stdout].concat()).unwrap();
        let imported = run(&dev, &format!("import lost {}", dev.path("export").display())).0;
        (output.status.code().unwrap(), String::from_utf8(output.stderr).unwrap(), imported)
    });
    assert_eq!(outcomes.next().unwrap(), (0, "exported 100 entries\n".into(), 0));
    let error = "error: stripe 0 lost its data during the export, so entries are missing from it\n";
    assert_eq!(outcomes.next().unwrap(), (2, error.into(), 2));
}

#[tokio::test]
async fn an_export_that_fails_leaves_the_earlier_file_whole() {
    let dev = Dev::start("{mirrors: 0, caches: [{name: c, nonstop: {readTimeout: 500ms}}]}", 1).await;
    let folder = tempfile::TempDir::new().unwrap();
    let (file, export) = (folder.path().join("c"), format!("export c {}/c", folder.path().display()));
    dev.client(0, "c").await.put("key", "value").await.unwrap();
    printed(&dev, &export);
    let earlier = fs::read(&file).unwrap();
    dev.signal_members(Signal::SIGSTOP);
    assert_eq!(run(&dev, &export).0, 2);
    dev.signal_members(Signal::SIGCONT);
    assert_eq!((fs::read(&file).unwrap(), fs::read_dir(&folder).unwrap().count()), (earlier, 1));
}
