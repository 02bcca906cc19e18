//! How a cache reaches the system of record behind it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use terrace_proto::internal::{LoaderSettings, WriterSettings};

use crate::{BadUnit, Duration, Memory, units};

/// Only loopback, so that a spec cannot aim the sidecars of other people's pods at their network.
const IN_THE_POD: &str = r"^http://(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?(/[-A-Za-z0-9._~/%]*)?$";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Loader {
    /// An HTTP endpoint in the app's pod, such as http://127.0.0.1:8080/load. Omitted: the app registers over gRPC.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 512), pattern(IN_THE_POD))]
    pub url: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum WriterMode {
    #[default]
    Through,
    Behind,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Writer {
    /// Through: a write returns once the writer of its own pod has taken it. Behind: it waits in a queue on the
    /// stripe, for the writer of any pod.
    pub mode: WriterMode,

    /// An HTTP endpoint in the app's pod, such as http://127.0.0.1:8080/write. Omitted: the app registers over gRPC.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 512), pattern(IN_THE_POD))]
    pub url: Option<String>,

    /// Only the calls that ask for the writer reach it. Otherwise all do that do not bypass it.
    pub on_request: bool,

    /// How long one call of the writer may take, from 1s to 1h.
    #[schemars(schema_with = "units::second_to_hour")]
    pub timeout: Duration,

    /// Behind: the most writes in one call, up to 1000.
    #[schemars(range(min = 1, max = 1000))]
    pub batch_size: i32,

    /// Behind: the pause after a call, in which writes gather and are coalesced. A full batch ends it.
    pub delay: Duration,

    /// Behind: how many failures in a row it takes to give the oldest write up.
    #[schemars(range(min = 1))]
    pub attempts: i32,

    /// Behind: the size of the queue on each stripe, of which a quarter of the cluster's memory is used at most.
    /// Writes wait while it is full.
    #[schemars(schema_with = "units::near_memory")]
    pub queue_memory: Memory,
}

impl Default for Writer {
    fn default() -> Self {
        Self {
            mode: WriterMode::default(),
            url: None,
            on_request: false,
            timeout: Duration("10s".into()),
            batch_size: 100,
            delay: Duration("100ms".into()),
            attempts: 20,
            queue_memory: Memory::Quantity("16Mi".into()),
        }
    }
}

impl Loader {
    pub(crate) fn settings(&self) -> LoaderSettings {
        LoaderSettings { url: self.url.clone().unwrap_or_default() }
    }
}

impl Writer {
    pub(crate) fn settings(&self) -> Result<WriterSettings, BadUnit> {
        Ok(WriterSettings {
            url: self.url.clone().unwrap_or_default(),
            behind: self.mode == WriterMode::Behind,
            on_request: self.on_request,
            timeout_ms: self.timeout.millis()?,
            batch_size: self.batch_size.unsigned_abs(),
            delay_ms: self.delay.millis()?,
            attempts: self.attempts.unsigned_abs(),
            queue_bytes: self.queue_memory.bytes()?,
        })
    }
}
