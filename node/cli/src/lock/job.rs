//! The command of `terrace lock`, which must not outlive the lock.

use std::{
    env,
    ffi::OsString,
    io::{self, IsTerminal},
    os::unix::process::ExitStatusExt,
    process::Stdio,
    sync::mpsc,
    thread,
    time::Duration,
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tokio::{
    io::AsyncWriteExt,
    process::{Child, Command},
    time::timeout,
};

pub struct Job {
    child: Child,
    /// As `kill` takes it: negative for a process group.
    target: i32,
    guard: Child,
}

impl Job {
    pub fn start(command: &[OsString], variables: [(&str, OsString); 4]) -> io::Result<Self> {
        // In a group of its own its children can be stopped with it, but it could not read from a terminal.
        let own_group = !io::stdin().is_terminal();
        let mut builder = Command::new(&command[0]);
        builder.args(&command[1..]).envs(variables).kill_on_drop(true);
        if own_group {
            builder.process_group(0);
        }
        let child = builder.spawn()?;
        let pid =
            child.id().and_then(|pid| i32::try_from(pid).ok()).ok_or_else(|| io::Error::other("it has no pid"))?;
        let target = if own_group { -pid } else { pid };
        let guard = Command::new(env::current_exe()?)
            .args(["guard", "--", &target.to_string()])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()?;
        Ok(Self { child, target, guard })
    }

    pub fn signal(&self, signal: Signal) {
        let _ = kill(Pid::from_raw(self.target), signal);
    }

    /// Passes Ctrl-C on, unless the terminal has sent it to the command too.
    pub fn interrupt(&self) {
        if self.target < 0 {
            self.signal(Signal::SIGINT);
        }
    }

    /// Has the guard kill the command after this long, unless it hears again.
    pub async fn allow(&mut self, time: Duration) {
        self.tell_guard(&time.as_millis().to_string()).await;
    }

    async fn tell_guard(&mut self, line: &str) {
        if let Some(stdin) = &mut self.guard.stdin {
            let _ = stdin.write_all(format!("{line}\n").as_bytes()).await;
        }
    }

    /// Returns the exit code, as a shell would report it.
    pub async fn wait(&mut self) -> io::Result<u8> {
        let status = self.child.wait().await?;
        self.tell_guard("ended").await;
        Ok(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8)
    }

    pub async fn stop(&mut self, grace: Duration) {
        self.signal(Signal::SIGTERM);
        let ended = timeout(grace, self.wait()).await.is_ok();
        if !ended || self.target < 0 {
            self.signal(Signal::SIGKILL);
        }
        let _ = self.wait().await;
    }
}

/// Runs beside the command, and kills it if `terrace lock` dies or freezes first.
pub fn guard(target: i32) {
    let (sender, lines) = mpsc::sync_channel(1);
    thread::spawn(move || io::stdin().lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    let mut patience = Duration::MAX;
    while let Ok(line) = lines.recv_timeout(patience) {
        let Ok(milliseconds) = line.parse() else { return };
        patience = Duration::from_millis(milliseconds);
    }
    // 0 and -1 mean whole sets of processes to `kill`.
    if target.unsigned_abs() > 1 {
        let _ = kill(Pid::from_raw(target), Signal::SIGKILL);
    }
}
