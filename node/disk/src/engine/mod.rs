//! What keeps the rows. A new engine is one file, a line in [`EngineKind`], and passes `tests/conformance.rs`.

mod fjall;
mod sqlite;

use std::{fmt, path::Path, str::FromStr};

use terrace_store::disk::Fault;

/// An ordered map of bytes, in a folder of its own.
pub trait Engine: Send {
    /// Sets and removes rows in this order, all or none. They outlive the process. With `sync` they, and all earlier
    /// ones, outlive a loss of power too.
    fn write(&mut self, rows: &mut dyn Iterator<Item = (&[u8], Option<Vec<u8>>)>, sync: bool) -> Result<(), Fault>;

    fn read(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Fault>;

    /// Offers the rows from this key on, in order, until `take` returns false.
    fn scan(&mut self, from: &[u8], take: &mut dyn FnMut(&[u8], &[u8]) -> bool) -> Result<(), Fault>;
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum EngineKind {
    #[default]
    Fjall,
    Sqlite,
}

impl EngineKind {
    pub const ALL: [Self; 2] = [Self::Fjall, Self::Sqlite];

    /// Creates the folder if it is missing, and cuts off a write that was torn.
    pub fn open(self, folder: &Path) -> Result<Box<dyn Engine>, Fault> {
        std::fs::create_dir_all(folder).map_err(|error| Fault::Failing(error.to_string()))?;
        Ok(match self {
            Self::Fjall => Box::new(fjall::Fjall::open(folder)?),
            Self::Sqlite => Box::new(sqlite::Sqlite::open(folder)?),
        })
    }
}

impl fmt::Display for EngineKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl FromStr for EngineKind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let names = || Self::ALL.map(|kind| kind.to_string()).join(" and ");
        Self::ALL
            .into_iter()
            .find(|kind| kind.to_string() == text)
            .ok_or_else(|| format!("the engines are {}", names()))
    }
}
