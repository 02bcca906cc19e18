use std::{fs, process::Stdio, time::Duration};

use terrace_e2e::{Dev, eventually, terrace};

use crate::{cli::outcome, sample};

fn run(dev: &Dev, arguments: [&str; 3]) -> (i32, Vec<u8>, String) {
    outcome(terrace().args(arguments).args(["--addr", &dev.grpc(0)]).current_dir(dev.path("")))
}

#[tokio::test]
async fn an_export_is_imported_whole_whatever_the_stripes_and_the_kind_of_cache() {
    let source = Dev::start("{stripes: 3, mirrors: 0, caches: [{name: a}, {name: large}]}", 1).await;
    let caches =
        "[{name: plain, timeToLive: 1ms, writer: {}}, {name: money, consistency: Strong, transactions: XaStrict}]";
    let target = Dev::start(&format!("{{stripes: 2, mirrors: 0, caches: {caches}}}"), 1).await;
    let (client, file) = (source.client(0, "a").await, source.path("a.export"));
    let file = file.to_str().unwrap();
    sample::store(&client).await;
    client.put_expiring("brief", Some(Duration::from_secs(2)), None).await.unwrap();
    assert_eq!(run(&source, ["export", "a", file]).0, 0);
    eventually("the entry has expired", async || (!client.contains("brief").await.unwrap()).then_some(())).await;
    assert!(run(&target, ["import", "money", file]).2.starts_with("imported 300 entries"));

    let address = ["--addr", &target.grpc(0)];
    let mut export = terrace().args(["export", "money", "-"]).args(address).stdout(Stdio::piped()).spawn().unwrap();
    let import = outcome(terrace().args(["import", "plain", "-"]).args(address).stdin(export.stdout.take().unwrap()));
    assert!(import.0 == 0 && export.wait().unwrap().success(), "{import:?}");
    let plain = target.client(0, "plain").await;
    sample::check(&plain).await;

    client.on("large").put([7; 4096], vec![7; 8 << 20]).await.unwrap();
    assert_eq!([run(&source, ["export", "large", file]).0, run(&target, ["import", "plain", file]).0], [0, 0]);
    assert_eq!(plain.get([7; 4096]).await.unwrap().unwrap().len(), 8 << 20);
}

#[tokio::test]
async fn an_export_of_format_1_is_imported_and_a_damaged_one_changes_nothing() {
    let dev = Dev::start("{mirrors: 0, caches: [{name: a}, {name: hashes, mode: Invalidation}]}", 1).await;
    let (client, sound) = (dev.client(0, "a").await, fs::read(sample::fixture("export-1")).unwrap());
    fs::write(dev.path("sound"), &sound).unwrap();
    fs::write(dev.path("cut"), &sound[..sound.len() - 1]).unwrap();
    for (arguments, names) in [
        (["import", "a", "cut"], "cut off after entry 300"),
        (["import", "a", "cluster.yaml"], "not a file from `terrace export`"),
        (["import", "a", "missing"], "No such file"),
        (["export", "a", "missing/file"], "cannot write missing/file"),
        (["export", "other", "sound"], "no cache named"),
        (["export", "hashes", "sound"], "Invalidation"),
    ] {
        let (code, _, error) = run(&dev, arguments);
        assert!(code == 2 && error.contains(names), "{arguments:?}: {error}");
    }
    assert_eq!(client.size().await.unwrap(), 0);
    assert_eq!(run(&dev, ["import", "a", "sound"]).0, 0);
    sample::check(&client).await;
}
