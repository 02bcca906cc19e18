//! The command of `terrace lock`, which must not outlive the lock.

use std::{
    env,
    ffi::OsString,
    io::{self, IsTerminal},
    os::unix::process::ExitStatusExt,
    process::Stdio,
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

    /// Returns the exit code, as a shell would report it.
    pub async fn wait(&mut self) -> io::Result<u8> {
        let status = self.child.wait().await?;
        if let Some(stdin) = &mut self.guard.stdin {
            let _ = stdin.write_all(b"\n").await;
        }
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

/// Runs beside the command, and kills it if `terrace lock` dies first, which releases the lock.
pub fn guard(target: i32) {
    // 0 and -1 mean whole sets of processes to `kill`.
    if target.unsigned_abs() > 1 && io::stdin().read_line(&mut String::new()).is_ok_and(|read| read == 0) {
        let _ = kill(Pid::from_raw(target), Signal::SIGKILL);
    }
}
