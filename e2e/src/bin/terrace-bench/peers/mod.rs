//! What Terrace is compared with, and the clients for it.

pub mod bare;
pub mod callers;
mod jvms;
mod memcached;
pub mod redis;
mod text;

use std::process::{Child, Command};

use anyhow::{Context, Result};

pub use self::{jvms::Jvms, memcached::Memcached};

/// Killed when dropped.
pub struct Process(Child);

impl Process {
    pub fn start(command: &mut Command) -> Result<Self> {
        command.spawn().map(Self).with_context(|| format!("cannot run {:?}", command.get_program()))
    }

    pub fn pid(&self) -> u32 {
        self.0.id()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
