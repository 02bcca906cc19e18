//! Credentials in files that are replaced while the process runs.

use std::{
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use crate::{Credentials, Error, Pem};

const FRESH_FOR: Duration = Duration::from_millis(250);

pub struct Folder {
    dir: PathBuf,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    read_at: Option<Instant>,
    good: Option<(Pem, Arc<Credentials>)>,
}

impl Folder {
    /// The files need not exist yet.
    pub fn new(dir: PathBuf) -> Self {
        Self { dir, state: Mutex::default() }
    }

    /// While the files are missing or half replaced, the last good ones stay in use.
    pub fn current(&self) -> Result<Arc<Credentials>, Error> {
        let mut state = self.state.lock();
        if let Some((_, good)) =
            state.good.as_ref().filter(|_| state.read_at.is_some_and(|at| at.elapsed() < FRESH_FOR))
        {
            return Ok(good.clone());
        }
        state.read_at = Some(Instant::now());
        let read = Pem::load(&self.dir).and_then(|pem| match &state.good {
            Some((known, good)) if *known == pem => Ok(good.clone()),
            _ => {
                let new = Arc::new(Credentials::new(&pem)?);
                tracing::info!(identity = %new.identity, new.expires, "loaded a certificate");
                Ok(state.good.insert((pem, new)).1.clone())
            }
        });
        read.or_else(|error| state.good.as_ref().map(|(_, good)| good.clone()).ok_or(error))
    }
}
