//! Connections to members, kept for a moment after their last use.
//!
//! In a failover every sidecar asks the mirror many times a second, and then attaches to it. A handshake for each
//! question would keep the mirror too busy to take over.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use terrace_runtime::net::{self, Unreachable};
use terrace_tls::{Folder, Role};
use tonic::transport::Channel;

/// Longer than the slowest round of questions.
const KEPT_FOR: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Members {
    /// By address, with the time of the last use.
    channels: Mutex<HashMap<String, (Channel, Instant)>>,
}

impl Members {
    pub async fn connect(&self, tls: &Folder, address: &str) -> Result<Channel, Unreachable> {
        if let Some((channel, used_at)) = self.channels.lock().get_mut(address) {
            *used_at = Instant::now();
            return Ok(channel.clone());
        }
        let channel = net::connect(tls, Role::Member, address).await?;
        self.channels.lock().insert(address.into(), (channel.clone(), Instant::now()));
        Ok(channel)
    }

    /// After a failure, so that the next attempt has a new connection and the current certificate.
    pub fn forget(&self, address: &str) {
        self.channels.lock().remove(address);
    }

    /// A stream that is under way keeps its connection.
    pub fn forget_unused(&self) {
        self.channels.lock().retain(|_, (_, used_at)| used_at.elapsed() < KEPT_FOR);
    }
}
