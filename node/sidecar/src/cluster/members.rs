//! Connections to members, kept for a moment after their last use.
//!
//! In a failover every sidecar asks the mirror many times a second, and then attaches to it. A handshake for each
//! question would keep the mirror too busy to take over.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use terrace_runtime::net::{self, Unreachable};
use terrace_tls::{Folder, Role};
use tokio::sync::OnceCell;
use tonic::transport::Channel;

/// Longer than the slowest round of questions.
const KEPT_FOR: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Members {
    by_address: Mutex<HashMap<String, Kept>>,
}

struct Kept {
    /// Those who come during the handshake share it.
    channel: Arc<OnceCell<Channel>>,
    used_at: Instant,
}

impl Members {
    pub async fn connect(&self, tls: &Folder, address: &str) -> Result<Channel, Unreachable> {
        let channel = {
            let (mut all, now) = (self.by_address.lock(), Instant::now());
            let kept = all.entry(address.into()).or_insert_with(|| Kept { channel: Arc::default(), used_at: now });
            kept.used_at = now;
            kept.channel.clone()
        };
        channel.get_or_try_init(|| net::connect(tls, Role::Member, address)).await.cloned()
    }

    /// After a failure, so that the next attempt has a new connection and the current certificate.
    pub fn forget(&self, address: &str) {
        self.by_address.lock().remove(address);
    }

    /// A handshake under way stays, and an open stream keeps its connection.
    pub fn forget_unused(&self) {
        self.by_address.lock().retain(|_, it| it.used_at.elapsed() < KEPT_FOR || Arc::strong_count(&it.channel) > 1);
    }
}
