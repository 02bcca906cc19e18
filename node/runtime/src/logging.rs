use std::io;

use tracing::Level;
use tracing_subscriber::{filter::Targets, fmt, layer::SubscriberExt, util::SubscriberInitExt};

#[derive(Clone, Debug, clap::Args)]
pub struct LogOptions {
    /// The least level that is logged: error, warn, info, debug or trace
    #[arg(long, env = "TERRACE_LOG", default_value = "info", value_name = "LEVEL")]
    log_level: Level,
}

impl LogOptions {
    /// Sends logs to standard error, one JSON object a line.
    pub fn init(&self) {
        let targets =
            Targets::new().with_default(Level::WARN.min(self.log_level)).with_target("terrace", self.log_level);
        let layer = fmt::layer().json().flatten_event(true).with_writer(io::stderr);
        tracing_subscriber::registry().with(layer).with(targets).init();

        // A process that went on with one task dead would look alive to its peers.
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!(%panic, "aborting");
            std::process::abort();
        }));
    }
}
