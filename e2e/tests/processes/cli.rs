use std::{ffi::OsStr, fs, os::unix::ffi::OsStrExt, process::Command};

use serde_json::{Value, json};
use terrace_e2e::{Dev, eventually, free_ports, process::Signal, terrace};

pub fn outcome(command: &mut Command) -> (i32, Vec<u8>, String) {
    let output = command.output().unwrap();
    (output.status.code().unwrap(), output.stdout, String::from_utf8(output.stderr).unwrap())
}

#[tokio::test]
async fn get_put_and_remove_pass_exact_bytes() {
    let dev = Dev::start("{mirrors: 0}", 1).await;
    let socket = format!("unix://{}", dev.path("sidecar-0.sock").display());
    let command = |arguments: &str| {
        let mut command = terrace();
        command.env("TERRACE_ADDR", dev.grpc(0)).args(arguments.split(' '));
        command
    };
    let quiet = (0, vec![], String::new());

    assert_eq!(outcome(&mut command("put default balance -5")), quiet);
    assert_eq!(outcome(&mut command(&format!("get default balance --addr {socket}"))).1, b"-5");
    assert_eq!(outcome(&mut command("remove default balance")), quiet);
    assert_eq!(outcome(&mut command("get default balance")), (1, vec![], "not found\n".into()));

    let (key, value) = (OsStr::from_bytes(b"\xff key"), b"\0\xff\n".repeat(2 << 20));
    fs::write(dev.path("value"), &value).unwrap();
    assert_eq!(outcome(command("put default").arg(key).stdin(fs::File::open(dev.path("value")).unwrap())), quiet);
    assert!(outcome(command("get default").arg(key)).1 == value);

    assert_eq!(outcome(&mut command("put default brief value --ttl 10ms")), quiet);
    eventually("the entry expires", async || (outcome(&mut command("get default brief")).0 == 1).then_some(())).await;

    for (arguments, names) in [
        ("get other key".into(), "no cache named \"other\""),
        ("status --addr localhost".into(), "neither HOST:PORT nor unix://PATH"),
        (format!("status --addr 127.0.0.1:{}", free_ports(1)), "no sidecar answers"),
        (format!("status --addr 127.0.0.1:{}", dev.port + 1), "gRPC port"),
    ] {
        let (code, _, error) = outcome(&mut command(&arguments));
        assert!(code == 2 && error.contains(names), "{arguments}: {error}");
    }
}

#[tokio::test]
async fn status_shows_roles_and_who_is_in_sync() {
    let dev = Dev::start("{stripes: 2}", 1).await;
    let status = |format| outcome(terrace().args(["status", "--addr", &dev.grpc(0), "-o", format])).1;
    let members = || -> Value {
        let json = serde_json::from_slice::<Value>(&status("json")).unwrap();
        let members = json["stripes"][1]["members"].as_array().unwrap().iter();
        members.map(|it| json!({"name": it["name"], "role": it["role"], "inSync": it["inSync"]})).collect()
    };
    let stripe = dev.whole_after(1, 0).await;
    let (active, mirror) = (stripe.active.unwrap().name, &stripe.mirrors[0].name);
    let expected = |in_sync| json!([{"name": active, "role": "Active", "inSync": true}, {"name": mirror, "role": "Mirror", "inSync": in_sync}]);
    assert_eq!(members(), expected(true));

    dev.signal(mirror, Signal::SIGSTOP);
    eventually("the mirror is shown as out of sync", async || (members() == expected(false)).then_some(())).await;
    let text = String::from_utf8(status("text")).unwrap();
    assert!(text.contains(&format!("{mirror}  Mirror  not in sync")), "{text}");
}

#[tokio::test]
async fn top_shows_the_load_on_each_cache_and_stripe() {
    let dev = Dev::start("{stripes: 2, caches: [{name: busy}, {name: idle}]}", 1).await;
    let writer = terrace_e2e::Writer::start(&dev.client(0, "busy").await);
    writer.progress().await;
    // A member that is slow to answer is left out of a view.
    eventually("a view has it all", async || {
        let mut top = tokio::process::Command::from(terrace());
        let output = top.args(["top", "--count", "1", "--addr", &dev.grpc(0)]).output().await.unwrap();
        let view = String::from_utf8(output.stdout).unwrap();
        println!("{view}");
        let row =
            |start| Some(view.lines().find(|line| line.starts_with(start))?.split_whitespace().collect::<Vec<_>>());
        assert_eq!(row("idle")?, ["idle", "0", "0B", "0", "-", "-", "0", "0", "0", "-", "-"]);
        let is_whole = row("shop-0-")?[1] == "2/2" && row("shop-1-")?[1] == "2/2";
        (is_whole && ![row("busy")?[1], row("busy")?[6]].contains(&"0")).then_some(())
    })
    .await;
}

#[tokio::test]
async fn bench_measures_puts_and_gets_and_leaves_the_cache_as_it_was() {
    let dev = Dev::start("{stripes: 2}", 1).await;
    let client = dev.client(0, "default").await;
    let arguments = format!("bench default --keys 500 --rounds 1 --round 50ms --rate 200 --addr {}", dev.grpc(0));
    let bench = |more: &[&str]| outcome(terrace().args(arguments.split(' ')).args(more));

    let (code, text, error) = bench(&[]);
    assert!(code == 0 && String::from_utf8(text).unwrap().contains("PER SECOND"), "{error}");
    assert_eq!(client.size().await.unwrap(), 0);

    client.put("mine", "kept").await.unwrap();
    let (code, _, error) = bench(&[]);
    assert!(code == 2 && error.contains("--force"), "{error}");
    let rows: Vec<Value> = serde_json::from_slice(&bench(&["--force", "-o", "json"]).1).unwrap();
    assert_eq!(Vec::from_iter(rows.iter().map(|row| &row["operation"])), ["put", "get"]);
    assert!(rows.iter().all(|row| row["perSecond"].as_u64() > Some(0) && row["missRatio"] == 0.0), "{rows:?}");
    assert_eq!((client.size().await.unwrap(), client.get("mine").await.unwrap().unwrap()), (1, "kept".into()));
}
