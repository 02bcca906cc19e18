//! Puts or gets through `Pipeline`, as fast as they are acknowledged.

use anyhow::Result;
pub use terrace_load::Load;
use terrace_load::{Pipeline, Sidecar, Target};

use crate::Client;

impl Target for Client {
    type Link = Pipeline;

    async fn open(&self, load: &Load) -> Result<Pipeline> {
        Sidecar { channel: self.channel.clone(), cache: self.cache.clone() }.open(load).await
    }
}
