//! Transfers between accounts in two caches, on all stripes. An account that was never written holds zero.

mod books;
mod teller;

pub use self::{books::Books, teller::Teller};

pub const ACCOUNTS: usize = 12;
pub const CACHES: [&str; 2] = ["checking", "savings"];
