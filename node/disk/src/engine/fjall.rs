//! A log-structured merge tree. Large values are kept apart from it, so that merging does not copy them.

use std::{error::Error, io, path::Path, thread, time::Duration};

use fjall::{Database, Keyspace, KeyspaceCreateOptions, KvSeparationOptions, PersistMode};
use terrace_store::disk::Fault;

use super::Engine;

const MIB: u64 = 1 << 20;

pub struct Fjall {
    database: Database,
    rows: Keyspace,
}

impl Fjall {
    pub fn open(folder: &Path) -> Result<Self, Fault> {
        // Small buffers: what is worth keeping in memory is in the store.
        let builder = Database::builder(folder).cache_size(8 * MIB).max_journaling_size(64 * MIB).worker_threads(2);
        let database = builder.manual_journal_persist(true).open().map_err(fault)?;
        let options = || {
            let separation = KvSeparationOptions::default().file_target_size(16 * MIB);
            KeyspaceCreateOptions::default()
                .max_memtable_size(8 * MIB)
                .expect_point_read_hits(true)
                .with_kv_separation(Some(separation))
        };
        Ok(Self { rows: database.keyspace("rows", options).map_err(fault)?, database })
    }
}

fn fault(error: fjall::Error) -> Fault {
    let causes = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
    // Only the system's own errors may pass. A file that is missing or too short is damage.
    let from_system = |io: &&io::Error| io.raw_os_error().is_some() && io.kind() != io::ErrorKind::NotFound;
    match causes.filter_map(|cause| cause.downcast_ref::<io::Error>()).find(from_system) {
        Some(io) => Fault::Failing(io.to_string()),
        None if matches!(error, fjall::Error::Poisoned | fjall::Error::Locked) => {
            Fault::Failing("an earlier write has failed".into())
        }
        None => Fault::Damaged(error.to_string()),
    }
}

impl Engine for Fjall {
    fn write(&mut self, rows: &mut dyn Iterator<Item = (&[u8], Option<Vec<u8>>)>, sync: bool) -> Result<(), Fault> {
        // A commit would wait for the same, but for ever if the workers have failed.
        while self.rows.sealed_memtable_count() >= 3 {
            self.database.persist(PersistMode::Buffer).map_err(fault)?;
            thread::sleep(Duration::from_millis(2));
        }
        let mut batch = self.database.batch();
        // The rows of a batch share one sequence number, which leaves the order of two with one key open.
        for (key, value) in rows.collect::<std::collections::BTreeMap<_, _>>() {
            match value {
                Some(value) => batch.insert(&self.rows, key, value),
                None => batch.remove(&self.rows, key),
            }
        }
        batch.commit().map_err(fault)?;
        self.database.persist(if sync { PersistMode::SyncData } else { PersistMode::Buffer }).map_err(fault)
    }

    fn read(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Fault> {
        Ok(self.rows.get(key).map_err(fault)?.map(|value| value.to_vec()))
    }

    fn scan(&mut self, from: &[u8], take: &mut dyn FnMut(&[u8], &[u8]) -> bool) -> Result<(), Fault> {
        for row in self.rows.range(from..) {
            let (key, value) = row.into_inner().map_err(fault)?;
            if !take(&key, &value) {
                break;
            }
        }
        Ok(())
    }
}
