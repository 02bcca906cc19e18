//! Signals to, and figures of, processes that a test has started.

use std::{fs, process::Command};

pub use nix::sys::signal::Signal;
use nix::{sys::signal::kill, unistd::Pid};

pub fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid as i32), signal).unwrap_or_else(|error| panic!("cannot send {signal} to {pid}: {error}"));
}

/// False also for a process that has ended and is not yet reaped.
pub fn is_running(pid: u32) -> bool {
    let state = Command::new("ps").args(["-o", "stat=", "-p", &pid.to_string()]).output().expect("ps runs").stdout;
    state.trim_ascii().first().is_some_and(|&state| state != b'Z')
}

/// A size from `/proc/PID/status` in bytes, such as `VmRSS`. Linux only.
pub fn memory(pid: u32, field: &str) -> u64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).expect("the process runs");
    let line = status.lines().find(|line| line.starts_with(field)).expect("a known field");
    line.split_whitespace().nth(1).and_then(|kib| kib.parse::<u64>().ok()).expect("a size") << 10
}

/// The processor time of all a process's threads, to a hundredth of a second. Linux only.
pub fn cpu_seconds(pid: u32) -> f64 {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).expect("the process runs");
    let times = stat.rsplit(')').next().into_iter().flat_map(str::split_whitespace).skip(11).take(2);
    times.map(|ticks| ticks.parse::<f64>().expect("a number") / 100.0).sum()
}
