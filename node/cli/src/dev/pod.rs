//! Runs one process, and restarts it as a kubelet would.

use std::{
    env,
    ffi::OsString,
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    process::{ExitStatus, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tokio::process::{Child, Command};

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(5);
/// After running for this long, a process is restarted without delay.
const STABLE: Duration = Duration::from_secs(3);

pub struct Pod {
    pub name: String,
    dir: PathBuf,
    arguments: Vec<OsString>,
    child: Option<Child>,
    /// When the process started, or is to start.
    starts: Instant,
    backoff: Duration,
    kill_at: Option<Instant>,
}

impl Pod {
    pub fn new(name: String, dir: &Path, arguments: Vec<OsString>) -> Self {
        Self {
            name,
            dir: dir.into(),
            arguments,
            child: None,
            starts: Instant::now(),
            backoff: Duration::ZERO,
            kill_at: None,
        }
    }

    pub fn file(&self, extension: &str) -> PathBuf {
        self.dir.join(format!("{}.{extension}", self.name))
    }

    pub fn is_stopping(&self) -> bool {
        self.kill_at.is_some()
    }

    pub fn is_finished(&self) -> bool {
        self.is_stopping() && self.child.is_none()
    }

    /// Asks the process to stop, and kills it if it still runs after `grace`.
    pub fn stop(&mut self, grace: Duration) {
        let kill_at = Instant::now() + grace;
        self.kill_at = Some(self.kill_at.map_or(kill_at, |earlier| earlier.min(kill_at)));
        self.signal(Signal::SIGTERM);
        self.signal(Signal::SIGCONT);
    }

    fn signal(&self, signal: Signal) {
        if let Some(pid) = self.child.as_ref().and_then(Child::id) {
            let _ = kill(Pid::from_raw(pid as i32), signal);
        }
    }

    /// Does what is due. Returns the status of a process that has died unasked.
    pub fn tend(&mut self) -> Result<Option<ExitStatus>> {
        let Some(child) = &mut self.child else {
            if !self.is_stopping() && Instant::now() >= self.starts {
                self.start().with_context(|| format!("cannot start {}", self.name))?;
            }
            return Ok(None);
        };
        let Some(status) = child.try_wait()? else {
            if self.kill_at.is_some_and(|at| Instant::now() >= at) {
                self.signal(Signal::SIGKILL);
            }
            return Ok(None);
        };
        self.child = None;
        for extension in ["pid", "metrics", "sock"] {
            let _ = fs::remove_file(self.file(extension));
        }
        let delay = if self.starts.elapsed() >= STABLE { Duration::ZERO } else { self.backoff };
        (self.starts, self.backoff) = (Instant::now() + delay, (delay * 2).clamp(FIRST_BACKOFF, LONGEST_BACKOFF));
        Ok((!self.is_stopping()).then_some(status))
    }

    fn start(&mut self) -> io::Result<()> {
        let log = File::options().create(true).append(true).open(self.file("log"))?;
        let child = Command::new(program()?)
            .args(&self.arguments)
            .args(["--ip=127.0.0.1", "--admin-port=0", "--exit-with-stdin", "--metrics-file"])
            .arg(self.file("metrics"))
            .stdin(Stdio::piped())
            .stdout(log.try_clone()?)
            .stderr(log)
            // Keeps Ctrl-C from reaching it, which would look like a death.
            .process_group(0)
            .kill_on_drop(true)
            .spawn()?;
        // By renaming, so that a reader never finds the file empty.
        fs::write(self.file("pid.next"), format!("{}\n", child.id().unwrap_or_default()))?;
        fs::rename(self.file("pid.next"), self.file("pid"))?;
        (self.child, self.starts) = (Some(child), Instant::now());
        Ok(())
    }
}

/// This program's path. Linux marks it once a rebuild has replaced the file.
fn program() -> io::Result<PathBuf> {
    let path = env::current_exe()?;
    Ok(path.to_str().and_then(|path| path.strip_suffix(" (deleted)")).map(PathBuf::from).unwrap_or(path))
}
