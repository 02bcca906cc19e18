//! All that a sidecar decides, without I/O or a clock of its own. The simulation runs all of it.
//!
//! [`call`] checks a request. [`dispatch`] passes it to [`transactions`], to [`backing`] or straight to the
//! [`Stripes`]. There a [`session`] with each stripe keeps the calls in order and answers from near copies.

mod answer;
pub mod backing;
mod budget;
pub mod call;
pub mod dispatch;
pub mod error;
mod journey;
mod lines;
pub mod session;
mod stripes;
pub mod transactions;

pub use answer::{Answer, FutureAnswer, Origin};
pub use budget::Budget;
pub use error::Error;
pub use journey::{Journey, Wait};
pub use stripes::Stripes;
