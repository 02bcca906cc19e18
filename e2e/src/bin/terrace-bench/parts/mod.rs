pub mod builds;
pub mod capacity;
pub mod growth;
pub mod memory;
pub mod operator;
pub mod pauses;
pub mod sampling;
pub mod sidecars;
pub mod speed;
pub mod staleness;
pub mod transactions;
pub mod ycsb;

use anyhow::Result;
use terrace_e2e::{Client, Dev};

/// Beside the default: a cache for near hits, and one whose every read goes to the stripe.
const CACHES: &str =
    "caches: [{name: default}, {name: near, consistency: Strong}, {name: far, nearCache: {memory: 0}}]";

/// The first sidecar's Unix socket, which is what a client library takes in a pod.
fn socket(dev: &Dev) -> String {
    format!("unix://{}", dev.path("sidecar-0.sock").display())
}

async fn connect(dev: &Dev, cache: &str) -> Result<Client> {
    Client::connect(&socket(dev), cache).await
}
