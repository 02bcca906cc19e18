use std::{
    fs,
    process::{Child, Command, Stdio},
};

use terrace_e2e::{
    Dev, eventually,
    process::{Signal, is_running, signal},
    terrace,
};

const SPEC: &str = "{lockLease: 3s, caches: [{name: default, consistency: Strong}]}";

/// The script has the `terrace` command as `$0`, and a folder as `$1`.
fn lock(dev: &Dev, sidecar: u16, options: &str, script: &str) -> Command {
    let mut command = terrace();
    let program = command.get_program().to_owned();
    command.env("TERRACE_ADDR", dev.grpc(sidecar)).args(["lock", "default", "key"]).args(options.split_whitespace());
    command.args(["--", "sh", "-c", script]).arg(program).arg(dev.path("")).stdin(Stdio::null());
    command
}

/// Returns once the command runs, with the pid of a process that it has started.
async fn start_lasting(dev: &Dev, trap: &str) -> (Child, u32) {
    let _ = fs::remove_file(dev.path("pid"));
    let script = format!("{trap}; sleep 600 & echo $! > $1/pid; wait");
    let holder = lock(dev, 0, "", &script).stderr(Stdio::piped()).spawn().unwrap();
    (
        holder,
        eventually("the command runs", async || fs::read_to_string(dev.path("pid")).ok()?.trim().parse().ok()).await,
    )
}

#[tokio::test]
async fn commands_take_turns_and_their_exit_codes_are_passed_on() {
    let dev = Dev::start(SPEC, 2).await;
    let client = dev.client(0, "default").await;
    client.put("key", "0").await.unwrap();
    let add = r#"count=$("$0" get default key); "$0" lock default key -- "$0" put default key $((count + 1))"#;
    let adders: Vec<_> = (0..6).map(|adder| lock(&dev, adder % 2, "", add).spawn().unwrap()).collect();
    adders.into_iter().for_each(|mut adder| assert!(adder.wait().unwrap().success()));
    assert_eq!(client.get("key").await.unwrap().unwrap(), "6");

    let code = |options, script| lock(&dev, 0, options, script).status().unwrap().code().unwrap();
    assert_eq!([code("--wait 0", "exit 7"), code("--wait 0", "kill $$"), code("--read", "true")], [7, 143, 0]);
    let missing =
        terrace().args(["lock", "default", "key", "--addr", &dev.grpc(0), "--", "/no/such"]).output().unwrap();
    assert!(missing.status.code() == Some(127) && String::from_utf8(missing.stderr).unwrap().contains("/no/such"));
}

#[tokio::test]
async fn the_lock_is_kept_through_a_promotion_and_for_longer_than_its_lease() {
    let dev = Dev::start("{lockLease: 5s}", 2).await;
    let (mut holder, sleeper) = start_lasting(&dev, "trap 'exit 9' TERM").await;
    let mut waiter = lock(&dev, 1, "--wait 7s", "touch $1/ran").spawn().unwrap();
    dev.fail_over().await;
    assert_eq!(waiter.wait().unwrap().code(), Some(75));
    assert!(is_running(sleeper) && !dev.path("ran").exists());
    signal(holder.id(), Signal::SIGTERM);
    assert_eq!(holder.wait().unwrap().code(), Some(9));
    assert!(lock(&dev, 1, "--wait 0", "true").status().unwrap().success());
}

#[tokio::test]
async fn the_command_is_stopped_when_the_lock_is_lost_or_its_holder_is_killed_or_frozen() {
    let dev = Dev::start(SPEC, 1).await;
    let (mut holder, sleeper) = start_lasting(&dev, "true").await;
    holder.kill().and_then(|()| holder.wait()).unwrap();
    eventually("the command is killed", async || (!is_running(sleeper)).then_some(())).await;

    let (mut holder, sleeper) = start_lasting(&dev, "true").await;
    signal(holder.id(), Signal::SIGSTOP);
    eventually("the command is killed", async || (!is_running(sleeper)).then_some(())).await;
    signal(holder.id(), Signal::SIGCONT);
    assert_eq!(holder.wait().unwrap().code(), Some(76));

    let (holder, sleeper) = start_lasting(&dev, "trap '' TERM").await;
    dev.signal("sidecar-0", Signal::SIGSTOP);
    let output = holder.wait_with_output().unwrap();
    assert!(
        output.status.code() == Some(76) && String::from_utf8(output.stderr).unwrap().contains("the lock was lost")
    );
    eventually("the command is killed", async || (!is_running(sleeper)).then_some(())).await;
}
