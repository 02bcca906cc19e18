//! `terrace status`, `top` and `inspect`.

mod hot_keys;
mod inspect;
mod snapshot;
mod status;
mod table;
mod top;

pub use inspect::{Options as InspectOptions, run as inspect};
pub use snapshot::ask_sidecar;
pub use status::{Format, Options as StatusOptions, show as status};
pub use table::{shown_key, some_of, table};
pub use top::{Options as TopOptions, run as top};
